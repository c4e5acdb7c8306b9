// pgbench through a cluster's pooler, in the background.
import { admit, clientPod, loginVariables } from "../test/harness/cluster/client-pod.ts";
import { kubectl } from "../test/harness/cluster/kubectl.ts";
import { controlPlane } from "../test/harness/cluster/nodes.ts";
import { poolerHostKey } from "../test/harness/cluster/pooler.ts";

/** It begins again whenever a fault has ended its clients. */
export async function startLoad(namespace: string, options = ""): Promise<void> {
  const script = `for run in $(seq 1000); do pgbench -n -c 4 -j 2 -M extended -T 3600 ${options} -d tcp_user_timeout=3000; sleep 1; done`;
  const env = [...loginVariables("shop-app", { PGHOST: poolerHostKey }), { name: "PGSSLMODE", value: "require" }];
  const client = { name: "load", namespace, node: controlPlane, image: "postgres:17", container: "pgbench", env };
  await admit("the load", [clientPod(["sh", "-c", script], { ...client, args: [] })]);
  await kubectl(["wait", "-n", namespace, "pod/load", "--for=condition=Ready", "--timeout=2m"]);
}

export const abortedClients = async (namespace: string): Promise<number> =>
  (await kubectl(["logs", "-n", namespace, "load"])).match(/client \d+ .*aborted/g)?.length ?? 0;
