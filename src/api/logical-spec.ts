// Publications, subscriptions and slots.
import * as z from "zod";
import { documented, listByName, postgresName, secretKeyRef, tablePattern } from "./fields.ts";

export const OPERATIONS = ["insert", "update", "delete", "truncate"] as const;

const adopt = z
  .boolean()
  .default(false)
  .describe("Manage one of this name that already exists. It is kept when it leaves the spec.");

const onSlotLost = (resync: string) =>
  z
    .enum(["Stop", "Resync"])
    .default("Stop")
    .describe(`When changes have been lost with the slot. Stop: say so and wait for a person. Resync: ${resync}`);

const slotName = (description: string) =>
  z
    .string()
    .max(63)
    .regex(/^[a-z0-9_]+$/)
    .meta(
      documented(description, {
        rule: "!self.matches('^pg(baton)?_')",
        message: "names that start with pg_ or pgbaton_ are reserved",
      }),
    );

const PublishedTable = z.object({
  name: tablePattern().describe(
    'schema.table, exactly as spelt. * matches anything; put a part with . or * in "quotes".',
  ),
  where: z.string().min(1).max(4096).optional().describe("A row filter: one SQL expression."),
  columns: z.array(z.string().min(1).max(63)).min(1).max(1600).optional().describe("Publish only these columns."),
});

export const tableSelection = {
  tables: z.array(PublishedTable).max(5000).optional().describe("Tables and patterns. An exact name beats a pattern."),
  schemas: z.array(z.string().min(1).max(63)).max(100).optional().describe("Every table in these schemas."),
  allTables: z.boolean().default(false).describe("Every table in the database."),
  exclude: z.array(tablePattern()).max(500).optional().describe("Tables and patterns to leave out."),
  operations: z
    .array(z.enum(OPERATIONS))
    .min(1)
    .max(4)
    .default([...OPERATIONS])
    .describe("The changes to publish."),
};

export const Publication = z
  .object({
    name: postgresName("The publication's name."),
    ...tableSelection,
    viaPartitionRoot: z.boolean().default(true).describe("Publish a partition's changes as its root table's."),
    adopt,
  })
  .meta(
    documented("A publication.", {
      rule: "has(self.tables) || has(self.schemas) || self.allTables",
      message: "give tables, schemas or allTables: true",
    }),
  );
export type Publication = z.infer<typeof Publication>;

const Source = z
  .object({
    cluster: z.string().min(1).max(63).optional().describe("A PostgresReplication in this namespace."),
    database: z.string().min(1).max(63).optional().describe("Its database. Default: the first that it declares."),
    secretRef: secretKeyRef("uri", "A connection string for any Postgres. The Secret's ca.crt, if any, is trusted."),
  })
  .meta(
    documented(
      "The publisher.",
      { rule: "has(self.cluster) != has(self.secretRef)", message: "give either cluster or secretRef" },
      { rule: "has(self.cluster) || !has(self.database)", message: "with secretRef, name the database in the Secret" },
    ),
  );

export const Subscription = z.object({
  name: postgresName("The subscription's name, unique in the cluster."),
  source: Source,
  publications: z.array(z.string().min(1).max(63)).min(1).max(32).describe("The publisher's publications."),
  copySchema: z
    .boolean()
    .default(false)
    .describe("Create published tables that are missing here, as the publisher has them."),
  copyData: z
    .boolean()
    .default(true)
    .describe("Copy the existing rows at the start. Tables that join later are always copied."),
  paused: z.boolean().default(false).describe("Stop applying. The publisher keeps WAL meanwhile, up to its cap."),
  binary: z.boolean().default(false).describe("Send values in binary form. Column types must match exactly."),
  slotName: slotName("The slot on the publisher. Default: a name that no other subscription has.").optional(),
  onSlotLost: onSlotLost("empty the subscribed tables and copy them again."),
  adopt,
});
export type Subscription = z.infer<typeof Subscription>;

export const Slot = z.object({
  name: slotName("The slot's name, unique in the cluster. Its consumer's login is in Secret <cluster>-slot-<name>."),
  plugin: z
    .string()
    .max(63)
    .regex(/^[A-Za-z0-9_]+$/)
    .default("pgoutput")
    .describe("The output plugin, which the image must have."),
  publication: z
    .string()
    .min(1)
    .max(63)
    .optional()
    .describe("What its consumer reads. Default: the database's publications."),
  onSlotLost: onSlotLost("make a new slot, which starts after a gap."),
  adopt,
});
export type Slot = z.infer<typeof Slot>;

export const logicalFields = {
  publications: listByName(Publication, 32, "Publications, kept as declared."),
  subscriptions: listByName(Subscription, 16, "Subscriptions, kept as declared."),
  slots: listByName(Slot, 16, "Logical slots for change-data-capture consumers."),
};
