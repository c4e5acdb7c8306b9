// The parts of a group's record that keep a commit scope's promise, and spare members a new copy after a failover.
import { z } from "zod";

const linkQuorum = (description: string) =>
  z
    .object({
      links: z.array(z.int()).describe("The ids of the links from the writer that count."),
      copies: z.int().describe("How many of those links are needed."),
    })
    .describe(description);

export const ScopeRecord = z.object({
  state: z
    .enum(["Starting", "Enforced", "Degraded", "Closed"])
    .describe(
      "Starting: too few members have caught up yet. Degraded: commits wait for fewer members than the spec asks. Closed: too few members could confirm a commit, so the writer takes none.",
    ),
  epoch: z.int().describe("A number that rises with each change of sync, and that the writer's settings show."),
  sync: linkQuorum("What the writer makes commits wait for."),
  quorum: linkQuorum("What a failover may rely on: every acknowledged commit has passed this many of these links."),
  provenIn: z.int().optional().describe("The epoch in which the quorum was last seen to hold."),
  receivedOnly: z.boolean().optional().describe("Whether a member may confirm a commit that is not on its disk."),
  since: z.string().describe("When the state began."),
  why: z.string().optional().describe("Why the state is not Enforced."),
});
export type ScopeRecord = z.infer<typeof ScopeRecord>;
export type LinkQuorum = ScopeRecord["sync"];

export const Reserve = z.object({
  id: z.int().describe("The id of the reserve link."),
  member: z.string().describe("The member that would follow by it."),
  upstream: z.string().describe("The member that keeps it, in case it becomes the writer."),
  basis: z.string().describe("The term and the two members' links. When they change, the reserve is void."),
  selection: z.string().describe("A digest of the tables that the member was to receive."),
  from: z
    .number()
    .optional()
    .describe("The position in the writer's WAL from which it can be used. It is absent while the link is being made."),
});
export type Reserve = z.infer<typeof Reserve>;

export const Rejoin = z.object({
  term: z.int().describe("The term that began without the member."),
  oldLink: z.int().describe("Its link to the lost writer, or for that writer itself, the successor's."),
  reserve: z
    .object({
      id: z.int().describe("The id of the reserve link."),
      from: z.number().describe("The position in the lost writer's WAL from which it can be used."),
    })
    .optional()
    .describe("The link that the successor keeps for the member."),
  lostAt: z.number().describe("The position in the lost writer's WAL up to which the successor has its commits."),
  startsAt: z.number().describe("The position in the successor's WAL at which its own commits begin."),
  wasWriter: z.boolean().optional().describe("Whether the member is the lost writer."),
  lossFree: z.boolean().optional().describe("Whether nothing that the successor lacks was acknowledged."),
});
export type Rejoin = z.infer<typeof Rejoin>;
