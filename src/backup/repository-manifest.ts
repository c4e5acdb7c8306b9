// What pgbaton keeps in a repository beside pgBackRest's files: whose it is, and how far each backup can be replayed.
// A restore needs nothing else, so it works when the cluster and its Kubernetes are gone.
import * as z from "zod";
import type { RecoveryTarget } from "../api/backup-spec.ts";
import type { Window } from "../api/backup-status.ts";
import { Home } from "../api/record.ts";
import { formatLsn, parseLsn } from "../api/units.ts";
import type { Backup } from "./repository.ts";

/** The archive holds a commit after this moment and this position, on this timeline. */
const Reach = z.object({ time: z.string(), lsn: z.number(), timeline: z.int() });
export type Reach = z.infer<typeof Reach>;

export const RepositoryManifest = z.object({
  version: z.literal(1),
  /** The id in its owner's record. A restored copy has Postgres's identifier, but not this one. */
  cluster: z.string(),
  /** The latest that has written here. */
  term: z.int(),
  /** By number: two promotions can take the same one. */
  timelines: z.record(z.string(), z.object({ term: z.int(), begin: z.number() })),
  /** By backup. */
  reach: z.record(z.string(), Reach),
  /** Some WAL before this position is known to be missing, so no earlier backup leads past it. */
  gapEnd: z.number().optional(),
  /** When its owner's primary last looked after it, and where that cluster runs. */
  alive: z.object({ time: z.string(), home: Home.optional() }).optional(),
  /** In the folder of a later major version: when that version took over. See parts.ts. */
  servesFrom: z.string().optional(),
  /** In such a folder, the name of its first backup. Once retention has removed that, the earlier versions' go too. */
  firstBackup: z.string().optional(),
});
export type RepositoryManifest = z.infer<typeof RepositoryManifest>;

type Reaches = RepositoryManifest["reach"];

function reachOf(backup: Backup, reaches: Reaches): Reach {
  const { name, completionTime: time, stopLsn: lsn, timeline } = backup;
  const reach = reaches[name];
  return reach && reach.lsn >= lsn ? reach : { time, lsn, timeline };
}

const byReach = (backups: Backup[], reaches: Reaches) =>
  backups
    .map((backup) => ({ backup, reach: reachOf(backup, reaches) }))
    .sort((a, b) => Date.parse(a.reach.time) - Date.parse(b.reach.time));

/** Oldest first. A backup with no commit after it has none: it can only be restored to its end. */
export function windowsOf(backups: Backup[], reaches: Reaches): Window[] {
  const windows: Window[] = [];
  for (const { name, completionTime: from } of backups) {
    const to = reaches[name]?.time;
    const last = windows.at(-1);
    if (to === undefined || Date.parse(to) < Date.parse(from)) continue;
    if (!last || Date.parse(from) > Date.parse(last.to)) windows.push({ from, to });
    else if (Date.parse(to) > Date.parse(last.to)) last.to = to;
  }
  return windows;
}

const describeWindow = ({ from, to, version }: Window) =>
  `any moment from ${from} to ${to}${version === undefined ? "" : ` on Postgres ${version}`}`;

export const describeWindows = (windows: Window[]): string =>
  windows.length > 0 ? `It can be restored to ${windows.map(describeWindow).join(", or ")}` : "It has no window yet";

/** Postgres prints a zone as +00, which JavaScript does not read. */
export const parseTime = (text: string): number =>
  Date.parse(
    text
      .replace(" ", "T")
      .replace(" ", "")
      .replace(/(:\d\d(?:\.\d+)?[+-]\d\d)$/, "$1:00"),
  );

/** The backup to begin from, or why there is none. */
export function chooseBackup(
  backups: Backup[],
  reaches: Reaches,
  target: RecoveryTarget = {},
): { backup: Backup; reach: Reach } | string {
  const candidates = byReach(backups, reaches);
  const latest = candidates.at(-1);
  if (!latest) return "it holds no backup";
  if (target.time !== undefined) {
    const time = parseTime(target.time);
    const found = candidates.findLast(
      ({ backup }) => Date.parse(backup.completionTime) <= time && time <= Date.parse(reaches[backup.name]?.time ?? ""),
    );
    return found ?? `${target.time} is outside its window. ${describeWindows(windowsOf(backups, reaches))}`;
  }
  if (target.lsn !== undefined) {
    const lsn = parseLsn(target.lsn);
    const found = candidates.findLast(({ backup, reach }) => backup.stopLsn <= lsn && lsn <= reach.lsn);
    const first = candidates.find(({ reach }) => reach.time === latest.reach.time) ?? latest;
    return (
      found ??
      `${target.lsn} is outside its window, which is from ${formatLsn(first.backup.stopLsn)} to ${formatLsn(latest.reach.lsn)}`
    );
  }
  // Nothing says where a named point is, so replay begins as early as it can.
  return (target.name !== undefined && candidates.find(({ reach }) => reach.time === latest.reach.time)) || latest;
}
