// What the operator tells agents of repositories and sources. It holds credentials, so an agent never writes it to its volume.
import * as z from "zod";
import { RecoveryTarget } from "./backup-spec.ts";
import { BackupAnswer, BackupSummary, BackupType, Window } from "./backup-status.ts";
import { Continuation } from "./upgrade-record.ts";

const Texts = z.record(z.string(), z.string());

/** How a pod gets short-lived credentials, from a token that its platform has mounted. */
const StoreIdentity = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("aws-pod"), region: z.string() }),
  z.object({ kind: z.literal("aws-web"), region: z.string(), sts: z.string() }),
  z.object({ kind: z.literal("azure") }),
]);
export type StoreIdentity = z.infer<typeof StoreIdentity>;

/** For a store that pgBackRest cannot reach by itself. `url` has the bucket or account where requests need it. */
export const StoreGateway = z.object({ url: z.string(), identity: StoreIdentity.optional() });
export type StoreGateway = z.infer<typeof StoreGateway>;

/** pgBackRest's options. Each of `files` is written to a file, which its option then names. */
export const RepositoryAccess = z.object({
  label: z.string(),
  options: Texts,
  files: Texts,
  gateway: StoreGateway.optional(),
});
export type RepositoryAccess = z.infer<typeof RepositoryAccess>;

/** Equal for two ways to the same repository, whatever their credentials. */
export const locationOf = ({ label, options, gateway }: RepositoryAccess): string =>
  [
    label,
    options["repo1-s3-endpoint"] ?? options["repo1-gcs-endpoint"] ?? gateway?.url ?? options["repo1-azure-endpoint"],
  ].join(" ");

/** libpq's options, with what must not be among a process's arguments. */
export const StreamAccess = z.object({ options: Texts, password: z.string(), ca: z.string().optional() });
export type StreamAccess = z.infer<typeof StreamAccess>;

export const Origin = z.object({
  stream: StreamAccess.optional(),
  repository: RepositoryAccess.optional(),
  target: RecoveryTarget.optional(),
  /** A repository with no backup gives an empty cluster. */
  ifPresent: z.boolean().optional(),
  /** The ids of this operator's other clusters that have the repository in their specs. */
  usedBy: z.array(z.string()).optional(),
});
export type Origin = z.infer<typeof Origin>;

const Archive = z.object({
  repository: RepositoryAccess,
  everyMs: z.number(),
  /** The size of the volume with a member's WAL, which bounds the WAL that may wait. */
  volumeBytes: z.number().optional(),
  /** The id of the cluster that a person has allowed to take the repository from its last owner. */
  takenFor: z.string().optional(),
  /** The id that this cluster had before it was restored in place. */
  formerCluster: z.string().optional(),
  fromStandby: z.boolean().optional(),
  /**
   * For the new version, during a major upgrade: its folder in the repository, and since when it serves. `discard` removes
   * the folder of an upgrade that was undone.
   */
  part: z.object({ folder: z.string(), servesFrom: z.string().optional(), discard: z.boolean().optional() }).optional(),
});
export type Archive = z.infer<typeof Archive>;

/** The fields of `Recovery` that name a repository to write to. */
export const ArchiveName = z.enum(["archive", "secondArchive"]);
export type ArchiveName = z.infer<typeof ArchiveName>;

/** From the primary to the standby that is to take a backup. */
export const StandbyBackup = z.object({ archive: ArchiveName, type: BackupType });

export const Recovery = z.object({
  version: z.literal(1),
  archive: Archive.optional(),
  secondArchive: Archive.optional(),
  bootstrap: Origin.optional(),
  follow: Origin.optional(),
  /** For the first primary of a shadow cluster. */
  continuation: Continuation.optional(),
});
export type Recovery = z.infer<typeof Recovery>;

export const RECOVERY_KEY = "recovery.json";

/** The primary's view of its repository. */
export const ArchiveReport = z.object({
  /** Absent until it has looked into it. */
  contents: z
    .object({
      repository: z.string(),
      backups: z.array(BackupSummary),
      windows: z.array(Window),
      /** Some backup is joined to the present by WAL with no gap. */
      connected: z.boolean(),
      /** The repository says that restores from this time on are to use this version's folder. */
      servesFrom: z.string().optional(),
    })
    .optional(),
  /** Its folder has been removed, as was asked. */
  discarded: z.boolean().optional(),
  problem: z.object({ reason: z.string(), message: z.string() }).optional(),
  running: BackupType.optional(),
  /** The last backup, if it failed. */
  failure: z.object({ time: z.string(), message: z.string() }).optional(),
  answer: BackupAnswer.optional(),
});
export type ArchiveReport = z.infer<typeof ArchiveReport>;

/** How a leader that follows another Postgres is doing. */
export const StandbyLeaderReport = z.object({
  receiving: z.boolean(),
  lastCommitTime: z.string().optional(),
  /** Why nothing arrives just now. */
  problem: z.string().optional(),
  /** Why nothing ever will. */
  lost: z.string().optional(),
});
export type StandbyLeaderReport = z.infer<typeof StandbyLeaderReport>;

export const DrillOrder = z.object({
  version: z.int(),
  settings: Texts,
  database: z.string(),
  check: z.string().optional(),
  libraries: z.array(z.string()).optional(),
});
export type DrillOrder = z.infer<typeof DrillOrder>;

export const DRILL_VARIABLE = "PGBATON_DRILL";
/** The role by which the clusters of a namespace clone and follow each other. */
export const FOLLOWER_ROLE = "pgbaton_follower";
