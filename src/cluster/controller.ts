import { labels } from "../api/names.ts";
import type { Ref } from "../kube/client.ts";
import { keyOf, type KubeObject } from "../kube/kinds.ts";
import { hasStatus } from "../kube/transport.ts";
import { WorkQueue } from "../kube/work-queue.ts";
import { messageOf } from "../runtime/errors.ts";
import type { Logger } from "../runtime/log.ts";
import { aborted, sleep } from "../runtime/wait.ts";
import { doorOf, type Door } from "./contents/door.ts";
import { FailoverLoop } from "./failover/loop.ts";
import { Reconciler } from "./reconciler.ts";
import { streamsFrom } from "./recovery/neighbours.ts";
import { parseCluster, type World } from "./world.ts";

const WORKERS = 16;
/** Gathers a burst of changes into one pass. */
const SETTLE_MS = 150;

interface Tracked {
  ref: Ref;
  uid: string;
  log: Logger;
  reconciler: Reconciler;
  gone: AbortController;
  trusted: Map<string, string>;
  loop?: FailoverLoop;
  running?: Promise<void>;
}

/** Gives every PostgresReplication a failover loop and, while this replica leads, a place in the work queue. */
export class ClusterController {
  readonly #tracked = new Map<string, Tracked>();
  #queue: WorkQueue | undefined;

  constructor(
    private readonly world: World,
    private readonly log: Logger,
  ) {}

  get synced(): boolean {
    return Object.values(this.world.caches).every((cache) => cache.synced);
  }

  /** The way into a cluster's Postgres, for the other controllers. */
  doorOf(ref: Ref, signal: AbortSignal): Door | undefined {
    const { loop, trusted } = this.#tracked.get(keyOf(ref)) ?? {};
    return loop && trusted && doorOf(this.world, loop, trusted, signal);
  }

  async run(signal: AbortSignal): Promise<void> {
    const { clusters, ...owned } = this.world.caches;
    clusters.onChange(({ metadata }) => this.#changed(metadata, signal));
    for (const cache of Object.values(owned)) {
      cache.onChange(({ metadata }: KubeObject) => {
        const name = metadata.labels[labels.cluster] ?? metadata.labels[labels.pooler] ?? "";
        this.#changed({ namespace: metadata.namespace, name }, signal);
      });
    }
    this.world.batch.jobs.onChange(({ metadata: { namespace, labels: own } }) => {
      this.#changed({ namespace, name: own[labels.drill] ?? "" }, signal);
    });
    const watching = Promise.all(Object.values(this.world.caches).map((cache) => cache.run(signal)));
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

  async lead(signal: AbortSignal): Promise<void> {
    const queue = new WorkQueue({
      workers: WORKERS,
      work: async (key) => {
        const tracked = this.#tracked.get(key);
        const object = tracked && this.world.caches.clusters.get(tracked.ref);
        return object && tracked.reconciler.reconcile(object, tracked.loop, signal);
      },
      // A conflict only means that the cache was a moment behind.
      onError: (key, error) => this.log[hasStatus(error, 409) ? "debug" : "warn"]({ cluster: key }, messageOf(error)),
    });
    this.#queue = queue;
    for (const key of this.#tracked.keys()) queue.add(key);
    await aborted(signal);
    await queue.close();
  }

  #changed({ namespace, name }: Ref, signal: AbortSignal): void {
    const { caches } = this.world;
    // A pod that is merely not listed yet would count as gone.
    if (signal.aborted || !Object.values(caches).every((cache) => cache.hasListed(namespace))) return;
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
    if (!object) return;

    const enqueue = () => this.#queue?.add(key, SETTLE_MS);
    const log = tracked?.log ?? this.log.child({ cluster: key });
    tracked ??= {
      ref,
      log,
      uid: object.metadata.uid,
      reconciler: new Reconciler(this.world, log, enqueue),
      gone: new AbortController(),
      trusted: new Map(),
    };
    this.#tracked.set(key, tracked);
    const cluster = parseCluster(object);
    if (!("invalid" in cluster)) {
      tracked.loop ??= new FailoverLoop(this.world, cluster, log, enqueue);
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
    ];
    for (const source of sources) if (source) this.#queue?.add(keyOf({ namespace, name: source }), SETTLE_MS);
  }
}
