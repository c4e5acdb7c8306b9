// One pass over a group, as a plan. This is the order of everything that the controller does. With nothing to change, its
// steps only read.
import { annotations } from "../api/names.ts";
import { parseDuration } from "../api/units.ts";
import { isDeleted, annotationOf } from "./model/group.ts";
import { namesOf } from "./model/peers.ts";
import { isClosed } from "./model/scope.ts";
import { remainingSites, ownAsynchronous } from "./model/sites.ts";
import { databaseOf, type Member, type Snapshot } from "./model/snapshot.ts";
import { isKind, joinTask } from "./model/tasks.ts";
import { answerAction } from "./plan/actions.ts";
import { markLinks } from "./plan/continuity.ts";
import { dissolve, endScope } from "./plan/deletion.ts";
import { liftFence, raiseFence } from "./plan/fences.ts";
import { maintain, reconcileInstallation, reconcileClientFunctions } from "./plan/installation.ts";
import { admit, collectJoins } from "./plan/join.ts";
import { controlLag } from "./plan/lag-control.ts";
import { reconcileFollower } from "./plan/links.ts";
import { chooseServing } from "./plan/multi-writer/endpoint.ts";
import { reconcileLeader } from "./plan/multi-writer/leader.ts";
import { reconcilePeers } from "./plan/multi-writer/peers.ts";
import { vetWriter } from "./plan/multi-writer/recovery.ts";
import { partIfDue } from "./plan/parting.ts";
import { clock, endTasks, forEachMember, forWriter, latest, type Plan } from "./plan/plan.ts";
import { runPreflight } from "./plan/preflight.ts";
import { decidePromotion } from "./plan/promotion/decide.ts";
import { failOver } from "./plan/promotion/failover.ts";
import { pruneLinks, prunePeer } from "./plan/pruning.ts";
import { nearWriter, routeReaders } from "./plan/readers.ts";
import { rejoinMember, saveTask } from "./plan/rejoin.ts";
import { reconcileReserves } from "./plan/reserves.ts";
import { routeClients } from "./plan/routing.ts";
import { runPromotionHook, verifyOnSchedule } from "./plan/scheduled.ts";
import { recordScope, proveScope } from "./plan/scope/enforce.ts";
import { enforceScopes, startCountedLinks } from "./plan/scope/opening.ts";
import { prepareSuccessors, standBy } from "./plan/standing-by.ts";
import { upgradeSql } from "./plan/upgrade.ts";
import { isUnderWay } from "./status/member-states.ts";
import { mirroredStatus } from "./status/site.ts";
import { buildStatus, statusSnapshotOf } from "./status/status.ts";

/** While clients wait for the next pass. */
const URGENT_MS = 100;
const BUSY_MS = 250;
const TROUBLED_MS = 1000;
export const IDLE_MS = 3000;

export interface PassOutcome {
  requeueAfterMs: number;
  /** The group is being deleted, and nothing of it is left in its members. */
  dissolved?: boolean;
}

const AT_ONCE: PassOutcome = { requeueAfterMs: 0 };

function* prune(_: Snapshot, { name, database }: Member): Plan {
  if (!database?.installed) return;
  yield* pruneLinks(name);
  yield* prunePeer(name);
}

/** Brings the members in line with the record, and the record in line with the spec, but for the choice of the writer. */
function* reconcileMembers(): Plan {
  yield* forEachMember(vetWriter);
  yield* forWriter(chooseServing);
  yield* forEachMember(raiseFence);
  yield* enforceScopes();
  yield* startCountedLinks();
  yield* forEachMember(liftFence);
  yield* routeClients(yield* latest(), nearWriter(yield* latest()));
  yield* routeReaders(yield* latest());
  yield* forEachMember(prune);
  if (yield* runPreflight(yield* latest())) yield* forEachMember(admit);
  yield* forEachMember(upgradeSql);
  yield* forEachMember(reconcileInstallation);
  yield* forEachMember(reconcileClientFunctions);
  yield* forEachMember(maintain);
  yield* forEachMember(reconcileFollower);
  yield* forWriter(proveScope);
  yield* forWriter(markLinks);
  yield* forWriter(reconcileReserves);
  yield* prepareSuccessors(yield* latest());
  yield* forEachMember(rejoinMember);
  yield* forWriter(controlLag);
  yield* forWriter(runPromotionHook);
  yield* forWriter(verifyOnSchedule);
  yield* reconcilePeers(yield* latest());
  yield* forWriter(reconcileLeader);
  yield* forEachMember(partIfDue((yield* latest()).record.members.length === 1));
}

/** False if one was still running, and so may have changed a member after it was observed. */
function* endOutdatedTasks({ group, record, tasks }: Snapshot): Plan<boolean> {
  const current = [...record.members.map(joinTask), ...record.members.map(saveTask)];
  const outdated = [...tasks.keys()].filter(
    (task) => isDeleted(group) || (isKind(task, "join", "save") && !current.includes(task)),
  );
  yield* endTasks((task) => outdated.includes(task));
  return outdated.every((task) => tasks.get(task)?.state !== "running");
}

function* publishStatus(): Plan {
  yield { do: "publishStatus", status: buildStatus(yield* latest(), (yield* clock()).time) };
}

/** True if it acted. */
function* promoteIfDue(snapshot: Snapshot): Plan<boolean> {
  try {
    return yield* decidePromotion(snapshot, statusSnapshotOf(snapshot));
  } catch (error) {
    yield* publishStatus();
    throw error;
  }
}

/** The writer may have to be replaced at any moment, or is about to open. */
function isUrgent(snapshot: Snapshot): boolean {
  const { group, record, vitals } = snapshot;
  const { enabled, after } = group.spec.failover;
  const silentMs = vitals?.silentMs.get(record.writer) ?? Infinity;
  const isOpening = vitals && databaseOf(snapshot, record.writer)?.installed?.fenced && !isClosed(record);
  return (enabled && silentMs < parseDuration(after) + IDLE_MS) || Boolean(isOpening);
}

function pauseAfter(snapshot: Snapshot, tookMs: number): number {
  const { group, record, report } = snapshot;
  if (isUrgent(snapshot)) return URGENT_MS;
  const states = statusSnapshotOf(snapshot).members.map(({ state }) => state);
  const isBusy =
    report.busy || report.underWay.length > 0 || states.some((one) => isUnderWay(one) && one !== "Waiting");
  // A pass over thousands of tables must leave the members time to copy them.
  if (isBusy) return Math.min(IDLE_MS, Math.max(BUSY_MS, 2 * tookMs));
  const isTroubled = states.includes("Unreachable") || group.spec.writer !== record.writer || report.endpointProblem;
  return isTroubled ? TROUBLED_MS : IDLE_MS;
}

function* passWithoutSteering(first: Snapshot): Plan<PassOutcome> {
  yield* endTasks(() => true);
  if (isDeleted(first.group) && first.sites?.problem?.reason === "WitnessReplaced")
    return { ...AT_ONCE, dissolved: true };
  yield* standBy(first);
  const last = yield* latest();
  yield { do: "publishStatus", status: mirroredStatus(last, (yield* clock()).time) };
  if (isUrgent(last) || first.sites?.hold) return { requeueAfterMs: URGENT_MS };
  const { busy, endpointProblem, problems } = last.report;
  return { requeueAfterMs: busy ? BUSY_MS : (endpointProblem ?? problems[0]) ? TROUBLED_MS : IDLE_MS };
}

/** While another site is there, deleting the resource takes only this site's operator out of the group. */
function* leave(snapshot: Snapshot): Plan<boolean> {
  if (remainingSites(snapshot.sites, namesOf(snapshot.record.members)).length === 0) return yield* dissolve(snapshot);
  const ownsWriter = snapshot.members.get(snapshot.record.writer)?.source.cluster !== undefined;
  return !ownsWriter || (yield* endScope(snapshot));
}

export function* planPass(first: Snapshot): Plan<PassOutcome> {
  if (first.sites?.steers === false) return yield* passWithoutSteering(first);
  if (first.record !== first.status.record) yield { do: "writeRecord", record: first.record };
  // A recovered record may name members that have not been observed.
  if (first.record.members.some(({ name }) => !first.members.has(name))) return AT_ONCE;
  const observed = (yield* latest()).record;
  yield* collectJoins(yield* latest());
  if (!(yield* endOutdatedTasks(yield* latest()))) return AT_ONCE;
  if (isDeleted(first.group)) return { requeueAfterMs: TROUBLED_MS, dissolved: yield* leave(yield* latest()) };
  // These two come first, since commits are waiting for them.
  const isRequested = annotationOf(first.group, annotations.acceptDataLoss) !== undefined;
  if (!isRequested && (yield* latest()).record === observed && (yield* failOver(yield* latest()))) return AT_ONCE;
  yield* recordScope(yield* latest());

  const { record } = yield* latest();
  const started = (yield* clock()).now;
  yield* reconcileMembers();
  const reconciled = yield* latest();
  // A promotion is decided only on members that were observed under the present record.
  const hasChanged = reconciled.record !== record;
  if (!hasChanged && (yield* promoteIfDue(reconciled))) return AT_ONCE;
  yield* publishStatus();
  if (first.sites) yield { do: "reportSite", report: { errors: {}, asynchronous: ownAsynchronous(first) } };
  if ((yield* answerAction(yield* latest())) || hasChanged) return AT_ONCE;
  return { requeueAfterMs: pauseAfter(yield* latest(), (yield* clock()).now - started) };
}
