// What the sync controller sees of Kubernetes.
import { labels } from "../../api/names.ts";
import type { SyncSpec } from "../../api/sync-spec.ts";
import type { GroupContext } from "../../group/context.ts";
import type { Cache } from "../../kube/cache.ts";
import type { Ref } from "../../kube/client.ts";
import { commonMetadata } from "../../kube/common-metadata.ts";
import { kinds, type SyncObject } from "../../kube/kinds.ts";
import type { Owner } from "../../kube/owned.ts";

export interface SyncContext extends GroupContext {
  syncs: Cache<SyncObject>;
}

/** A PostgresSync whose spec is valid. */
export interface Sync extends Ref {
  object: SyncObject;
  spec: SyncSpec;
}

export const syncLabels = (name: string) => ({ [labels.sync]: name, [labels.managedBy]: "pgbaton" });

export const ownerOf = ({ name, object, spec }: Sync): Owner => ({
  kind: kinds.sync,
  object,
  labels: syncLabels(name),
  common: commonMetadata(spec).usable,
});
