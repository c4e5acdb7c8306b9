// What the failover planner sees, and what it may answer.
import type { Report } from "../../api/agent-protocol.ts";
import type { Durability } from "../../api/cluster-spec.ts";
import { revocationsNeeded } from "../../api/quorum.ts";
import { nameOf, type ClusterRecord, type Promotion } from "../../api/record.ts";
import { stretch } from "../../api/timing.ts";

export interface Policy {
  /** The pods that the spec asks for. */
  names: string[];
  durability: Durability;
  enabled: boolean;
  afterMs: number;
  maxLagBytes: number;
  /** By pod, where it is not 1. A member with 0 never leads. */
  priorities: Record<string, number>;
  /** Delayed and fenced pods. Commits never wait for them. */
  outside: string[];
  /** The pod in spec.primary. */
  preferred?: string;
  pooled: boolean;
  follow?: { cluster?: string; reclone: boolean };
}

export interface ObservedPod {
  name: string;
  terminating: boolean;
  /** Its volume is to be replaced, so it leaves the quorum first. */
  condemned?: boolean;
  address?: string;
  /** Absent unless the agent is answering now. */
  report?: Report;
}

export interface PromotionRequest {
  key: string;
  target: string;
  acceptsDataLoss: boolean;
}

export interface Observation {
  policy: Policy;
  record?: ClusterRecord;
  pods: ObservedPod[];
  request?: PromotionRequest;
  /** How long this operator has seen the record's term and phase. */
  phaseMs: number;
  /** How long it has seen R standbys revoked. */
  revokedMs: number;
  /** How long it has seen the stage of the record's prelude. */
  stageMs: number;
  /** Whether the work of that stage is done, or why it cannot be. */
  stageResult?: { failure?: string; cutTransactions?: number };
  /** In a swap, the source that must first stop. `end` is where its WAL ends, once it has. */
  handoff?: { cluster: string; end?: number };
  time: string;
  /** For a cluster that has no record yet. */
  freshId: string;
}

export interface ObservedCluster extends Observation {
  record: ClusterRecord;
}

export interface Note {
  reason: string;
  message: string;
}

export type Plan =
  | { action: "none" }
  | ({ action: "wait" } & Note)
  | ({ action: "record"; record: ClusterRecord; warning: boolean } & Note);

export const wait = (reason: string, message: string): Plan => ({ action: "wait", reason, message });

export const change = (
  record: ClusterRecord,
  changes: Partial<ClusterRecord>,
  note: Note,
  warning = false,
): Extract<Plan, { action: "record" }> => ({
  action: "record",
  record: { ...record, sequence: record.sequence + 1, ...changes },
  warning,
  reason: note.reason,
  message: note.message,
});

export const reportsOf = (pods: ObservedPod[]): Report[] => pods.flatMap((pod) => pod.report ?? []);

/** An empty volume belongs to whichever cluster asks first. */
export const belongsTo = (report: Report, record: ClusterRecord): boolean =>
  report.data === "none" || report.record?.cluster === record.cluster;

export const reportOf = ({ pods }: Pick<Observation, "pods">, id: string): Report | undefined =>
  reportsOf(pods).find((report) => report.id === id);

/** A member's report, if it speaks of the record's term. */
export function currentReport(cluster: Pick<ObservedCluster, "pods" | "record">, id: string): Report | undefined {
  const report = reportOf(cluster, id);
  return report?.record?.term === cluster.record.term && belongsTo(report, cluster.record) ? report : undefined;
}

export const servingPrimary = (cluster: Pick<ObservedCluster, "pods" | "record">): Report["serving"] =>
  currentReport(cluster, cluster.record.primary)?.serving;

/** The member's pod now runs on another volume. */
export function isReplaced(cluster: ObservedCluster, id: string): boolean {
  const report = cluster.pods.find((pod) => pod.name === nameOf(cluster.record, id))?.report;
  return report !== undefined && report.id !== id;
}

export const isDeparting = (cluster: ObservedCluster, id: string): boolean =>
  !cluster.policy.names.includes(nameOf(cluster.record, id));

export const podOf = ({ pods, record }: ObservedCluster, id: string): ObservedPod | undefined =>
  pods.find((pod) => pod.name === nameOf(record, id));

export const priorityOf = ({ priorities }: Policy, name: string): number => priorities[name] ?? 1;

export const mayLead = ({ policy, record }: ObservedCluster, id: string): boolean =>
  priorityOf(policy, nameOf(record, id)) > 0;

export const needed = (record: ClusterRecord): number => revocationsNeeded(record.quorum, record.async);

export const revokedStandbys = (cluster: Pick<ObservedCluster, "pods" | "record">): Report[] =>
  cluster.record.quorum.members.flatMap((id) => {
    const report = currentReport(cluster, id);
    return report?.revoked ? [report] : [];
  });

export const listNames = (record: ClusterRecord, ids: string[]): string =>
  ids
    .map((id) => nameOf(record, id))
    .sort()
    .join(", ");

/** The record's answer to a promotion that did not take place. */
export function unpromoted(
  { record, time }: ObservedCluster,
  to: string,
  result: "Refused" | "Failed",
  message: string,
): Promotion {
  const from = nameOf(record, record.primary);
  return { from, to, term: record.term, reason: "Switchover", result, dataLoss: "None", message, time };
}

/** How long a member that should answer is waited for, before the old primary leads again. */
export const patienceMs = ({ policy }: ObservedCluster): number => stretch(3000, policy.afterMs);
