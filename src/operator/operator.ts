import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { ClusterController } from "../cluster/controller.ts";
import { createCaches } from "../cluster/world.ts";
import { GroupController } from "../group/controller.ts";
import { createGroupCaches } from "../group/world.ts";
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
  const world = { kube, caches, agentImage: options.agentImage };
  const controller = new ClusterController(world, log);
  const groups = new GroupController(
    {
      ...world,
      ...createGroupCaches(kube, options.namespaces, log),
      doorOf: (ref, until) => controller.doorOf(ref, until),
    },
    log,
  );
  const probes = await serveProbes({ "/healthz": () => true, "/readyz": () => controller.synced }, options.healthPort);
  log.info({ namespaces: options.namespaces }, "The operator has started.");

  const election = {
    lease: { namespace: process.env.POD_NAMESPACE ?? defaultNamespace(config), name: "pgbaton" },
    identity: `${process.env.POD_NAME ?? hostname()}_${randomBytes(4).toString("hex")}`,
    lead: async (leading: AbortSignal) => {
      await Promise.all([controller.lead(leading), groups.lead(leading)]);
    },
  };
  await Promise.all([controller.run(signal), groups.run(signal), runElection(kube, election, log, signal)]);
  close(probes);
  transport.close();
  log.info("The operator has stopped.");
}
