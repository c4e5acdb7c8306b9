// The record after a promotion.
import { unlinked, type GroupRecord, type RecordedMember } from "../../../api/group-record.ts";
import type { NewLink } from "../steps.ts";
import type { Moves } from "./eligibility.ts";

export const numberMoves = (record: GroupRecord, moving: Moves["moving"]): NewLink[] =>
  moving.map((move, index) => ({ ...move, id: record.links + index + 1 }));

export function withWriter(record: GroupRecord, writer: string, links: NewLink[]): GroupRecord {
  const afterwards = (member: RecordedMember): RecordedMember => {
    const link = links.find(({ name }) => name === member.name);
    if (member.name === writer) return unlinked(member, "Leading");
    return link
      ? {
          ...unlinked(member, "Following"),
          link: { id: link.id, upstream: link.upstream, wasReserve: link.wasReserve },
        }
      : member;
  };
  const term = writer === record.writer ? record.term : record.term + 1;
  return { ...record, writer, term, promoting: undefined, members: record.members.map(afterwards) };
}
