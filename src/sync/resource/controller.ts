// The PostgresSync controller. It sets the database up and runs the gateway's pods, which then need no operator: they find the
// writer, make the slot and follow schema changes by themselves.
import { labels } from "../../api/names.ts";
import type { GroupContext } from "../../group/context.ts";
import { Cache } from "../../kube/cache.ts";
import { keyOf, kinds, type KubeObject, type SyncObject } from "../../kube/kinds.ts";
import { Runner } from "../../kube/runner.ts";
import type { Logger } from "../../runtime/log.ts";
import type { SyncContext } from "./context.ts";
import { SyncReconciler } from "./reconciler.ts";

const WORKERS = 8;
/** Gathers a burst of changes into one pass. */
const SETTLE_MS = 100;

export class SyncController {
  readonly syncs: Cache<SyncObject>;
  readonly #context: SyncContext;
  readonly #runner: Runner<SyncObject>;

  constructor(operator: GroupContext, namespaces: string[], log: Logger) {
    const { kube, caches, groups } = operator;
    this.syncs = new Cache(kube, kinds.sync, { namespaces }, log);
    const context = { ...operator, syncs: this.syncs };
    this.#context = context;
    this.#runner = new Runner(
      {
        resources: this.syncs,
        reads: [...Object.values(caches), groups],
        workers: WORKERS,
        logAs: "sync",
        create: (_, own) => new SyncReconciler(context, own),
      },
      log,
    );
  }

  async run(signal: AbortSignal): Promise<void> {
    const { syncs, caches, groups } = this.#context;
    const enqueue = (namespace: string, name: string | undefined) => {
      if (name) this.#runner.enqueue({ namespace, name }, SETTLE_MS);
    };
    syncs.onChange(({ metadata }) => enqueue(metadata.namespace, metadata.name));
    for (const cache of [caches.pods, caches.deployments, caches.services])
      cache.onChange(({ metadata }: KubeObject) => enqueue(metadata.namespace, metadata.labels[labels.sync]));
    // A new writer lacks the publication, and the consumer's right to replicate.
    const terms = new Map<string, number | undefined>();
    groups.onChange(({ metadata: group, status }) => {
      if (terms.get(keyOf(group)) === status.record?.term) return;
      terms.set(keyOf(group), status.record?.term);
      for (const { metadata } of syncs.all())
        if (metadata.namespace === group.namespace) enqueue(metadata.namespace, metadata.name);
    });
    await syncs.run(signal);
  }

  lead(signal: AbortSignal): Promise<void> {
    return this.#runner.lead(signal);
  }
}
