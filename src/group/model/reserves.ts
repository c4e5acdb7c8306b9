// Reserve links. A follower that may lead keeps one for each other member: publications and a slot that nobody reads, and
// a disabled subscription. The slot is kept just behind what that member has from the writer. Should the follower take
// over, the member goes on from there, with no new copy.
import { recorded, type GroupRecord, type Link, type RecordedMember } from "../../api/group-record.ts";
import type { Reserve, Rejoin } from "../../api/group-scope-record.ts";
import { setsOf, type GroupSpec, type GroupMember } from "../../api/group-spec.ts";
import { digest } from "../../runtime/digest.ts";

/** Undefined unless both are where a reserve between them makes sense. */
export function basisOf(record: GroupRecord, upstream: string, member: string): string | undefined {
  const linkOf = (name: string) => {
    const entry = recorded(record, name);
    return entry?.phase === "Following" && entry.link?.upstream === record.writer && !entry.peer
      ? entry.link.id
      : undefined;
  };
  const own = member === record.writer && recorded(record, member)?.phase === "Leading" ? 0 : linkOf(member);
  const theirs = linkOf(upstream);
  return own === undefined || theirs === undefined ? undefined : `${record.term} ${theirs} ${own}`;
}

/** A reserve's publications have the filters of the time when it was made. */
export function selectionOf(spec: GroupSpec, member: GroupMember): string {
  return digest([spec.exclude ?? null, setsOf(spec, member) ?? null]);
}

export const reservesOf = (record: GroupRecord): Reserve[] =>
  record.reserves?.filter(({ upstream, member, basis }) => basis === basisOf(record, upstream, member)) ?? [];

/** The reserve that the writer keeps for a member that it has left behind. A later promotion voids it. */
export const rejoinReserve = (record: GroupRecord, { rejoin }: RecordedMember): Rejoin["reserve"] =>
  rejoin?.term === record.term ? rejoin.reserve : undefined;

/** Every link that has objects in the members: who would follow by it, and from whom. */
export function allLinks(record: GroupRecord): (Link & { member: string })[] {
  const inUse = record.members.flatMap(({ name, link }) => (link ? [{ ...link, member: name }] : []));
  const kept = record.members.flatMap((entry) => {
    const reserve = rejoinReserve(record, entry);
    return reserve ? [{ id: reserve.id, upstream: record.writer, member: entry.name }] : [];
  });
  return [...inUse, ...reservesOf(record), ...kept];
}
