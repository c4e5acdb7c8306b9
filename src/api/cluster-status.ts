import * as z from "zod";
import { BackupStatus, FollowingStatus, SecondBackupStatus } from "./backup-status.ts";
import { logicalStatusFields } from "./logical-status.ts";
import { Promotion } from "./record.ts";
import { RestoreStatus } from "./restore-status.ts";
import { ExtraMember, StorageStatus } from "./storage-spec.ts";
import { UpgradeCheck, UpgradeStatus } from "./upgrade-status.ts";

export const Condition = z.object({
  type: z
    .string()
    .describe(
      "The kind of condition: Ready, FailoverReady, LogicalReady, Configured, Progressing, ResourcesRequested, CollationsMatch, with backups BackupReady and SecondBackupReady, and once spec.version has changed Upgraded.",
    ),
  status: z.enum(["True", "False", "Unknown"]).describe("Whether the condition holds."),
  reason: z.string().describe("The reason for the condition's status, as one CamelCase word."),
  message: z.string().describe("An explanation of the condition's status, and what to do about it."),
  observedGeneration: z.int().describe("The metadata.generation that the condition was computed for."),
  lastTransitionTime: z.string().describe("When the condition's status last changed."),
});
export type Condition = z.infer<typeof Condition>;

const MemberStatus = z.object({
  name: z.string().describe("The name of the member's pod."),
  role: z.enum(["primary", "standby"]).describe("Whether the member is the primary or a standby."),
  state: z
    .string()
    .describe("What the member is doing, such as Serving, Streaming, Delayed, Cloning, Fenced or Unreachable."),
  healthy: z
    .boolean()
    .describe(
      "True if the member serves as the primary, streams from the primary as part of the quorum, or is delayed as the spec asks.",
    ),
  node: z.string().optional().describe("The node that runs the member's pod."),
  lagBytes: z
    .int()
    .optional()
    .describe(
      "The bytes of WAL that the member has yet to replay. While there is no primary, the bytes that it is known to lack. Updated at most every 10 seconds.",
    ),
  message: z.string().optional().describe("What is wrong with the member, if anything."),
  awaits: z.string().optional().describe("The restart or rebuild that is due for the member, and the reason for it."),
});
export type MemberStatus = z.infer<typeof MemberStatus>;

export const ClusterStatus = z
  .object({
    observedGeneration: z.int().optional().describe("The metadata.generation that this status was computed for."),
    primary: z.string().optional().describe("The name of the primary's pod. It is absent during an election."),
    version: z.int().optional().describe("The major version of Postgres that serves clients."),
    term: z.int().optional().describe("A number that rises with every election of a primary."),
    durability: z.string().optional().describe("The durability in force: spec.durability, or its default."),
    instances: z.int().optional().describe("The number of database pods, for the scale subresource."),
    selector: z.string().optional().describe("The label selector of the database pods, for the scale subresource."),
    readyInstances: z.int().optional().describe("The number of healthy members."),
    members: z.array(MemberStatus).optional().describe("The state of each Postgres instance."),
    readyPoolers: z.int().optional().describe("The number of pooler pods that accept clients."),
    conditions: z
      .array(Condition)
      .optional()
      .meta({
        description: "The cluster's current conditions.",
        "x-kubernetes-list-type": "map",
        "x-kubernetes-list-map-keys": ["type"],
      }),
    lastPromotion: Promotion.optional().describe("The last failover, or the result of the last switchover request."),
    backup: BackupStatus.optional().describe("The state of the backup repository, as the primary last saw it."),
    secondBackup: SecondBackupStatus.optional().describe("The state of spec.backup.secondRepository."),
    restore: RestoreStatus.optional().describe("The restore in place that is under way, or the last one."),
    upgrade: UpgradeStatus.optional().describe("The major upgrade that is under way, or the last one."),
    upgradeCheck: UpgradeCheck.optional().describe("The result of the last `pgbaton upgrade --check`."),
    storage: StorageStatus.optional().describe(
      "The members' volumes, as they are in force. It differs from the spec while a change is refused.",
    ),
    preloadedLibraries: z
      .array(z.string())
      .optional()
      .describe("The libraries that are preloaded for extensions. Each stays until its extension has been dropped."),
    extraMember: ExtraMember.optional().describe(
      "A member beyond spec.instances, which keeps a small cluster serving while another gets new volumes or a new pod template.",
    ),
    following: FollowingStatus.optional().describe(
      "The progress of replication from the source. It is present only while the cluster is a read-only standby of another server (spec.follow).",
    ),
    ...logicalStatusFields,
  })
  .describe("The state of the cluster, as the operator last observed it.");
export type ClusterStatus = z.infer<typeof ClusterStatus>;
