// Where clients are sent.
import { sortsDifferently } from "../../api/collation.ts";
import { annotations, CONTAINER, labels, names } from "../../api/names.ts";
import { nameOf } from "../../api/record.ts";
import { parseQuantity } from "../../api/units.ts";
import { underWay } from "../../api/upgrade-record.ts";
import { conditionOf, kinds, type Pod } from "../../kube/kinds.ts";
import { clusterLabels, requestLimits, type Cluster, type OperatorContext } from "../context.ts";
import { frontOf, memberPods, serves } from "../upgrading/sides.ts";
import { currentReport, servingPrimary, type ObservedCluster } from "./plan/observed.ts";

type Seen = Pick<ObservedCluster, "record" | "pods">;

export interface Routes {
  primary: string;
  /** By pod: its role label, or null for none. A pod that is not listed keeps what it has. */
  roles: Map<string, "primary" | "standby" | null>;
}

/** Whether -ro may reach a standby. One that has been dropped returns at half the limit, so that it does not flap. */
export function isReadable(
  seen: Seen & Pick<ObservedCluster, "policy">,
  name: string,
  was: boolean,
  maxLagBytes: number,
): boolean {
  if (seen.policy.outside.includes(name)) return false;
  const id = seen.record.members.findLast((member) => member.name === name)?.id;
  if (id && sortsDifferently(currentReport(seen, id)) && !sortsDifferently(currentReport(seen, seen.record.primary)))
    return false;
  const lag = servingPrimary(seen)?.standbys.find((standby) => standby.id === id)?.lagBytes;
  return lag === undefined ? was : lag <= maxLagBytes / (was ? 1 : 2);
}

/** A label moves the -ro Service, and kube-proxy would make the writers wait a second behind that change. */
const HEAD_START_MS = 500;

/** Routes change only while a primary serves: until then there is nowhere better to send anyone. */
export function planRoutes(seen: Seen, current: Map<string, string | undefined>): Routes | undefined {
  const { record, pods } = seen;
  const serving = servingPrimary(seen);
  if (!serving) return undefined;
  const primary = nameOf(record, record.primary);
  const roles: Routes["roles"] = new Map();
  for (const { name, report } of serving.forMs < HEAD_START_MS ? [] : pods) {
    const id = report?.id ?? record.members.findLast((member) => member.name === name)?.id ?? "";
    const streaming = serving.standbys.some((standby) => standby.id === id && standby.streaming);
    if (name === primary) roles.set(name, "primary");
    else if (streaming && (!report || currentReport(seen, id)?.data === "ready")) roles.set(name, "standby");
    // A standby that is only reconnecting keeps its readers.
    else if (report?.data !== "ready" || current.get(name) === "primary") roles.set(name, null);
  }
  return { primary, roles };
}

/** Postgres is ready, and only another container keeps the pod from being so. The -rw Service reaches it all the same. */
export const isHeldBackBySidecar = (pod: Pod | undefined): boolean =>
  pod?.metadata.deletionTimestamp === undefined &&
  conditionOf(pod, "ContainersReady")?.status === "False" &&
  pod?.status.containerStatuses.some(({ name, ready }) => name === CONTAINER && ready) === true;

const readWriteRef = ({ namespace, name }: Cluster) => ({ namespace, name: names.readWrite(name) });

export const routedPod = ({ caches }: OperatorContext, cluster: Cluster): string | undefined =>
  caches.services.get(readWriteRef(cluster))?.spec.selector[labels.podName];

/**
 * The -rw Service selects its pod by name. One write then moves it whole, where two label changes would have
 * kube-proxy, which syncs once a second, send clients to both pods or to neither in between.
 *
 * False if the Service is not the cluster's, or this operator lags behind.
 */
async function routeWrites(
  context: OperatorContext,
  cluster: Cluster,
  { record }: Seen,
  primary: Pod,
): Promise<boolean> {
  const { kube, caches } = context;
  const service = caches.services.get(readWriteRef(cluster));
  if (service?.metadata.labels[labels.cluster] !== cluster.name) return false;

  // An operator that lags behind must not move clients back: to an earlier term, or to the other side of an upgrade.
  const era = underWay(cluster.upgrade)?.era;
  const routed = service.metadata.annotations[annotations.term];
  const [routedId, routedTerm, routedEra] = routed?.split("/") ?? [];
  if (routedId === record.cluster ? Number(routedTerm) > record.term : Number(routedEra) > (era ?? Infinity))
    return false;
  const wanted = [record.cluster, record.term, ...(era === undefined ? [] : [era])].join("/");
  const { name, labels: podLabels } = primary.metadata;
  const isHeldBack = isHeldBackBySidecar(primary);
  const isRouted = routedPod(context, cluster) === name && routed === wanted;
  if (isRouted && isHeldBack === (service.spec.publishNotReadyAddresses ?? false)) return true;
  const patch = {
    metadata: { resourceVersion: service.metadata.resourceVersion, annotations: { [annotations.term]: wanted } },
    spec: {
      selector: { ...clusterLabels(podLabels[labels.cluster] ?? cluster.name), [labels.podName]: name },
      publishNotReadyAddresses: isHeldBack || null,
    },
  };
  caches.services.offer(await kube.patch(kinds.service, service.metadata, patch, requestLimits(cluster)));
  return true;
}

export async function applyRoutes(context: OperatorContext, cluster: Cluster, seen: ObservedCluster): Promise<void> {
  const { kube, caches } = context;
  const pods = memberPods(context, cluster, seen.record);
  const current = new Map(pods.map(({ metadata }) => [metadata.name, metadata.labels[labels.role]]));
  const routes = planRoutes(seen, current);
  const primary = pods.find(({ metadata }) => metadata.name === routes?.primary);
  if (!routes || !primary) return;
  // A shadow cluster has a Service of its own too. Clients move only once the side that they move to takes writes.
  const isRouted = serves(cluster, seen.record) && !cluster.upgrade?.holding;
  for (const owner of [...(isRouted ? [frontOf(cluster)] : []), ...(cluster.parent ? [cluster] : [])])
    if (!(await routeWrites(context, owner, seen, primary))) return;

  // The old primary's label goes first, so that two pods never have it.
  const maxLagBytes = parseQuantity(cluster.spec.readOnly.maxLag);
  const rank = (name: string) => (name === routes.primary ? 1 : 0);
  for (const { metadata } of pods.sort((a, b) => rank(a.metadata.name) - rank(b.metadata.name))) {
    const role = routes.roles.has(metadata.name) ? routes.roles.get(metadata.name) : current.get(metadata.name);
    const was = metadata.labels[labels.readable];
    const readable = role === "standby" ? String(isReadable(seen, metadata.name, was !== "false", maxLagBytes)) : null;
    if ((role ?? null) === (current.get(metadata.name) ?? null) && readable === (was ?? null)) continue;
    const changed = { [labels.role]: role ?? null, [labels.readable]: readable };
    const patch = { metadata: { resourceVersion: metadata.resourceVersion, labels: changed } };
    caches.pods.offer(await kube.patch(kinds.pod, metadata, patch, requestLimits(cluster)));
  }
}
