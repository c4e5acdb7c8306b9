// During an online upgrade there are two clusters: the user's, and its shadow on the new version. Each has its own pods,
// record and failover loop. The Services, Secrets and poolers are the user's cluster's, and lead to whichever side serves.
import { labels, names } from "../../api/names.ts";
import type { ClusterRecord } from "../../api/record.ts";
import type { Archive, Recovery } from "../../api/recovery-protocol.ts";
import { folderOf, underWay, type UpgradeRecord } from "../../api/upgrade-record.ts";
import type { Pod } from "../../kube/kinds.ts";
import type { Cluster, OperatorContext } from "../context.ts";

/** The cluster whose Services, Secrets, CA and repository it has. */
export const frontOf = (cluster: Cluster): Cluster => cluster.parent ?? cluster;

/** Set while an upgrade has, or may have, a shadow cluster. */
export function shadowNameOf({ name, upgrade }: Cluster): string | undefined {
  const hasShadow = underWay(upgrade)?.method === "Online" && upgrade?.phase !== "Checking";
  return upgrade && hasShadow ? names.shadow(name, upgrade.to) : undefined;
}

/** A shadow cluster whose record has moved to its parent. Nothing may steer its members, or make it another record. */
export const hasHandedOver = ({ parent, upgrade }: Cluster, record: ClusterRecord | undefined): boolean =>
  parent !== undefined &&
  (record ? record.guests !== undefined : ["Adopting", "Rebuilding", "Finishing"].includes(upgrade?.phase ?? ""));

/** The old side would follow it, and so lose its databases too. */
export const replacesServingShadow = ({ parent, upgrade }: Cluster, record: ClusterRecord): boolean =>
  parent !== undefined && upgrade?.serving === "new" && record.cluster !== upgrade.newCluster;

/** Whether clients are to be sent to the members of this record. */
export function serves(cluster: Cluster, record: ClusterRecord | undefined): boolean {
  const upgrade = underWay(cluster.upgrade);
  if (cluster.parent) return upgrade?.serving === "new" && !hasHandedOver(cluster, record);
  return upgrade?.method !== "Online" || upgrade.serving === "old" || record?.cluster === upgrade.newCluster;
}

/** The pods of the members that its record can have. */
export function memberPods({ caches }: OperatorContext, cluster: Cluster, record: ClusterRecord | undefined): Pod[] {
  const { namespace, name, parent } = cluster;
  const owners = record?.guests && !parent ? [name, record.guests.cluster] : [name];
  return owners.flatMap((owner) =>
    caches.pods
      .labelled({ namespace, name: owner })
      .filter(({ metadata }) => /^-\d+$/.test(metadata.name.replace(owner, ""))),
  );
}

/** The cluster whose standbys the -ro Service selects. */
export function readersOf(cluster: Cluster, record: ClusterRecord | undefined): string {
  if (cluster.parent) return cluster.name;
  if (record?.guests) return record.guests.last ? cluster.name : record.guests.cluster;
  return (serves(cluster, record) ? undefined : shadowNameOf(cluster)) ?? cluster.name;
}

export const shadowLabels = ({ parent }: Cluster): Record<string, string> =>
  parent ? { [labels.shadowOf]: parent.name } : {};

function inFolder(archive: Archive | undefined, upgrade: UpgradeRecord): Archive | undefined {
  const { serving, cutoverTime, phase } = upgrade;
  const servesFrom = serving === "new" ? cutoverTime : undefined;
  return archive && { ...archive, part: { folder: folderOf(upgrade), servesFrom, discard: phase === "Undoing" } };
}

/** What the agents of the new version are told: the same repositories, with a folder of their own. */
export function recoveryFor(cluster: Cluster, recovery: Recovery | undefined): Recovery | undefined {
  const upgrade = underWay(cluster.upgrade);
  if (upgrade?.to !== cluster.spec.version) return recovery;
  return {
    version: 1,
    archive: inFolder(recovery?.archive, upgrade),
    secondArchive: inFolder(recovery?.secondArchive, upgrade),
    continuation: upgrade.continuation,
  };
}
