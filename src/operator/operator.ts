import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { ClusterController } from "../cluster/controller.ts";
import { createCaches } from "../cluster/world.ts";
import { Kube } from "../kube/client.ts";
import { defaultNamespace, loadKubeconfig, type KubeconfigFlags } from "../kube/kubeconfig.ts";
import { runElection } from "../kube/leader-election.ts";
import { Transport } from "../kube/transport.ts";
import { close, serveProbes } from "../runtime/http.ts";
import { createLogger } from "../runtime/log.ts";
import { shutdownSignal } from "../runtime/shutdown.ts";

export interface OperatorOptions extends KubeconfigFlags {
  agentImage: string;
  namespaces: string[];
  healthPort: number;
  logLevel: string;
}

export async function runOperator(options: OperatorOptions): Promise<void> {
  const signal = shutdownSignal();
  const log = createLogger(options.logLevel);
  const config = loadKubeconfig(options);
  const transport = new Transport(config);
  const kube = new Kube(transport);
  const caches = createCaches(kube, options.namespaces, log);
  const controller = new ClusterController({ kube, caches, agentImage: options.agentImage }, log);
  const probes = await serveProbes({ "/healthz": () => true, "/readyz": () => controller.synced }, options.healthPort);
  log.info({ namespaces: options.namespaces }, "The operator has started.");

  const election = {
    lease: { namespace: process.env.POD_NAMESPACE ?? defaultNamespace(config), name: "pgbaton" },
    identity: `${process.env.POD_NAME ?? hostname()}_${randomBytes(4).toString("hex")}`,
    lead: (leading: AbortSignal) => controller.lead(leading),
  };
  await Promise.all([controller.run(signal), runElection(kube, election, log, signal)]);
  close(probes);
  transport.close();
  log.info("The operator has stopped.");
}
