// Whether a planned change of primary may begin: at a person's request, or because the primary has to go.
import { memberOf, nameOf, preparationOf } from "../../../api/record.ts";
import { formatBytes } from "../../../api/units.ts";
import { wasRebuffed } from "./backoff.ts";
import {
  belongsTo,
  change,
  currentReport,
  isDeparting,
  mayLead,
  patienceMs,
  podOf,
  priorityOf,
  servingPrimary,
  unpromoted,
  wouldChangeCollation,
  type ObservedCluster,
  type Plan,
  type PromotionRequest,
} from "./observed.ts";
import { unsyncedSlots } from "./slots.ts";
import { claim } from "./failure-detection.ts";
import { sharesZone } from "./zones.ts";

/** Why the member cannot take over now, if it cannot. */
export function obstacle(cluster: ObservedCluster, id: string, acceptsLoss = false): string | undefined {
  const { record, policy } = cluster;
  const name = nameOf(record, id);
  const view = servingPrimary(cluster)?.standbys.find((standby) => standby.id === id);
  const report = currentReport(cluster, id);
  const behind = view?.lagBytes === undefined ? "" : ` and is ${formatBytes(view.lagBytes)} behind`;
  if (isDeparting(cluster, id)) return `${name} is being removed by spec.instances.`;
  if (wouldChangeCollation(cluster, id))
    return `${name} sorts text by another version: see the condition CollationsMatch.`;
  if (!mayLead(cluster, id)) return `${name} has priority 0, is delayed or is fenced: see spec.members.`;
  if (!view?.streaming || view.silentMs >= policy.afterMs) return `${name} is not streaming${behind}.`;
  if ((view.lagBytes ?? 0) > policy.maxLagBytes) {
    return `${name} is streaming${behind}, more than spec.failover.maxLag (${formatBytes(policy.maxLagBytes)}).`;
  }
  if (report?.data !== "ready" || report.fault || report.restored !== undefined)
    return `The agent of ${name} is not ready.`;
  const pod = podOf(cluster, id);
  if (report.leaving || pod?.terminating || pod?.condemned) return `The pod of ${name} is being replaced.`;
  if (report.full) return `The volume of ${name} is full.`;
  if (!record.quorum.members.includes(id) && sharesZone(record, id)) {
    return `${name} is in the primary's zone, so spec.commitAcrossZones keeps it out of the quorum. Go by way of another zone.`;
  }
  if (!record.quorum.members.includes(id)) return `${name} has not yet joined the quorum.`;
  const unsynced = acceptsLoss ? [] : unsyncedSlots(cluster, id);
  if (unsynced.length === 0) return undefined;
  return `${name} has not synced slot ${unsynced.join(", ")}, which would be lost. Let its consumer run, and try again.`;
}

/** The standbys that could take over now, best first. */
export function successors(cluster: ObservedCluster): string[] {
  const { record, policy } = cluster;
  const priority = (id: string) => priorityOf(policy, nameOf(record, id));
  return record.quorum.members
    .filter((id) => !obstacle(cluster, id))
    .sort((a, b) => priority(b) - priority(a) || nameOf(record, a).localeCompare(nameOf(record, b)));
}

export function beginSwitchover(
  { record }: ObservedCluster,
  target: string,
  why: { request?: string; cause?: string },
): Extract<Plan, { action: "record" }> {
  const from = nameOf(record, record.primary);
  const to = nameOf(record, target);
  const since = { term: record.term, sequence: record.sequence };
  const cause = why.cause ? `: ${why.cause}` : "";
  return change(
    record,
    { prelude: { stage: "preparing", since, target, ...why } },
    target === record.primary
      ? { reason: "PrimaryStopping", message: `${from} stops with no successor${cause}.` }
      : { reason: "SwitchoverStarted", message: `${from} hands over to ${to}${cause}.` },
  );
}

function refuse(cluster: ObservedCluster, request: PromotionRequest, message: string): Plan {
  const lastPromotion = unpromoted(cluster, request.target, "Refused", message);
  return change(
    cluster.record,
    { answered: request.key, lastPromotion },
    { reason: "SwitchoverRefused", message },
    true,
  );
}

/** Moves the lead off a pod that is ending, fenced or no longer asked for. The first two stop even with no successor. */
function planVacancy(cluster: ObservedCluster): Plan | undefined {
  const { record, policy } = cluster;
  const report = currentReport(cluster, record.primary);
  if (record.phase.kind !== "leading" || !report?.serving) return undefined;
  const [best] = successors(cluster);
  if (report.leaving) {
    return beginSwitchover(cluster, (policy.enabled && best) || record.primary, { cause: "its pod is ending" });
  }
  if (report.fenced) return beginSwitchover(cluster, best ?? record.primary, { cause: "it is fenced" });
  if (best === undefined || !isDeparting(cluster, record.primary) || wasRebuffed(cluster)) return undefined;
  return beginSwitchover(cluster, best, {
    cause: record.guests ? "the upgrade is ending" : "spec.instances removes it",
  });
}

/** For a primary that does not serve, and has not failed either. */
function describeWait(cluster: ObservedCluster): string {
  const { record } = cluster;
  const name = nameOf(record, record.primary);
  const report = currentReport(cluster, record.primary);
  if (report?.fenced) return `${name} is fenced in spec.members. Lift that, and try again once it serves.`;
  return `${name} ${report ? `is ${report.activity}` : "does not answer"}. Try again once it serves, or has been replaced.`;
}

export function planRequest(cluster: ObservedCluster, waiting: Plan | undefined): Plan | undefined {
  const { record, request, policy } = cluster;
  if (preparationOf(record)) return undefined;
  if (!request) return planVacancy(cluster);
  const electing = record.phase.kind === "election";
  if (record.phase.kind === "election" && record.phase.request === request.key && !request.acceptsDataLoss) {
    return undefined;
  }
  if (electing && cluster.phaseMs < patienceMs(cluster)) return undefined;

  const pod = cluster.pods.find((candidate) => candidate.name === request.target);
  if (!pod && !policy.names.includes(request.target)) {
    const asked = JSON.stringify(request.target.slice(0, 63));
    return refuse(cluster, request, `There is no member ${asked}. Choose one of ${policy.names.join(", ")}.`);
  }
  const report = pod?.report;
  if (!report) {
    // An operator that has just started has not heard from anyone yet.
    if (cluster.phaseMs < patienceMs(cluster)) return undefined;
    return refuse(cluster, request, `${request.target} does not answer, so its lag is unknown.`);
  }
  if (report.data !== "ready" || !belongsTo(report, record) || !memberOf(record, report.id)) {
    return refuse(cluster, request, `${request.target} has no usable copy of the data yet.`);
  }
  if (!electing && report.id === record.primary && report.restored === undefined) {
    return refuse(cluster, request, `${request.target} is already the primary.`);
  }
  if (!electing && servingPrimary(cluster)) {
    const pinned = policy.preferred === nameOf(record, record.primary);
    const why = pinned
      ? `spec.primary would bring the lead back to ${nameOf(record, record.primary)}. Change that instead.`
      : obstacle(cluster, report.id, request.acceptsDataLoss);
    return why ? refuse(cluster, request, why) : beginSwitchover(cluster, report.id, { request: request.key });
  }
  if (!request.acceptsDataLoss) {
    if (cluster.phaseMs < patienceMs(cluster)) return undefined;
    const why = waiting?.action === "wait" ? waiting.message : describeWait(cluster);
    return refuse(cluster, request, `There is no serving primary to hand over. ${why}`);
  }
  return electing ? undefined : claim(cluster, { reason: "Forced", message: `${request.target} was forced to lead.` });
}
