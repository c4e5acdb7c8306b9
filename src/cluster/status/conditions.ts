import type { MemberStatus } from "../../api/cluster-status.ts";
import { sameQuorum } from "../../api/quorum.ts";
import { nameOf } from "../../api/record.ts";
import { fails, holds, unknown, type Verdict } from "../../kube/conditions.ts";
import {
  currentReport,
  listNames,
  needed,
  reportsOf,
  servingPrimary,
  type ObservedCluster,
} from "../failover/observed.ts";
import { answeringStandbys, awaited } from "../failover/suspicion.ts";
import { isPodReady, type StatusFacts } from "./facts.ts";
import { logicalReady, slotsAtRisk } from "./logical.ts";

const describe = (members: MemberStatus[]): string =>
  members.map(({ name, state, message }) => `${name} is ${state}${message ? ` (${message})` : ""}.`).join(" ");

const waitingFor = ({ plan, name }: StatusFacts): Verdict | undefined =>
  plan.action === "wait" ? fails(plan.reason, plan.message.replace("promote CLUSTER", `promote ${name}`)) : undefined;

function ready(facts: StatusFacts, cluster: ObservedCluster, members: MemberStatus[]): Verdict {
  const { record, policy } = cluster;
  const name = nameOf(record, record.primary);
  const serving = servingPrimary(cluster);
  const primary = describe(members.filter((member) => member.name === name));
  if (record.phase.kind === "election") return waitingFor(facts) ?? fails("Electing", record.phase.message);
  if (!serving) {
    const heard = record.quorum.members.some((id) => currentReport(cluster, id)?.activity === "Streaming");
    const unseen = !currentReport(cluster, record.primary) && (heard || isPodReady(facts.pods.get(name)));
    return waitingFor(facts) ?? (unseen ? unknown("PrimaryUnseen", primary) : fails("PrimaryNotServing", primary));
  }
  const fault = currentReport(cluster, record.primary)?.fault;
  if (fault) return fails(fault.reason, primary);

  const acking = serving.standbys.filter(
    ({ id, streaming, silentMs }) => streaming && silentMs < policy.afterMs && record.sync.members.includes(id),
  );
  if (acking.length < record.sync.acks) {
    const missing = describe(members.filter((member) => member.role === "standby" && !member.healthy));
    return fails(
      "WaitingForStandbys",
      `Commits wait for ${record.sync.acks} standby(s), and ${acking.length} stream. ${missing}`,
    );
  }
  if (facts.routedPod !== name || !isPodReady(facts.pods.get(name))) {
    return fails("NotRouted", `Service ${facts.name}-rw does not reach ${name} yet.`);
  }
  if (facts.contents.unchecked) return unknown("DatabasesUnchecked", facts.contents.unchecked);
  return holds("Serving", `${name} takes writes.`);
}

function failoverReady(facts: StatusFacts, cluster: ObservedCluster): Verdict {
  const { record, policy } = cluster;
  const waiting = waitingFor(facts);
  if (record.phase.kind === "election") return waiting ?? fails("Electing", "There is no primary.");
  if (waiting && record.phase.kind === "leading") return waiting;
  if (policy.names.length === 1) return fails("SingleInstance", "There is no standby. Raise spec.instances.");
  if (!policy.enabled) return fails("FailoverDisabled", "spec.failover.enabled is false.");

  const standbys = answeringStandbys(cluster);
  if (standbys.length < needed(record)) return fails("QuorumMissing", awaited(cluster, standbys));
  if (record.async) return fails("Async", "A failover would take place, but under Async it can lose commits.");

  const atRisk = slotsAtRisk(
    cluster,
    standbys.map(({ id }) => id),
  );
  if (atRisk) return atRisk;

  const nodeOf = (name: string) => facts.pods.get(name)?.spec.nodeName;
  const node = nodeOf(nameOf(record, record.primary));
  const elsewhere = standbys.filter(({ name }) => node === undefined || nodeOf(name) !== node);
  const names = listNames(
    record,
    standbys.map(({ id }) => id),
  );
  const caveat =
    elsewhere.length < needed(record) ? ` The loss of node ${node ?? ""} would take too many of them.` : "";
  return holds("QuorumPresent", `Every acknowledged commit is on at least one of ${names}.${caveat}`);
}

function configured({ problems, observation, pods, revision, configDigest, contents }: StatusFacts): Verdict {
  const [problem] = problems;
  if (problem) return fails(problem.reason, problems.map(({ message }) => message).join(" "));
  const reports = reportsOf(observation.pods);
  const error = reports.find(({ config }) => config?.error)?.config?.error;
  if (error) return fails("InvalidConfig", `${error}. The last settings that worked stay in force.`);

  const settings = [...new Set(reports.flatMap(({ config }) => config?.pendingRestart ?? []))];
  const stale = observation.pods.filter(({ name, report }) => {
    const made = pods.get(name)?.metadata.labels["controller-revision-hash"];
    return Boolean(report?.config?.pendingRestart.length) || (revision && made && made !== revision);
  });
  if (stale.length > 0) {
    const message =
      `${stale.map(({ name }) => name).join(", ")} must restart for ${settings.join(", ") || "a new pod template"}. ` +
      "Delete the pods one at a time, standbys first, waiting for each to be healthy." +
      (settings.some((name) => name.startsWith("max_"))
        ? " To lower a max_ setting, start with the primary instead, while spec.failover.enabled is false."
        : "");
    return fails("RestartNeeded", message);
  }
  const behind = reports.filter(({ config }) => config?.digest !== configDigest).map(({ name }) => name);
  if (reports.length === 0 || behind.length > 0) {
    return unknown("Applying", `The settings are not yet loaded by ${behind.join(", ") || "any member"}.`);
  }
  if (!contents.findings) return unknown("Applying", contents.unknown);
  return holds("Applied", "The spec is in force on every member that answers.");
}

function progressing({ record, policy }: ObservedCluster, members: MemberStatus[]): Verdict {
  if (record.phase.kind === "election") return holds("Electing", record.phase.message);
  if (record.phase.kind === "handover") return holds("SwitchingOver", `To ${nameOf(record, record.phase.target)}.`);
  const leaving = members.filter(({ name }) => !policy.names.includes(name));
  if (leaving.length > 0) return holds("ScalingDown", describe(leaving));
  const unwell = members.filter(({ healthy }) => !healthy);
  if (unwell.length > 0) return holds("WaitingForMembers", describe(unwell));
  if (!sameQuorum(record.quorum, record.sync)) return holds("ChangingQuorum", "The standbys have yet to confirm it.");
  return fails("Settled", "Every member is healthy.");
}

export function judge(facts: StatusFacts, members: MemberStatus[]): Record<string, Verdict> {
  const { record } = facts.observation;
  const [LogicalReady, Configured] = [logicalReady(facts), configured(facts)];
  if (!record) {
    const cause = facts.problems[0] ??
      waitingFor(facts) ?? { reason: "Creating", message: "Choosing the first primary." };
    const message = `${cause.message} ${describe(members.filter((member) => member.message))}`.trim();
    // Without its record a cluster may well be serving.
    const Ready = (cause.reason === "RecordLost" ? unknown : fails)(cause.reason, message);
    return {
      Ready,
      FailoverReady: fails(cause.reason, message),
      LogicalReady,
      Configured,
      Progressing: holds(cause.reason, message),
    };
  }
  const cluster = { ...facts.observation, record };
  return {
    Ready: ready(facts, cluster, members),
    FailoverReady: failoverReady(facts, cluster),
    LogicalReady,
    Configured,
    Progressing: progressing(cluster, members),
  };
}
