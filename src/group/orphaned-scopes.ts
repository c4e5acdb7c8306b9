// A cluster's commits would wait for ever for a group that has gone without a word, as when its finalizer was removed.
import { GroupSpec } from "../api/group-spec.ts";
import { parseCluster } from "../cluster/context.ts";
import { cachedRecord } from "../cluster/failover/record-store.ts";
import { recordEvent } from "../kube/events.ts";
import { kinds, type GroupObject, type ClusterObject } from "../kube/kinds.ts";
import { messageOf } from "../runtime/errors.ts";
import type { Logger } from "../runtime/log.ts";
import { sleep } from "../runtime/wait.ts";
import type { GroupContext } from "./context.ts";

const EVERY_MS = 10_000;

function isMember({ spec, status }: GroupObject, cluster: string): boolean {
  const listed = GroupSpec.safeParse(spec).data?.members;
  const sources = [...(listed ?? []), ...(status.record?.members.map(({ source }) => source) ?? [])];
  return !listed || sources.some((source) => source.cluster === cluster);
}

async function endIfOrphaned(
  context: GroupContext,
  object: ClusterObject,
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  const { namespace, name } = object.metadata;
  const cluster = parseCluster(context, object);
  const scope = "invalid" in cluster ? undefined : cachedRecord(context, cluster).record?.scope;
  if (!scope?.copies || !context.groups.hasListed(namespace)) return;
  const group = context.groups.get({ namespace, name: scope.group });
  const primary = group && isMember(group, name) ? undefined : context.primaryConnectionOf(object.metadata, signal);
  if (!primary) return;
  await primary.setScope({ ...scope, links: [], copies: 0 });
  const message = `Commits no longer wait for ReplicationGroup ${scope.group}, of which the cluster is no member.`;
  recordEvent(context.kube, log, kinds.cluster, object, { reason: "ScopeEnded", message, warning: true });
}

export async function endOrphanedScopes(context: GroupContext, log: Logger, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    for (const object of context.caches.clusters.all())
      await endIfOrphaned(context, object, log, signal).catch((error: unknown) => log.debug(messageOf(error)));
    await sleep(EVERY_MS, signal);
  }
}
