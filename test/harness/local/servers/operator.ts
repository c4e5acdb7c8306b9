// The built operator as a process, with the chart's RBAC and nothing more.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { delimiter, join } from "node:path";
import { Kube } from "../../../../src/kube/client.ts";
import { loadKubeconfig } from "../../../../src/kube/kubeconfig.ts";
import { Transport } from "../../../../src/kube/transport.ts";
import { root } from "../../run.ts";
import { startApiServer } from "./api-server.ts";
import { pgBin } from "./postgres.ts";

export const command = join(root, "dist/pgbaton.js");

export function connect(kubeconfig: string) {
  const transport = new Transport(loadKubeconfig({ kubeconfig }));
  return { transport, kube: new Kube(transport) };
}

/** An API server into which crds/ and deploy/ have been applied. */
export async function startInstalledApi(site = 0) {
  const api = await startApiServer(site);
  await api.kubectl(["apply", "-f", "crds/", "-f", "deploy/"]).catch(async (error: unknown) => {
    await api.stop();
    throw error;
  });
  await api.kubectl(["wait", "--for=condition=Established", "crd", "--all"]);
  const operatorKubeconfig = await api.kubeconfigFor("pgbaton-system", "pgbaton");
  return { ...api, ...connect(api.kubeconfig), operatorKubeconfig };
}

/** `command` is another build of the operator than this checkout's. */
export function startOperator(
  api: { operatorKubeconfig: string; path?: string; command?: string },
  ...flags: string[]
) {
  const args = ["operator", "--agent-image=pgbaton:test", "--health-port=0", `--kubeconfig=${api.operatorKubeconfig}`];
  const env = {
    ...process.env,
    PATH: api.path ?? [process.env.PG_DUMP_BIN ?? pgBin, process.env.PATH].join(delimiter),
    PGBATON_FAILPOINTS: "1",
  };
  const child = spawn(process.execPath, [api.command ?? command, ...args, ...flags], {
    env,
    stdio: ["ignore", "pipe", "pipe"],
  });
  const exited = once(child, "exit") as Promise<[number | null]>;
  const operator = {
    child,
    exited,
    log: "",
    /** Resolves with the exit status. */
    async stop(signal: NodeJS.Signals = "SIGTERM") {
      child.kill(signal);
      child.kill("SIGCONT");
      return (await exited)[0];
    },
  };
  for (const stream of [child.stdout, child.stderr])
    stream.on("data", (chunk: Buffer) => (operator.log += chunk.toString()));
  return operator;
}
