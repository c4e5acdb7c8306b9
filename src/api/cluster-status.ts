import * as z from "zod";
import { BackupStatus, FollowingStatus } from "./backup-status.ts";
import { logicalStatusFields } from "./logical-status.ts";
import { Promotion } from "./record.ts";

export const Condition = z.object({
  type: z
    .string()
    .describe(
      "Ready, FailoverReady, LogicalReady, Configured, Progressing, ResourcesRequested, CollationsMatch, or with spec.backup BackupReady.",
    ),
  status: z.enum(["True", "False", "Unknown"]).describe("Whether it holds."),
  reason: z.string().describe("Why, in one word."),
  message: z.string().describe("Why, and what to do about it."),
  observedGeneration: z.int().describe("The generation of the spec that it was judged against."),
  lastTransitionTime: z.string().describe("When its status last changed."),
});
export type Condition = z.infer<typeof Condition>;

const MemberStatus = z.object({
  name: z.string().describe("The pod."),
  role: z.enum(["primary", "standby"]).describe("Its role in the record."),
  state: z.string().describe("What it is doing, such as Serving, Streaming, Delayed, Cloning, Fenced or Unreachable."),
  healthy: z
    .boolean()
    .describe("It serves as the primary, streams from it as a member of the quorum, or is delayed as declared."),
  node: z.string().optional().describe("The node that runs it."),
  lagBytes: z
    .int()
    .optional()
    .describe(
      "WAL that it has yet to replay; with no primary, WAL that it is known to lack. Written at most every 10 seconds.",
    ),
  message: z.string().optional().describe("What is wrong with it."),
  awaits: z.string().optional().describe("The restart or rebuild that is to come, and what for."),
});
export type MemberStatus = z.infer<typeof MemberStatus>;

export const ClusterStatus = z
  .object({
    observedGeneration: z.int().optional().describe("The generation of the spec that this status is about."),
    primary: z.string().optional().describe("The pod that leads. Absent during an election."),
    term: z.int().optional().describe("Rises with every election."),
    durability: z.string().optional().describe("The spec's durability, or its default."),
    readyInstances: z.int().optional().describe("How many members are healthy."),
    members: z.array(MemberStatus).optional().describe("Each instance."),
    readyPoolers: z.int().optional().describe("How many PgBouncer pods take clients."),
    conditions: z
      .array(Condition)
      .optional()
      .meta({
        description: "What holds of the cluster now.",
        "x-kubernetes-list-type": "map",
        "x-kubernetes-list-map-keys": ["type"],
      }),
    lastPromotion: Promotion.optional().describe("The last failover, or the answer to the last switchover request."),
    backup: BackupStatus.optional().describe("The repository, as the primary last saw it."),
    following: FollowingStatus.optional().describe("Present while the cluster is a read-only standby of another."),
    ...logicalStatusFields,
  })
  .describe("What the operator last saw.");
export type ClusterStatus = z.infer<typeof ClusterStatus>;
