// From a subscription's `source` to an address and a login. Everything is looked up in the resource's own namespace.
import type { Subscription } from "../../api/logical-spec.ts";
import { names, ports } from "../../api/names.ts";
import type { Ref } from "../../kube/client.ts";
import { kinds, secretText } from "../../kube/kinds.ts";
import type { DeclaredSubscription } from "../../logical/declared.ts";
import { internalName, listSome, suggestion } from "../../logical/names.ts";
import { parseConnectionString } from "../../postgres/connection-string.ts";
import { messageOf } from "../../runtime/errors.ts";
import { parseCluster, type Cluster, type OperatorContext } from "../context.ts";
import { sourceDatabase, subscriberRole } from "./logins.ts";

type Resolved = DeclaredSubscription["remote"];

/** A user's Secret has no label of ours, so it is in no cache. */
export async function readUserSecret(
  { kube }: Pick<OperatorContext, "kube">,
  namespace: string,
  { name, key }: { name: string; key: string },
) {
  const secret = await kube.get(kinds.secret, { namespace, name });
  const value = secretText(secret, key);
  if (value !== undefined) return { value, ca: secretText(secret, "ca.crt") };
  if (!secret) return { problem: `there is no Secret ${name} in namespace ${namespace}.` };
  return { problem: `Secret ${name} has no key ${key}.${suggestion(key, Object.keys(secret.data))}` };
}

export async function readUserConfigMap(
  { kube }: Pick<OperatorContext, "kube">,
  namespace: string,
  { name, key }: { name: string; key: string },
) {
  const configMap = await kube.get(kinds.configMap, { namespace, name });
  if (!configMap) return { problem: `there is no ConfigMap ${name} in namespace ${namespace}.` };
  const value = Object.hasOwn(configMap.data, key) ? configMap.data[key] : undefined;
  if (value !== undefined) return { value };
  const keys = Object.keys(configMap.data);
  return { problem: `ConfigMap ${name} has no key ${key}.${keys.length > 0 ? ` It has ${listSome(keys)}.` : ""}` };
}

/** The database of a PostgresReplication that a source names. Default: the first that it declares. */
export function findDatabase(
  { caches }: OperatorContext,
  { namespace, name }: Ref,
  database: string | undefined,
): { dbname: string; cluster: Cluster } | { problem: string; missing?: boolean } {
  const object = caches.clusters.get({ namespace, name });
  const cluster = object && parseCluster({ caches }, object);
  if (!cluster) {
    const known = caches.clusters
      .all()
      .flatMap(({ metadata }) => (metadata.namespace === namespace ? [metadata.name] : []));
    const problem = `there is no PostgresReplication ${name} in namespace ${namespace}.${suggestion(name, known)}`;
    return { problem, missing: true };
  }
  if ("invalid" in cluster) return { problem: `the spec of ${name} is invalid.` };
  const dbname = sourceDatabase(database, cluster);
  const databases = cluster.spec.databases.map((one) => one.name);
  if (databases.includes(dbname)) return { dbname, cluster };
  return { problem: `${name} declares no database ${dbname}.${suggestion(dbname, databases)}` };
}

function fromCluster(
  context: OperatorContext,
  { namespace }: Cluster,
  { source }: Subscription,
  name: string,
  role: string,
): Resolved {
  const found = findDatabase(context, { namespace, name }, source.database);
  if ("problem" in found) return { problem: found.problem };
  const { caches } = context;
  const { dbname } = found;

  const secret = caches.secrets.get({ namespace, name: names.roleSecret(name, role) });
  const host = secretText(secret, "host");
  const password = secretText(secret, "password");
  const ca = secretText(secret, "ca.crt");
  // By address, so that replication does not depend on DNS, which may have been on the node that was lost.
  const hostaddr = caches.services.get({ namespace, name: names.readWrite(name) })?.spec.clusterIP;
  if (!host || !password || !hostaddr) return { problem: `${name} has not made its login yet.` };
  return { host, hostaddr, port: ports.postgres, user: role, password, dbname, sslmode: "verify-full", ca };
}

export async function resolveSubscription(
  context: OperatorContext,
  cluster: Cluster,
  { clusterId, database }: { clusterId: string; database: string },
  subscription: Subscription,
): Promise<DeclaredSubscription> {
  const { cluster: servedBy, secretRef } = subscription.source;
  if (servedBy !== undefined || !secretRef) {
    const role = subscriberRole(cluster.name, database, subscription.name);
    return {
      ...subscription,
      servedBy,
      defaultSlot: role,
      remote: fromCluster(context, cluster, subscription, servedBy ?? "", role),
    };
  }
  // Clusters of one name, in other places or at other times, may share this publisher.
  const defaultSlot = internalName("ext", [cluster.name, subscription.name], [database, clusterId]);
  const secret = await readUserSecret(context, cluster.namespace, secretRef);
  try {
    const remote =
      secret.value === undefined ? { problem: secret.problem } : parseConnectionString(secret.value, secret.ca);
    return { ...subscription, defaultSlot, remote };
  } catch (error) {
    return {
      ...subscription,
      defaultSlot,
      remote: { problem: `the connection string in Secret ${secretRef.name}: ${messageOf(error)}.` },
    };
  }
}
