// Whether the writer is replaced without a person.
import { followersOf, peersOf } from "../../../api/group-record.ts";
import type { ScopeRecord } from "../../../api/group-scope-record.ts";
import { parseDuration, parseQuantity } from "../../../api/units.ts";
import { linkName } from "../../model/names.ts";
import { membersIn, stopsNeeded } from "../../model/scope.ts";
import { heldMs, databaseOf, type Snapshot } from "../../model/snapshot.ts";
import { forMember, take, clock, type Plan } from "../plan.ts";
import { successors, force } from "./forced.ts";

/** A follower that has been made to connect anew has done so by then, if the writer is there. */
const RECONNECT_MS = 1000;
const REFUSED_MS = 2000;

/** The monitor knows since when the writer has been silent. Passes only know since when its followers have agreed. */
function isOverdue(snapshot: Snapshot): boolean {
  const { group, record, memory, vitals } = snapshot;
  const afterMs = parseDuration(group.spec.failover.after);
  const unheardMs = heldMs(snapshot, "writer lost");
  if (!memory.timers.has("writer lost")) return false;
  if (!vitals) return unheardMs >= afterMs;
  return (vitals.silentMs.get(record.writer) ?? 0) >= afterMs && unheardMs >= Math.min(RECONNECT_MS, afterMs / 4);
}

/** A connection through which nothing comes looks the same whether the writer is idle or gone. */
function* probeLinks(snapshot: Snapshot): Plan {
  const { group, record, vitals } = snapshot;
  const quietMs = parseDuration(group.spec.failover.after) / 2;
  if (!vitals?.silentMs.has(record.writer)) return;
  for (const { name: member, link } of followersOf(record, record.writer)) {
    const subscription = linkName(group, link?.id ?? 0);
    const found = databaseOf(snapshot, member)?.subscriptions.find(({ name }) => name === subscription);
    if (found?.connected && (found.quietMs ?? 0) >= quietMs)
      yield* forMember(member, () => take({ do: "probeLink", member, subscription }));
  }
}

/** Why a failover under the commit scope cannot even begin. */
function scopeRefusal(snapshot: Snapshot, { state, quorum, why }: ScopeRecord): string | undefined {
  if (state !== "Enforced" || quorum.copies === 0)
    return `The commit scope is not in force${why ? `, since ${why}` : ""}, so a failover could lose commits.`;
  const counted = membersIn(snapshot.record, quorum);
  if (counted.filter((name) => databaseOf(snapshot, name)).length >= stopsNeeded(quorum)) return undefined;
  return `A failover needs ${stopsNeeded(quorum)} of the members that commits wait for, and does not reach that many of ${counted.join(", ")}.`;
}

/** Returns why not, if it was refused. */
function* attempt(snapshot: Snapshot): Plan<string | undefined> {
  const { group, record, members, memory } = snapshot;
  const unpaused = successors(snapshot).filter((name) => !members.get(name)?.spec.paused);
  if (record.arbiter?.unconfirmed)
    return "The Witness has changed since the writer was last seen, so another site may have decided otherwise.";
  if (!record.scope && group.spec.commitScope)
    return "The commit scope is not in force yet, so a failover could lose commits.";
  if (!record.scope) {
    const maxLag = parseQuantity(group.spec.failover.maxLag);
    const candidates = unpaused.filter((name) => (memory.lastSeen.get(name)?.lagBytes ?? Infinity) <= maxLag);
    if (candidates.length === 0) return "No member that may lead is known to be within failover.maxLag.";
    return yield* force(snapshot, { candidates });
  }
  const refusal = scopeRefusal(snapshot, record.scope) ?? memory.backoffs.get("fail over")?.why;
  if (refusal) return refusal;
  const why = yield* force(snapshot, { candidates: unpaused, mustLoseNothing: true });
  if (why) yield { do: "backOff", attempt: "fail over", why, until: (yield* clock()).now + REFUSED_MS };
  return why;
}

/** True if a follower has taken over. */
export function* failOver(snapshot: Snapshot): Plan<boolean> {
  const { group, record } = snapshot;
  if (!group.spec.failover.enabled || peersOf(record).length > 0) return false;
  yield* probeLinks(snapshot);
  if (!isOverdue(snapshot)) return false;
  const refusal = yield* attempt(snapshot);
  // A writer that is silent may return with every commit, so a forced promotion is never advised.
  if (refusal)
    yield {
      do: "reportProblem",
      reason: "FailoverRefused",
      message: `${refusal} Waiting for ${record.writer} to return.`,
    };
  return refusal === undefined;
}
