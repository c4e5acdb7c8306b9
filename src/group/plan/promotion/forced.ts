// A promotion without the writer. It first claims the record, so that no other operator can start a follower that it has
// stopped. Nothing else is recorded before its end, so one that is cut short is simply begun again.
import { followersOf, type GroupRecord, type RecordedMember } from "../../../api/group-record.ts";
import { setsOf } from "../../../api/group-spec.ts";
import { MiB, formatLsn, formatBytes } from "../../../api/units.ts";
import { messageOf } from "../../../runtime/errors.ts";
import { namesOf } from "../../model/peers.ts";
import { NO_QUORUM, membersIn, stopsNeeded } from "../../model/scope.ts";
import { isAsynchronous } from "../../model/sites.ts";
import { databaseOf, type Snapshot } from "../../model/snapshot.ts";
import { isKind } from "../../model/tasks.ts";
import { hasGoneBack } from "../continuity.ts";
import { take, survivable, writeRecord, endVerify, endTasks, latest, warning, type Plan } from "../plan.ts";
import type { Position, NewLink } from "../steps.ts";
import { ineligibility, chooseSuccessor, FURTHEST_AHEAD } from "./eligibility.ts";
import { rejoinOf, afterFailover, type TakeOver } from "./left-behind.ts";
import { numberMoves } from "./new-record.ts";
import { timed, statusDuring, outcomeStatus, type Timings } from "./report.ts";

const LOCK_TIMEOUT_MS = 30_000;
/** A follower that is further behind is brought level once writes have resumed. */
const QUICK_BYTES = 16 * MiB;

export interface ForcedRequest {
  candidates: string[];
  /** The member that a person has named. */
  wanted?: string;
  /** It is refused unless no acknowledged commit can be lost. */
  mustLoseNothing?: boolean;
}

/** Those that follow the writer itself. One further down can be no further ahead. */
export function successors(snapshot: Snapshot, wanted?: string): string[] {
  const { record, members, memory, group } = snapshot;
  const mayLead = ({ name, phase }: RecordedMember) => {
    const member = members.get(name);
    if (!member?.database || member.leaving || ineligibility(member.spec) || phase !== "Following") return false;
    if (hasGoneBack(snapshot, name)) return name === wanted;
    // A schema change that was on its way is not missed, if it was never acknowledged.
    if (record.scope && !member.spec.sets) return memory.lastSeen.get(name)?.lacking !== true;
    return memory.lastSeen.get(name)?.complete ?? !setsOf(group.spec, member.spec);
  };
  return namesOf(followersOf(record, record.writer).filter(mayLead));
}

function* choose(
  { record, group }: Snapshot,
  positions: Position[],
  { candidates, wanted }: ForcedRequest,
): Plan<Position> {
  const eligible: Position[] = [];
  for (const position of positions.filter(({ name }) => candidates.includes(name)))
    if (!(yield* take({ do: "lacksRows", member: position.name }))) eligible.push(position);
  const best = chooseSuccessor({ spec: group.spec, writer: record.writer }, eligible);
  const chosen = wanted === undefined ? best : eligible.find(({ name }) => name === wanted);
  const fit = `Data member that follows ${record.writer} itself, has every table, and can be reached`;
  if (!chosen || !best) throw new Error(wanted ? `${wanted} is no ${fit}` : `There is no ${fit}`);
  if ((best.lsn ?? -1) > (chosen.lsn ?? -1))
    throw new Error(`${best.name} is further ahead than ${chosen.name}: promote that one`);
  return chosen;
}

/** Why the successor may lack an acknowledged commit, if it may. */
export function doubtAbout(snapshot: Snapshot, successor: Position, positions: Position[]): string | undefined {
  const { record } = snapshot;
  const quorum = record.scope?.quorum ?? NO_QUORUM;
  if (quorum.copies === 0) return "No commit scope is in force";
  if (isAsynchronous(snapshot, successor.name))
    return `${successor.name} may have lost commits, since its durability is Async`;
  if (record.arbiter?.unconfirmed) return "Another site may have degraded the commit scope";
  const counted = positions.filter(({ name }) => membersIn(record, quorum).includes(name));
  const covered = counted.filter(({ lsn = Infinity }) => lsn <= (successor.lsn ?? -1));
  if (covered.length >= stopsNeeded(quorum)) return undefined;
  const names = membersIn(record, quorum).join(", ");
  return `${successor.name} is not known to have all that ${stopsNeeded(quorum)} of ${names} have`;
}

function* prepareLinks(member: string, links: NewLink[]): Plan {
  yield { do: "prepareRoutes", member };
  yield { do: "prepareLinks", links, again: false };
}

/** The followers that a reserve link brings level, each with that link. */
function* level(snapshot: Snapshot, takeOver: Omit<TakeOver, "links">): Plan<NewLink[]> {
  const { successor, positions } = takeOver;
  const links: NewLink[] = [];
  for (const { name: member, lsn = Infinity } of positions.filter((one) => one !== successor)) {
    const rejoin = rejoinOf(snapshot, takeOver, member);
    if (!rejoin?.reserve || lsn > rejoin.lostAt || rejoin.lostAt - lsn > QUICK_BYTES) continue;
    try {
      if (yield* take({ do: "levelLink", member, upstream: successor.name, rejoin, lsn }))
        links.push({ name: member, id: rejoin.reserve.id, upstream: successor.name, wasReserve: true });
    } catch (error) {
      // It is tried again once writes have resumed.
      survivable(error);
    }
  }
  return links;
}

/** Those that have applied exactly as much as the successor need no reserve to follow it without a copy. */
function* prepare(snapshot: Snapshot, successor: Position, positions: Position[]): Plan<TakeOver> {
  const { record } = snapshot;
  const { name: member, lsn } = successor;
  const timings: Timings = [];
  const startsAt = yield* take({ do: "readPosition", member });
  const isLossFree = doubtAbout(snapshot, successor, positions) === undefined && !record.scope?.receivedOnly;
  const takeOver = { successor, positions, timings, startsAt, isLossFree };
  const levelled = yield* timed(timings, "level", level(snapshot, takeOver));
  const others = positions.filter(({ name }) => name !== member && !namesOf(levelled).includes(name));
  const moving = others
    .filter((one) => lsn !== undefined && one.lsn === lsn)
    .map(({ name }) => ({ name, upstream: member }));
  const links = numberMoves(record, moving);
  if (links.length > 0) yield* writeRecord({ ...record, links: record.links + links.length });
  yield* timed(timings, "prepare", prepareLinks(member, links));
  const underScope = record.scope !== undefined;
  yield* timed(
    timings,
    "sequences",
    take({ do: "outrunSequences", member, lockTimeoutMs: LOCK_TIMEOUT_MS, underScope }),
  );
  yield* timed(timings, "slots", take({ do: "startLinks", links, lockTimeoutMs: LOCK_TIMEOUT_MS, stopOld: false }));
  return { ...takeOver, links: [...levelled, ...links] };
}

function describeLoss({ record, memory }: Snapshot, { name, lsn }: Position): string {
  const from = record.writer;
  const seen = memory.lastSeen.get(name);
  const upTo = lsn === undefined ? "what it had received" : `${formatLsn(lsn)} in its WAL`;
  const behind = seen && formatBytes(Math.min(seen.lagBytes, Math.max(0, seen.lsn - (lsn ?? 0))));
  const last = seen ? ` At ${seen.time}, when ${from} last answered, that was at most ${behind ?? ""}.` : "";
  return `${name} has taken over from ${from} by force. Whatever ${from} committed after ${upTo} is missing.${last} ${from} may still take writes until it can be reached and fenced.`;
}

function describeFailover({ writer, scope }: GroupRecord, { name }: Position): string {
  const unless = scope?.receivedOnly ? `, unless ${name} has crashed as well` : "";
  return `${name} has taken over from ${writer}, which can acknowledge nothing more. No acknowledged commit was lost${unless}.`;
}

/** They may yet hear from the writer, and nothing else starts them while the operator does not. */
function* restartFollowers(before: Snapshot, members: string[]): Plan {
  for (const member of members)
    for (const { name, enabled } of databaseOf(before, member)?.subscriptions ?? [])
      if (enabled) yield { do: "setEnabled", member, subscription: name, enabled };
}

function* takeOverFrom(snapshot: Snapshot, members: string[], request: ForcedRequest): Plan<TakeOver> {
  const stopped = yield* take({ do: "stopFollowers", members });
  // The position of one that has gone back in time says nothing of what it holds.
  const positions = stopped.map((one) => (hasGoneBack(snapshot, one.name) ? { name: one.name } : one));
  const successor = yield* choose(snapshot, positions, request);
  const doubt = doubtAbout(snapshot, successor, positions);
  if (doubt && request.mustLoseNothing) throw new Error(doubt);
  return yield* prepare(snapshot, successor, positions);
}

/** Returns why not, if it was refused. */
export function* force(snapshot: Snapshot, request: ForcedRequest): Plan<string | undefined> {
  const from = snapshot.record.writer;
  const members = namesOf(followersOf(snapshot.record, from).filter(({ phase }) => phase === "Following")).filter(
    (name) => databaseOf(snapshot, name) && (name === request.wanted || !hasGoneBack(snapshot, name)),
  );
  yield* endVerify();
  yield* endTasks((task) => isKind(task, "reserve", "advance-reserves"));
  yield* writeRecord({ ...snapshot.record, promoting: request.wanted ?? FURTHEST_AHEAD });
  let takeOver: TakeOver;
  try {
    takeOver = yield* takeOverFrom(yield* latest(), members, request);
  } catch (error) {
    yield* restartFollowers(snapshot, members);
    return `${messageOf(error).replace(/\.$/, "")}.`;
  }
  const { successor, timings, isLossFree } = takeOver;
  const next = afterFailover(yield* latest(), takeOver);
  const isCovered = doubtAbout(snapshot, successor, takeOver.positions) === undefined;
  const message = isCovered ? describeFailover(snapshot.record, successor) : describeLoss(snapshot, successor);
  const dataLoss = isLossFree ? "None" : "Possible";
  const status = {
    ...(yield* statusDuring(next, message)),
    ...(yield* outcomeStatus({ from, to: successor.name, result: "Succeeded", message, steps: timings, dataLoss })),
  };
  yield* timed(timings, "record", writeRecord(next, status));
  yield warning(isCovered ? "FailedOver" : "PromotedByForce", message);
  return undefined;
}
