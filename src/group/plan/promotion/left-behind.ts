// The record after a promotion without the writer, and what it says of each member that does not follow the successor.
import {
  recorded,
  unlinked,
  withMember,
  followersOf,
  type GroupRecord,
  type RecordedMember,
} from "../../../api/group-record.ts";
import type { Rejoin } from "../../../api/group-scope-record.ts";
import type { Snapshot } from "../../model/snapshot.ts";
import { reserveFor } from "../reserves.ts";
import { withScopeOfTerm } from "../scope/quorum.ts";
import type { Position, NewLink } from "../steps.ts";
import { withWriter } from "./new-record.ts";
import type { Timings } from "./report.ts";

export interface TakeOver {
  successor: Position;
  /** Of every follower of the old writer that could be stopped. */
  positions: Position[];
  /** The end of the successor's WAL, once it was stopped. */
  startsAt: number;
  /** The successor has every acknowledged commit, and the old writer can acknowledge no more. */
  isLossFree: boolean;
  links: NewLink[];
  timings: Timings;
}

/** Undefined if the successor's position cannot be read, so that no other can be compared with it. */
export function rejoinOf(snapshot: Snapshot, takeOver: Omit<TakeOver, "links">, member: string): Rejoin | undefined {
  const { record } = snapshot;
  const { successor, positions, startsAt, isLossFree } = takeOver;
  const wasWriter = member === record.writer;
  const oldLink = recorded(record, wasWriter ? successor.name : member)?.link?.id;
  if (successor.lsn === undefined || oldLink === undefined) return undefined;
  const lsn = wasWriter ? Infinity : positions.find(({ name }) => name === member)?.lsn;
  return {
    term: record.term + 1,
    oldLink,
    reserve: reserveFor(snapshot, { upstream: successor.name, member }, lsn),
    lostAt: successor.lsn,
    startsAt,
    wasWriter: wasWriter || undefined,
    lossFree: isLossFree || undefined,
  };
}

function stranded(snapshot: Snapshot, takeOver: TakeOver, entry: RecordedMember): RecordedMember {
  const { successor, positions, isLossFree } = takeOver;
  const from = snapshot.record.writer;
  const lsn = positions.find(({ name }) => name === entry.name)?.lsn;
  const rejoin = entry.phase === "Following" ? rejoinOf(snapshot, takeOver, entry.name) : undefined;
  if (entry.phase !== "Following" || (lsn ?? Infinity) < (successor.lsn ?? -1)) {
    const lost = unlinked(entry, "Lost", `it was behind ${successor.name} when ${from} was lost`);
    return rejoin?.reserve ? { ...lost, rejoin } : lost;
  }
  const diverged = unlinked(entry, "Diverged", `it may hold commits of ${from} that ${successor.name} lacks`);
  return lsn === undefined || isLossFree ? { ...diverged, rejoin } : diverged;
}

export function afterFailover(snapshot: Snapshot, takeOver: TakeOver): GroupRecord {
  const { record } = snapshot;
  const { successor, links, isLossFree } = takeOver;
  const from = record.writer;
  let next: GroupRecord = { ...withWriter(record, successor.name, links), forcedTerm: record.term + 1 };
  const old = recorded(next, from);
  if (old) {
    const why = `it may hold commits that ${successor.name} lacks${isLossFree ? ", none of them acknowledged" : ""}`;
    const rejoin = isLossFree ? rejoinOf(snapshot, takeOver, from) : undefined;
    next = withMember(next, { ...unlinked(old, "Diverged", why), rejoin });
  }
  for (const entry of followersOf(next, from)) next = withMember(next, stranded(snapshot, takeOver, entry));
  return withScopeOfTerm(snapshot, next, `${from} was lost`);
}
