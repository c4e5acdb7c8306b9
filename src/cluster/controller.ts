import { isDeepStrictEqual } from "node:util";
import { labels } from "../api/names.ts";
import type { Ref } from "../kube/client.ts";
import { keyOf, type ClusterObject, type KubeObject } from "../kube/kinds.ts";
import { Runner } from "../kube/runner.ts";
import type { Logger } from "../runtime/log.ts";
import { sleep } from "../runtime/wait.ts";
import { primaryConnectionOf, type PrimaryConnection } from "./databases/primary-connection.ts";
import { FailoverLoop } from "./failover/loop.ts";
import { ClusterReconciler } from "./reconciler.ts";
import { streamsFrom } from "./standby/neighbours.ts";
import type { UpgradeNews } from "./status/upgrade.ts";
import { shadowNameOf } from "./upgrading/sides.ts";
import { parseCluster, type Cluster, type OperatorContext } from "./context.ts";

const WORKERS = 16;
/** Gathers a burst of changes into one pass. */
const SETTLE_MS = 150;

interface Tracked {
  uid: string;
  log: Logger;
  reconciler: ClusterReconciler;
  gone: AbortController;
  trusted: Map<string, string>;
  loop?: FailoverLoop;
  running?: Promise<void>;
  upgradeNews?: UpgradeNews;
}

/** Gives every PostgresReplication a failover loop and, while this replica leads, passes of its reconciler. */
export class ClusterController {
  readonly #tracked = new Map<string, Tracked>();
  readonly #runner: Runner<ClusterObject>;

  constructor(
    private readonly context: OperatorContext,
    private readonly log: Logger,
  ) {
    // The reconciler is made with the failover loop, and outlasts this replica's leadership as that does.
    const reconcile = async (object: ClusterObject, signal: AbortSignal) => {
      const tracked = this.#tracked.get(keyOf(object.metadata));
      if (!tracked) return {};
      const { loop, upgradeNews } = tracked;
      const shadow = loop && shadowNameOf(loop.cluster);
      const shadowLoop = shadow ? this.loopOf({ namespace: object.metadata.namespace, name: shadow }) : undefined;
      return tracked.reconciler.reconcile(object, { loop, shadowLoop, upgradeNews }, signal);
    };
    const resources = context.caches.clusters;
    const reads = Object.values(context.caches);
    this.#runner = new Runner(
      { resources, reads, workers: WORKERS, logAs: "cluster", create: () => ({ reconcile }) },
      log,
    );
  }

  get synced(): boolean {
    return Object.values(this.context.caches).every((cache) => cache.synced);
  }

  /** The way into a cluster's Postgres, for the other controllers. */
  primaryConnectionOf(ref: Ref, signal: AbortSignal): PrimaryConnection | undefined {
    const { loop, trusted } = this.#tracked.get(keyOf(ref)) ?? {};
    return loop && trusted && primaryConnectionOf(this.context, loop, trusted, signal);
  }

  loopOf(ref: Ref): FailoverLoop | undefined {
    return this.#tracked.get(keyOf(ref))?.loop;
  }

  /** Runs `work` while nothing that the cluster declares in Postgres is being reconciled. */
  withoutDeclarations<T>(ref: Ref, work: () => Promise<T>): Promise<T> {
    return this.#tracked.get(keyOf(ref))?.reconciler.databases.suspended(work) ?? work();
  }

  /** For the cluster's status. */
  showUpgrade(ref: Ref, news: UpgradeNews | undefined): void {
    const tracked = this.#tracked.get(keyOf(ref));
    if (!tracked || isDeepStrictEqual(tracked.upgradeNews, news)) return;
    tracked.upgradeNews = news;
    this.#runner.enqueue(ref, SETTLE_MS);
  }

  async run(signal: AbortSignal): Promise<void> {
    const { clusters, ...owned } = this.context.caches;
    clusters.onChange(({ metadata }) => this.#changed(metadata, signal));
    for (const cache of Object.values(owned)) {
      cache.onChange(({ metadata }: KubeObject) => {
        const name =
          metadata.labels[labels.cluster] ?? metadata.labels[labels.pooler] ?? metadata.labels[labels.readPooler] ?? "";
        this.#changed({ namespace: metadata.namespace, name }, signal);
      });
    }
    this.context.batch.jobs.onChange(({ metadata: { namespace, labels: own } }) => {
      this.#changed({ namespace, name: own[labels.drill] ?? "" }, signal);
    });
    const watching = Promise.all(Object.values(this.context.caches).map((cache) => cache.run(signal)));
    // Each namespace starts as soon as it is listed, so that one which cannot be read holds up no other.
    for (let synced = false; !synced && !signal.aborted;) {
      await sleep(100, signal);
      synced = this.synced;
      for (const { metadata } of clusters.all())
        if (!this.#tracked.has(keyOf(metadata))) this.#changed(metadata, signal);
    }
    await watching;
    for (const { gone } of this.#tracked.values()) gone.abort();
    await Promise.all([...this.#tracked.values()].flatMap(({ running }) => running ?? []));
  }

  lead(signal: AbortSignal): Promise<void> {
    return this.#runner.lead(signal);
  }

  /** A cluster and its shadow depend on each other. */
  #changed(ref: Ref, signal: AbortSignal): void {
    const { namespace } = ref;
    const cluster = this.#track(ref, signal);
    const other = cluster && (cluster.parent?.name ?? shadowNameOf(cluster));
    if (other) this.#track({ namespace, name: other }, signal);
  }

  #track({ namespace, name }: Ref, signal: AbortSignal): Cluster | undefined {
    const { caches } = this.context;
    // A pod that is merely not listed yet would count as gone.
    if (signal.aborted || !Object.values(caches).every((cache) => cache.hasListed(namespace))) return undefined;
    const ref = { namespace, name };
    const key = keyOf(ref);
    const found = caches.clusters.get(ref);
    const object = found?.metadata.deletionTimestamp ? undefined : found;
    let tracked = this.#tracked.get(key);
    if (tracked && tracked.uid !== object?.metadata.uid) {
      tracked.gone.abort();
      this.#tracked.delete(key);
      tracked = undefined;
    }
    if (!object) return undefined;

    const parent = object.metadata.labels[labels.shadowOf];
    const enqueue = () => {
      this.#runner.enqueue(ref, SETTLE_MS);
      if (parent) this.#runner.enqueue({ namespace, name: parent }, SETTLE_MS);
    };
    const log = tracked?.log ?? this.log.child({ cluster: key });
    tracked ??= {
      log,
      uid: object.metadata.uid,
      reconciler: new ClusterReconciler(this.context, log, enqueue),
      gone: new AbortController(),
      trusted: new Map(),
    };
    this.#tracked.set(key, tracked);
    const cluster = parseCluster(this.context, object);
    if (!("invalid" in cluster)) {
      tracked.loop ??= new FailoverLoop(this.context, cluster, log, enqueue);
      tracked.loop.cluster = cluster;
      tracked.running ??= tracked.loop.run(tracked.gone.signal);
    }
    tracked.loop?.wake();
    enqueue();
    // A source makes the logins of those that read from it.
    const subscriptions = "invalid" in cluster ? [] : cluster.spec.databases.flatMap((one) => one.subscriptions ?? []);
    const sources = [
      ...subscriptions.map(({ source }) => source.cluster),
      "invalid" in cluster ? undefined : streamsFrom(cluster),
      object.metadata.labels[labels.restoreFor],
    ];
    for (const source of sources) if (source) this.#runner.enqueue({ namespace, name: source }, SETTLE_MS);
    return "invalid" in cluster ? undefined : cluster;
  }
}
