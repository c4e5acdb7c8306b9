// Users make requests with annotations on the resource. Each is removed once the status answers it.
import { annotations } from "../api/names.ts";
import { isUnderWay } from "../api/restore-status.ts";
import { recordEvent } from "../kube/events.ts";
import { kinds, type ClusterObject } from "../kube/kinds.ts";
import type { Logger } from "../runtime/log.ts";
import { backupRequestOf } from "./backup/backups.ts";
import type { OperatorContext } from "./context.ts";
import { actionOf } from "./databases/reconciler.ts";
import { restoreRequestOf } from "./restore/reconcile.ts";
import { storedUpgrade } from "./upgrading/record-store.ts";
import { upgradeRequestOf } from "./upgrading/request.ts";

/** The request stands until the roll has ended, since members that are yet to get the image still match. */
function isReindexOver({ status }: ClusterObject, isRolling: boolean): boolean {
  const condition = status.conditions?.find(({ type }) => type === "CollationsMatch");
  return condition?.reason === "ReindexFailed" || (condition?.status === "True" && !isRolling);
}

/** Call it after writing the status. It also removes an action or a restore that cannot be read. */
export async function clearRequests(
  { kube, caches }: OperatorContext,
  log: Logger,
  object: ClusterObject,
  isRolling: boolean,
): Promise<ClusterObject> {
  const { metadata, status } = object;
  const action = actionOf({ object });
  const backup = backupRequestOf(object);
  const restore = restoreRequestOf(object);
  const upgrade = upgradeRequestOf(object);
  const { record } = storedUpgrade(caches.configMaps, object);
  const requests = [
    {
      key: annotations.upgrade,
      isOver:
        upgrade?.verb === "check" ? upgrade.id === status.upgradeCheck?.id : !record || upgrade?.id === record.answered,
      instead: !upgrade && "pgbaton upgrade",
    },
    {
      key: annotations.action,
      isOver: action?.id === status.lastAction?.id,
      instead: !action && "pgbaton skip or pgbaton resync",
    },
    { key: annotations.reindex, isOver: isReindexOver(object, isRolling) },
    { key: annotations.backup, isOver: backup !== undefined && backup.id === status.backup?.lastRequest?.id },
    {
      key: annotations.restore,
      isOver: restore?.id === status.restore?.id && !isUnderWay(status.restore),
      instead: !restore && "pgbaton restore --in-place",
    },
  ].filter(({ key, isOver, instead }) => key in metadata.annotations && (isOver || instead));
  if (requests.length === 0) return object;
  for (const { key, instead } of requests) {
    if (!instead) continue;
    const message = `The annotation ${key} is not a request. Use ${instead}.`;
    recordEvent(kube, log, kinds.cluster, object, { reason: "InvalidAction", message, warning: true });
  }
  const removed = Object.fromEntries(requests.map(({ key }) => [key, null]));
  const patch = { metadata: { resourceVersion: metadata.resourceVersion, annotations: removed } };
  return caches.clusters.offer(await kube.patch(kinds.cluster, metadata, patch));
}
