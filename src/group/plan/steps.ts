// Every step that the planner can ask for, with what it is given and what it gives back. `apply/` has a handler for each
// group but the first, and the simulation has a model of them. Members are named; no step holds a connection.
import type { ServerScope, ScopeLabel } from "../../api/commit-scope.ts";
import type { GroupRecord, Link, Peer, RecordedPeer } from "../../api/group-record.ts";
import type { Reserve, Rejoin } from "../../api/group-scope-record.ts";
import type { GroupAction, GroupFinding, GroupStatus } from "../../api/group-status.ts";
import type { GroupHookName } from "../../api/hook-spec.ts";
import type { PoolerConfig } from "../../api/pooler-protocol.ts";
import type { Problem } from "../../api/problem.ts";
import type { Tables } from "../../logical/tables.ts";
import type { InstalledState, Recovery, SharedTable } from "../model/database.ts";
import type { LinkReport } from "../model/link.ts";
import type { SiteReport } from "../model/sites.ts";
import type { Attempt, Comparison, Snapshot, Memory } from "../model/snapshot.ts";
import type { TaskId } from "../model/tasks.ts";

interface On {
  member: string;
}

/** A member's next link, which needs no copy, since the member holds exactly what that upstream does. */
export interface NewLink extends Link {
  name: string;
}

export interface Position {
  name: string;
  /** How far it has applied the lost writer's WAL. Undefined if that cannot be read. */
  lsn?: number;
}

export interface PoolerAnswer {
  pod: string;
  /** The Service sends it clients. */
  serving: boolean;
  transactions?: number;
  error?: string;
}

/** The work of a background task. */
export type Job =
  | { kind: "copySchema"; member: string; link: Link; replace: boolean }
  | { kind: "buildIndexes"; member: string; link: Link; history: string }
  | { kind: "verify"; action: GroupAction }
  /** Ends once `copies` of these have a marker that is written now, and all of them the writer's sequences. */
  | { kind: "proveScope"; members: string[]; copies: number; checkpoint: boolean }
  /** `history` is the writer's, which both members have applied. */
  | { kind: "makeReserve"; reserve: Reserve; history: string }
  /** Keeps the slots of one member's reserves close behind. It never ends by itself, and nor does the next. */
  | { kind: "advanceReserves"; upstream: string; reserves: Reserve[] }
  | { kind: "throttleWriter" }
  /** Saves what a lost writer alone holds. With `undoes`, also makes it fit to follow. */
  | { kind: "saveTail"; member: string; rejoin: Rejoin; undoes: boolean }
  | { kind: "runHook"; member: string; hook: GroupHookName }
  | { kind: "admitWriter"; member: string; link: Link; peer: Peer }
  | { kind: "relinkPeers"; from: string; to: string; loss: string }
  | { kind: "offerRows"; member: string }
  /** `withAll`: every writer is at hand. */
  | { kind: "recoverWriter"; member: string; withAll: boolean }
  /** These two never end by themselves. With `refusal`, no table can be drained. */
  | { kind: "serveDrains"; refusal?: string }
  | { kind: "compareWriters" }
  /** `collect`: the parting writer is at hand, and is to be emptied, so all its rows are fetched first. */
  | { kind: "antiEntropy"; parting: RecordedPeer; collect: boolean };

/** These only read or extend the snapshot. */
export interface PlannerSteps {
  readSnapshot(step: object): Snapshot;
  reportProblem(step: Problem): undefined;
  reportEndpointProblem(step: Problem): undefined;
  reportError(step: On & { message: string }): undefined;
  reportWait(step: On & { message: string }): undefined;
  reportUpgradeWait(step: On & { message: string }): undefined;
  reportUnderWay(step: { message: string }): undefined;
  reportReserving(step: On): undefined;
  rememberRoutes(step: { routes: Memory["routes"] }): undefined;
  comeBackSoon(step: object): undefined;
  backOff(step: { attempt: Attempt; until: number; why: string }): undefined;
}

export interface OperatorSteps {
  readClock(step: object): { now: number; time: string };
  /** Compare-and-swap. The stored record has a higher sequence. `status` is written with it. */
  writeRecord(step: { record: GroupRecord; status?: GroupStatus }): GroupStatus;
  writeStatus(step: { status: GroupStatus }): GroupStatus;
  /** Like `writeStatus`, but only if something has changed. */
  publishStatus(step: { status: GroupStatus }): GroupStatus;
  /** With `ifValue`, a request that has been replaced meanwhile is left in place. */
  removeAnnotation(step: { name: string; ifValue?: string }): void;
  recordEvent(step: Problem & { warning: boolean }): void;
  startTask(step: { task: TaskId; job: Job }): void;
  endTasks(step: { tasks: TaskId[] }): void;
  /** A pooler refuses an order from an older record. `evenIfStopping`: also when this operator is shutting down. */
  orderPoolers(step: {
    record: GroupRecord;
    paused: boolean;
    config?: PoolerConfig;
    drainMs?: number;
    evenIfStopping?: boolean;
  }): PoolerAnswer[];
  /** Each pod for reads gets one of these, in turn. With none, they stay as they are. */
  orderReaders(step: { record: GroupRecord; configs: PoolerConfig[] }): PoolerAnswer[];
  /** Has the other sites' endpoints hold their clients, until the record changes. Returns why one does not. */
  holdSites(step: { record: GroupRecord; timeoutMs: number }): string | undefined;
  /** For the other sites to read. */
  reportSite(step: { report: Pick<SiteReport, "errors" | "hold" | "asynchronous"> }): void;
  /** Until it is disarmed, closes the sessions after this time, so that a silent member cannot keep writes held. */
  armWatchdog(step: { afterMs: number }): void;
  disarmWatchdog(step: object): void;
  /** For tests: the operator exits here, if the group's annotation names this step of a promotion. */
  failpoint(step: { after: string }): void;
}

export interface MemberSteps {
  runPreflight(step: object): GroupFinding[];
  /** A member starts out fenced, unless it is the writer. */
  install(step: On & { asWriter: boolean }): InstalledState | undefined;
  upgradeSql(step: On): void;
  uninstall(step: On): void;
  /** Undefined if its role may not create them. */
  installEventTriggers(step: On): InstalledState | undefined;
  storeRecordCopy(step: On & { record: GroupRecord; rules: unknown }): void;
  equipTables(step: On): void;
  chooseIdentities(step: On): void;
  cleanUp(step: On): void;
  /** Makes its failover slots move, since they sync to the standbys only then. */
  advanceSlots(step: On): void;
  /** Once it is done, nothing more is committed there but by replication. A member refuses an older sequence. */
  raiseFence(step: On & { sequence: number; timeoutMs: number }): void;
  liftFence(step: On & { sequence: number; evenIfStopping?: boolean }): void;
  /** Makes the logins that the endpoint needs there. */
  prepareRoutes(step: On): PoolerConfig;
  ensureLinkRole(step: On): void;
  dropRoles(step: On & { onlyLinkRole: boolean }): void;
  /** Now and then. `withValues`: their values too, and not only their increments. */
  refreshSequences(step: On & { withValues: boolean }): void;
  copySequences(step: On): void;
  skipSchemaChange(step: On & { change: string }): void;
  /** Returns the names of the tables that will be copied again. */
  recopyTable(step: On & { table: string }): string[];
  /** Now and then. With `expires`, it also deletes old outcomes. */
  installClientFunctions(step: On & { expires: boolean }): void;
  /** Returns the answer to `pgbaton stats`. */
  reportStats(step: { action: GroupAction }): string;
}

export interface ScopeSteps {
  /** A server refuses one that comes from an older record than the last. */
  setScope(step: On & { scope: ServerScope }): void;
  /** Returns what its server enforces, once that is this scope or the time is up. */
  awaitScope(step: On & { scope: ServerScope; timeoutMs: number }): ScopeLabel | undefined;
  /** Ends the sessions whose commits still wait, and waits until its own standbys have the fence. */
  secureFence(step: On): void;
  /** Makes a quiet worker connect anew, which tells whether its upstream is there. */
  probeLink(step: On & { subscription: string }): void;
  /** The ids of the links for which it logs the rows of new tables. */
  readLoggedLinks(step: On): number[];
  /** Writes a sync marker, if the writer's server has committed anything since the last. */
  markLinks(step: { evenIfIdle: boolean }): void;
  /** Whether it has applied more than its upstream has. */
  isAheadOfUpstream(step: On & { link: Link }): boolean;
  /** The end of its WAL. */
  readPosition(step: On): number;
  /** Stops its link to a lost writer, and returns how far it came. */
  stopOldLink(step: On & { link: number }): number | undefined;
  /**
   * Makes a reserve link from `upstream` start just after the last transaction that the member has. `lsn` is the
   * member's position in the lost writer's WAL. False if the reserve cannot bring it level.
   */
  levelLink(step: On & { upstream: string; rejoin: Rejoin; lsn: number }): boolean;
  /** Lets a delayed follower's changes through as they come due. Returns whether it has any to apply. */
  paceFollower(step: On & { link: Link }): boolean;
}

export interface CarrySteps {
  /** Now and then: the writer's roles and settings and, if it `follows`, the data that no stream carries. Returns what failed. */
  carry(step: On & { follows: boolean }): GroupFinding[];
  /** The same, at once and to the end. `final`: writes are held. Returns what stands in the way of its promotion. */
  carryAll(step: On & { final: boolean }): string[];
  /** Now and then, and for each new link: keeps the writer's triggers and settings from disturbing the stream. */
  adjustFollower(step: On & { link: Link }): void;
}

export interface LinkSteps {
  dropSlot(step: On & { name: string }): void;
  dropSubscription(step: On & { name: string }): void;
  dropPublication(step: On & { name: string }): void;
  /** Stops logging new tables' rows for links that are over. */
  pruneTableLogs(step: On & { served: number[]; highest: number }): void;
  setConnection(step: On & { link: Link }): void;
  /** A link that took another's place starts with every table as the member had it. */
  adoptLink(step: On & { link: Link }): void;
  /** A member that has seen a newer record refuses to be enabled. */
  setEnabled(step: On & { subscription: string; enabled: boolean }): void;
  /** Disables it, and waits for its workers to end. */
  stopSubscription(step: On & { subscription: string }): void;
  /** Carries out `planLink`, if `mayAct`. Undefined if the link's publications were changed by hand. */
  syncTables(step: On & { link: Link; mayAct: boolean }): LinkReport | undefined;
  /** Returns the upstream's history of schema changes, if the member has applied them all. */
  awaitSchemaChanges(step: On & { upstream: string }): string | undefined;
  /** Sends a sync marker from the writer. Returns those that have not applied it in time. */
  passMarker(step: { to: string[]; timeoutMs: number }): string[];
  /** Changes with the writer's schema, and when one of these must copy a table again. */
  readFingerprint(step: { followers: string[] }): string;
  compareWithWriter(step: On): { schemaDifferences: string[]; lackingTables: string[] };
  /** Whether it has a table that was never filled, or is half way through a copy. */
  lacksRows(step: On): boolean;
  /** Makes their publications and disabled subscriptions. `again`: in place of those that were made before. */
  prepareLinks(step: { links: NewLink[]; again: boolean }): void;
  /** Makes their slots, so no upstream may be taking or applying anything. `stopOld` disables the links that they replace. */
  startLinks(step: { links: NewLink[]; lockTimeoutMs: number; stopOld: boolean }): void;
  /** Gives it the writer's. Returns those that it cannot take. */
  moveSequences(step: On): string[];
  /** Without the writer: puts each sequence past any value that the writer is likely to have handed out. */
  outrunSequences(step: On & { lockTimeoutMs: number; underScope: boolean }): void;
  /** No operator with an older record can start them again. */
  stopFollowers(step: { members: string[] }): Position[];
}

export interface PeerSteps {
  installPeer(step: On & { peer: Peer }): void;
  uninstallPeer(step: On): void;
  setConflictRules(step: On & { rules: unknown }): void;
  /** Now and then: shares new tables and sequences, and regenerates the tables' functions. */
  shareTables(step: On): void;
  /** Now and then. Kinds change only `withAll` writers at hand, but ranges are allotted to those that are. */
  chooseSequenceKinds(step: { withAll: boolean }): void;
  readTables(step: On): Tables;
  readSharedTables(step: On): SharedTable[];
  configurePeerLink(step: { from: string; to: string }): void;
  /** Whether the subscription skips what its sender has itself received from a subscription. */
  setSkipping(step: On & { subscription: string; skips: boolean }): void;
  refreshPeerLink(step: { from: string; to: string }): void;
  /** Waits until each of `to` has all that each of `from` has committed by now. Returns those that did not in time. */
  exchangeMarkers(step: { from: string[]; to: string[]; timeoutMs: number }): string[];
  setDdlLeader(step: On & { leader: string }): void;
  /** At a write barrier, ends its links with the other writers and starts this one. */
  relinkAsFollower(step: On & { link: Link }): void;
  resendStaleRows(step: On & { tables: readonly string[] }): void;
  /** Whether another writer has received from it anything that it no longer has. */
  hasRewound(step: On): boolean;
  setRecovery(step: On & { recovery: Recovery }): void;
  /** Ends those of its holds whose schema change will never arrive. */
  releaseHolds(step: On): void;
  readComparison(step: object): Comparison;
  /** Has the others send whole the rows whose large values its parked changes lack. */
  fetchIncomplete(step: On): void;
  /** Returns how many applied. */
  retryParked(step: On): number;
  /** Now and then: sends a sync marker and rotates the log. With `epoch`, it first enters that, and then collects garbage. */
  heartbeat(step: On & { epoch?: number }): void;
  setPinned(step: On & { tables: SharedTable[]; pinned: boolean }): void;
  setNative(step: On & { tables: SharedTable[]; native: boolean }): void;
  /** Returns the answer to `pgbaton conflicts`. */
  handleConflicts(step: { action: GroupAction }): string;
}

interface Steps extends PlannerSteps, OperatorSteps, MemberSteps, CarrySteps, LinkSteps, ScopeSteps, PeerSteps {}

export type StepName = keyof Steps;
export type Step<Name extends StepName = StepName> = { [N in Name]: { do: N } & Parameters<Steps[N]>[0] }[Name];
export type StepResult<Name extends StepName> = ReturnType<Steps[Name]>;

/** A step that does I/O. */
export type ActionName = Exclude<StepName, keyof PlannerSteps>;

/** What a plan is told when a step fails. */
export class StepFailed extends Error {
  /** The pass cannot go on: another operator has changed the record, or this one is stopping. */
  readonly fatal: boolean;
  /** A write that failed in any other way may yet land. */
  readonly certainlyNotWritten: boolean;

  constructor(message: string, how: { fatal?: boolean; certainlyNotWritten?: boolean; cause?: unknown } = {}) {
    super(message, { cause: how.cause });
    this.fatal = how.fatal ?? false;
    this.certainlyNotWritten = how.certainlyNotWritten ?? false;
  }
}
