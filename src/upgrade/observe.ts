// The facts that every phase of an upgrade has. They come from the caches alone.
import { randomUUID } from "node:crypto";
import { isUnderWay } from "../api/restore-status.ts";
import { parseDuration } from "../api/units.ts";
import { underWay } from "../api/upgrade-record.ts";
import { upgradeSpecOf } from "../api/upgrade-spec.ts";
import type { Cluster, OperatorContext } from "../cluster/context.ts";
import { cachedRecord } from "../cluster/failover/record-store.ts";
import { imageOf, stockImage } from "../cluster/manifests/postgres-pod.ts";
import { isOpen } from "../cluster/rollout/window.ts";
import { upgradeRequestOf } from "../cluster/upgrading/request.ts";
import { digest } from "../runtime/digest.ts";
import type { CommonFacts, Wait } from "./plan/facts.ts";

function whyBusy({ declared, object: { status } }: Cluster): Wait | undefined {
  if (declared.paused || declared.hibernated)
    return { why: `It waits while spec.${declared.paused ? "paused" : "hibernated"} is true.` };
  if (isUnderWay(status.restore)) return { why: "It waits for the restore in place." };
  return status.extraMember && { why: "It waits until the members have their new volumes or pods." };
}

/** The image for this version, if the spec gives none. */
export const defaultImage = (operator: OperatorContext, cluster: Cluster, version: number): string =>
  stockImage(version, underWay(cluster.upgrade)?.images.old ?? imageOf(operator, cluster));

export function observeCommon(operator: OperatorContext, cluster: Cluster, phaseMs: number): CommonFacts {
  const { caches } = operator;
  const { name, declared, spec, object } = cluster;
  const { version, parameters, maintenanceWindow: window, members = [] } = declared;
  const { method, cutover, keepOldFor, ignoreFindings } = upgradeSpecOf(declared);
  const image = declared.image ?? defaultImage(operator, cluster, version);
  const time = new Date();
  // Its StatefulSet would make them again.
  const isScaledDown = (caches.statefulSets.get(cluster)?.spec.replicas ?? 0) === 0;
  const pods = caches.pods.labelled(cluster).map(({ metadata }) => metadata.name);
  return {
    cluster: name,
    time: time.toISOString(),
    freshId: randomUUID(),
    phaseMs,
    wanted: {
      version,
      image,
      method,
      isManual: cutover === "Manual",
      keepOldForMs: parseDuration(keepOldFor),
      digest: digest([version, image, method, parameters ?? {}, ignoreFindings ?? []]),
    },
    inForce: { version: spec.version, image: imageOf(operator, cluster) },
    request: upgradeRequestOf(object),
    isWindowShut: window !== undefined && !isOpen(window, time),
    busy: whyBusy(cluster),
    pods: pods.length === 0 && !isScaledDown ? [`the pods of ${name}`] : pods,
    claims: caches.claims.labelled(cluster).map(({ metadata }) => metadata.uid),
    fenced: members.flatMap((member) => (member.fenced ? [member.name] : [])),
    recordId: cachedRecord(operator, cluster).record?.cluster,
  };
}
