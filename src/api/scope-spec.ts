// What a group's commits wait for, and how its writer is slowed.
import { z } from "zod";
import { optionalDuration, quantity, duration } from "./fields.ts";

const level = (description: string) => z.enum(["Received", "Durable", "Visible"]).optional().describe(description);

export const CommitScope = z
  .object({
    copies: z.int().min(1).max(15).default(1).describe("How many other members must confirm each commit."),
    in: z
      .union([z.enum(["Any", "OtherLocation"]), z.array(z.string().max(40)).min(1).max(16)], {
        error: "give Any, OtherLocation or a list of members' names",
      })
      .default("Any")
      .describe(
        "Which Data members count: Any, OtherLocation for those whose location is not the writer's, or a list of members' names.",
      ),
    on: level(
      "When a member confirms a commit. Received: once it is in the member's memory. Durable, the default: once it is on the member's disk and on its own quorum of standbys. Visible: once those standbys show it too.",
    ),
    true: level("The same as `on`. YAML 1.1, which kubectl and Helm read, turns an unquoted key `on` into `true`."),
    degradeAfter: optionalDuration(
      "If set, commits stop waiting for members that have confirmed nothing for this long, and the condition FailoverReady says so. Without it, commits wait for as long as it takes.",
      "1s",
      "24h",
    ),
  })
  .optional()
  .describe(
    "Synchronous replication between members: each commit waits for other members, as well as for the writer's own standbys. A failover then loses no acknowledged commit. It needs Postgres 17 or later, and one writer.",
  );
export type CommitScope = NonNullable<z.infer<typeof CommitScope>>;

export const levelOf = (scope: CommitScope) => scope.on ?? scope.true ?? "Durable";

export const LagControl = z
  .object({
    maxLag: quantity().default("64Mi").describe("The lag, in bytes of WAL, within which followers are to stay."),
    copies: z
      .int()
      .min(1)
      .max(15)
      .default(1)
      .describe("How many Data members are to stay within maxLag. One that is down, paused or stuck is not counted."),
    maxDelay: duration("100ms", "The longest delay that is added to a writing transaction.", "1ms", "10s"),
  })
  .optional()
  .describe("If set, writing transactions are delayed while followers fall behind.");
export type LagControl = NonNullable<z.infer<typeof LagControl>>;
