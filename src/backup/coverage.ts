// Compares a repository with the primary's history: which backups lead to the present, and which files are lacking.
import type { History } from "../api/history.ts";
import { historyName, segmentName, timelineOfFile, type Timeline } from "../postgres/wal-files.ts";
import type { Ledger } from "./ledger.ts";
import type { Backup } from "./repository.ts";

export interface Survey {
  timelines: Timeline[];
  segmentSize: number;
  /** The primary's position, read before `waiting`, which was read before `archived`. */
  lsn: number;
  /** Files that Postgres has yet to archive. */
  waiting: Set<string>;
  archived: Set<string>;
  /** Files that pg_wal holds. */
  local: Set<string>;
  backups: Backup[];
  /** The timelines whose files in the repository are not of this history. */
  foreign: number[];
}

export interface Coverage {
  connected: Backup[];
  /** They count as archived here, as all that a standby has streamed does, but the repository lacks them. */
  resend: string[];
  /** They wait here, and must not be sent: the repository has their namesakes. */
  skip: string[];
}

/** Those of a term that was lost, or that began elsewhere than this history's timeline of that number. */
export const foreignTimelines = ({ timelines: known }: Ledger, timelines: Timeline[], history: History): number[] =>
  timelines.flatMap(({ id, begin }) => {
    const { term = 0, begin: began = begin } = known[id] ?? {};
    const isLost = term >= (history[0]?.term ?? Infinity) && !history.some((fork) => fork.term === term);
    return isLost || began !== begin ? [id] : [];
  });

/** Recovery reads a segment from the latest timeline that begins in it or before it. */
export function segmentAt(timelines: Timeline[], lsn: number, segmentSize: number): string {
  const end = (Math.floor(lsn / segmentSize) + 1) * segmentSize;
  return segmentName(timelines.findLast(({ begin }) => begin < end)?.id ?? 1, lsn, segmentSize);
}

export function assess({ timelines, segmentSize, lsn, waiting, archived, local, backups, foreign }: Survey): Coverage {
  const isForeign = (name: string) => foreign.includes(timelineOfFile(name) ?? 0);
  const ours = backups.filter(
    ({ timeline, stopLsn }) =>
      !foreign.includes(timeline) && timelines.findLast(({ begin }) => begin < stopLsn)?.id === timeline,
  );
  const histories = timelines.slice(1).map(({ id }) => historyName(id));
  const resend = histories.filter((name) => local.has(name) && !archived.has(name) && !waiting.has(name));
  const first = Math.min(...ours.map(({ startLsn }) => startLsn), lsn);
  let wholeFrom = first;
  // From the present backwards: what lies before a gap is of no use to send.
  for (
    let start = (Math.floor(lsn / segmentSize) - 1) * segmentSize;
    start + segmentSize > first;
    start -= segmentSize
  ) {
    const name = segmentAt(timelines, start, segmentSize);
    const isComing = archived.has(name) || waiting.has(name);
    if (isForeign(name) || !(isComing || local.has(name))) {
      wholeFrom = start + segmentSize;
      break;
    }
    if (!isComing) resend.push(name);
  }
  return {
    connected: ours.filter(({ startLsn }) => startLsn >= wholeFrom),
    resend,
    skip: [...waiting].filter((name) => archived.has(name) || isForeign(name)),
  };
}
