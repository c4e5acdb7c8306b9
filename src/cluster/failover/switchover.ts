// A planned change of primary: check the target, let the primary stop cleanly, then hold an election that it wins.
import { compareVersions, memberOf, nameOf } from "../../api/record.ts";
import { formatBytes } from "../../api/units.ts";
import { PATIENCE_MS } from "./election.ts";
import {
  belongsTo,
  change,
  currentReport,
  isDeparting,
  servingPrimary,
  unpromoted,
  wait,
  type ObservedCluster,
  type Plan,
  type PromotionRequest,
} from "./observed.ts";
import { unsyncedSlots } from "./slots.ts";
import { claim, OVERRIDE } from "./suspicion.ts";

/** Mostly the checkpoint, during which the primary still serves. */
const HANDOVER_DEADLINE_MS = 300_000;

/** Why the member cannot take over now, if it cannot. */
function obstacle(cluster: ObservedCluster, id: string, acceptsLoss = false): string | undefined {
  const { record, policy } = cluster;
  const name = nameOf(record, id);
  const view = servingPrimary(cluster)?.standbys.find((standby) => standby.id === id);
  const report = currentReport(cluster, id);
  const behind = view?.lagBytes === undefined ? "" : ` and is ${formatBytes(view.lagBytes)} behind`;
  if (isDeparting(cluster, id)) return `${name} is being removed by spec.instances.`;
  if (!view?.streaming || view.silentMs >= policy.afterMs) return `${name} is not streaming${behind}.`;
  if ((view.lagBytes ?? 0) > policy.maxLagBytes) {
    return `${name} is streaming${behind}, more than spec.failover.maxLag (${formatBytes(policy.maxLagBytes)}).`;
  }
  if (report?.data !== "ready" || report.fault) return `The agent of ${name} is not ready.`;
  if (!record.quorum.members.includes(id)) return `${name} has not yet joined the quorum.`;
  const unsynced = acceptsLoss ? [] : unsyncedSlots(cluster, id);
  if (unsynced.length === 0) return undefined;
  return `${name} has not synced slot ${unsynced.join(", ")}, which would be lost. Let its consumer run, or pass --force.`;
}

const begin = ({ record }: ObservedCluster, target: string, request?: string): Plan =>
  change(
    record,
    { phase: { kind: "handover", target, request } },
    {
      reason: "SwitchoverStarted",
      message: `${nameOf(record, record.primary)} hands over to ${nameOf(record, target)}.`,
    },
  );

function refuse(cluster: ObservedCluster, request: PromotionRequest, message: string): Plan {
  const lastPromotion = unpromoted(cluster, request.target, "Refused", message);
  return change(
    cluster.record,
    { answered: request.key, lastPromotion },
    { reason: "SwitchoverRefused", message },
    true,
  );
}

/** Moves the lead off a pod that `spec.instances` no longer asks for. */
function planRetirement(cluster: ObservedCluster): Plan | undefined {
  const { record } = cluster;
  if (record.phase.kind !== "leading" || !isDeparting(cluster, record.primary)) return undefined;
  const target = record.quorum.members.find((id) => !obstacle(cluster, id));
  return target === undefined ? undefined : begin(cluster, target);
}

export function planRequest(cluster: ObservedCluster): Plan | undefined {
  const { record, request, policy } = cluster;
  if (!request) return planRetirement(cluster);
  const electing = record.phase.kind === "election";
  if (record.phase.kind === "election" && record.phase.request === request.key && !request.acceptsDataLoss) {
    return undefined;
  }
  if (electing && cluster.phaseMs < PATIENCE_MS) return undefined;

  const pod = cluster.pods.find((candidate) => candidate.name === request.target);
  if (!pod && !policy.names.includes(request.target)) {
    const asked = JSON.stringify(request.target.slice(0, 63));
    return refuse(cluster, request, `There is no member ${asked}. Choose one of ${policy.names.join(", ")}.`);
  }
  const report = pod?.report;
  if (!report) {
    // An operator that has just started has not heard from anyone yet.
    if (cluster.phaseMs < PATIENCE_MS) return undefined;
    return refuse(cluster, request, `${request.target} does not answer, so its lag is unknown.`);
  }
  if (report.data !== "ready" || !belongsTo(report, record) || !memberOf(record, report.id)) {
    return refuse(cluster, request, `${request.target} has no usable copy of the data yet.`);
  }
  if (!electing && report.id === record.primary) {
    return refuse(cluster, request, `${request.target} is already the primary.`);
  }
  if (!electing && servingPrimary(cluster)) {
    const why = obstacle(cluster, report.id, request.acceptsDataLoss);
    return why ? refuse(cluster, request, why) : begin(cluster, report.id, request.key);
  }
  if (!request.acceptsDataLoss) {
    if (cluster.phaseMs < PATIENCE_MS) return undefined;
    return refuse(cluster, request, `There is no serving primary to hand over. ${OVERRIDE}`);
  }
  return electing ? undefined : claim(cluster, { reason: "Forced", message: `${request.target} was forced to lead.` });
}

export function planHandover(cluster: ObservedCluster): Plan | undefined {
  const { record } = cluster;
  if (record.phase.kind !== "handover") return undefined;
  const { target, request } = record.phase;
  const [from, to] = [nameOf(record, record.primary), nameOf(record, target)];

  const primary = currentReport(cluster, record.primary);
  const stopped = primary?.activity === "Stopped" && compareVersions(primary.record, record) === 0;
  if (stopped && currentReport(cluster, target)) {
    return claim(cluster, { reason: "Switchover", message: `${from} stopped for a switchover.`, target, request });
  }
  const lost = cluster.phaseMs >= PATIENCE_MS && [record.primary, target].find((id) => !currentReport(cluster, id));
  if (!lost && cluster.phaseMs < HANDOVER_DEADLINE_MS)
    return wait("SwitchingOver", `${from} is handing over to ${to}.`);

  const why = lost ? `${nameOf(record, lost)} stopped answering` : `${from} did not stop in time`;
  const message = `${why}, so ${from} keeps the lead.`;
  return change(
    record,
    {
      phase: { kind: "leading" },
      answered: request ?? record.answered,
      lastPromotion: unpromoted(cluster, to, "Failed", message),
    },
    { reason: "SwitchoverFailed", message },
    true,
  );
}
