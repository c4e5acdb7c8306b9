// Finds a member that has gone back in time, as by a restore. Its link would go on as if nothing were missing. Each sync
// marker names the one before it, so a follower notices a gap, and its upstream is never behind it.
import { peersOf, recorded, unlinked, type Link } from "../../api/group-record.ts";
import { linkName } from "../model/names.ts";
import { databaseOf, type Snapshot } from "../model/snapshot.ts";
import { take, warning, writeMember, type Plan } from "./plan.ts";

/** The last marker that it has applied from its present link. */
export function lastMarkerOf(snapshot: Snapshot, name: string): number | undefined {
  const markers = databaseOf(snapshot, name)?.installed?.markers;
  return markers && markers.link === recorded(snapshot.record, name)?.link?.id
    ? (markers.last ?? undefined)
    : undefined;
}

export function hasGap(snapshot: Snapshot, name: string): boolean {
  const missedOn = databaseOf(snapshot, name)?.installed?.markers?.missedOn;
  return missedOn != null && missedOn === recorded(snapshot.record, name)?.link?.id;
}

/** It lacks something that it once had. Unless it has a gap, it may yet be sent that again. */
export const hasGoneBack = (snapshot: Snapshot, name: string): boolean =>
  hasGap(snapshot, name) || (lastMarkerOf(snapshot, name) ?? 0) < (snapshot.memory.lastSeen.get(name)?.marker ?? 0);

/** The two were not read at one moment, so this is only a reason to look again. */
function seemsAhead(snapshot: Snapshot, name: string, link: Link): boolean {
  const upstream = databaseOf(snapshot, link.upstream);
  const slot = upstream?.slots.find((one) => one.name === linkName(snapshot.group, link.id));
  const upstreamsLast =
    (link.upstream === snapshot.record.writer
      ? upstream?.installed?.markers?.last
      : lastMarkerOf(snapshot, link.upstream)) ?? Infinity;
  return (slot !== undefined && slot.confirmed > slot.current) || (lastMarkerOf(snapshot, name) ?? 0) > upstreamsLast;
}

/** True if it was. It would skip the upstream's new commits, and confirm them. */
export function* cutIfAhead(snapshot: Snapshot, name: string, link: Link): Plan<boolean> {
  const entry = recorded(snapshot.record, name);
  if (!entry || peersOf(snapshot.record).length > 0 || !seemsAhead(snapshot, name, link)) return false;
  if (!(yield* take({ do: "isAheadOfUpstream", member: name, link }))) return false;
  const why = `${link.upstream} has gone back in time, and lacks commits that ${name} has`;
  yield* writeMember(unlinked(entry, "Diverged", why));
  yield warning("SlotLost", `Member ${name} follows no more: ${why}.`);
  return true;
}

/** Under a commit scope, a marker follows whatever is written. Only a gap within one pass is then without one. */
export function* markLinks(snapshot: Snapshot): Plan {
  const { record } = snapshot;
  const writer = databaseOf(snapshot, record.writer);
  if (!record.scope || !writer?.installed?.markers || writer.outdated) return;
  const isIdleAndBehind = ({ name, link }: (typeof record.members)[number]) => {
    const slot = writer.slots.find((one) => one.name === linkName(snapshot.group, link?.id ?? 0));
    const isBehind = lastMarkerOf(snapshot, name) !== writer.installed?.markers?.last;
    return slot?.activePid != null && slot.confirmed >= slot.current && databaseOf(snapshot, name) && isBehind;
  };
  yield { do: "markLinks", evenIfIdle: record.members.some(isIdleAndBehind) };
}
