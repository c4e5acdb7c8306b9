// What clusters of one namespace owe each other, when one follows or is cloned from the other.
import { databasesOf } from "../../api/cluster-spec.ts";
import { names } from "../../api/names.ts";
import { SUPERUSER_ROLE } from "../../api/own-roles.ts";
import type { ClusterRecord } from "../../api/record.ts";
import { secretText } from "../../kube/kinds.ts";
import { listSome } from "../../logical/names.ts";
import type { Observation } from "../failover/plan/observed.ts";
import type { Problem } from "../../api/problem.ts";
import { cachedRecord } from "../failover/record-store.ts";
import { parseCluster, type Cluster, type OperatorContext } from "../context.ts";

/** Also while it has yet to be promoted. */
export const followed = ({ spec, object }: Cluster): string | undefined =>
  spec.follow?.cluster ?? object.status.following?.cluster;

/** The neighbour that it needs a login on. */
export const streamsFrom = (cluster: Cluster): string | undefined =>
  followed(cluster) ?? cluster.spec.bootstrap?.clone?.cluster;

export function neighbour(
  context: OperatorContext,
  { namespace }: Cluster,
  name: string | undefined,
): Cluster | undefined {
  const object = name === undefined ? undefined : context.caches.clusters.get({ namespace, name });
  const cluster = object && parseCluster(context, object);
  return cluster && !("invalid" in cluster) ? cluster : undefined;
}

/** Set in a swap: the source that this cluster follows is meant to follow it. */
export function handoffTo(
  context: OperatorContext,
  cluster: Cluster,
  record: ClusterRecord | undefined,
): Observation["handoff"] {
  const source = neighbour(context, cluster, record?.following?.cluster);
  if (source?.spec.follow?.cluster !== cluster.name) return undefined;
  const { following } = cachedRecord(context, source).record ?? {};
  return { cluster: source.name, end: following && (following.from ?? 0) };
}

/** A follower has its source's roles, and cannot change their passwords. */
export function inheritedPassword(context: OperatorContext, cluster: Cluster, role: string): string | undefined {
  const name = cluster.object.status.following && cluster.spec.follow?.cluster;
  if (!name) return undefined;
  const secret = role === SUPERUSER_ROLE ? names.superuserSecret(name) : names.roleSecret(name, role);
  return secretText(context.caches.secrets.get({ namespace: cluster.namespace, name: secret }), "password");
}

/** Once promoted it keeps its own spec, and prunes what pgbaton made for the source's. */
export function undeclared(context: OperatorContext, cluster: Cluster): Problem[] {
  const source = neighbour(context, cluster, cluster.spec.follow?.cluster);
  const declared = ({ spec }: Cluster) => [
    ...(spec.roles ?? []).map(({ name }) => `role ${name}`),
    ...databasesOf(spec).flatMap(({ name, publications = [], subscriptions = [] }) => [
      `database ${name}`,
      ...publications.map((one) => `publication ${one.name}`),
      ...subscriptions.map((one) => `subscription ${one.name}`),
    ]),
  ];
  const own = new Set(declared(cluster));
  const missing = source ? declared(source).filter((one) => !own.has(one)) : [];
  const message = `${source?.name ?? ""} declares ${listSome(missing)}. Declare the same here, or a promotion leaves them unmanaged or drops them.`;
  return missing.length > 0 ? [{ reason: "DiffersFromSource", message }] : [];
}
