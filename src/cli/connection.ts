import { Kube } from "../kube/client.ts";
import { kinds, type ClusterObject } from "../kube/kinds.ts";
import { defaultNamespace, loadKubeconfig, type KubeconfigFlags } from "../kube/kubeconfig.ts";
import { hasStatus, Transport } from "../kube/transport.ts";
import { now, sleep } from "../runtime/wait.ts";

export interface GlobalFlags extends KubeconfigFlags {
  namespace?: string;
}

export interface Connection {
  kube: Kube;
  namespace: string;
}

export function connect(flags: GlobalFlags): Connection {
  const config = loadKubeconfig(flags);
  return { kube: new Kube(new Transport(config)), namespace: flags.namespace ?? defaultNamespace(config) };
}

export async function listClusters(kube: Kube, namespace: string | undefined): Promise<ClusterObject[]> {
  try {
    return (await kube.list(kinds.cluster, { namespace })).items;
  } catch (error) {
    if (!hasStatus(error, 404)) throw error;
    throw new Error("this Kubernetes cluster has no PostgresReplication type: install pgbaton first", { cause: error });
  }
}

export async function findCluster({ kube, namespace }: Connection, name: string): Promise<ClusterObject> {
  const found = name ? await kube.get(kinds.cluster, { namespace, name }) : undefined;
  if (found) return found;
  const others = (await listClusters(kube, namespace)).map(({ metadata }) => metadata.name);
  const hint = others.length > 0 ? `It has: ${others.join(", ")}` : "Pass -n for another namespace";
  throw new Error(`namespace ${namespace} has no PostgresReplication "${name}". ${hint}`);
}

export function checkMember({ metadata, status }: ClusterObject, member: string): void {
  const members = status.members?.map(({ name }) => name) ?? [];
  if (members.includes(member)) return;
  const hint =
    members.length > 0 ? `Choose one of ${members.join(", ")}` : "It has no status: is the operator running?";
  throw new Error(`${metadata.name} has no member "${member}". ${hint}`);
}

const POLL_MS = 200;

export async function awaitCluster(
  connection: Connection,
  name: string,
  { done, otherwise, timeout }: { done: (cluster: ClusterObject) => boolean; otherwise: string; timeout: number },
): Promise<ClusterObject> {
  const deadline = now() + timeout * 1000;
  for (;;) {
    const cluster = await findCluster(connection, name);
    if (done(cluster)) return cluster;
    if (now() > deadline) throw new Error(`after ${timeout} s, ${otherwise}. See: pgbaton status ${name}`);
    await sleep(POLL_MS);
  }
}
