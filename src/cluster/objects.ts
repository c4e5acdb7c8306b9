// Keeps a cluster's Kubernetes objects as its spec asks.
import { names } from "../api/names.ts";
import type { Problem } from "../api/problem.ts";
import { commonMetadata } from "../kube/common-metadata.ts";
import type { Secret } from "../kube/kinds.ts";
import { OwnedObjects, relabel } from "../kube/owned.ts";
import type { Logger } from "../runtime/log.ts";
import { BackupObjects } from "./backup/objects.ts";
import { clusterLabels, type Cluster, type OperatorContext } from "./context.ts";
import type { Accounts } from "./databases/compile.ts";
import type { Observation } from "./failover/plan/observed.ts";
import {
  disruptionBudget,
  headlessService,
  readOnlyService,
  readWriteService,
  withOptions,
} from "./manifests/services.ts";
import { reconcileMetricQueries } from "./metrics/objects.ts";
import { ObjectWriter } from "./object-writer.ts";
import { clusterPodProblems } from "./pod-problems.ts";
import { reconcilePoolerObjects } from "./pooler/objects.ts";
import { reconcileRestore } from "./restore/reconcile.ts";
import { evictable } from "./rollout/budget.ts";
import { ClusterSecrets } from "./secrets.ts";
import { undeclared } from "./standby/neighbours.ts";
import type { KeptStatus } from "./status/facts.ts";
import { reconcileMembers } from "./storage/members.ts";
import { reconcileVolumes } from "./storage/volumes.ts";
import { tlsIn } from "./tls/trust.ts";
import { readersOf } from "./upgrading/sides.ts";

async function reconcileBudget(writer: ObjectWriter, observation: Observation): Promise<void> {
  const { name } = writer.cluster;
  await writer.ensure(writer.context.caches.disruptionBudgets, name, () =>
    disruptionBudget(clusterLabels(name), evictable(observation)),
  );
}

export interface Ensured {
  /** What a person has to mend. Everything else was still applied. */
  problems: Problem[];
  /** Absent if they could not be worked out. */
  accounts?: Accounts;
  /** What has changed of the work that the status keeps. */
  kept?: KeptStatus;
}

async function reconcileServices(writer: ObjectWriter, { record }: Observation): Promise<void> {
  const { context, cluster, problems } = writer;
  const { services, pods } = context.caches;
  const { name, spec } = cluster;
  await writer.ensure(services, name, () => headlessService(name));
  await writer.ensure(services, names.readWrite(name), () =>
    withOptions(readWriteService(), spec.services?.rw, "spec.services.rw", problems),
  );
  const readers = { namespace: cluster.namespace, name: readersOf(cluster, record) };
  await writer.ensure(services, names.readOnly(name), (held) =>
    withOptions(
      readOnlyService(readers.name, pods.labelled(readers), held),
      spec.services?.ro,
      "spec.services.ro",
      problems,
    ),
  );
}

/** The failover loop writes the record, and the StatefulSet makes the claims. */
async function relabelOthers(writer: ObjectWriter): Promise<void> {
  const { kube, caches } = writer.context;
  const { owner, namespace, name } = writer.cluster;
  const record = caches.configMaps.get({ namespace, name: names.record(name) });
  await writer.attempt("the common labels and annotations", async () => {
    if (record) await relabel(kube, owner, caches.configMaps, record);
    for (const claim of caches.claims.labelled(writer.cluster)) await relabel(kube, owner, caches.claims, claim);
  });
}

export class ClusterObjects {
  readonly #objects: OwnedObjects;
  #secrets = new Map<string, Secret>();

  constructor(
    private readonly context: OperatorContext,
    private readonly log: Logger,
  ) {
    this.#objects = new OwnedObjects(context.kube);
  }

  async ensure(cluster: Cluster, observation: Observation): Promise<Ensured> {
    const { context, log } = this;
    const { spec } = cluster;
    const writer = new ObjectWriter(context, this.#objects, cluster);
    const { problems } = writer;
    problems.push(...commonMetadata(spec).problems);
    if (cluster.parent) return this.#ensureShadow(writer, observation);

    const secrets = new ClusterSecrets(context, this.#objects, cluster, problems, this.#secrets);
    const authority = await secrets.authority();
    if (!authority) return { problems };
    const tls = await secrets.members(authority, observation.pods);
    const accounts = await secrets.logins(tls ? tlsIn(tls).serverCas : authority.cert);
    const poolerSecret = spec.pooler && tls && (await secrets.pooler(authority, tls, accounts));
    this.#secrets = secrets.seen;

    await new BackupObjects(writer).run(observation);
    problems.push(...undeclared(context, cluster));
    await reconcileMetricQueries(writer);
    await reconcileServices(writer, observation);
    await reconcileBudget(writer, observation);
    // Pods must never mount a Secret that is somebody else's.
    if (!tls) return { problems, accounts };
    const storage = await reconcileVolumes(writer, observation, log);
    await reconcileMembers(writer, observation, storage);
    await reconcilePoolerObjects(writer, Boolean(poolerSecret));
    await relabelOthers(writer);
    const restore = await reconcileRestore(writer, observation, log);
    problems.push(...(await clusterPodProblems(context, cluster)));
    return { problems, accounts, kept: { storage, restore } };
  }

  /** A shadow cluster has only members and their Services. All else is its parent's. */
  async #ensureShadow(writer: ObjectWriter, observation: Observation): Promise<Ensured> {
    await reconcileServices(writer, observation);
    await reconcileBudget(writer, observation);
    const storage = await reconcileVolumes(writer, observation, this.log);
    await reconcileMembers(writer, observation, storage);
    writer.problems.push(...(await clusterPodProblems(this.context, writer.cluster)));
    return { problems: writer.problems, kept: { storage } };
  }
}
