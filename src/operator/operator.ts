import { randomBytes } from "node:crypto";
import { setMaxListeners } from "node:events";
import { hostname } from "node:os";
import { createBatchCaches, createCaches } from "../cluster/context.ts";
import { ClusterController } from "../cluster/controller.ts";
import { createCopyCaches } from "../copy/resource/context.ts";
import { CopyController } from "../copy/resource/controller.ts";
import { createGroupCaches } from "../group/context.ts";
import { GroupController } from "../group/controller.ts";
import { Kube } from "../kube/client.ts";
import { defaultNamespace, loadKubeconfig, type KubeconfigFlags } from "../kube/kubeconfig.ts";
import { runElection } from "../kube/leader-election.ts";
import { Zones } from "../kube/zones.ts";
import { close, serveProbes } from "../runtime/http.ts";
import { createLogger } from "../runtime/log.ts";
import { shutdownSignal } from "../runtime/shutdown.ts";
import { SyncController } from "../sync/resource/controller.ts";
import { UpgradeController } from "../upgrade/controller.ts";
import { CountingTransport, operatorMetrics } from "./metrics.ts";

export interface OperatorOptions extends KubeconfigFlags {
  agentImage: string;
  podTemplates: boolean;
  namespaces: string[];
  healthPort: number;
  logLevel: string;
}

export async function runOperator(options: OperatorOptions): Promise<void> {
  const signal = shutdownSignal();
  const log = createLogger(options.logLevel);
  const config = loadKubeconfig(options);
  const transport = new CountingTransport(config);
  const kube = new Kube(transport);
  const caches = createCaches(kube, options.namespaces, log);
  const batch = createBatchCaches(kube, options.namespaces, log);
  let leaseUid: string | undefined;
  const context = {
    kube,
    caches,
    batch,
    agentImage: options.agentImage,
    allowsPodTemplates: options.podTemplates,
    site: () => leaseUid,
    zones: new Zones(kube),
  };
  const controller = new ClusterController(context, log);
  const groupCaches = createGroupCaches(kube, options.namespaces, log);
  const groupContext = {
    ...context,
    ...groupCaches,
    primaryConnectionOf: controller.primaryConnectionOf.bind(controller),
  };
  const groups = new GroupController(groupContext, log);
  const upgrades = new UpgradeController({ ...groupContext, clusters: controller }, log);
  const copyCaches = createCopyCaches(kube, options.namespaces, log);
  const copies = new CopyController({ ...context, ...copyCaches }, log);
  const syncs = new SyncController(groupContext, options.namespaces, log);
  let leadership: AbortSignal | undefined;
  const metrics = operatorMetrics(
    transport,
    { ...caches, ...groupCaches },
    { ...copyCaches, syncs: syncs.syncs },
    () => leadership?.aborted === false,
  );
  const checks = { "/healthz": () => true, "/readyz": () => controller.synced };
  const probes = await serveProbes(checks, options.healthPort, undefined, metrics);
  log.info({ namespaces: options.namespaces }, "The operator has started.");

  const election = {
    lease: { namespace: process.env.POD_NAMESPACE ?? defaultNamespace(config), name: "pgbaton" },
    identity: `${process.env.POD_NAME ?? hostname()}_${randomBytes(4).toString("hex")}`,
    onLease: (uid: string) => (leaseUid = uid),
    lead: async (leading: AbortSignal) => {
      leadership = leading;
      setMaxListeners(0, leading);
      await Promise.all([controller, groups, upgrades, copies, syncs].map((one) => one.lead(leading)));
    },
  };
  await Promise.all([
    controller.run(signal),
    groups.run(signal),
    copies.run(signal),
    syncs.run(signal),
    batch.jobs.run(signal),
    batch.cronJobs.run(signal),
    runElection(kube, election, log, signal),
  ]);
  close(probes);
  transport.close();
  log.info("The operator has stopped.");
}
