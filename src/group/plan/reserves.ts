// Makes, renews and drops reserve links. See model/reserves.ts.
import { isDeepStrictEqual } from "node:util";
import { peersOf, recorded } from "../../api/group-record.ts";
import type { Reserve, Rejoin } from "../../api/group-scope-record.ts";
import type { GroupFinding } from "../../api/group-status.ts";
import { linkName } from "../model/names.ts";
import { basisOf, selectionOf, reservesOf } from "../model/reserves.ts";
import { databaseOf, isDue, type Attempt, type Snapshot, type Member } from "../model/snapshot.ts";
import { isKind, type TaskId } from "../model/tasks.ts";
import { uncopiedTables } from "./copy-progress.ts";
import { take, latest, endTasks, writeRecord, type Plan } from "./plan.ts";

/** After a failure, and between renewals. */
const AGAIN_MS = 30_000;
/** A member that has yet to apply a schema change is asked again after this long. */
const BEHIND_MS = 3000;

interface Pair {
  upstream: string;
  member: string;
}

const isFor = (pair: Pair) => (other: Pair) => other.upstream === pair.upstream && other.member === pair.member;
const makingTask = ({ id }: Reserve): TaskId => `reserve ${id}`;
const attemptOf = ({ upstream, member }: Pair): Attempt => `reserve ${upstream} ${member}`;

/** The writer needs one only under a commit scope. Without, it may hold acknowledged commits, and waits for a person. */
function wantedPairs({ group, record, members, report }: Snapshot): Pair[] {
  if (group.spec.mode === "MultiWriter" || peersOf(record).length > 0) return [];
  const staying = [...members.values()].filter(({ leaving }) => !leaving);
  const mayLead = ({ spec }: Member) => spec.role === "Data" && spec.priority > 0 && !spec.sets;
  const mayFollow = ({ name }: Member) =>
    name !== record.writer ||
    (record.scope !== undefined && !report.findings.some((one) => one.member === name && one.code === "CannotFollow"));
  return staying
    .filter(mayLead)
    .flatMap(({ name: upstream }) =>
      staying
        .filter((one) => one.name !== upstream && mayFollow(one) && basisOf(record, upstream, one.name) !== undefined)
        .map(({ name }) => ({ upstream, member: name })),
    );
}

/** Its publications still select what the member is to receive. */
function fitsSpec({ group, members }: Snapshot, { member, selection }: Reserve): boolean {
  const spec = members.get(member)?.spec;
  return spec !== undefined && selection === selectionOf(group.spec, spec);
}

/** The newest from which a member at this position can go on. */
export function reserveFor(snapshot: Snapshot, pair: Pair, lsn: number | undefined): Rejoin["reserve"] {
  const made = reservesOf(snapshot.record)
    .filter((one) => isFor(pair)(one) && fitsSpec(snapshot, one))
    .flatMap(({ id, from }) => (from === undefined ? [] : [{ id, from }]));
  return lsn === undefined ? made[0] : made.findLast(({ from }) => from <= lsn);
}

function isBroken(snapshot: Snapshot, { id, upstream, member }: Reserve): boolean {
  const name = linkName(snapshot.group, id);
  const hasSlot = databaseOf(snapshot, upstream)?.slots.some((slot) => slot.name === name && !slot.invalid);
  const hasSubscription = databaseOf(snapshot, member)?.subscriptions.some((one) => one.name === name);
  return hasSlot === false || hasSubscription === false;
}

/** The member has come so far that it needs no older one. */
function isPassed(snapshot: Snapshot, { member, from }: Reserve): boolean {
  const { group, record } = snapshot;
  if (from === undefined || member === record.writer) return from !== undefined;
  const name = linkName(group, recorded(record, member)?.link?.id ?? 0);
  return (
    databaseOf(snapshot, record.writer)?.slots.some((slot) => slot.name === name && slot.confirmed >= from) ?? false
  );
}

/** One that was left half made is given up, and not finished: the operator that began it may still be at work. */
function* survivors(snapshot: Snapshot, pairs: Pair[]): Plan<Reserve[]> {
  const wanted = reservesOf(snapshot.record).filter((one) => pairs.some(isFor(one)) && fitsSpec(snapshot, one));
  const kept: Reserve[] = [];
  for (const reserve of wanted) {
    const task = snapshot.tasks.get(makingTask(reserve));
    const isOutdated = wanted.some((one) => isFor(reserve)(one) && one.id > reserve.id && isPassed(snapshot, one));
    if (reserve.from !== undefined) kept.push(...(isOutdated || isBroken(snapshot, reserve) ? [] : [reserve]));
    else if (task?.state === "running") kept.push(reserve);
    else if (task?.state === "done" && task.from !== undefined) kept.push({ ...reserve, from: task.from });
    else if (task?.state === "failed")
      yield { do: "backOff", attempt: attemptOf(reserve), until: snapshot.now + AGAIN_MS, why: task.error };
  }
  return kept;
}

/** Both have all their tables, so that a link that is made now leaves none out. */
function isSettled(snapshot: Snapshot, { upstream, member }: Pair): boolean {
  const { record, members, report } = snapshot;
  const isSteady = (name: string) => {
    const { database, spec } = members.get(name) ?? {};
    if (!database?.installed || database.outdated || spec?.paused || report.errors.has(name)) return false;
    const link = report.links.get(name);
    return name === record.writer || (link !== undefined && uncopiedTables(link).length === 0);
  };
  return isSteady(upstream) && isSteady(member);
}

/** A reserve's subscription does not know the tables that came after it, so their rows are logged, which is slow. */
function* isWanted(pair: Pair, kept: Reserve[]): Plan<boolean> {
  const [held, ...newer] = kept.filter(isFor(pair));
  if (!held) return true;
  if (held.from === undefined || newer.length > 0) return false;
  return (yield* take({ do: "readLoggedLinks", member: pair.upstream })).includes(held.id);
}

/** The writer's history of schema changes, if both have applied all of it. */
function* sharedHistory({ record }: Snapshot, { upstream, member }: Pair): Plan<string | undefined> {
  const historyOf = (name: string) => take({ do: "awaitSchemaChanges", member: name, upstream: record.writer });
  const history = yield* historyOf(upstream);
  return history === undefined || member === record.writer || history === (yield* historyOf(member))
    ? history
    : undefined;
}

function* dueReserves(
  snapshot: Snapshot,
  pairs: Pair[],
  kept: Reserve[],
): Plan<{ reserve: Reserve; history: string }[]> {
  const { group, record, members, now } = snapshot;
  const due = [];
  for (const pair of pairs) {
    const spec = members.get(pair.member)?.spec;
    const isWaiting = (yield* latest()).memory.backoffs.has(attemptOf(pair));
    if (!spec || isWaiting || !isSettled(snapshot, pair) || !(yield* isWanted(pair, kept))) continue;
    const history = yield* sharedHistory(snapshot, pair);
    const pauseMs = history === undefined ? BEHIND_MS : kept.some(isFor(pair)) ? AGAIN_MS : 0;
    if (pauseMs > 0) yield { do: "backOff", attempt: attemptOf(pair), until: now + pauseMs, why: "" };
    if (history === undefined) continue;
    const id: number = record.links + due.length + 1;
    const basis = basisOf(record, pair.upstream, pair.member) ?? "";
    due.push({ reserve: { id, ...pair, basis, selection: selectionOf(group.spec, spec) }, history });
  }
  return due;
}

function* advanceReserves(snapshot: Snapshot): Plan {
  const made = reservesOf(snapshot.record).filter(({ from }) => from !== undefined);
  const wanted: TaskId[] = [];
  for (const upstream of new Set(made.map((one) => one.upstream))) {
    const reserves = made.filter((one) => one.upstream === upstream);
    const task: TaskId = `advance-reserves ${reserves.map(({ id }) => id).join()}`;
    wanted.push(task);
    if (databaseOf(snapshot, upstream) && isDue(snapshot, task, BEHIND_MS))
      yield { do: "startTask", task, job: { kind: "advanceReserves", upstream, reserves } };
  }
  yield* endTasks((task) => isKind(task, "advance-reserves") && !wanted.includes(task));
}

export function* reconcileReserves(snapshot: Snapshot): Plan {
  const { record } = snapshot;
  if (!databaseOf(snapshot, record.writer)?.installed) return;
  const pairs = wantedPairs(snapshot);
  const kept = yield* survivors(snapshot, pairs);
  const due = yield* dueReserves(snapshot, pairs, kept);
  const reserves = [...kept, ...due.map(({ reserve }) => reserve)];
  if (!isDeepStrictEqual(reserves, record.reserves ?? []))
    yield* writeRecord({
      ...record,
      links: record.links + due.length,
      reserves: reserves.length > 0 ? reserves : undefined,
    });

  const making = reserves.filter(({ from }) => from === undefined);
  yield* endTasks((task) => isKind(task, "reserve") && !making.map(makingTask).includes(task));
  for (const { reserve, history } of due) {
    yield { do: "ensureLinkRole", member: reserve.upstream };
    yield { do: "startTask", task: makingTask(reserve), job: { kind: "makeReserve", reserve, history } };
  }
  for (const reserve of making)
    if (reserves.filter(isFor(reserve)).length === 1) yield { do: "reportReserving", member: reserve.member };
  yield* advanceReserves(yield* latest());
}

/** Where the last try has failed. */
export const reserveFindings = (snapshot: Snapshot): GroupFinding[] =>
  wantedPairs(snapshot).flatMap((pair) => {
    const why = snapshot.memory.backoffs.get(attemptOf(pair))?.why;
    if (!why || reserveFor(snapshot, pair, undefined)) return [];
    const message = `It keeps no reserve link for ${pair.member}: ${why}.`;
    const fix = `Mend that, or ${pair.member} may have to be copied again after a failover.`;
    return [{ member: pair.upstream, code: "NoReserve", blocks: "Nothing" as const, message, fix }];
  });
