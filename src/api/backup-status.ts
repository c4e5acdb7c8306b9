import * as z from "zod";

export const BackupType = z.enum(["full", "incremental"]);

export const Window = z.object({
  from: z.string().describe("Its first moment."),
  to: z.string().describe("Its last."),
});
export type Window = z.infer<typeof Window>;

export const BackupSummary = z.object({
  name: z.string().describe("pgBackRest's label."),
  type: BackupType.describe("An incremental backup holds what has changed since the one before."),
  startTime: z.string().describe("When it began."),
  completionTime: z.string().describe("When it ended."),
  databaseBytes: z.int().describe("The size of what it restores."),
  storedBytes: z.int().describe("What it added to the repository."),
});
export type BackupSummary = z.infer<typeof BackupSummary>;

/** In the annotation pgbaton.io/backup. `wal` only brings the archive up to now. */
export const BackupRequest = z.object({ id: z.string().max(100), type: z.enum([...BackupType.options, "wal"]) });
export type BackupRequest = z.infer<typeof BackupRequest>;

export const BackupAnswer = z.object({
  id: z.string().describe("The request's."),
  time: z.string().describe("When it ended."),
  error: z.string().optional().describe("Why it failed."),
});
export type BackupAnswer = z.infer<typeof BackupAnswer>;

export const DrillReport = z.object({
  backup: z.string().optional().describe("The backup that it began from."),
  restoreSeconds: z.number().optional().describe("How long the restore and the replay took."),
  checkSeconds: z.number().optional().describe("How long the checks took."),
  error: z.string().optional().describe("Why it failed."),
});
export type DrillReport = z.infer<typeof DrillReport>;

export const MOST_LISTED_BACKUPS = 100;

export const BackupStatus = z.object({
  repository: z.string().optional().describe("Where it is."),
  window: Window.optional().describe("The latest stretch of time to any moment of which a cluster can be restored."),
  earlierWindows: z.array(Window).optional().describe("Those before a gap in the archive."),
  lastBackup: BackupSummary.optional().describe("The latest that is complete."),
  backups: z.array(BackupSummary).optional().describe(`The latest ${MOST_LISTED_BACKUPS}, oldest first.`),
  running: BackupType.optional().describe("The backup that is under way."),
  lastRequest: BackupAnswer.optional().describe("The answer to the last `pgbaton backup`."),
  lastDrill: z
    .object({
      job: z.string().describe("Its Job."),
      result: z.enum(["Succeeded", "Failed"]).describe("How it ended."),
      completionTime: z.string().describe("When."),
      ...DrillReport.shape,
    })
    .optional()
    .describe("The latest restore drill."),
});
export type BackupStatus = z.infer<typeof BackupStatus>;

export const FollowingStatus = z.object({
  cluster: z.string().optional().describe("The source, if it is in this namespace."),
  lsn: z.string().optional().describe("How far the leading member has replayed."),
  lastCommitTime: z.string().optional().describe("When the source made the last commit that is here."),
});
