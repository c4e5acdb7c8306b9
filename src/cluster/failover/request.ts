// What a resource asks of the failover loop.
import { randomUUID } from "node:crypto";
import { durabilityOf, outsideQuorum } from "../../api/cluster-spec.ts";
import { annotations, podNames } from "../../api/names.ts";
import type { ClusterRecord } from "../../api/record.ts";
import { parseDuration, parseQuantity } from "../../api/units.ts";
import { kinds, type ClusterObject } from "../../kube/kinds.ts";
import { digest } from "../../runtime/digest.ts";
import { isStopped, type Cluster, type OperatorContext } from "../context.ts";
import { frontOf, serves } from "../upgrading/sides.ts";
import type { Policy, PromotionRequest } from "./plan/observed.ts";

/** Above any that a member can be given. */
const PREFERRED = 1001;

export function policyOf(cluster: Cluster, record?: ClusterRecord): Policy {
  const { name, spec, object, parent } = cluster;
  const names = podNames(name, spec.instances);
  // Guests that are leaving are members that the spec no longer asks for, as after a scale-down.
  const guests = parent || record?.guests?.leaving ? undefined : record?.guests;
  const outside = outsideQuorum(spec, names);
  const priorities = Object.fromEntries((spec.members ?? []).map((member) => [member.name, member.priority]));
  const preferred = names.find((pod) => pod === spec.primary && !outside.includes(pod));
  if (preferred) priorities[preferred] = PREFERRED;
  for (const pod of outside) priorities[pod] = 0;
  return {
    names: guests
      ? [...(guests.last ? [guests.last.pod] : podNames(guests.cluster, guests.instances)), ...names]
      : names,
    outside,
    priorities,
    preferred,
    durability: durabilityOf(spec, names),
    // Pods that go to sleep together must not hand the lead around.
    enabled: spec.failover.enabled && !(isStopped(cluster) && !spec.paused),
    afterMs: parseDuration(spec.failover.after),
    maxLagBytes: parseQuantity(spec.failover.maxLag),
    reindex: object.metadata.annotations[annotations.reindex],
    acrossZones: spec.commitAcrossZones,
    pooled: serves(cluster, record) && frontOf(cluster).spec.pooler !== undefined,
    follow: spec.follow && { cluster: spec.follow.cluster, reclone: spec.follow.onLost === "Reclone" },
  };
}

/** A request counts only once it has an id: without one, a slow operator could carry it out a second time. */
export function requestOf({ metadata }: ClusterObject): PromotionRequest | undefined {
  const target = metadata.annotations[annotations.promote];
  const id = metadata.annotations[annotations.promoteId];
  if (target === undefined || !id) return undefined;
  const acceptsDataLoss = metadata.annotations[annotations.acceptDataLoss] === target;
  return { key: digest([id, target, acceptsDataLoss]), target, acceptsDataLoss };
}

/** Gives a new request its id, and removes one that has been answered or withdrawn. Call it after writing status. */
export async function reconcileRequest(
  { kube, caches }: OperatorContext,
  object: ClusterObject,
  record?: ClusterRecord,
): Promise<void> {
  const { metadata } = object;
  const request = requestOf(object);
  const asked = annotations.promote in metadata.annotations;
  const over = request ? request.key === record?.answered : !asked && annotations.promoteId in metadata.annotations;
  if (!over && (request || !asked)) return;
  const changes = over
    ? { [annotations.promote]: null, [annotations.promoteId]: null, [annotations.acceptDataLoss]: null }
    : { [annotations.promoteId]: randomUUID() };
  const patch = { metadata: { resourceVersion: metadata.resourceVersion, annotations: changes } };
  caches.clusters.offer(await kube.patch(kinds.cluster, metadata, patch));
}
