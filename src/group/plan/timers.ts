// A timer runs for as long as its state is seen at every pass.
import { followersOf, recorded, type RecordedMember } from "../../api/group-record.ts";
import type { Slot, Subscription } from "../model/database.ts";
import { linkName } from "../model/names.ts";
import { servingOf } from "../model/peers.ts";
import { liveSites } from "../model/sites.ts";
import { databaseOf, type Member, type Snapshot, type Timer } from "../model/snapshot.ts";
import { joinTask } from "../model/tasks.ts";

/** Each end may take a moment to notice that the other has gone, so both must say so. */
export const isConnected = (slot: Slot, subscription: Subscription | undefined): boolean =>
  Boolean(subscription?.connected) && slot.activePid !== null;

/** What the operator alone cannot reach has not failed: some follower must be trying, and none hearing from it. */
function isWriterLost(snapshot: Snapshot): boolean {
  const { record, members, sites } = snapshot;
  if (liveSites(sites).some(({ reaches }) => reaches.includes(record.writer))) return false;
  const subscriptions = followersOf(record, record.writer).flatMap(
    ({ name }) => databaseOf(snapshot, name)?.subscriptions ?? [],
  );
  const isUnheard = subscriptions.some(({ enabled }) => enabled) && !subscriptions.some(({ connected }) => connected);
  return members.get(record.writer)?.unreachable?.cause === "silent" && isUnheard;
}

/** It is on its way out, and cannot be cleared. The writer leaves only once it has handed over, or is the last. */
function isAbsent({ record }: Snapshot, { name, leaving, database }: Member): boolean {
  const entry = recorded(record, name);
  if (database || !entry) return false;
  return record.members.length === 1 || (entry.phase !== "Leading" && (leaving || entry.phase === "Parting"));
}

function joinTimers(snapshot: Snapshot, entry: RecordedMember): Timer[] {
  const member = snapshot.members.get(entry.name);
  const upstream = databaseOf(snapshot, entry.link?.upstream);
  if (!entry.link || !member?.database || !upstream) return [];
  const name = linkName(snapshot.group, entry.link.id);
  if (entry.phase === "Schema" && upstream.slots.some((slot) => slot.name === name && slot.confirmed === 0))
    return [`slot pending ${joinTask(entry)}`];
  if (entry.phase === "Data" && member.database.installed?.failedChange) return [`stuck ${joinTask(entry)}`];
  return [];
}

function disconnections({ members }: Snapshot): Timer[] {
  const links = [...members.values()].flatMap(({ database }) => (database ? [database, database.peerLinks] : []));
  const subscriptions = new Map(links.flatMap((one) => one.subscriptions).map((one) => [one.name, one]));
  return links
    .flatMap(({ slots }) => slots)
    .filter((slot) => subscriptions.get(slot.name)?.enabled && !isConnected(slot, subscriptions.get(slot.name)))
    .map(({ name }): Timer => `disconnected ${name}`);
}

function runningTimers(snapshot: Snapshot): Timer[] {
  const { record, members } = snapshot;
  const running = [...record.members.flatMap((entry) => joinTimers(snapshot, entry)), ...disconnections(snapshot)];
  if (isWriterLost(snapshot)) running.push("writer lost");
  if (!databaseOf(snapshot, servingOf(record))) running.push("endpoint lost");
  for (const member of members.values()) {
    if (isAbsent(snapshot, member)) running.push(`absent ${member.name}`);
    if (!member.database) running.push(`silent ${member.name}`);
    const seen = snapshot.memory.lastSeen.get(member.name);
    if (seen?.lacking && seen.link === recorded(record, member.name)?.link?.id) running.push(`lacking ${member.name}`);
  }
  return running;
}

export function advanceTimers(snapshot: Snapshot): Map<Timer, number> {
  const { memory, record, now } = snapshot;
  // In a new term, these two are about another member.
  const startsAgain = (timer: Timer) =>
    memory.term !== record.term && (timer === "writer lost" || timer === "endpoint lost");
  return new Map(
    runningTimers(snapshot).map((timer) => [timer, startsAgain(timer) ? now : (memory.timers.get(timer) ?? now)]),
  );
}
