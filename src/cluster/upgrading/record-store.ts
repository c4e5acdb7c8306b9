// An upgrade's record lives in a ConfigMap, which every operator replica watches.
import { names } from "../../api/names.ts";
import { hasEnded, UpgradeRecord } from "../../api/upgrade-record.ts";
import type { Cache } from "../../kube/cache.ts";
import type { ClusterObject, kinds, ObjectOf } from "../../kube/kinds.ts";
import { parseJson } from "../../runtime/json.ts";

export type ConfigMap = ObjectOf<typeof kinds.configMap>;

export interface StoredUpgrade {
  record?: UpgradeRecord;
  resourceVersion?: string;
  /** Nothing can be done without it, since it says which version serves. */
  unreadable?: string;
}

const NONE: StoredUpgrade = {};
const LOST: StoredUpgrade = {
  unreadable:
    'The record of its upgrade has been deleted, and only that says which volumes serve. See "The resource was deleted during an upgrade" in the runbooks.',
};

/** Until the cutover, the cluster can do without it. */
const dependsOnRecord = ({ status: { upgrade } }: ClusterObject) =>
  upgrade !== undefined && !hasEnded(upgrade.phase) && (upgrade.cutoverTime !== undefined || !upgrade.reversible);

const parsed = new WeakMap<ConfigMap, StoredUpgrade>();

function parse({ metadata, data }: ConfigMap, owner: ClusterObject): StoredUpgrade {
  const { name, resourceVersion, ownerReferences = [] } = metadata;
  const record = UpgradeRecord.safeParse(parseJson(data.record)).data;
  if (!record) return { unreadable: `ConfigMap ${name} is damaged, or from a newer release. Upgrade the operator.` };
  // A resource that was made again under this name may hold other data.
  const isHistory = hasEnded(record.phase) && !ownerReferences.some(({ uid }) => uid === owner.metadata.uid);
  return { record: isHistory ? undefined : record, resourceVersion };
}

/** It is the same object for as long as the ConfigMap is unchanged. */
export function storedUpgrade(configMaps: Pick<Cache<ConfigMap>, "get">, owner: ClusterObject): StoredUpgrade {
  const { namespace, name } = owner.metadata;
  const configMap = configMaps.get({ namespace, name: names.upgradeRecord(name) });
  if (!configMap) return dependsOnRecord(owner) ? LOST : NONE;
  const stored = parsed.get(configMap) ?? parse(configMap, owner);
  parsed.set(configMap, stored);
  return stored;
}
