// Whom a commit scope counts, and what it asks of each server.
import type { ServerScope } from "../../api/commit-scope.ts";
import type { GroupRecord } from "../../api/group-record.ts";
import type { LinkQuorum } from "../../api/group-scope-record.ts";
import type { GroupSpec, GroupMember } from "../../api/group-spec.ts";
import type { Group } from "./group.ts";
import { scopeHolder, linkName } from "./names.ts";
import { databaseOf, type Snapshot } from "./snapshot.ts";

export const NO_QUORUM: LinkQuorum = { links: [], copies: 0 };

export const isSameQuorum = (a: LinkQuorum, b: LinkQuorum): boolean =>
  a.copies === b.copies && a.links.length === b.links.length && a.links.every((id) => b.links.includes(id));

/** Once this many of its links are stopped, too few are left to confirm a commit, and one of them has every commit. */
export const stopsNeeded = ({ links, copies }: LinkQuorum): number => links.length - copies + 1;

/** Whether the spec lets this member's confirmation count for that writer's commits. It must be able to take over. */
export function isInScope(spec: GroupSpec, member: GroupMember, writer: string): boolean {
  const { name, role, priority, sets, upstream = writer, location } = member;
  const where = spec.commitScope?.in;
  if (!where || name === writer || role !== "Data" || priority === 0 || sets || upstream !== writer) return false;
  if (where !== "OtherLocation") return where === "Any" || where.includes(name);
  const home = spec.members.find((one) => one.name === writer)?.location;
  return location !== undefined && home !== undefined && location !== home;
}

/**
 * The members from which this one should take its changes, the best first. Under a commit scope, one that cannot lead
 * follows one that the scope counts, so that it never has a commit which a failover would lose.
 */
export function wantedUpstreams(spec: GroupSpec, member: GroupMember, writer: string): string[] {
  if (member.upstream !== undefined) return [member.upstream];
  if (member.role === "Data" || spec.mode === "MultiWriter") return [];
  const isNear = ({ location }: GroupMember) => Number(location === member.location);
  const counted = spec.members.filter((one) => isInScope(spec, one, writer));
  return counted.toSorted((a, b) => isNear(b) - isNear(a)).map(({ name }) => name);
}

export const membersIn = (record: GroupRecord, { links }: LinkQuorum): string[] =>
  record.members.filter(({ link }) => link && links.includes(link.id)).map(({ name }) => name);

/** What this member's server is to enforce. */
export function serverScopeOf(group: Group, record: GroupRecord, member: string): ServerScope {
  const { scope, sequence } = record;
  const { links, copies } = (member === record.writer ? scope?.sync : undefined) ?? NO_QUORUM;
  return {
    group: group.name,
    holder: scopeHolder(group, member),
    sequence,
    epoch: scope?.epoch ?? 0,
    links: links.map((id) => linkName(group, id)),
    copies,
    receivedOnly: scope?.receivedOnly,
  };
}

/** Whether the writer's server does what the record says. */
export function isInForce(snapshot: Snapshot): boolean {
  const { scope, writer } = snapshot.record;
  const wanted = scope && scope.sync.copies > 0 ? scope.epoch : undefined;
  return databaseOf(snapshot, writer)?.scope?.epoch === wanted;
}

export const isClosed = ({ scope }: GroupRecord): boolean => scope?.state === "Closed";
