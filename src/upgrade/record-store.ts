import { names } from "../api/names.ts";
import type { LinkedDatabase, UpgradeRecord } from "../api/upgrade-record.ts";
import type { Cluster, OperatorContext } from "../cluster/context.ts";
import { storedUpgrade } from "../cluster/upgrading/record-store.ts";
import { Superseded } from "../group/record-store.ts";
import { kinds } from "../kube/kinds.ts";
import { ownedMetadata } from "../kube/owned.ts";
import { hasStatus } from "../kube/transport.ts";
import { changed } from "./plan/facts.ts";

/** The one writer of an upgrade's record, for one pass. No write succeeds over a record that it has not seen. */
export class UpgradeStore {
  #resourceVersion: string | undefined;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly operator: OperatorContext,
    private readonly cluster: Cluster,
    public record: UpgradeRecord,
    private readonly signal: AbortSignal,
  ) {
    this.#resourceVersion = storedUpgrade(operator.caches.configMaps, cluster.object).resourceVersion;
  }

  /** The databases' passes run side by side, so each write is made from the record that the last has left. */
  update(next: (record: UpgradeRecord) => UpgradeRecord): Promise<void> {
    const done = this.#turn.then(() => this.#write(next(this.record)));
    this.#turn = done.catch(() => undefined);
    return done;
  }

  change(changes: Partial<UpgradeRecord>): Promise<void> {
    return this.update((record) => changed(record, changes, new Date().toISOString()));
  }

  changeDatabase(name: string, changes: Partial<LinkedDatabase>): Promise<void> {
    return this.update((record) => ({
      ...record,
      databases: record.databases.map((one) => (one.name === name ? { ...one, ...changes } : one)),
    }));
  }

  async #write(record: UpgradeRecord): Promise<void> {
    const { kube, caches } = this.operator;
    const { owner, name } = this.cluster;
    const resourceVersion = this.#resourceVersion;
    const manifest = {
      metadata: { ...ownedMetadata(owner, names.upgradeRecord(name)), resourceVersion },
      data: { record: JSON.stringify(record) },
    };
    this.signal.throwIfAborted();
    try {
      const written = await kube[resourceVersion ? "replace" : "create"](kinds.configMap, manifest);
      this.#resourceVersion = written.metadata.resourceVersion;
      this.record = record;
      caches.configMaps.offer(written);
    } catch (error) {
      throw hasStatus(error, 409) ? new Superseded("another operator has changed the upgrade's record") : error;
    }
  }
}
