// How a group with several writers settles concurrent writes.
import * as z from "zod";
import { documented, duration, tablePattern } from "./fields.ts";

const Policy = z.enum(["LastWriterWins", "FirstWriterWins", "Priority", "Error", "Disjoint"]);

const columns = (description: string) =>
  z.array(z.string().min(1).max(63)).min(1).max(64).optional().describe(description);

const choice = {
  policy: Policy.optional().describe("Instead of the group's."),
  member: z.string().max(40).optional().describe("Who wins under Priority. Default: the group's conflicts.member."),
};

export const SetConflicts = z.object(choice).optional().describe("With several writers: the policy of its tables.");

const TableRule = z
  .object({
    name: tablePattern().describe("A table or a pattern. A partition takes its parent's."),
    ...choice,
    counters: columns("NOT NULL integer or numeric columns whose concurrent changes add up."),
    key: columns("Match rows on these unique NOT NULL columns. The primary key is then each member's own."),
    localColumns: columns("Columns that are each member's own, and that another need not have."),
  })
  .meta(
    documented("For each field, the first entry that matches a table and has it decides.", {
      rule: "!has(self.policy) || self.policy != 'Disjoint' || !(has(self.counters) || has(self.key) || has(self.localColumns))",
      message: "Disjoint sends whole rows as they are: remove counters, key and localColumns",
    }),
  );

export const Conflicts = z
  .object({
    policy: Policy.default("LastWriterWins").describe(
      "Which of two concurrent writes to a row stays. Error parks the second. Disjoint is for writers that never share a key.",
    ),
    member: z.string().max(40).optional().describe("Who wins under Priority."),
    tables: z.array(TableRule).max(500).optional().describe("Tables that differ from the group, or from their set."),
    maxClockSkew: duration("1s", "ClocksAgree is false when two writers' clocks differ by more.", "10ms", "24h"),
  })
  .prefault({})
  .describe("With several writers.");
