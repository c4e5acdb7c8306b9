// Whose cluster a record describes. One that was not written for this resource is either of the same cluster, whose
// resource was made again or restored where it stood, or of an original that may still be running elsewhere.
import { isDeepStrictEqual } from "node:util";
import { ordinalOf } from "../../../api/names.ts";
import { memberOf, type ClusterRecord } from "../../../api/record.ts";
import { hasGoneBack } from "../../../api/volume-trace.ts";
import { change, wait, type Observation, type ObservedCluster, type ObservedPod, type Plan } from "./observed.ts";
import { electAmongRestored } from "./restored.ts";

/** Whether the pod is known to run on the very volume that the record's member had. */
function isOriginal({ report, address, volume = {} }: ObservedPod, record: ClusterRecord): boolean {
  if (!report || report.restored !== undefined || (report.trace && hasGoneBack(report.trace, volume))) return false;
  return (report.trace && volume.claim) !== undefined || memberOf(record, report.id)?.address === address;
}

/** The record's addresses may be those of the original's pods. */
function membersHere({ pods, home }: Observation, { members }: ClusterRecord): ClusterRecord["members"] {
  return members.map(({ id, name: former }) => {
    const name = home ? `${home.name}-${ordinalOf(former)}` : former;
    return { id, name, address: pods.find((pod) => pod.name === name)?.address ?? "" };
  });
}

/** `proposal` is what would be written if the record were of this cluster. */
export function planInheritance(observation: Observation, proposal: Extract<Plan, { action: "record" }>): Plan {
  const { home, pods, freshId } = observation;
  const { record } = proposal;
  if (!home) return wait("Locating", "Waiting for the operator's Lease, which tells this Kubernetes from others.");
  const here = { ...record, home, members: membersHere(observation, record) };
  // Two resources cannot have one name, so the original is gone.
  if (isDeepStrictEqual(record.home, home)) return { ...proposal, record: here };

  const holders = pods.filter(({ report }) => report?.record?.cluster === record.cluster && report.data !== "none");
  // A claim cannot move to another namespace, or serve a cluster of another name.
  const { namespace, name } = record.home ?? home;
  const hasMoved = namespace !== home.namespace || name !== home.name;
  if (!hasMoved && holders.some((pod) => isOriginal(pod, record))) return { ...proposal, record: here };
  if (holders.length === 0) {
    return wait(
      "Inherited",
      "The record was written for another resource. Waiting for a member with its data. To begin empty, delete " +
        `ConfigMap ${home.name}-record.`,
    );
  }
  const copy = { of: record.cluster, detached: record.following !== undefined };
  const from = record.home ? `${record.home.namespace}/${record.home.name}` : "another cluster";
  return electAmongRestored(
    { ...here, cluster: freshId, copy, scope: undefined },
    { reason: "Copied", message: `This is a copy of ${from}, and becomes a cluster of its own.` },
  );
}

export function planHome({ record, home }: ObservedCluster): Plan | undefined {
  if (!home || isDeepStrictEqual(record.home, home)) return undefined;
  return change(record, { home }, { reason: "HomeRecorded", message: "The record says where the cluster runs." });
}

/** The primary of a copy takes no client until its ties are cut on a quorum. */
export function planDetached({ record, pods }: ObservedCluster): Plan | undefined {
  const primary = pods.find(({ report }) => report?.id === record.primary)?.report;
  if (record.copy?.detached !== false || !primary?.detached || primary.record?.term !== record.term) return undefined;
  const message = "Its subscriptions are disabled, and it is in no group, so it takes nothing from the original.";
  return change(record, { copy: { ...record.copy, detached: true } }, { reason: "Detached", message });
}
