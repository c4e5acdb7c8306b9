// A cluster that cannot spare a member gets one more while its members get new volumes or a new pod template.
import type { ClusterSpec } from "../../api/cluster-spec.ts";
import { annotations, names, ordinalOf } from "../../api/names.ts";
import type { ExtraMember } from "../../api/storage-spec.ts";
import { kinds } from "../../kube/kinds.ts";
import type { Cluster, OperatorContext } from "../context.ts";
import { claimsOfPod } from "../storage/claims.ts";

/** With one of its members away, it would take no writes. */
export const cannotSpareMember = ({ instances, durability }: ClusterSpec): boolean =>
  instances === 1 || (instances === 2 && durability === "Quorum");

/** Resolves with what to keep in the status. */
export async function reconcileExtraMember(
  { kube, caches }: OperatorContext,
  cluster: Cluster,
  isWanted: boolean | undefined,
): Promise<ExtraMember | undefined> {
  const { namespace, name, declared, object } = cluster;
  const held = object.status.extraMember;
  if (!held) return isWanted ? { name: names.pod(name, declared.instances), leaving: false } : undefined;
  const claims = claimsOfPod({ caches }, { namespace, name: held.name });
  // With more instances in the spec, it is an ordinary member.
  const isExtra = ordinalOf(held.name) >= declared.instances;
  for (const { metadata } of claims.filter(
    (claim) => annotations.extraMember in claim.metadata.annotations !== isExtra,
  )) {
    const patch = { metadata: { annotations: { [annotations.extraMember]: isExtra ? "true" : null } } };
    caches.claims.offer(await kube.patch(kinds.claim, metadata, patch));
  }
  if (!isExtra) return undefined;
  if (!held.leaving) return { ...held, leaving: isWanted === false || ordinalOf(held.name) > declared.instances };

  const set = caches.statefulSets.get(cluster);
  const hasLeft = set && set.spec.replicas <= ordinalOf(held.name) && !caches.pods.get({ namespace, name: held.name });
  // While the cluster is hibernated, its pod is gone though the record may rely on it.
  if (!hasLeft || cluster.spec.hibernated || set.spec.replicas === 0) return held;
  for (const claim of claims) await kube.remove(kinds.claim, claim);
  return undefined;
}
