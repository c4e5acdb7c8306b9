// What a copy does, whether a terminal or a resource asks for it, and what it reports.
import * as z from "zod";
import { documented, listByName, tablePattern } from "./fields.ts";

export const RULES = [
  ...["unique_email", "unique_phone", "unique_secret"],
  ...["random_letter", "random_int", "random_date", "random_time", "random_ip", "random_number", "random_string"],
  ...["pseudonym", "pseudonym_email", "null", "untouched"],
] as const;
export type RuleName = (typeof RULES)[number];

export const PSEUDONYM_LENGTHS = { least: 4, usual: 20, most: 64 };
export const MOST_JOBS = 32;

const sql = () => z.string().min(1).max(10_000);
const flag = (description: string) => z.boolean().default(false).describe(description);

export const DataRule = z
  .object({
    match: tablePattern().describe("column, table.column or schema.table.column, each with * for any text."),
    rule: z.enum(RULES).optional().describe("What replaces the value."),
    length: z
      .int()
      .min(PSEUDONYM_LENGTHS.least)
      .max(PSEUDONYM_LENGTHS.most)
      .optional()
      .describe(`The characters of a pseudonym in a text column. Default: ${PSEUDONYM_LENGTHS.usual}.`),
    value: z
      .union([z.int(), z.string().max(10_000)])
      .optional()
      .describe("A constant that replaces it."),
    statement: sql().optional().describe("An SQL expression that replaces it, computed on the source."),
  })
  .meta(
    documented("A rule for the columns that match.", {
      rule: "[has(self.rule), has(self.value), has(self.statement)].exists_one(given, given)",
      message: 'give one of rule, value and statement; the rule "null" needs its quotes',
    }),
  );
export type DataRule = z.infer<typeof DataRule>;

const TableGroup = z.object({
  name: z.string().min(1).max(63).describe("Its name in `tables`, where `name:123` fills {1} in its clauses."),
  tables: z
    .array(
      z.object({
        name: tablePattern().describe("A table or a pattern."),
        where: sql().optional().describe("A clause, as in spec.where."),
      }),
    )
    .max(500)
    .describe("Its tables."),
});
export type TableGroup = z.infer<typeof TableGroup>;

export const CopyOptions = z.object({
  tables: z.array(tablePattern()).min(1).max(500).optional().describe("Tables, patterns and groups. Default: all."),
  where: sql().optional().describe("What follows the table in a SELECT, such as `where store_id = 1 limit 10`."),
  groups: listByName(TableGroup, 64, "Named lists of tables, each with its own clause."),
  exclude: z.array(tablePattern()).max(500).optional().describe("Tables and patterns that are left alone."),
  schemas: z.array(z.string().min(1).max(63)).min(1).max(500).optional().describe("Look for tables only in these."),
  related: flag("Add the rows that refer to the chosen ones, and all that any of them refer to."),
  overwrite: flag("Keep the target's other rows, and overwrite those with the same key. The default with a clause."),
  preserve: flag("Add only the rows whose key the target lacks."),
  truncate: flag("Replace the whole table, even with a clause."),
  schemaFirst: flag("Drop the target's tables, and make them as the source has them."),
  schemaOnly: flag("The same, and copy no rows."),
  inBatches: flag("Append the rows past the target's highest key, and commit after each batch."),
  batchSize: z.int().min(1).max(100_000_000).default(10_000).describe("The rows of a batch."),
  sleep: z.number().min(0).max(3600).default(0).describe("Seconds between batches."),
  sequences: z.boolean().default(true).describe("Whether sequences follow."),
  deferConstraints: flag("Change all tables in one transaction."),
  disableUserTriggers: flag("Fire none of the target's triggers. Foreign keys are still checked."),
  disableIntegrity: flag(
    "Check no foreign key and fire no trigger. It needs a superuser, or SET on session_replication_role.",
  ),
  jobs: z.int().min(1).max(MOST_JOBS).default(4).describe("The most tables, or parts of one, at a time."),
  failFast: flag("Stop at the first table that fails."),
  strict: flag("Refuse to copy a column that no rule matches."),
  dataRules: z.array(DataRule).max(1000).describe("How columns are masked. The first match wins. [] masks nothing."),
});
export type CopyOptions = z.infer<typeof CopyOptions>;

export const TableResult = z.object({
  name: z.string().describe("schema.table."),
  result: z.enum(["Copied", "Failed"]).describe("A table that failed is as it was, but for batches that are done."),
  rows: z.int().describe("The rows that were sent and committed."),
  seconds: z.number().describe("How long they took."),
  error: z.string().optional().describe("Why it failed."),
});
export type TableResult = z.infer<typeof TableResult>;

export const CopyReport = z.object({
  rows: z.int().describe("Of all tables."),
  seconds: z.number().describe("Of the whole copy."),
  tables: z.array(TableResult).describe("By table."),
  warnings: z.array(z.string()).describe("What was left out, and rules that match nothing."),
  error: z.string().optional().describe("Why it failed."),
});
export type CopyReport = z.infer<typeof CopyReport>;
