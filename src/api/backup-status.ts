import * as z from "zod";

export const BackupType = z.enum(["full", "incremental"]);

export const Window = z.object({
  from: z.string().describe("The earliest time in the recovery window."),
  to: z.string().describe("The latest time in the recovery window."),
  version: z
    .int()
    .optional()
    .describe("The major version on which this window is restored. It is present once the cluster has been upgraded."),
});
export type Window = z.infer<typeof Window>;

export const BackupSummary = z.object({
  name: z.string().describe("The backup's label in pgBackRest."),
  type: BackupType.describe(
    "The kind of backup. An incremental backup holds what has changed since the previous backup.",
  ),
  startTime: z.string().describe("When the backup began."),
  completionTime: z.string().describe("When the backup ended."),
  databaseBytes: z.int().describe("The size of the data that the backup restores, in bytes."),
  storedBytes: z.int().describe("The bytes that the backup added to the repository."),
  standby: z.string().optional().describe("The standby that the backup was read from, if it was not the primary."),
});
export type BackupSummary = z.infer<typeof BackupSummary>;

/** In the annotation pgbaton.io/backup. `wal` only brings the archive up to now. */
export const BackupRequest = z.object({ id: z.string().max(100), type: z.enum([...BackupType.options, "wal"]) });
export type BackupRequest = z.infer<typeof BackupRequest>;

export const BackupAnswer = z.object({
  id: z.string().describe("The id of the backup request."),
  time: z.string().describe("When the request was completed or failed."),
  error: z.string().optional().describe("Why the request failed, if it did."),
});
export type BackupAnswer = z.infer<typeof BackupAnswer>;

export const DrillReport = z.object({
  backup: z.string().optional().describe("The backup that the drill restored."),
  restoreSeconds: z.number().optional().describe("The seconds that the drill's restore and WAL replay took."),
  checkSeconds: z.number().optional().describe("The seconds that the drill's checks took."),
  error: z.string().optional().describe("Why the drill failed, if it did."),
});
export type DrillReport = z.infer<typeof DrillReport>;

export const MOST_LISTED_BACKUPS = 100;

export const BackupStatus = z.object({
  repository: z.string().optional().describe("The location of the backup repository."),
  window: Window.optional().describe("The latest recovery window. A new cluster can be restored to any moment in it."),
  earlierWindows: z
    .array(Window)
    .optional()
    .describe("Earlier recovery windows, each of which ends at a gap in the WAL archive or at a major upgrade."),
  lastBackup: BackupSummary.optional().describe("The latest complete backup."),
  backups: z.array(BackupSummary).optional().describe(`The latest ${MOST_LISTED_BACKUPS} backups, oldest first.`),
  running: BackupType.optional().describe("The kind of backup that is being taken now, if any."),
  lastRequest: BackupAnswer.optional().describe("The result of the last `pgbaton backup` command."),
  lastDrill: z
    .object({
      job: z.string().describe("The name of the drill's Job."),
      result: z.enum(["Succeeded", "Failed"]).describe("Whether the drill succeeded."),
      completionTime: z.string().describe("When the drill ended."),
      ...DrillReport.shape,
    })
    .optional()
    .describe("The result of the latest restore drill."),
});
export type BackupStatus = z.infer<typeof BackupStatus>;

export const SecondBackupStatus = BackupStatus.omit({ lastRequest: true, lastDrill: true });

export const FollowingStatus = z.object({
  cluster: z
    .string()
    .optional()
    .describe("The name of the cluster that is being followed, if it is in this namespace."),
  lsn: z.string().optional().describe("The WAL position up to which the standby leader has replayed."),
  lastCommitTime: z.string().optional().describe("When the source made the last commit that has been replayed here."),
});
