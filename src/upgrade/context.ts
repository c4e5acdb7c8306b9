// What the code that acts on an upgrade works with.
import { annotations, names } from "../api/names.ts";
import type { UpgradeRecord, Side } from "../api/upgrade-record.ts";
import type { Cluster } from "../cluster/context.ts";
import type { ClusterController } from "../cluster/controller.ts";
import type { FailoverLoop } from "../cluster/failover/loop.ts";
import type { ObservedCluster } from "../cluster/failover/plan/observed.ts";
import { cachedRecord } from "../cluster/failover/record-store.ts";
import type { GroupContext } from "../group/context.ts";
import type { EventDetails } from "../kube/events.ts";
import { kinds } from "../kube/kinds.ts";
import type { Logger } from "../runtime/log.ts";
import type { UpgradeStore } from "./record-store.ts";

export interface UpgradeOperator extends GroupContext {
  clusters: Pick<ClusterController, "loopOf" | "withoutDeclarations" | "showUpgrade">;
}

/** For one pass over an upgrade that is under way. */
export interface UpgradeContext {
  operator: UpgradeOperator;
  cluster: Cluster;
  store: UpgradeStore;
  log: Logger;
  signal: AbortSignal;
  recordEvent: (event: EventDetails) => void;
}

/** The PostgresReplication that runs a side of an online upgrade, until the shadow's record has moved. */
export const resourceOn = ({ name }: Cluster, { to }: UpgradeRecord, side: Side): string =>
  side === "old" ? name : names.shadow(name, to);

export interface Steered {
  loop: FailoverLoop;
  seen: ObservedCluster;
}

/** The failover loop of a resource in the cluster's namespace, and what it sees. Undefined while that has no record. */
export function steered(
  { operator, cluster }: Pick<UpgradeContext, "operator" | "cluster">,
  name = cluster.name,
): Steered | undefined {
  const loop = operator.clusters.loopOf({ namespace: cluster.namespace, name });
  const observation = loop?.observe(cachedRecord(operator, loop.cluster));
  return loop && observation?.record && { loop, seen: { ...observation, record: observation.record } };
}

export const steeredOn = (context: UpgradeContext, side: Side): Steered | undefined =>
  steered(context, resourceOn(context.cluster, context.store.record, side));

/** For tests: the operator exits here, if this step is the first in the list that the cluster's annotation has. */
export async function failpoint({ operator, cluster }: UpgradeContext, step: string): Promise<void> {
  const { metadata } = cluster.object;
  const [first, ...rest] = metadata.annotations[annotations.failpoint]?.split(",") ?? [];
  if (process.env.PGBATON_FAILPOINTS !== "1" || first !== step) return;
  const left = { [annotations.failpoint]: rest.join(",") || null };
  await operator.kube.patch(kinds.cluster, metadata, { metadata: { annotations: left } });
  process.exit(137);
}
