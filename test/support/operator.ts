// The built operator as a process, with the chart's RBAC and nothing more.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { root } from "../../scripts/cluster/run.ts";
import { Kube } from "../../src/kube/client.ts";
import { loadKubeconfig } from "../../src/kube/kubeconfig.ts";
import { Transport } from "../../src/kube/transport.ts";
import { startApiServer } from "./api-server.ts";

export const command = join(root, "dist/pgbaton.js");

export function connect(kubeconfig) {
  const transport = new Transport(loadKubeconfig({ kubeconfig }));
  return { transport, kube: new Kube(transport) };
}

/** An API server into which crds/ and deploy/ have been applied. */
export async function startInstalledApi() {
  const api = await startApiServer();
  await api.kubectl(["apply", "-f", "crds/", "-f", "deploy/"]);
  await api.kubectl(["wait", "--for=condition=Established", "crd/postgresreplications.pgbaton.io"]);
  const operatorKubeconfig = await api.kubeconfigFor("pgbaton-system", "pgbaton");
  return { ...api, ...connect(api.kubeconfig), operatorKubeconfig };
}

export function startOperator(api, ...flags) {
  const args = ["operator", "--agent-image=pgbaton:test", "--health-port=0", `--kubeconfig=${api.operatorKubeconfig}`];
  const child = spawn(process.execPath, [command, ...args, ...flags], { stdio: ["ignore", "pipe", "pipe"] });
  const exited = once(child, "exit");
  const operator = {
    child,
    log: "",
    /** Resolves with the exit status. */
    async stop(signal = "SIGTERM") {
      child.kill(signal);
      child.kill("SIGCONT");
      return (await exited)[0];
    },
  };
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (operator.log += chunk));
  return operator;
}

export const resource = (namespace, spec = {}, name = "shop") => ({
  apiVersion: "pgbaton.io/v1alpha1",
  kind: "PostgresReplication",
  metadata: { namespace, name },
  spec: { storage: { size: "1Gi" }, ...spec },
});

export const conditionOf = (status, type) => status.conditions?.find((condition) => condition.type === type);
