import type { MemberStatus } from "../../api/cluster-status.ts";
import { leads, nameOf } from "../../api/record.ts";
import { belongsTo, servingPrimary } from "../failover/observed.ts";
import { isPodReady, type StatusFacts } from "./facts.ts";

type State = Pick<MemberStatus, "state" | "message">;

function absence({ name: cluster, pods, linkErrors }: StatusFacts, name: string): State {
  const pod = pods.get(name);
  if (!pod)
    return { state: "Missing", message: `There is no pod. If none comes: kubectl describe statefulset ${cluster}` };
  if (pod.metadata.deletionTimestamp) return { state: "Terminating" };
  const { conditions, initContainerStatuses, containerStatuses, podIP } = pod.status;
  const unscheduled = conditions.find(({ type, status }) => type === "PodScheduled" && status === "False");
  if (unscheduled) return { state: "Unschedulable", message: unscheduled.message };
  const waiting = [...initContainerStatuses, ...containerStatuses].find(({ state }) => state?.waiting)?.state?.waiting;
  if (waiting) return { state: waiting.reason ?? "Pending", message: waiting.message };
  if (!podIP) return { state: "Pending" };
  return {
    state: "Unreachable",
    message: `The operator cannot reach its agent: ${linkErrors.get(name) ?? "no credentials"}`,
  };
}

function describeMember(facts: StatusFacts, name: string): MemberStatus {
  const { record, pods, policy } = facts.observation;
  const pod = facts.pods.get(name);
  const report = pods.find((candidate) => candidate.name === name)?.report;
  const id = report?.id ?? (record && nameOf(record, record.primary) === name ? record.primary : undefined);
  const role = record && id && leads(record, id) ? "primary" : "standby";
  const base = { name, role, node: pod?.spec.nodeName, healthy: false } as const;
  if (!report) return { ...base, ...absence(facts, name) };
  if (!record) return { ...base, state: report.activity };
  if (!belongsTo(report, record)) {
    const message = `Its volume holds another cluster's data, which is left alone. To replace it, delete claim data-${name} and the pod.`;
    return { ...base, state: "ForeignData", message };
  }

  const serving = servingPrimary({ record, pods });
  const view = serving?.standbys.find((standby) => standby.id === id);
  const streaming = report.activity === "Streaming" && report.silentMs < policy.afterMs;
  const counted = record.quorum.members.includes(report.id) && report.record?.term === record.term;
  const working = role === "primary" ? serving !== undefined : streaming && counted && view?.streaming !== false;
  return {
    ...base,
    state: report.activity,
    healthy: working && !report.fault && !report.unwritable && isPodReady(pod),
    lagBytes: view?.lagBytes,
    message: report.fault?.message ?? report.problem,
  };
}

export function describeMembers(facts: StatusFacts): MemberStatus[] {
  const { policy, pods } = facts.observation;
  const names = new Set([...policy.names, ...pods.map(({ name }) => name)]);
  return [...names].map((name) => describeMember(facts, name));
}
