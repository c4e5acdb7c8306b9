import { isDeepStrictEqual } from "node:util";
import type { ClusterStatus } from "../../api/cluster-status.ts";
import { FIGURES } from "../../api/logical-status.ts";
import { labels } from "../../api/names.ts";
import { nameOf } from "../../api/record.ts";
import { formatLsn } from "../../api/units.ts";
import { fails, toConditions, unknown } from "../../kube/conditions.ts";
import { currentReport } from "../failover/plan/observed.ts";
import type { Problem } from "../../api/problem.ts";
import { collationsMatch } from "./collation.ts";
import { clusterConditions } from "./conditions.ts";
import type { KeptStatus, StatusFacts } from "./facts.ts";
import { logicalStatus } from "./logical.ts";
import { describeMembers } from "./members.ts";
import { resourcesRequested } from "./resources.ts";
import { withUpgrade } from "./upgrade.ts";

function followingStatus({ observation: { record, pods } }: StatusFacts): ClusterStatus["following"] {
  if (!record?.following) return undefined;
  const { lsn, relay } = currentReport({ record, pods }, record.primary) ?? {};
  return {
    cluster: record.following.cluster,
    lsn: lsn === undefined ? undefined : formatLsn(lsn),
    lastCommitTime: relay?.lastCommitTime,
  };
}

export const keptOf = ({ storage, restore, extraMember, preloadedLibraries }: ClusterStatus): KeptStatus => ({
  preloadedLibraries,
  storage,
  restore,
  extraMember,
});

export function buildStatus(facts: StatusFacts, previous: ClusterStatus, generation: number): ClusterStatus {
  const { record, policy, time } = facts.observation;
  const members = describeMembers(facts);
  return {
    observedGeneration: generation,
    primary: record && record.phase.kind !== "election" ? nameOf(record, record.primary) : undefined,
    version:
      facts.upgrade?.isVersionKnown === true || members.some(({ healthy }) => healthy)
        ? facts.upgrade?.version
        : undefined,
    term: record?.term,
    durability: policy.durability,
    instances: facts.pods.size,
    selector: `${labels.cluster}=${facts.name}`,
    readyInstances: members.filter(({ healthy }) => healthy).length,
    members,
    readyPoolers: facts.readyPoolers,
    conditions: toConditions(
      {
        ...withUpgrade(clusterConditions(facts, members), facts.upgrade),
        ...(facts.backups && { BackupReady: facts.backups.condition }),
        ...(facts.backups?.second && { SecondBackupReady: facts.backups.second.condition }),
        ResourcesRequested: resourcesRequested(facts.workloads),
        CollationsMatch: collationsMatch(facts),
      },
      previous.conditions,
      generation,
      time,
    ),
    lastPromotion: record?.lastPromotion,
    backup: facts.backups?.status,
    secondBackup: facts.backups?.second?.status,
    ...facts.kept,
    upgrade: facts.upgrade?.upgrade,
    upgradeCheck: facts.upgrade?.upgradeCheck,
    following: followingStatus(facts),
    ...logicalStatus(facts, previous),
  };
}

/** For a resource that the operator cannot work on: it claims to know nothing else. */
export function blockedStatus(
  { reason, message }: Problem,
  previous: ClusterStatus,
  generation: number,
): ClusterStatus {
  const states = {
    Ready: unknown(reason, message),
    FailoverReady: unknown(reason, message),
    LogicalReady: unknown(reason, message),
    Configured: fails(reason, message),
    Progressing: fails(reason, message),
  };
  const conditions = toConditions(states, previous.conditions, generation, new Date().toISOString());
  const { lastPromotion, version } = previous;
  return { observedGeneration: generation, conditions, lastPromotion, version, ...keptOf(previous) };
}

function comparable(status: ClusterStatus, withLag: boolean): unknown {
  return JSON.parse(
    JSON.stringify(status, (key, value: unknown) =>
      (FIGURES.has(key) || key === "lsn" || key === "lastCommitTime") && !withLag ? undefined : value,
    ),
  );
}

export const differs = (a: ClusterStatus, b: ClusterStatus, { withLag }: { withLag: boolean }): boolean =>
  !isDeepStrictEqual(comparable(a, withLag), comparable(b, withLag));
