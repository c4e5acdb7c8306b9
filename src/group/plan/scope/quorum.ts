// What the writer's commits are to wait for, and what a failover may rely on.
//
// Every acknowledged commit has passed `quorum.copies` of `quorum.links`. To keep that true, the record weakens `quorum`
// in the write that changes `sync`, and so before the server's setting changes. It is strengthened only once a marker,
// written under the new setting, has passed the new links.
import { followersOf, type GroupRecord } from "../../../api/group-record.ts";
import type { ScopeRecord, LinkQuorum } from "../../../api/group-scope-record.ts";
import type { GroupFinding } from "../../../api/group-status.ts";
import { levelOf, type CommitScope } from "../../../api/scope-spec.ts";
import { parseDuration } from "../../../api/units.ts";
import { isDeleted, type Group } from "../../model/group.ts";
import { linkName } from "../../model/names.ts";
import { namesOf } from "../../model/peers.ts";
import { isInScope, NO_QUORUM, isSameQuorum } from "../../model/scope.ts";
import { databaseOf, heldMs, type Snapshot } from "../../model/snapshot.ts";

/** A link that is no further behind can be waited for without a stall. */
export const NEAR_MS = 1000;
/** One that has kept commits waiting for this long is left out, if enough others are there. */
const SLOW_MS = 5000;
/** A new table is copied sooner than this. */
const LACKING_MS = 5000;

export const slowMs = ({ degradeAfter }: CommitScope): number =>
  Math.min(SLOW_MS, degradeAfter ? parseDuration(degradeAfter) : Infinity);

interface Counted {
  name: string;
  link: number;
  waitedMs: number;
  /** It has every table, and is close behind. */
  isReady: boolean;
}

export const scopeObstacle = ({ report }: Snapshot, member?: string): GroupFinding | undefined =>
  report.findings.find((one) => one.code === "ScopeUnsupported" && one.member === (member ?? one.member));

/** The followers whose confirmation covers all that the group replicates. */
function countedFollowers(snapshot: Snapshot): Counted[] {
  const { group, record, members, memory, vitals } = snapshot;
  const slots = databaseOf(snapshot, record.writer)?.slots ?? [];
  return followersOf(record, record.writer).flatMap(({ name, phase, link }) => {
    const member = members.get(name);
    if (!member || !link || member.leaving || phase !== "Following") return [];
    if (!isInScope(group.spec, member.spec, record.writer) || heldMs(snapshot, `lacking ${name}`) > LACKING_MS)
      return [];
    // Any other slot's sender does not wait for the writer's own standbys.
    if (!slots.some((slot) => slot.name === linkName(group, link.id) && slot.failover && !slot.invalid)) return [];
    const { waitedMs = 0, behindMs = Infinity, isConnected = false } = vitals?.links.get(link.id) ?? {};
    const isNear = isConnected && Math.max(waitedMs, behindMs) < NEAR_MS;
    const isFit = member.database !== undefined && !member.spec.paused && !scopeObstacle(snapshot, name);
    return [
      { name, link: link.id, waitedMs, isReady: isNear && isFit && memory.lastSeen.get(name)?.complete === true },
    ];
  });
}

type Wanted = Pick<ScopeRecord, "state" | "sync" | "why">;

const quorumOf = (followers: Counted[], copies: number): LinkQuorum =>
  copies === 0 ? NO_QUORUM : { links: followers.map(({ link }) => link), copies };

function wantedSync(snapshot: Snapshot, spec: CommitScope, held: ScopeRecord): Wanted {
  const { record } = snapshot;
  const cannotWait = scopeObstacle(snapshot, record.writer) && !databaseOf(snapshot, record.writer)?.scope;
  const counted = cannotWait ? [] : countedFollowers(snapshot);
  const staying = counted.filter(({ link }) => held.sync.links.includes(link));
  const mayStart = held.sync.copies > 0 || !scopeObstacle(snapshot, record.writer);
  const live = counted.filter((one) => (staying.includes(one) ? one.waitedMs < slowMs(spec) : one.isReady && mayStart));
  // The number rises only as members catch up, so that asking for more never stalls a commit.
  const least = held.state === "Enforced" ? Math.max(held.sync.copies, live.length) : spec.copies;
  const copies = Math.min(spec.copies, least);
  if (live.length >= copies) return { state: "Enforced", sync: quorumOf(live, copies) };
  if (held.state === "Starting") return held;

  const limitMs = spec.degradeAfter === undefined ? Infinity : parseDuration(spec.degradeAfter);
  const awaited = counted.filter((one) => live.includes(one) || (staying.includes(one) && one.waitedMs < limitMs));
  if (held.state === "Enforced" && awaited.length >= copies)
    return { state: "Enforced", sync: quorumOf(awaited, copies) };

  const late = namesOf(staying.filter((one) => !awaited.includes(one)));
  const why =
    held.why ??
    (late.length > 0
      ? `${late.join(" and ")} had confirmed nothing for ${spec.degradeAfter ?? ""}`
      : cannotWait
        ? `${record.writer} cannot take the commit scope`
        : "too few members of the scope follow with every table");
  // Commits that waited for ever would keep a joining member from making its slot. So the writer takes none instead.
  if (spec.degradeAfter === undefined) return { state: "Closed", sync: NO_QUORUM, why };
  return { state: "Degraded", sync: quorumOf(live, live.length), why };
}

/** What a failover may rely on while the server may be enforcing either the old setting or the new. */
function meanwhile(quorum: LinkQuorum, sync: LinkQuorum): LinkQuorum {
  const copies = Math.min(quorum.copies, sync.copies);
  return copies === 0 ? NO_QUORUM : { links: [...new Set([...quorum.links, ...sync.links])], copies };
}

/** It outranks every epoch so far, also one of an earlier group of the same name. */
const nextEpoch = ({ sequence }: GroupRecord): number => sequence + 1;

/** Somebody has changed the server's setting, or the server is not the one that had it. */
function hasDrifted(snapshot: Snapshot, { quorum, provenIn = Infinity }: ScopeRecord): boolean {
  const epoch = databaseOf(snapshot, snapshot.record.writer)?.scope?.epoch;
  return quorum.copies > 0 && (epoch ?? -1) < provenIn;
}

/** The scope that the record should have. The very one that it has, if that is right. */
export function nextScope(snapshot: Snapshot): ScopeRecord | undefined {
  const { group, record, time } = snapshot;
  const spec = group.spec.commitScope;
  if (!spec || isDeleted(group) || group.spec.mode === "MultiWriter") return undefined;
  const held = record.scope;
  if (!databaseOf(snapshot, record.writer)?.installed) return held;
  const epoch = nextEpoch(record);
  if (!held) return { state: "Starting", epoch, sync: NO_QUORUM, quorum: NO_QUORUM, since: time };

  // Another site may be failing over, on the strength of this very quorum.
  if (record.arbiter?.unconfirmed && held.state === "Enforced") return held;

  const { state, sync, why } = wantedSync(snapshot, spec, held);
  const receivedOnly = levelOf(spec) === "Received" || undefined;
  const mustBeProven = hasDrifted(snapshot, held) || receivedOnly !== held.receivedOnly;
  if (state === held.state && isSameQuorum(sync, held.sync) && !mustBeProven) return held;
  const quorum = mustBeProven ? NO_QUORUM : meanwhile(held.quorum, sync);
  const since = state === held.state ? held.since : time;
  return { state, epoch, sync, quorum, provenIn: held.provenIn, receivedOnly, since, why };
}

/** The followers that the scope would count under this record's writer, by their links. */
export function linksInScope({ spec }: Group, record: GroupRecord): number[] {
  const counts = (name: string) => spec.members.some((one) => one.name === name && isInScope(spec, one, record.writer));
  return followersOf(record, record.writer).flatMap(({ name, phase, link }) =>
    link && phase === "Following" && counts(name) ? [link.id] : [],
  );
}

/**
 * Gives the record of a new term its scope. A member that was left behind cannot confirm anything, so nothing is gained
 * by waiting for `degradeAfter`.
 */
export function withScopeOfTerm({ group, time }: Snapshot, record: GroupRecord, why: string): GroupRecord {
  const spec = group.spec.commitScope;
  const held = record.scope;
  if (!spec || !held) return record;
  const links = linksInScope(group, record);
  const fresh = { ...held, epoch: nextEpoch(record), sync: NO_QUORUM, quorum: NO_QUORUM, provenIn: undefined };
  if (held.state !== "Enforced") return { ...record, scope: fresh };
  const copies = Math.min(spec.copies, held.sync.copies);
  if (links.length >= copies) return { ...record, scope: { ...fresh, sync: { links, copies } } };
  if (spec.degradeAfter === undefined) return { ...record, scope: { ...fresh, state: "Closed", since: time, why } };
  const sync = { links, copies: links.length };
  return { ...record, scope: { ...fresh, state: "Degraded", sync, since: time, why } };
}
