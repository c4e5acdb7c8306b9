// The next step that brings Postgres in line with the record.
import { lastTerm, sharedEnd } from "../../api/history.ts";
import { sameQuorum } from "../../api/quorum.ts";
import {
  compareVersions,
  isRelied,
  memberOf,
  nameOf,
  preparationOf,
  versionOf,
  type ClusterRecord,
} from "../../api/record.ts";
import { stretch } from "../../api/timing.ts";
import { isConfirmed, mustFence } from "./confirmation.ts";
import { slotsToSync, standbySlots, scopeSettings } from "./logical-slots.ts";
import {
  applicationName,
  applyDelayOf,
  isFenced,
  mustBeIsolated,
  slotName,
  type Member,
  type ReplicationSettings,
  type Server,
} from "./member.ts";
import { isHeldUp, revoke, seal, unblock } from "./revocation.ts";
import { hasOnlyFollowed, isSuperseded, standbyLeaderOf } from "./standby-leader.ts";
import { same, STOP, WAIT, type Source, type Step } from "./steps.ts";

const FRESH_HEARTBEAT_MS = 2000;
/** A standby retries a new primary quickly for this long. */
const EAGER_MS = 5000;
/** By then every node's proxy has followed the Service. */
const REROUTED_MS = 2000;
const STARTS_AFTER_REWIND = 3;
/** A standby that has not moved this long after it asked the archive is cloned. */
const FETCHED_MS = 10_000;

const isAttached = (member: Member, record: ClusterRecord) => lastTerm(member.stored.history) === record.term;
const attach = (record: ClusterRecord): Step => ({ do: "store", change: { history: record.history } });

const stopCleanly = (record: ClusterRecord | undefined): Step => ({
  do: "stop",
  mode: "fast",
  successor: record?.phase.kind === "handover" ? record.phase.target : undefined,
});

export function nextStep(member: Member, now: number): Step {
  const { record, config, data, id } = member.stored;
  if (mustFence(member, now)) return STOP;
  if (member.terminating) return member.server ? stopCleanly(record) : WAIT;
  if (!record || !config || data === "foreign" || !member.placed) return WAIT;
  if (member.server && Boolean(member.server.isolated) !== mustBeIsolated(member)) return { do: "stop", mode: "fast" };
  // A fenced primary serves until the operator has moved its clients.
  if (isFenced(member) && member.server?.leadsIn === undefined) return stayFenced(member, record);
  if (data === "settling" && member.server?.sample) return { do: "store", change: { data: "ready" } };
  if (record.phase.kind === "election") return revoke(member, record, now);
  return record.primary === id ? lead(member, record, now) : follow(member, record, now);
}

/** A fenced member leaves its data alone, but says what it holds while an election depends on that. */
function stayFenced(member: Member, record: ClusterRecord): Step {
  const { server, stored } = member;
  if (server) return { do: "stop", mode: "fast" };
  const asked = record.phase.kind === "election" && stored.data === "ready" && isRelied(record, stored.id);
  return (asked ? seal(member) : undefined) ?? WAIT;
}

function lead(member: Member, record: ClusterRecord, now: number): Step {
  const { server, stored } = member;
  if (stored.restored !== undefined) {
    if (record.accepted === stored.restored) return { do: "store", change: { restored: undefined } };
    return server ? STOP : WAIT;
  }
  if (isSuperseded(member, record)) {
    if (server) return STOP;
    return isConfirmed(member, now) ? { do: "initdb", history: record.history, follows: true } : WAIT;
  }
  if (stored.data !== "ready" && !(record.following && stored.data === "settling")) {
    const first = record.term === 1 && stored.history.length === 0;
    return first && isConfirmed(member, now) ? { do: "initdb", history: record.history } : WAIT;
  }
  if (!isAttached(member, record)) return attach(record);
  if (record.phase.kind === "handover") {
    if (!server) return WAIT;
    // Its successor sends what the archive lacks.
    if (server.replication.archives)
      return { do: "configure", replication: { ...server.replication, archives: undefined } };
    // A checkpoint now leaves little for the one that clients wait through.
    const done = record.phase.checkpointed === true || compareVersions(server.checkpointedFor, record) === 0;
    const due = server.sample?.role === "primary" && !done;
    return due ? { do: "checkpoint", version: versionOf(record) } : stopCleanly(record);
  }
  if (!isConfirmed(member, now)) return WAIT;

  if (record.following && stored.promotedIn !== undefined) return server ? STOP : { do: "forget slots" };

  const promoted = stored.promotedIn === record.term;
  const leadsIn = record.term;
  const slots = record.members.filter(({ id }) => id !== stored.id).map(({ id }) => slotName(id, record.term));
  const names = record.sync.members.map((id) => applicationName(nameOf(record, id), id));
  const replication: ReplicationSettings = {
    sync: { members: names, acks: record.sync.acks },
    scope: scopeSettings(record),
    standbySlots: standbySlots(member, record, now),
    // It ends before a switchover holds the clients.
    archives: (server?.archiveOpen && !preparationOf(record)) || undefined,
    standbyLeader: standbyLeaderOf(member, record),
    closed: mustBeIsolated(member) || undefined,
  };
  if (!server) {
    return now < member.startAfter
      ? WAIT
      : { do: "start", as: promoted ? "primary" : "standby", replication, leadsIn, slots };
  }

  const { sample } = server;
  // The slots come first, since the replication settings name them.
  if (server.leadsIn === undefined || (sample && !same(sample.slots.toSorted(), slots.toSorted()))) {
    return { do: "slots", slots, leadsIn };
  }
  if (!same(server.replication, replication)) return { do: "configure", replication };
  if (sample?.role !== "primary") {
    if (promoted || record.following) return WAIT;
    return isHeldUp(sample) ? { do: "unblock" } : { do: "promote" };
  }
  if (!promoted && !record.following) return { do: "store", change: { promotedIn: record.term } };
  if (server.isolated && !server.detached) return { do: "detach" };
  if (sameQuorum(record.quorum, record.sync) || compareVersions(server.barrier?.version, record) === 0) return WAIT;
  // Only the checkpointer tells the backends that commits have begun to wait.
  return { do: "barrier", version: versionOf(record), checkpoint: record.quorum.acks === 0 && record.sync.acks > 0 };
}

function isStranded({ sample, opened, refusedWal }: Server, oldestLsn: number): boolean {
  if (sample?.role !== "standby") return !opened && refusedWal;
  return !sample.receiving && sample.replay === "waiting" && sample.replayLsn < oldestLsn;
}

/** Then it holds again all that it ever acknowledged. */
function hasCaughtUp({ sample }: Server, primary: Member["heartbeat"]): boolean {
  return (
    sample?.role === "standby" && Math.max(sample.replayLsn, sample.receivedLsn ?? 0) >= (primary?.lsn ?? Infinity)
  );
}

function fromArchive({ sample, fetched }: Server, primary: Member["heartbeat"], now: number): Step | undefined {
  if (sample?.role !== "standby" || primary?.archivedTo === undefined) return undefined;
  if (fetched?.from !== sample.replayLsn)
    return { do: "fetch", from: sample.replayLsn, to: primary.oldestLsn ?? 0, at: now };
  return now - fetched.at < FETCHED_MS ? WAIT : undefined;
}

function follow(member: Member, record: ClusterRecord, now: number): Step {
  const { server, stored, heartbeat } = member;
  const primary = memberOf(record, record.primary);
  if (!primary?.address || !memberOf(record, stored.id)) return server?.replication.upstream ? STOP : WAIT;

  // Through that slot, a member that is still in the election would get this term's WAL for an earlier one's.
  if (server?.feeds) return server.sample ? { do: "slots", slots: [] } : STOP;

  const slot = slotName(stored.id, record.term);
  const source: Source = { address: primary.address, slot, history: record.history };
  // Data is given up only while a primary is there to replace it.
  const freshMs = stretch(FRESH_HEARTBEAT_MS, stored.config?.failoverAfterMs);
  const serving = heartbeat?.state === "serving" && now - heartbeat.at < freshMs ? heartbeat : undefined;
  const replace = (step: Step): Step => (server ? STOP : serving ? step : WAIT);
  const clone = (why: string) => replace({ do: "clone", source, why });

  if (stored.data === "none" || stored.data === "building") return clone("it has no whole copy of the data");
  if (isSuperseded(member, record)) return clone("the cluster has begun again from its source");
  if (member.apart && record.following) return clone("it holds WAL that its leader does not");
  if (stored.data === "settling") {
    if (!isAttached(member, record)) return clone("the primary changed before its copy was consistent");
    if (member.failedStarts >= STARTS_AFTER_REWIND && serving) return clone("its copy does not start");
  }
  if (!isAttached(member, record)) {
    if (hasOnlyFollowed(member, record)) return attach(record);
    const sealing = seal(member);
    if (sealing || member.walEnd === undefined) return sealing ?? WAIT;
    const shared = sharedEnd({ history: stored.history, end: member.walEnd }, record.history);
    return shared === member.walEnd ? attach(record) : replace({ do: "rewind", source, sharedEnd: shared });
  }

  // Its logical slots have moved on elsewhere. Kept, they would hold WAL, and block the sync of their namesakes.
  if (stored.promotedIn !== undefined) return server ? STOP : { do: "forget slots" };

  const eager = now - member.termAt < EAGER_MS;
  const replication: ReplicationSettings = {
    upstream: { address: primary.address, slot, applicationName: applicationName(member.name, stored.id), eager },
    // Its feedback would hold back vacuum for the length of the delay.
    syncsSlots: applyDelayOf(stored.config, member.name) > 0 ? undefined : slotsToSync(member),
    // A pool that reached the former primary through the -rw Service would keep its read-only sessions for good.
    closed:
      mustBeIsolated(member) ||
      (record.lastPromotion?.from === member.name && (heartbeat?.servingMs ?? 0) < REROUTED_MS),
  };
  if (!server) return now < member.startAfter ? WAIT : { do: "start", as: "standby", replication, slots: [] };
  if (!same(server.replication, replication)) return { do: "configure", replication };
  if (stored.restored !== undefined && hasCaughtUp(server, serving))
    return { do: "store", change: { restored: undefined } };
  if (serving && isStranded(server, serving.oldestLsn ?? 0)) {
    return fromArchive(server, serving, now) ?? { do: "clone", source, why: "the WAL that it needs is gone" };
  }
  return unblock(server);
}
