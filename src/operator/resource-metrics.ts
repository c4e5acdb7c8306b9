// What the resources' status claims, as metrics. No label is named namespace, pod, instance or cluster, since
// Prometheus gives those to the scraped pod and to its Kubernetes cluster.
import { X509Certificate } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import type { Condition } from "../api/cluster-status.ts";
import { labels, names } from "../api/names.ts";
import { parseCluster, type OperatorContext } from "../cluster/context.ts";
import type { createGroupCaches } from "../group/context.ts";
import {
  secretText,
  type ClusterObject,
  type CopyObject,
  type GroupObject,
  type Secret,
  type SyncObject,
} from "../kube/kinds.ts";
import { Exposition, type Labels } from "../runtime/exposition.ts";
import { inBatches } from "../runtime/parallel.ts";

export type Caches = OperatorContext["caches"] & ReturnType<typeof createGroupCaches>;
/** They are not waited for, since a Helm upgrade alone does not install their CRDs. */
export interface OptionalCaches {
  copies: { all(): CopyObject[] };
  syncs: { all(): SyncObject[] };
}

const HELP = {
  cluster_condition: "A condition of a cluster, with its status and reason.",
  cluster_instances: "The instances that the spec asks for.",
  cluster_healthy_instances: "The members that are healthy.",
  cluster_term: "Rises with every election.",
  cluster_last_promotion_timestamp_seconds: "When the last promotion, or request for one, was decided.",
  cluster_last_promotion_possible_loss: "Whether it may have lost acknowledged commits.",
  cluster_certificate_expiry_timestamp_seconds: "When a certificate of the members runs out.",
  cluster_last_backup_timestamp_seconds: "When the last backup ended.",
  cluster_recoverable_from_timestamp_seconds: "The first moment that it can be restored to, since the last gap.",
  cluster_recoverable_to_timestamp_seconds: "The last. It stands still while nothing is written.",
  cluster_last_drill_timestamp_seconds: "When the last restore drill ended.",
  cluster_last_drill_restore_seconds: "How long its restore took.",
  cluster_following_last_commit_timestamp_seconds: "When the source made the last commit that a follower has.",
  cluster_version: "The major version of Postgres that serves.",
  cluster_upgrade_info: "The major upgrade that is under way, or the last one.",
  cluster_upgrade_blocked: "Whether something keeps it from going on that may need a person.",
  cluster_upgrade_phase_timestamp_seconds: "When its phase began.",
  cluster_upgrade_last_pause_seconds: "How long its last cutover held the pooler's clients.",
  member_info: "The role and state of a member.",
  member_healthy: "Whether a member is healthy.",
  member_lag_bytes: "WAL that a member has yet to replay.",
  slot_info: "The state of a declared slot.",
  slot_lag_bytes: "WAL that its consumer has not confirmed.",
  slot_lag_seconds: "How long some of that WAL has waited.",
  slot_retained_wal_bytes: "WAL that the slot keeps.",
  subscription_info: "The state of a subscription.",
  subscription_lag_bytes: "WAL that it has not confirmed.",
  subscription_lag_seconds: "How long some of that WAL has waited.",
  subscription_retained_wal_bytes: "WAL that its slot keeps on the publisher.",
  group_condition: "A condition of a group, with its status and reason.",
  group_term: "Rises with every new writer.",
  group_last_promotion_timestamp_seconds: "When the last promotion, or request for one, was decided.",
  group_last_promotion_possible_loss: "Whether it may have lost acknowledged commits.",
  group_write_delay_seconds: "The delay that lag control adds to each writing transaction.",
  group_unacknowledged_transactions: "The transactions that the last lost writer held, and had never acknowledged.",
  group_member_catch_up_seconds: "An estimate of the time until its lag is gone, while that shrinks.",
  group_member_info: "The role and state of a group's member.",
  group_member_lag_bytes: "WAL of its upstream that it has not confirmed.",
  group_member_lag_seconds: "How long the oldest of that WAL has waited.",
  group_member_conflicts_total: "Conflicts that have been resolved on one of several writers.",
  group_member_parked_changes: "Changes that it holds for a person.",
  sync_condition: "A condition of a sync, with its status and reason.",
  sync_lag_bytes: "WAL that its changelog has not confirmed.",
  sync_lag_seconds: "How long the oldest of that WAL has waited.",
  sync_retained_wal_bytes: "WAL that its slot keeps.",
  sync_changelog_bytes: "The disk space of its changelog and of its copy of the rows.",
  copy_condition: "A condition of a copy, with its status and reason.",
  copy_last_success_timestamp_seconds: "When a run last succeeded.",
  copy_last_run_rows: "The rows that the last run copied.",
  copy_last_run_seconds: "How long it took.",
};
type Metrics = Exposition<keyof typeof HELP>;

const CERTIFICATES = { member: "tls.crt", server: "server.crt" };
const BATCH = 50;

const seconds = (time: string | undefined) => (time === undefined ? undefined : Date.parse(time) / 1000);
const conditionLabels = (own: Labels, { type, status, reason }: Condition) => ({ ...own, type, status, reason });

function expiryOf(pem: string | undefined): number | undefined {
  try {
    return pem === undefined ? undefined : seconds(new X509Certificate(pem).validTo);
  } catch {
    return undefined;
  }
}

/** Parsing certificates would be most of a scrape's work. */
const expiries = new WeakMap<Secret, [string, number | undefined][]>();

function expiriesIn(secret: Secret) {
  const found =
    expiries.get(secret) ??
    Object.entries(CERTIFICATES).map(([name, key]): [string, number | undefined] => [
      name,
      expiryOf(secretText(secret, key)),
    ]);
  expiries.set(secret, found);
  return found;
}

function addUpgrade(metrics: Metrics, own: Labels, { version, upgrade }: ClusterObject["status"]): void {
  metrics.add(own, { cluster_version: version });
  if (!upgrade) return;
  const { from, to, method, phase, since, blocked, pauses = [] } = upgrade;
  const lastMs = pauses.at(-1)?.ms;
  metrics.add({ ...own, from: String(from), to: String(to), method, phase }, { cluster_upgrade_info: 1 });
  metrics.add(own, {
    cluster_upgrade_blocked: blocked,
    cluster_upgrade_phase_timestamp_seconds: seconds(since),
    cluster_upgrade_last_pause_seconds: lastMs && lastMs / 1000,
  });
}

function addCluster(metrics: Metrics, object: ClusterObject, caches: Caches): void {
  const { namespace, name } = object.metadata;
  const { conditions = [], members = [], slots = [], subscriptions = [], lastPromotion, ...status } = object.status;
  const own = { resource_namespace: namespace, pg_cluster: name };
  const cluster = parseCluster({ caches }, object);
  addUpgrade(metrics, own, object.status);
  metrics.add(own, {
    cluster_instances: "invalid" in cluster ? undefined : cluster.declared.instances,
    cluster_healthy_instances: status.readyInstances,
    cluster_term: status.term,
  });
  for (const condition of conditions) metrics.add(conditionLabels(own, condition), { cluster_condition: 1 });
  if (lastPromotion) {
    const { reason, result, time, dataLoss } = lastPromotion;
    metrics.add({ ...own, reason, result }, { cluster_last_promotion_timestamp_seconds: seconds(time) });
    metrics.add(own, { cluster_last_promotion_possible_loss: dataLoss === "Possible" });
  }
  const { lastBackup, window, lastDrill } = status.backup ?? {};
  metrics.add(own, {
    cluster_last_backup_timestamp_seconds: seconds(lastBackup?.completionTime),
    cluster_recoverable_from_timestamp_seconds: seconds(window?.from),
    cluster_recoverable_to_timestamp_seconds: seconds(window?.to),
    cluster_last_drill_restore_seconds: lastDrill?.restoreSeconds,
    cluster_following_last_commit_timestamp_seconds: seconds(status.following?.lastCommitTime),
  });
  if (lastDrill)
    metrics.add(
      { ...own, result: lastDrill.result },
      { cluster_last_drill_timestamp_seconds: seconds(lastDrill.completionTime) },
    );
  const secret = caches.secrets.get({ namespace, name: names.memberTls(name) });
  for (const [certificate, expiry] of secret ? expiriesIn(secret) : []) {
    metrics.add({ ...own, certificate }, { cluster_certificate_expiry_timestamp_seconds: expiry });
  }
  for (const { name: member, role, state, healthy, lagBytes } of members) {
    metrics.add({ ...own, member, role, state }, { member_info: 1 });
    metrics.add({ ...own, member }, { member_healthy: healthy, member_lag_bytes: lagBytes });
  }
  for (const [kind, list] of [["slot", slots] as const, ["subscription", subscriptions] as const]) {
    for (const one of list) {
      const about = { ...own, database: one.database, [kind]: one.name };
      metrics.add({ ...about, state: one.state }, { [`${kind}_info`]: 1 });
      metrics.add(about, {
        [`${kind}_lag_bytes`]: one.lagBytes,
        [`${kind}_lag_seconds`]: one.lagSeconds,
        [`${kind}_retained_wal_bytes`]: one.retainedWalBytes,
      });
    }
  }
}

function addGroup(metrics: Metrics, { metadata, status }: GroupObject): void {
  const { conditions = [], members = [], lastPromotion, term, writeDelayMs, unacknowledged } = status;
  const own = { resource_namespace: metadata.namespace, pg_group: metadata.name };
  metrics.add(own, {
    group_term: term,
    group_write_delay_seconds: writeDelayMs === undefined ? undefined : writeDelayMs / 1000,
    group_unacknowledged_transactions: unacknowledged?.transactions,
  });
  for (const condition of conditions) metrics.add(conditionLabels(own, condition), { group_condition: 1 });
  if (lastPromotion) {
    const { result, time, dataLoss } = lastPromotion;
    metrics.add({ ...own, result }, { group_last_promotion_timestamp_seconds: seconds(time) });
    metrics.add(own, { group_last_promotion_possible_loss: dataLoss === "Possible" });
  }
  for (const { name: member, role, state, lagBytes, lagSeconds, catchUpSeconds, conflicts, parked } of members) {
    metrics.add({ ...own, member }, { group_member_catch_up_seconds: catchUpSeconds });
    metrics.add({ ...own, member, role, state }, { group_member_info: 1 });
    metrics.add({ ...own, member }, { group_member_conflicts_total: conflicts, group_member_parked_changes: parked });
    metrics.add({ ...own, member }, { group_member_lag_bytes: lagBytes, group_member_lag_seconds: lagSeconds });
  }
}

function addCopy(metrics: Metrics, { metadata, status }: CopyObject): void {
  const { conditions = [], lastSuccessTime, lastRun } = status;
  const own = { resource_namespace: metadata.namespace, pg_copy: metadata.name };
  for (const condition of conditions) metrics.add(conditionLabels(own, condition), { copy_condition: 1 });
  metrics.add(own, {
    copy_last_success_timestamp_seconds: seconds(lastSuccessTime),
    copy_last_run_rows: lastRun?.rows,
    copy_last_run_seconds: lastRun?.seconds,
  });
}

function addSync(metrics: Metrics, { metadata, status }: SyncObject): void {
  const own = { resource_namespace: metadata.namespace, pg_sync: metadata.name };
  for (const condition of status.conditions ?? []) metrics.add(conditionLabels(own, condition), { sync_condition: 1 });
  metrics.add(own, {
    sync_lag_bytes: status.lagBytes,
    sync_lag_seconds: status.lagSeconds,
    sync_retained_wal_bytes: status.retainedWalBytes,
    sync_changelog_bytes: status.changelogBytes,
  });
}

export async function resourceMetrics(caches: Caches, { copies, syncs }: OptionalCaches): Promise<string> {
  const { clusters, groups } = caches;
  const metrics = new Exposition("pgbaton_", HELP);
  // A shadow cluster is shown through its parent, and its coming and going should alert nobody.
  const shown = clusters.all().filter(({ metadata }) => !(labels.shadowOf in metadata.labels));
  for (const batch of inBatches(shown, BATCH)) {
    for (const cluster of batch) addCluster(metrics, cluster, caches);
    // The failover loops share this thread.
    await setImmediate();
  }
  for (const group of groups.all()) addGroup(metrics, group);
  for (const copy of copies.all()) addCopy(metrics, copy);
  for (const sync of syncs.all()) addSync(metrics, sync);
  return metrics.text();
}
