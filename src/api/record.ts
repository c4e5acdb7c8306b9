// The record says who leads a cluster and what a commit needs. It changes only by compare-and-swap.
import * as z from "zod";
import { ServerScope } from "./commit-scope.ts";
import { History, Wal } from "./history.ts";

export const MemberId = z.string().regex(/^[0-9a-f]{8}$/);

const Quorum = z.object({ members: z.array(MemberId), acks: z.int() });
export type Quorum = z.infer<typeof Quorum>;

const RecordedMember = z.object({ id: MemberId, name: z.string(), address: z.string() });
export type RecordedMember = z.infer<typeof RecordedMember>;

/** `request` names the user's request that the phase will answer. */
const Phase = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("leading") }),
  // A handover to the primary itself is a restart.
  z.object({
    kind: z.literal("handover"),
    target: MemberId,
    request: z.string().optional(),
    cause: z.string().optional(),
    checkpointed: z.boolean().optional(),
  }),
  z.object({
    kind: z.literal("election"),
    reason: z.string(),
    message: z.string(),
    target: MemberId.optional(),
    request: z.string().optional(),
    /** A member that may not lead is ahead, and first sends its WAL to one that may. It lasts for one term. */
    feed: z.object({ from: MemberId, to: MemberId, wal: Wal }).optional(),
  }),
]);
export type Phase = z.infer<typeof Phase>;

export const Promotion = z.object({
  from: z.string().describe("The member that was the primary before the promotion."),
  to: z.string().describe("The member that was promoted, or whose promotion was requested."),
  term: z.int().describe("The cluster's term after the promotion."),
  reason: z.string().describe("Why the promotion took place: Switchover, Forced, or the fault that caused a failover."),
  result: z
    .enum(["Succeeded", "Refused", "Failed"])
    .describe(
      "How the promotion ended. Refused means that the primary never stopped. Failed means that the requested member did not become the primary.",
    ),
  dataLoss: z.enum(["None", "Possible"]).describe("Whether the promotion may have lost acknowledged commits."),
  message: z.string().describe("A description of what happened in the promotion."),
  time: z.string().describe("When the outcome of the promotion was decided."),
});
export type Promotion = z.infer<typeof Promotion>;

/** What comes before a handover, while the primary still leads: first a checkpoint, then the poolers are held. */
const SwitchoverPreparation = z.object({
  stage: z.enum(["preparing", "holding"]),
  since: z.object({ term: z.int(), sequence: z.int() }),
  target: MemberId,
  request: z.string().optional(),
  cause: z.string().optional(),
});
export type SwitchoverPreparation = z.infer<typeof SwitchoverPreparation>;

/** `site` is the uid of the operator's Lease, which no other Kubernetes cluster has. */
export const Home = z.object({ site: z.string(), namespace: z.string(), name: z.string() });
export type Home = z.infer<typeof Home>;

const shape = z.object({
  version: z.literal(1),
  /** Random, so that a volume from an earlier cluster of the same name is never mistaken for a member. */
  cluster: z.string(),
  term: z.int(),
  sequence: z.int(),
  phase: Phase,
  /** During an election, the primary that is being replaced. */
  primary: MemberId,
  members: z.array(RecordedMember),
  /** What a failover may rely on: every acknowledged commit is on the primary and on `acks` of these standbys. */
  quorum: Quorum,
  /** What the primary makes commits wait for. Never weaker than `quorum`, which follows once it is enforced. */
  sync: Quorum,
  async: z.boolean(),
  /** What commits wait for besides, while the cluster is the writer of a group. Only the group's controller changes it. */
  scope: ServerScope.optional(),
  history: History,
  /**
   * `timeoutMs` is how long the primary runs without a confirmation. `longestMs` is what a successor allows for: after
   * the timeout is lowered, it stays until the primary has stored that. Absent, both are 5 s.
   */
  fence: z.object({ timeoutMs: z.number(), longestMs: z.number() }).optional(),
  /** By member. Present while commits are to wait for another zone than the primary's. */
  zones: z.record(z.string(), z.string()).optional(),
  home: Home.optional(),
  /** Set if the cluster began as a copy of another's objects and volumes. */
  copy: z.object({ of: z.string(), detached: z.boolean() }).optional(),
  /** The `restored` mark of the primary, if it was chosen in spite of one. */
  accepted: z.string().optional(),
  /**
   * Set at the end of an online upgrade, once this record has moved here from the shadow cluster. That cluster's pods
   * are then members beside this one's own, until those take over. In the shadow cluster's ConfigMap, it says that the
   * record has moved.
   */
  guests: z
    .object({
      cluster: z.string(),
      instances: z.int(),
      version: z.int(),
      /** The one that stays a member until the lead has moved, and when the others were sent away. */
      last: z.object({ pod: z.string(), since: z.string() }).optional(),
      leaving: z.boolean().optional(),
    })
    .optional(),
  /** The last request that was answered. */
  answered: z.string().optional(),
  lastPromotion: Promotion.optional(),
  prelude: SwitchoverPreparation.optional(),
  /** The last unplanned election. `streak` counts those that came in quick succession. */
  failover: z.object({ term: z.int(), time: z.string(), streak: z.int() }).optional(),
  /**
   * Set while the primary is itself a standby, of a Postgres outside. It comes and goes only with the term. `from` is where its own
   * WAL ended, if it took writes before, and `cluster` the source, if that is a neighbour. In a swap, `drained` is the
   * end of the source's WAL, once that is known to be here.
   */
  following: z
    .object({
      since: z.int(),
      from: z.number().optional(),
      cluster: z.string().optional(),
      drained: z.number().optional(),
    })
    .optional(),
});
export type ClusterRecord = z.infer<typeof shape>;
/** Loose, so that an older agent passes on a newer operator's fields. */
export const ClusterRecord: z.ZodType<ClusterRecord> = shape.loose();

export const Version = z.object({ term: z.int(), sequence: z.int() });
export type Version = z.infer<typeof Version>;

export const versionOf = ({ term, sequence }: Version): Version => ({ term, sequence });

export const compareVersions = (a: Version | undefined, b: Version | undefined): number =>
  (a?.term ?? 0) - (b?.term ?? 0) || (a?.sequence ?? 0) - (b?.sequence ?? 0);

export const memberOf = (record: ClusterRecord, id: string): RecordedMember | undefined =>
  record.members.find((member) => member.id === id);

export const nameOf = (record: ClusterRecord, id: string): string => memberOf(record, id)?.name ?? id;

export const leads = (record: ClusterRecord, id: string): boolean =>
  record.primary === id && record.phase.kind !== "election";

/** An operator of an earlier release leaves the field as it is when it moves on. */
export const preparationOf = ({ prelude, phase, term }: ClusterRecord): SwitchoverPreparation | undefined =>
  phase.kind === "leading" && prelude?.since.term === term ? prelude : undefined;

export const isRelied = (record: ClusterRecord, id: string): boolean =>
  id === record.primary || record.quorum.members.includes(id) || record.sync.members.includes(id);
