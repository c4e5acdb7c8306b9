import * as z from "zod";
import { Condition } from "./cluster-status.ts";
import { GroupRecord } from "./group-record.ts";
import { ActionResult } from "./logical-status.ts";

const GroupFinding = z.object({
  member: z.string().describe("The member on which the finding has to be fixed."),
  code: z.string().describe("The kind of finding, such as NoKey or LargeObjects."),
  blocks: z
    .enum(["Join", "Promotion", "Nothing"])
    .describe("What the finding blocks. A finding that blocks a join also blocks a promotion."),
  message: z.string().describe("What the preflight check found."),
  fix: z.string().describe("How to fix the finding."),
});
export type GroupFinding = z.infer<typeof GroupFinding>;

const TableCopy = z.object({
  table: z.string().describe("The name of the table that is being copied."),
  state: z.string().describe("The state of the table's copy: Waiting, Copying or CatchingUp."),
  rowsCopied: z.int().optional().describe("The number of rows copied so far. Postgres 13 does not report it."),
  estimatedRows: z
    .int()
    .optional()
    .describe("The number of rows in the upstream's table, estimated from its statistics."),
});

const GroupMemberStatus = z.object({
  name: z.string().describe("The member's name."),
  role: z.string().describe("The member's role in the spec: Data, Standby or Subscriber."),
  location: z.string().optional().describe("The member's location, as the spec gives it."),
  state: z
    .string()
    .describe(
      "The member's state: Writer, Streaming, Delayed, Starting, Recovering, Paused, Failing or Unreachable. While it joins: Waiting, Blocked, CopyingSchema, Copying, " +
        "Indexing or Merging. When it no longer replicates: SlotLost, Diverged, Rejoining, Detached or Parting.",
    ),
  upstream: z.string().optional().describe("The member from which this member takes its changes."),
  version: z.int().optional().describe("The member's major version of Postgres."),
  lagBytes: z
    .int()
    .optional()
    .describe(
      "The bytes of its upstream's WAL that the member has not yet confirmed. Updated at most every 10 seconds.",
    ),
  lagSeconds: z
    .int()
    .optional()
    .describe("How many seconds the oldest WAL that the member has not confirmed has waited."),
  catchUpSeconds: z
    .int()
    .optional()
    .describe("An estimate of the seconds until the member has caught up. It is absent unless its lag is shrinking."),
  tables: z.int().optional().describe("The number of tables that the member should receive."),
  tablesReady: z.int().optional().describe("The number of tables whose copy to the member is complete."),
  copying: z.array(TableCopy).optional().describe("The first 20 tables that are being copied to the member."),
  percentCopied: z
    .int()
    .optional()
    .describe(
      "The progress of the member's copy, as a percentage by size. It is present only while tables are being copied.",
    ),
  secondsLeft: z
    .int()
    .optional()
    .describe(
      "An estimate of the seconds until the member's tables are copied, not counting the time to build indexes.",
    ),
  failedChange: z
    .string()
    .optional()
    .describe("The schema change that the member fails to apply. `pgbaton skip` passes over it."),
  conflicts: z
    .int()
    .optional()
    .describe("With several writers, the number of conflicts that this member has resolved."),
  parked: z
    .int()
    .optional()
    .describe(
      "With several writers, the number of changes that this member could not apply and has set aside. `pgbaton conflicts` lists them.",
    ),
  clockOffsetMs: z
    .int()
    .optional()
    .describe(
      "How many milliseconds the member's clock is ahead of the operator's. It is absent if they differ by less than 100 ms.",
    ),
  message: z.string().optional().describe("What is wrong with the member, if anything, and what to do about it."),
  promotionBlocker: z.string().optional().describe("Why the member cannot be promoted now."),
});
export type GroupMemberStatus = z.infer<typeof GroupMemberStatus>;

const GroupPromotion = z.object({
  from: z.string().describe("The member that was the writer before the promotion."),
  to: z.string().describe("The member whose promotion was requested."),
  result: z
    .enum(["Succeeded", "Aborted", "Refused"])
    .describe("How the promotion ended. After Aborted or Refused, the writer is unchanged."),
  time: z.string().describe("When the outcome of the promotion was decided."),
  message: z.string().describe("What happened in the promotion, and which commits may be missing."),
  dataLoss: z
    .enum(["None", "Possible"])
    .describe("Whether the promotion may have lost commits, as a forced promotion can."),
  request: z
    .string()
    .optional()
    .describe("The value of the annotation pgbaton.io/promote-id that this result answers."),
  pauseMs: z.int().optional().describe("How many milliseconds the promotion held writes."),
  steps: z
    .array(
      z.object({
        name: z.string().describe("The name of the promotion's step."),
        ms: z.int().describe("How many milliseconds the step took."),
      }),
    )
    .optional()
    .describe("The steps of the promotion, each with its duration."),
});
export type GroupPromotion = z.infer<typeof GroupPromotion>;

export const GroupStatus = z
  .object({
    observedGeneration: z.int().optional().describe("The metadata.generation that this status was computed for."),
    writer: z
      .string()
      .optional()
      .describe("The member that is currently the writer. With several writers, it is the one that takes DDL."),
    endpoint: z
      .string()
      .optional()
      .describe("With several writers, the member to which the endpoint currently routes."),
    term: z.int().optional().describe("A number that rises each time the writer changes."),
    members: z.array(GroupMemberStatus).optional().describe("The state of each member."),
    findings: z.array(GroupFinding).optional().describe("The findings of the preflight check, each with its fix."),
    readers: z.array(z.string()).optional().describe("The members to which the Service <group>-reader sends reads."),
    writeDelayMs: z.int().optional().describe("How many milliseconds lag control adds to each writing transaction."),
    witness: z
      .object({
        name: z.string().describe("The Witness's name."),
        reachable: z.boolean().describe("Whether this operator reaches the Witness."),
        steers: z.boolean().describe("Whether this operator is the one that decides for the group."),
        operators: z.int().describe("How many Kubernetes clusters' operators are in touch with the Witness."),
      })
      .optional()
      .describe("The state of the Witness, as this Kubernetes cluster's operator sees it."),
    lastVerification: z
      .object({
        time: z.string().describe("When the comparison ended, or the schedule was first seen."),
        result: z.enum(["Scheduled", "Equal", "Different", "Failed"]).describe("What the comparison found."),
        message: z.string().describe("A summary of the result."),
      })
      .optional()
      .describe("The result of the last comparison that spec.verify asked for."),
    unacknowledged: z
      .object({
        member: z.string().describe("The former writer."),
        term: z.int().describe("The term that began without it."),
        transactions: z.int().describe("How many transactions it held that its successor lacks."),
        changes: z.int().describe("How many changes those made."),
        savedIn: z.array(z.string()).describe("The tables in the former writer that hold those changes."),
        time: z.string().describe("When they were saved."),
      })
      .optional()
      .describe("What the writer that was last lost held on its return, and had never acknowledged."),
    conditions: z
      .array(
        Condition.extend({
          type: z
            .string()
            .describe(
              "The kind of condition: Ready, PromotionReady, FailoverReady or Progressing, with spec.verify also Verified, and with several writers also NothingParked, ClocksAgree, RowsAgree or NoOrphans.",
            ),
        }),
      )
      .optional()
      .meta({
        description: "The group's current conditions.",
        "x-kubernetes-list-type": "map",
        "x-kubernetes-list-map-keys": ["type"],
      }),
    lastPromotion: GroupPromotion.optional().describe("The result of the last promotion."),
    lastAction: ActionResult.optional().describe(
      "The result of the last `pgbaton skip`, `resync`, `verify`, `stats` or `conflicts` command.",
    ),
    record: GroupRecord.optional().describe(
      "The operator's internal record of which member is the writer, and which member follows which. Do not edit it.",
    ),
  })
  .describe("The state of the group, as the operator last observed it.");
export type GroupStatus = z.infer<typeof GroupStatus>;

/** The value of the annotation pgbaton.io/action on a group. */
export const GroupAction = z.object({
  id: z.string().min(1).max(64),
  verb: z.enum(["skip", "resync", "verify", "conflicts", "stats"]),
  /** A member. For `verify` and `conflicts`, none means all. */
  name: z.string().max(63).optional(),
  table: z.string().max(300).optional(),
  change: z
    .string()
    .regex(/^\d{1,18}$/)
    .optional(),
  repair: z.boolean().optional(),
  /** For `conflicts`: a parked change's id or "all", and what to do with it. With no choice it is tried again. */
  parked: z
    .string()
    .regex(/^(all|\d{1,18})$/)
    .optional(),
  keep: z.enum(["local", "incoming"]).optional(),
});
export type GroupAction = z.infer<typeof GroupAction>;

const TableDifference = z.object({
  table: z.string(),
  /** Absent if there were too many to count. */
  rows: z.int().optional(),
  keys: z.array(z.object({ key: z.string(), problem: z.enum(["missing", "extra", "different"]) })),
  repair: z.enum(["Mended", "CopiedAgain"]).optional(),
});
export type TableDifference = z.infer<typeof TableDifference>;

/** Kept in the Secret <group>-pgbaton-verify, since keys are data. */
export const VerifyReport = z.object({
  id: z.string(),
  writer: z.string(),
  members: z.array(
    z.object({
      name: z.string(),
      tables: z.int(),
      rows: z.int(),
      sequences: z.int(),
      schemaDifferences: z.array(z.string()),
      sequenceDifferences: z.array(z.string()),
      tableDifferences: z.array(TableDifference),
      /** What could not be compared, and why. */
      unverified: z.array(z.string()),
    }),
  ),
});
export type VerifyReport = z.infer<typeof VerifyReport>;

/** Column to value, as text. Null is a row that is deleted or absent. */
const Row = z.record(z.string(), z.string().nullable()).nullable();
const conflict = { member: z.string(), id: z.string(), time: z.string(), table: z.string(), key: z.string() };

/** Kept in the Secret <group>-pgbaton-conflicts, since it holds rows. */
export const ConflictReport = z.object({
  id: z.string(),
  parked: z.array(
    z.object({
      ...conflict,
      from: z.string(),
      reason: z.string(),
      message: z.string(),
      incoming: Row,
      local: Row,
      rivals: z.array(Row),
    }),
  ),
  resolved: z.array(
    z.object({ ...conflict, resolution: z.string(), winner: z.string(), loser: z.string(), winning: Row, losing: Row }),
  ),
  /** What the lists leave out. */
  omitted: z.array(z.string()),
});
export type ConflictReport = z.infer<typeof ConflictReport>;

/** Kept in the Secret <group>-pgbaton-stats, since it is too large for status. */
export const StatsReport = z.object({
  id: z.string(),
  members: z.array(
    z.object({
      name: z.string(),
      /** When Postgres began to count. Absent if the counts were never reset. */
      since: z.string().optional(),
      tables: z.array(
        z.object({
          table: z.string(),
          inserted: z.number(),
          updated: z.number(),
          deleted: z.number(),
          rows: z.number(),
          bytes: z.number(),
        }),
      ),
      /** How many quieter tables the list leaves out. */
      omitted: z.int(),
    }),
  ),
});
export type StatsReport = z.infer<typeof StatsReport>;

/** Whether an entry of a comparison's `unverified` is about something that is not meant to be equal. */
export const isMeantToDiffer = (unverified: string): boolean =>
  /(every operation|is Delayed|are filtered)$/.test(unverified);
