// The controller of major upgrades. It works on PostgresReplications, beside their own controller. Each pass observes, plans
// with the pure functions in plan/, and either changes the upgrade's record or takes one step. The cluster's controller
// and failover loops do the rest by that record: see cluster/effective-spec.ts and cluster/upgrading/sides.ts.
import { annotations, labels, names } from "../api/names.ts";
import { keyOf, type ClusterObject } from "../kube/kinds.ts";
import { Runner } from "../kube/runner.ts";
import type { Logger } from "../runtime/log.ts";
import type { UpgradeOperator } from "./context.ts";
import { UpgradeLoop } from "./loop.ts";

/** A pass mostly hears of its own writes. */
const RECORD_MS = 250;

const editOf = ({ metadata, status }: ClusterObject) =>
  JSON.stringify([metadata.uid, metadata.generation, metadata.annotations[annotations.upgrade], status.version]);

export class UpgradeController {
  readonly #runner: Runner<ClusterObject>;
  readonly #edits = new Map<string, string>();

  constructor(operator: UpgradeOperator, log: Logger) {
    const { caches, batch, groups } = operator;
    this.#runner = new Runner<ClusterObject>(
      {
        resources: caches.clusters,
        reads: [...Object.values(caches), batch.jobs, groups],
        // A pass may wait long for a server, and must hold up no other cluster's cutover.
        workers: Infinity,
        logAs: "cluster",
        create: ({ metadata }, own) => new UpgradeLoop(operator, metadata, own, () => this.#runner.enqueue(metadata)),
      },
      log,
    );
    // A cluster's own status must not wake it.
    caches.clusters.onChange((object) => {
      const key = keyOf(object.metadata);
      if (this.#edits.get(key) !== editOf(object)) this.#runner.enqueue(object.metadata);
      if (caches.clusters.get(object.metadata)) this.#edits.set(key, editOf(object));
      else this.#edits.delete(key);
    });
    caches.configMaps.onChange(({ metadata: { namespace, name, labels: own } }) => {
      const cluster = own[labels.cluster] ?? "";
      if (name === names.upgradeRecord(cluster)) this.#runner.enqueue({ namespace, name: cluster }, RECORD_MS);
    });
  }

  lead(signal: AbortSignal): Promise<void> {
    return this.#runner.lead(signal);
  }
}
