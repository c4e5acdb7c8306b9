// What the cluster controller sees of Kubernetes.
import { ClusterSpec } from "../api/cluster-spec.ts";
import { specIssues } from "../api/fields.ts";
import { labels } from "../api/names.ts";
import { requestTimeoutMs } from "../api/timing.ts";
import { parseDuration } from "../api/units.ts";
import { stopsMembers, type UpgradeRecord } from "../api/upgrade-record.ts";
import { Cache } from "../kube/cache.ts";
import type { Kube } from "../kube/client.ts";
import { commonMetadata } from "../kube/common-metadata.ts";
import { kinds, type ClusterObject, type Kind, type KubeObject } from "../kube/kinds.ts";
import type { Owner } from "../kube/owned.ts";
import type { Zones } from "../kube/zones.ts";
import type { Logger } from "../runtime/log.ts";
import { effectiveSpec, onSide } from "./effective-spec.ts";
import { storedUpgrade, type StoredUpgrade } from "./upgrading/record-store.ts";
import { shadowNameOf } from "./upgrading/sides.ts";

export function createCaches(kube: Kube, namespaces: string[], log: Logger) {
  const ours = {
    namespaces,
    labelSelector: `${labels.managedBy}=pgbaton`,
    indexLabels: [
      labels.cluster,
      labels.pooler,
      labels.readPooler,
      labels.group,
      labels.groupReader,
      labels.copy,
      labels.sync,
      labels.drill,
      labels.repository,
      labels.conversion,
    ],
  };
  const cache = <T extends KubeObject>(kind: Kind<T>) => new Cache(kube, kind, ours, log);
  return {
    clusters: new Cache(kube, kinds.cluster, { namespaces }, log),
    pods: cache(kinds.pod),
    services: cache(kinds.service),
    secrets: cache(kinds.secret),
    configMaps: cache(kinds.configMap),
    claims: cache(kinds.claim),
    statefulSets: cache(kinds.statefulSet),
    deployments: cache(kinds.deployment),
    disruptionBudgets: cache(kinds.disruptionBudget),
  };
}

/** Apart from the others, so that failover never waits for these. */
export function createBatchCaches(kube: Kube, namespaces: string[], log: Logger) {
  const ours = {
    namespaces,
    labelSelector: `${labels.managedBy}=pgbaton`,
    indexLabels: [labels.cluster, labels.copy, labels.drill, labels.conversion],
  };
  return { jobs: new Cache(kube, kinds.job, ours, log), cronJobs: new Cache(kube, kinds.cronJob, ours, log) };
}

export interface OperatorContext {
  batch: ReturnType<typeof createBatchCaches>;
  kube: Kube;
  caches: ReturnType<typeof createCaches>;
  /** The operator's own image, from which database pods take the agent. */
  agentImage: string;
  allowsPodTemplates: boolean;
  /** Tells this Kubernetes cluster from any other. Undefined until it is known. */
  site: () => string | undefined;
  zones: Zones;
}

export interface Cluster {
  namespace: string;
  name: string;
  object: ClusterObject;
  /** As it is in force. See effective-spec.ts. */
  spec: ClusterSpec;
  /** As the user wrote it. */
  declared: ClusterSpec;
  owner: Owner;
  /** The major upgrade that is under way, or the last one. A shadow cluster has its parent's. */
  upgrade?: UpgradeRecord;
  /** Set on a shadow cluster: the one that is being upgraded. */
  parent?: Cluster;
}

/** Its members are to have no pods. */
export const isStopped = ({ spec, upgrade, parent }: Cluster): boolean =>
  spec.hibernated || (!parent && upgrade !== undefined && stopsMembers(upgrade));

export const failoverAfterMs = ({ spec }: Cluster): number => parseDuration(spec.failover.after);

/** For what the failover loop asks of agents and of the API server. */
export const requestLimits = (cluster: Cluster) => ({ timeoutMs: requestTimeoutMs(failoverAfterMs(cluster)) });

export const clusterLabels = (name: string) => ({ [labels.cluster]: name, [labels.managedBy]: "pgbaton" });

type Parsed = Cluster | { invalid: string };

/** `basis` is what it depends on beside the resource: its upgrade's record, or its parent. */
const parsed = new WeakMap<ClusterObject, { basis: unknown; cluster: Parsed }>();

export function parseCluster(context: Pick<OperatorContext, "caches">, object: ClusterObject): Parsed {
  const { clusters, configMaps } = context.caches;
  const remembered = (basis: unknown, make: () => Parsed) => {
    const known = parsed.get(object);
    const cluster = known && known.basis === basis ? known.cluster : make();
    parsed.set(object, { basis, cluster });
    return cluster;
  };
  const parentName = object.metadata.labels[labels.shadowOf];
  if (parentName === undefined) {
    const stored = storedUpgrade(configMaps, object);
    return remembered(stored, () => parse(object, stored));
  }
  const found = clusters.get({ namespace: object.metadata.namespace, name: parentName });
  const parent = found && !(labels.shadowOf in found.metadata.labels) ? parseCluster(context, found) : undefined;
  return remembered(parent, () => parseShadow(object, parent));
}

function parseShadow(object: ClusterObject, parent: Parsed | undefined): Parsed {
  if (!parent || "invalid" in parent || !parent.upgrade || shadowNameOf(parent) !== object.metadata.name)
    return { invalid: `It has the label ${labels.shadowOf}, and no upgrade that is under way has it as its shadow.` };
  const { upgrade } = parent;
  const own = parse(object, {});
  return "invalid" in own ? own : { ...own, spec: onSide(own.spec, upgrade, "new"), upgrade, parent };
}

function parse(object: ClusterObject, { record: upgrade, unreadable }: StoredUpgrade): Parsed {
  if (unreadable) return { invalid: unreadable };
  const spec = ClusterSpec.safeParse(object.spec);
  if (!spec.success) return { invalid: specIssues(spec.error) };
  const { namespace, name } = object.metadata;
  const owner = { kind: kinds.cluster, object, labels: clusterLabels(name), common: commonMetadata(spec.data).usable };
  const effective = effectiveSpec(name, spec.data, object.status, upgrade);
  return { namespace, name, object, spec: effective, declared: spec.data, owner, upgrade };
}
