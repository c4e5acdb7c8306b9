// What a cluster's status says of a major upgrade.
import type { ClusterStatus } from "../../api/cluster-status.ts";
import { parseDuration } from "../../api/units.ts";
import { hasEnded, isReversible, versionOn, type UpgradeRecord } from "../../api/upgrade-record.ts";
import { upgradeSpecOf } from "../../api/upgrade-spec.ts";
import type { UpgradeCheck, UpgradeReport, UpgradeStatus } from "../../api/upgrade-status.ts";
import { fails, holds, type ConditionState } from "../../kube/conditions.ts";
import type { Cluster } from "../context.ts";
import { shadowNameOf } from "../upgrading/sides.ts";

/** From the leading operator's upgrade controller. */
export interface UpgradeNews {
  report?: UpgradeReport;
  check?: UpgradeCheck;
}

export interface UpgradeFacts extends Pick<ClusterStatus, "upgrade" | "upgradeCheck"> {
  version: number;
  /** Until a member has been healthy, spec.version may not be that of the data, and has to stay open to correction. */
  isVersionKnown: boolean;
  /** spec.version */
  wanted: number;
  /** No client can be served. */
  isDown: boolean;
}

export const subjectOf = ({ id, phase, serving }: UpgradeRecord): string => `${id} ${phase} ${serving}`;

function describeEnd({ phase, from, to, outcome = "" }: UpgradeRecord): string {
  if (phase === "Succeeded") return `The cluster was upgraded from ${from} to ${to}. ${outcome}`.trim();
  if (phase === "Cancelled") return `The upgrade to ${to} was undone, and the cluster is on ${from}.`;
  return `The upgrade to ${to} failed, and the cluster is on ${from}. ${outcome}`.trim();
}

function upgradeStatus(cluster: Cluster, record: UpgradeRecord, news: UpgradeReport | undefined): UpgradeStatus {
  const { from, to, method, phase, since, serving, cutoverTime, pauses } = record;
  const report = news?.about === subjectOf(record) && !hasEnded(phase) ? news : undefined;
  const keptMs = parseDuration(upgradeSpecOf(cluster.declared).keepOldFor);
  const isKeeping = phase === "Keeping" && serving === "new" && cutoverTime !== undefined;
  return {
    from,
    to,
    method,
    phase,
    since,
    message: hasEnded(phase) ? describeEnd(record) : (report?.message ?? `The phase ${phase} is being taken up.`),
    blocked: report?.blocked ?? (phase === "Failed" && cluster.declared.version !== from),
    reversible: isReversible(record),
    awaitsCutover: record.released ? undefined : report?.awaitsCutover,
    shadow: shadowNameOf(cluster),
    cutoverTime: serving === "new" ? cutoverTime : undefined,
    keepsOldUntil: isKeeping ? new Date(Date.parse(cutoverTime) + keptMs).toISOString() : undefined,
    pauses: pauses.length > 0 ? pauses : undefined,
    findings: report?.findings,
    databases: report?.databases,
  };
}

export function upgradeFacts(cluster: Cluster, { report, check }: UpgradeNews = {}): UpgradeFacts {
  const { spec, declared, object, parent } = cluster;
  const record = parent ? undefined : cluster.upgrade;
  return {
    version: record ? versionOn(record, record.serving) : spec.version,
    isVersionKnown: record !== undefined || object.status.version !== undefined || declared.hibernated,
    wanted: declared.version,
    isDown: record?.method === "InPlace" && record.holding,
    upgrade: record && upgradeStatus(cluster, record, report),
    upgradeCheck: check ?? object.status.upgradeCheck,
  };
}

function upgraded({ version, wanted, upgrade }: UpgradeFacts): ConditionState | undefined {
  const current = upgrade && !hasEnded(upgrade.phase) ? upgrade : undefined;
  if (version === wanted) {
    if (!upgrade) return undefined;
    const message = `Postgres ${version} serves. ${upgrade.message}`;
    return holds(current?.phase === "Keeping" ? "KeepingOld" : "UpToDate", message);
  }
  if (wanted < version && !(current?.reversible && current.from === wanted))
    return fails("VersionTooLow", `Postgres ${version} serves, and cannot go back. Set spec.version to ${version}.`);
  if (upgrade?.phase === "Failed" && upgrade.to === wanted) return fails("UpgradeFailed", upgrade.message);
  if (!current) return fails("Upgrading", `The upgrade to ${wanted} is about to begin.`);
  if (current.blocked) return fails("UpgradeBlocked", current.message);
  if (wanted < version) return fails("GoingBack", current.message);
  return fails(current.awaitsCutover ? "AwaitingCutover" : "Upgrading", current.message);
}

/** `conditions` are those that the cluster would have without an upgrade. */
export function withUpgrade(conditions: Record<string, ConditionState>, facts: UpgradeFacts | undefined) {
  const Upgraded = facts && upgraded(facts);
  if (!Upgraded) return conditions;
  const { upgrade, isDown } = facts;
  const isUnderWay = upgrade !== undefined && !hasEnded(upgrade.phase);
  const message = isUnderWay ? upgrade.message : Upgraded.message;
  const stopped = fails("Upgrading", message);
  const isSettled = conditions.Progressing?.reason === "Settled";
  const isProgressing = isDown || (isSettled && (isUnderWay || Upgraded.reason === "Upgrading"));
  return {
    ...conditions,
    ...(isDown && { Ready: stopped, FailoverReady: stopped, LogicalReady: stopped }),
    ...(isProgressing && { Progressing: holds("Upgrading", message) }),
    Upgraded,
  };
}
