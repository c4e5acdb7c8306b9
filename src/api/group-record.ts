// Who leads a group and who follows whom. It is kept in status, changed only by compare-and-swap, and copied to the members.
import * as z from "zod";
import { Rejoin, ScopeRecord, Reserve } from "./group-scope-record.ts";
import { memberSource } from "./group-spec.ts";

const Link = z.object({
  id: z.int().describe("The link's id, which ends the names of its slot, subscription and publications."),
  upstream: z.string().describe("The member from which the link takes changes."),
  wasReserve: z
    .boolean()
    .optional()
    .describe("Whether the link was made ahead of a failover, and so lacks newer tables."),
});
export type Link = z.infer<typeof Link>;

const Peer = z.object({
  id: z.int().describe("The writer's id, which appears in the names of the slots and subscriptions between writers."),
  number: z
    .int()
    .describe("The writer's number, from 1 to 16. It decides which values of each sequence this writer hands out."),
});
export type Peer = z.infer<typeof Peer>;

const RecordedMember = z.object({
  name: z.string().describe("The member's name."),
  source: z
    .object(memberSource)
    .describe(
      "How the operator reaches the member. It is kept here so that the member can be cleaned up after it has left the spec.",
    ),
  phase: z
    .enum(["Leading", "Schema", "Data", "Following", "Writing", "Lost", "Diverged", "Detached", "Parting"])
    .describe(
      "The member's phase. Schema and Data are the two halves of a join. Only in those and in Following does the member have a link to an upstream.",
    ),
  link: Link.optional().describe(
    "The member's link: the slot, publications and subscription through which it follows its upstream.",
  ),
  peer: Peer.optional().describe(
    "The member's identity as one of several writers. In the phase Following, the identity is only reserved.",
  ),
  replace: z.boolean().optional().describe("Whether the member's join may drop the data that it already holds."),
  why: z.string().optional().describe("Why the member no longer follows an upstream."),
  rejoin: Rejoin.optional().describe("After a failover, what the member needs in order to follow again."),
});
export type RecordedMember = z.infer<typeof RecordedMember>;

export const GroupRecord = z.object({
  version: z.int().min(1).max(1).describe("The version of the record's format."),
  sequence: z.int().describe("A number that rises with every change to the record."),
  term: z.int().describe("A number that rises each time the writer changes."),
  writer: z.string().describe("The member that is the writer. With several writers, it is the one that takes DDL."),
  links: z.int().describe("The highest link id that has been used."),
  members: z.array(RecordedMember).describe("The members in which pgbaton has installed anything."),
  endpoint: z
    .object({
      database: z.string().describe("The database name that clients use at the endpoint."),
      role: z.string().describe("The role that may log in at the endpoint if spec.endpoint.roles is not set."),
    })
    .describe("The endpoint's defaults, which were taken from the group's first writer."),
  promoting: z
    .string()
    .optional()
    .describe("The target of a promotion that has started, and whose outcome is not yet decided."),
  answered: z.string().optional().describe("The last promotion request that was called off. It is not tried again."),
  serving: z
    .string()
    .optional()
    .describe("With several writers, the member to which the endpoint routes, if that is not the member in `writer`."),
  forcedTerm: z.int().optional().describe("The last term that began with a forced promotion, without the old writer."),
  scope: ScopeRecord.optional().describe("The commit scope, as far as it is in force."),
  reserves: z
    .array(Reserve)
    .optional()
    .describe("The links that members keep for each other, so that after a failover none has to be copied again."),
  hookedTerm: z.int().optional().describe("The last term for which the hook afterPromotion has run, or was not due."),
  witness: z
    .object({
      name: z.string().describe("The Witness's name."),
      source: z.object(memberSource).describe("How the operator reaches the Witness."),
    })
    .optional()
    .describe("The member that holds the record, of which this is then a copy."),
  arbiter: z
    .object({
      id: z
        .string()
        .describe("The id of the group's row in the Witness, or of the one site that decides without a Witness."),
      changes: z.int().describe("How often the group has changed its arbiter."),
      unconfirmed: z
        .boolean()
        .optional()
        .describe(
          "Whether some Data member has yet to store this record. Another site may be deciding by the former arbiter.",
        ),
    })
    .optional()
    .describe("Where decisions are made, for a group that has or has had a Witness."),
});
export type GroupRecord = z.infer<typeof GroupRecord>;

export const recorded = (record: GroupRecord, name: string): RecordedMember | undefined =>
  record.members.find((member) => member.name === name);

export const withMember = (record: GroupRecord, member: RecordedMember): GroupRecord => ({
  ...record,
  members: recorded(record, member.name)
    ? record.members.map((one) => (one.name === member.name ? member : one))
    : [...record.members, member],
});

export const unlinked = ({ name, source }: RecordedMember, phase: RecordedMember["phase"], why?: string) => ({
  name,
  source,
  phase,
  ...(why !== undefined && { why }),
});

export const followersOf = (record: GroupRecord, name: string): RecordedMember[] =>
  record.members.filter(({ link }) => link?.upstream === name);

export type RecordedPeer = RecordedMember & { peer: Peer };

/** The members that exchange changes with each other. One that is Parting does until its last changes have been spread. */
export const peersOf = (record: GroupRecord): RecordedPeer[] =>
  record.members.filter((member): member is RecordedPeer => member.peer !== undefined && !member.link);

export const isPeer = (record: GroupRecord, name: string): boolean => peersOf(record).some((one) => one.name === name);
