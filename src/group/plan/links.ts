// Keeps each member following its upstream.
import { recorded, unlinked, type Link, type GroupRecord } from "../../api/group-record.ts";
import { lossOf } from "../../logical/slot-health.ts";
import type { Database } from "../model/database.ts";
import type { Group } from "../model/group.ts";
import type { LinkReport } from "../model/link.ts";
import { channels, linkIdOf, linkName, publicationName } from "../model/names.ts";
import { isBeingAdmitted } from "../model/peers.ts";
import { managingSite } from "../model/sites.ts";
import { databaseOf, type Member, type Snapshot } from "../model/snapshot.ts";
import { joinTask } from "../model/tasks.ts";
import { hasGap, cutIfAhead } from "./continuity.ts";
import { applyDelayOf } from "./installation.ts";
import { continueDataPhase, continueSchemaPhase } from "./join.ts";
import { latest, take, warning, writeMember, type Plan } from "./plan.ts";
import { servedLinks } from "./pruning.ts";
import { mayApplyFrom } from "./upgrade.ts";

/** Records that a member has missed changes for good. */
export function* cutLink(name: string, why: string): Plan {
  const entry = recorded((yield* latest()).record, name);
  if (!entry) return;
  yield* writeMember(unlinked(entry, "Lost", why));
  yield warning("SlotLost", `Member ${name} has missed changes: ${why}.`);
}

function lossOfLink(group: Group, link: Link, upstream: Database, follower: Database): string | undefined {
  const name = linkName(group, link.id);
  if (!follower.installed || !follower.subscriptions.some((one) => one.name === name))
    return "its subscription is gone";
  if (channels.some((channel) => !upstream.publications.includes(publicationName(group, link.id, channel))))
    return `its publications on ${link.upstream} are gone`;
  const slot = upstream.slots.find((one) => one.name === name);
  return lossOf(slot, upstream.version);
}

/** What it applies would go down that old link too, to a member that gets the same by its new one. */
const servesOldLink = (group: Group, record: GroupRecord, member: string, { slots }: Database): boolean =>
  slots.some(({ name }) => !servedLinks(record, member).includes(linkIdOf(group, name)));

/** Returns whether the subscription is enabled now. */
export function* reconcileSubscription(
  snapshot: Snapshot,
  member: string,
  follower: Database,
  link: Link,
  enabled: boolean,
): Plan<boolean> {
  const { group, record } = snapshot;
  const subscription = linkName(group, link.id);
  if (!managingSite(snapshot, member)) yield { do: "setConnection", member, link };
  if (follower.installed?.link !== link.id) yield { do: "adoptLink", member, link };
  if (enabled && !follower.outdated) yield { do: "adjustFollower", member, link };
  const wasEnabled = follower.subscriptions.some((one) => one.name === subscription && one.enabled);
  // Its own commits would wait for links that are gone.
  const isHeldUp = servesOldLink(group, record, member, follower) || follower.scope !== undefined;
  if (wasEnabled === enabled || (enabled && isHeldUp)) return wasEnabled;
  yield { do: "setEnabled", member, subscription, enabled };
  return enabled;
}

/** A failover that was cut short has left it stopped. The next begins only once a follower tries the writer in vain. */
function* resumeAfterFailedFailover(
  { group, record }: Snapshot,
  { name: member, spec }: Member,
  follower: Database,
  link: Link,
): Plan {
  const subscription = linkName(group, link.id);
  const isDue = group.spec.failover.enabled && link.upstream === record.writer && !spec.paused && !spec.applyDelay;
  const isFit =
    recorded(record, member)?.phase === "Following" &&
    follower.installed?.link === link.id &&
    !follower.outdated &&
    !follower.scope;
  const isStopped = follower.subscriptions.some(({ name, enabled }) => name === subscription && !enabled);
  if (isDue && isFit && isStopped && !servesOldLink(group, record, member, follower))
    yield { do: "setEnabled", member, subscription, enabled: true };
}

/** Returns nothing if an end is out of reach, or the link is lost. */
function* reconcileLink(
  snapshot: Snapshot,
  member: Member,
  link: Link,
  isIndexing: boolean,
): Plan<LinkReport | undefined> {
  const { name, database: follower, spec, leaving } = member;
  const upstream = databaseOf(snapshot, link.upstream);
  if (follower && !upstream) yield* resumeAfterFailedFailover(snapshot, member, follower, link);
  if (!upstream || !follower) return undefined;
  const gap = hasGap(snapshot, name) ? "it has gone back in time, and its slot has not" : undefined;
  const loss = lossOfLink(snapshot.group, link, upstream, follower) ?? gap;
  if (loss) {
    yield* cutLink(name, loss);
    return undefined;
  }
  if (yield* cutIfAhead(snapshot, name, link)) return undefined;
  const shouldApply = !spec.paused && !isIndexing && mayApplyFrom(upstream, follower);
  const isDue =
    !shouldApply || !applyDelayOf(snapshot, member) || (yield* take({ do: "paceFollower", member: name, link }));
  const applies = yield* reconcileSubscription(snapshot, name, follower, link, shouldApply && isDue);
  const report = yield* take({ do: "syncTables", member: name, link, mayAct: applies && !leaving });
  if (!report) yield* cutLink(name, "its publications were changed by hand");
  return report;
}

export function* reconcileFollower(snapshot: Snapshot, member: Member): Plan {
  const entry = recorded(snapshot.record, member.name);
  if (!entry?.link) return;
  if (entry.phase === "Schema") {
    yield* continueSchemaPhase(snapshot, member, entry, entry.link);
    return;
  }
  if (isBeingAdmitted(snapshot, member.name)) return;
  const isIndexing = snapshot.tasks.get(joinTask(entry))?.state === "running";
  const report = yield* reconcileLink(snapshot, member, entry.link, isIndexing);
  if (report && entry.phase === "Data") yield* continueDataPhase(snapshot, member, entry, entry.link, report);
}
