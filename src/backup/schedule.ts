// Which backup is due, and since when.
import type { BackupSpec } from "../api/backup-spec.ts";
import type { BackupSummary } from "../api/backup-status.ts";
import { cronProblem, nextAfter } from "../api/cron.ts";

type Schedule = BackupSpec["schedule"];

export function scheduleProblem(schedule: Schedule): string | undefined {
  for (const type of ["full", "incremental"] as const) {
    const flaw = cronProblem(schedule[type], schedule.timeZone, type === "full" ? Date.now() : undefined);
    if (flaw) return `spec.backup.schedule.${type}, in ${schedule.timeZone}: ${flaw}`;
  }
  return undefined;
}

/** One that was missed is still due. `connected` is whether any backup leads to the present. */
export function dueBackup(
  schedule: Schedule,
  backups: BackupSummary[],
  connected: boolean,
  time: number,
): { type: BackupSummary["type"]; since?: number } | undefined {
  const lastFull = backups.findLast(({ type }) => type === "full");
  const last = backups.at(-1);
  if (!connected || !lastFull || !last) return { type: "full" };
  if (scheduleProblem(schedule)) return undefined;
  const full = nextAfter(schedule.full, schedule.timeZone, Date.parse(lastFull.startTime));
  const incremental = nextAfter(schedule.incremental, schedule.timeZone, Date.parse(last.startTime));
  const since = Math.min(full, incremental);
  return since <= time ? { type: full <= time ? "full" : "incremental", since } : undefined;
}
