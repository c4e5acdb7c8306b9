// What the operator and the agents say to each other. Agents outlive operator upgrades, so within a version
// fields are only ever added, and are optional.
import * as z from "zod";
import { CollationReport } from "./collation.ts";
import { Wal } from "./history.ts";
import { MetricQuery } from "./metric-queries.ts";
import { ClusterRecord, MemberId, Version } from "./record.ts";
import { Recovery, StandbyLeaderReport } from "./recovery-protocol.ts";
import { VolumeFacts, VolumeTrace } from "./volume-trace.ts";

export const paths = {
  report: "/v1/report",
  order: "/v1/order",
  heartbeat: "/v1/heartbeat",
  trust: "/v1/trust",
  copySchema: "/v1/copy-schema",
  archive: "/v1/archive",
  backup: "/v1/backup",
  secondArchive: "/v1/second-archive",
  secondBackup: "/v1/second-backup",
  standbyBackup: "/v1/standby-backup",
  backupRemote: "/v1/backup-remote",
} as const;

/** The common names in the certificates. A member's is also the host name that its callers verify. */
export const identities = { operator: "pgbaton-operator", member: "pgbaton-member", pooler: "pgbaton-pooler" } as const;

/** An agent holds a request for its report this long, unless something changes. */
export const REPORT_HOLD_MS = 1000;

/**
 * From level 1, an agent hands over before its pod ends, and knows of feeds, delays, fences and users' certificates.
 * From level 2, it knows of repositories, and of following.
 * From level 3, it knows of the record's `fence`.
 * From level 4, it knows of restored volumes, of copies, and of collation versions.
 * From level 5, it knows of preloaded libraries, metric queries, the pooler's lookups, and every kind of repository.
 * From level 6, it knows of the record's `scope`.
 */
export const FENCE_LEVEL = 3;
export const RESTORE_LEVEL = 4;
export const COLLATION_LEVEL = 4;
export const PLATFORM_LEVEL = 5;
export const SCOPE_LEVEL = 6;
export const AGENT_LEVEL = 6;

/** An operator gives its own level in this query parameter. The first release gives none. */
export const LEVEL_PARAMETER = "level";

const Settings = z.record(z.string(), z.string());

export const Config = z.object({
  /** The resource's uid and generation: an agent never goes back to an older spec. */
  source: z.string(),
  generation: z.int(),
  version: z.int(),
  failoverAfterMs: z.number(),
  computed: Settings,
  parameters: Settings,
  pgHba: z.array(z.string()),
  /** By pod. Absent unless some member is delayed or fenced. */
  members: z.record(z.string(), z.object({ applyDelayMs: z.number().optional(), fenced: z.boolean() })).optional(),
  /** The first data comes from elsewhere, so it must never begin empty. */
  bootstraps: z.boolean().optional(),
  /** What the declared extensions need in shared_preload_libraries. */
  libraries: z.array(z.string()).optional(),
  hasSecondArchive: z.boolean().optional(),
});
export type Config = z.infer<typeof Config>;

/** A moment on the clock of one run of one agent. */
const Stamp = z.object({ boot: z.string(), at: z.number() });
export type Stamp = z.infer<typeof Stamp>;

export const Order = z.object({
  record: ClusterRecord,
  config: Config,
  /** Set when `record` was read, uncached, after the report that bore this stamp. */
  confirms: Stamp.optional(),
  /** Of `config`, only `members` is to be taken. */
  paused: z.boolean().optional(),
  /** Absent if it is not known, and then the last one holds. */
  recovery: Recovery.optional(),
  volume: VolumeFacts.optional(),
  /** The id of a request to rebuild the indexes that another collation version has sorted. */
  reindex: z.string().optional(),
  queries: z.array(MetricQuery).optional(),
});
export type Order = z.infer<typeof Order>;

/** `building` is being replaced; `settling` is complete but not yet consistent; `foreign` is not the agent's. */
export const DataState = z.enum(["none", "building", "settling", "ready", "foreign"]);

const Fault = z.object({
  reason: z.enum(["PostgresCrashed", "StartFailed", "VolumeHung", "PodTerminating"]),
  message: z.string(),
});
export type Fault = z.infer<typeof Fault>;

export const Activity = z.enum([
  "Waiting",
  "Initializing",
  "Cloning",
  "Rewinding",
  "Starting",
  "Promoting",
  "Serving",
  "Streaming",
  "Connecting",
  "Paused",
  "Revoked",
  "Fenced",
  "Stopped",
]);
export type Activity = z.infer<typeof Activity>;

const StandbyView = z.object({
  id: MemberId,
  streaming: z.boolean(),
  /** Since the primary last heard from it, or began to serve. */
  silentMs: z.number(),
  /** WAL that it has yet to replay. */
  lagBytes: z.number().optional(),
});
export type StandbyView = z.infer<typeof StandbyView>;

/** On a primary, `survives` means a failover slot. On a standby, a copy that could be used after a promotion. */
const LogicalSlot = z.object({ name: z.string(), survives: z.boolean() });
export type LogicalSlot = z.infer<typeof LogicalSlot>;

/** The last error of a subscription's worker: the one that applies changes, or the one that copies `table`. */
const ApplyError = z.object({
  subscription: z.string(),
  table: z.string().optional(),
  /** It may hold row values. `summary` does not. */
  message: z.string(),
  summary: z.string().optional(),
  /** The subscription's oid, and the commit position of the transaction that failed. */
  origin: z.int().optional(),
  lsn: z.string().optional(),
  ageMs: z.number(),
});
export type ApplyError = z.infer<typeof ApplyError>;

/** A primary stopped its own Postgres: it had heard of a later term, or nobody had confirmed it for too long. */
const SelfFence = z.object({ reason: z.enum(["Deposed", "Unconfirmed"]), message: z.string(), time: z.string() });
export type SelfFence = z.infer<typeof SelfFence>;

/** As the file system has it, in bytes. */
const Space = z.object({ size: z.number(), free: z.number() });
export type Space = z.infer<typeof Space>;

export const Report = z.object({
  id: MemberId,
  name: z.string(),
  stamp: Stamp,
  /** Rises whenever something that the operator acts on changes. */
  revision: z.int(),
  record: ClusterRecord.optional(),
  data: DataState,
  activity: Activity,
  fault: Fault.optional(),
  /** It could not store a new term, so it cannot be revoked. */
  unwritable: z.boolean(),
  /** The last step that failed, until it succeeds. */
  problem: z.string().optional(),
  /** Present once the member is revoked in its record's term. Its WAL cannot change until a successor is recorded. */
  revoked: Wal.optional(),
  /** Present while it serves as the primary of its record's term. */
  serving: z.object({ forMs: z.number(), standbys: z.array(StandbyView), enforced: Version.optional() }).optional(),
  /** Since a standby last had a sign of its primary. */
  silentMs: z.number(),
  /** The last position that the member knows a primary to have reached. */
  primaryPosition: z.object({ term: z.int(), lsn: z.number() }).optional(),
  logicalSlots: z.array(LogicalSlot).optional(),
  applyErrors: z.array(ApplyError).optional(),
  wantsConfirmation: z.boolean(),
  config: z
    .object({
      digest: z.string(),
      error: z.string().optional(),
      pendingRestart: z.array(z.string()),
      /** Those of them that are to go below what the primary runs with, as no standby may. */
      floored: z.array(z.string()).optional(),
    })
    .optional(),
  level: z.int().optional(),
  /** Its pod is ending. A primary serves on for a while, for the sake of a switchover. */
  leaving: z.boolean().optional(),
  /** It has been told to keep Postgres stopped. */
  fenced: z.boolean().optional(),
  /** It is a standby that holds back what it has received. */
  delayed: z.boolean().optional(),
  /** How far its own WAL is known to reach. */
  lsn: z.number().optional(),
  full: z.boolean().optional(),
  /** The fingerprint of the certificates in use. */
  tls: z.string().optional(),
  /** Changes whenever its answer at `paths.archive` does. */
  archive: z.string().optional(),
  relay: StandbyLeaderReport.optional(),
  /** The last few of this run of the agent, oldest first. */
  selfFences: z.array(SelfFence).optional(),
  trace: VolumeTrace.optional(),
  /** The last `writtenAt` that is safe on its volume. */
  writtenAt: z.number().optional(),
  /** A mark that is set while its volume is a restored one, which has yet to catch up with a primary. */
  restored: z.string().optional(),
  /** As the primary of a copy, it has cut the ties to the original. */
  detached: z.boolean().optional(),
  collation: CollationReport.optional(),
  space: z.object({ data: Space, wal: Space.optional() }).optional(),
  /** Why metric queries failed when they last ran. */
  queryErrors: z.array(z.string()).optional(),
});
export type Report = z.infer<typeof Report>;

/** From the primary to each other member. */
export const Heartbeat = z.object({
  record: ClusterRecord,
  state: z.enum(["promoting", "serving", "down"]),
  servingMs: z.number().optional(),
  failoverSlots: z.array(z.string()).optional(),
  lsn: z.number().optional(),
  /** Where the primary's oldest WAL starts. */
  oldestLsn: z.number().optional(),
  /** Present while it archives: all before this is in the repository, or given up. */
  archivedTo: z.number().optional(),
});
export type Heartbeat = z.infer<typeof Heartbeat>;

export const HeartbeatReply = z.object({ id: MemberId, record: ClusterRecord.optional(), level: z.int().optional() });
export type HeartbeatReply = z.infer<typeof HeartbeatReply>;

export const Trust = z.object({ ca: z.string() });
export const TrustReply = z.object({ path: z.string() });

export const CopySchema = z.object({
  /** libpq's options. The passwords are apart, to keep them out of a process's arguments. */
  source: Settings,
  password: z.string(),
  database: z.string(),
  owner: z.string(),
  ownerPassword: z.string(),
  exclude: z.array(z.string()),
});
export type CopySchema = z.infer<typeof CopySchema>;
export const CopySchemaReply = z.object({ errors: z.array(z.string()) });
