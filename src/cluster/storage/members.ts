// The members' StatefulSet. Its claim templates cannot change, so for new ones it is made again around the running pods.
import { annotations, labels, names, ordinalOf } from "../../api/names.ts";
import { VOLUME_NAMES, type StorageStatus, type VolumeName, type VolumeState } from "../../api/storage-spec.ts";
import { noted } from "../../kube/common-metadata.ts";
import { kinds, type StatefulSet } from "../../kube/kinds.ts";
import { assertOwned, ownedMetadata } from "../../kube/owned.ts";
import { hasStatus } from "../../kube/transport.ts";
import type { Cluster, OperatorContext } from "../context.ts";
import type { Observation } from "../failover/plan/observed.ts";
import { podStyle } from "../manifests/pod-style.ts";
import { imageOf } from "../manifests/postgres-pod.ts";
import { statefulSet, type ClaimTemplate } from "../manifests/stateful-set.ts";
import type { ObjectWriter } from "../object-writer.ts";
import { shadowLabels } from "../upgrading/sides.ts";
import { quantityOf, requestOf } from "./plan.ts";

export function claimTemplate(cluster: Cluster, volume: VolumeName, state: VolumeState): ClaimTemplate {
  const { owner } = cluster;
  const common = owner.common && noted(owner.common);
  return {
    metadata: {
      name: volume,
      labels: { ...common?.labels, ...shadowLabels(cluster) },
      annotations: { ...common?.annotations, ...(state.revision && { [annotations.storageRevision]: state.revision }) },
    },
    spec: { storageClassName: state.storageClassName, resources: { requests: { storage: quantityOf(state.bytes) } } },
  };
}

/** Whether the claims that the StatefulSet makes are of the accepted kind. */
export const makesAccepted = (set: StatefulSet | undefined, storage: StorageStatus | undefined): boolean =>
  VOLUME_NAMES.every((volume) => {
    const template = set?.spec.volumeClaimTemplates.find(({ metadata }) => metadata.name === volume);
    const state = storage?.[volume];
    if (!state || !template) return !state;
    // After a smaller size has been taken back, the class may be unable to expand new claims to the old one.
    const isLargeEnough = state.revision === undefined || requestOf(template) >= state.requestedBytes;
    return template.metadata.annotations[annotations.storageRevision] === state.revision && isLargeEnough;
  });

/** A resource that is made again has forgotten its unfinished work. The members' own volumes may be empty just then. */
function whyUnfinished({ caches }: OperatorContext, { namespace, name, spec, upgrade }: Cluster): string | undefined {
  const isScratch = (other: string) => other !== name && other.slice(0, -6) === names.scratch(name, "").slice(0, -6);
  for (const { metadata } of caches.claims.all().filter((claim) => claim.metadata.namespace === namespace)) {
    const owner = metadata.labels[labels.cluster] ?? "";
    const instances = ordinalOf(metadata.name) + 1;
    const last = `Claim ${metadata.name} may hold the only copy of the data`;
    if (metadata.deletionTimestamp) continue;
    if (owner === name && annotations.extraMember in metadata.annotations && instances > spec.instances)
      return `${last}, from a change that was not finished. Set spec.instances to ${instances}, or delete the claim.`;
    if (metadata.labels[labels.shadowOf] === name && !upgrade && spec.bootstrap?.clone?.cluster !== owner)
      return `${last}, from an upgrade that was not finished. See "The resource was deleted during an upgrade" in the runbooks.`;
    if (isScratch(owner) && spec.bootstrap?.clone?.cluster !== owner)
      return `${last}, from a restore that was not finished. To keep it, create a cluster ${owner} of one instance, and name that in spec.bootstrap.clone. Otherwise delete the claim.`;
  }
  return undefined;
}

export async function reconcileMembers(
  writer: ObjectWriter,
  { record }: Observation,
  storage: StorageStatus,
): Promise<void> {
  const { context, cluster } = writer;
  const { kube, caches } = context;
  const { name, spec, owner, object } = cluster;
  const held = caches.statefulSets.get(cluster);
  if (held?.metadata.deletionTimestamp) return;
  const unfinished = !held && !record && whyUnfinished(context, cluster);
  if (unfinished) {
    writer.problems.push({ reason: "StorageRefused", message: unfinished });
    return;
  }
  const wanted = VOLUME_NAMES.flatMap((volume) =>
    storage[volume] ? [claimTemplate(cluster, volume, storage[volume])] : [],
  );
  const image = imageOf(context, cluster);
  const style = podStyle(context, cluster, "spec.podTemplate", spec.podTemplate);
  const build = (claims: ClaimTemplate[], existing: StatefulSet | undefined) =>
    statefulSet(cluster, { image, style, claims, record }, existing);

  // The status must have the change first, or an operator that stopped in between would not know of it. Without a pod,
  // nothing would remember the default image.
  const isDue = !makesAccepted(held, object.status.storage) && (caches.pods.labelled(cluster).length > 0 || !record);
  if (held && isDue) {
    const isGoing = await writer.attempt(`a new StatefulSet ${name}`, async () => {
      assertOwned(owner, kinds.statefulSet, held);
      // Admission and validation come before the check of the name.
      await kube
        .tryCreate(kinds.statefulSet, { ...build(wanted, held), metadata: ownedMetadata(owner, name) })
        .catch((error: unknown) => {
          if (!hasStatus(error, 409)) throw error;
        });
      const ending = await kube.remove(kinds.statefulSet, held, { keepDependents: true });
      if (ending) caches.statefulSets.offer(ending);
      return true;
    });
    if (isGoing) return;
  }
  await writer.ensure(caches.statefulSets, name, (existing) =>
    build(existing?.spec.volumeClaimTemplates ?? wanted, existing),
  );
}
