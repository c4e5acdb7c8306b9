// Observes and acts for plan.ts.
import { annotations, labels, names } from "../../api/names.ts";
import { librariesOf } from "../../api/preload.ts";
import { isUnderWay, RestoreRequest, type RestoreStatus } from "../../api/restore-status.ts";
import { underWay } from "../../api/upgrade-record.ts";
import { recordEvent } from "../../kube/events.ts";
import { kinds, type ClusterObject } from "../../kube/kinds.ts";
import { ownedMetadata } from "../../kube/owned.ts";
import { parseJson } from "../../runtime/json.ts";
import type { Logger } from "../../runtime/log.ts";
import type { Cluster } from "../context.ts";
import { servingPrimary, type Observation } from "../failover/plan/observed.ts";
import { identityLabels, imageOf } from "../manifests/postgres-pod.ts";
import type { ObjectWriter } from "../object-writer.ts";
import { claimsOfPod } from "../storage/claims.ts";
import { quantityOf, sizesInForce } from "../storage/plan.ts";
import { likeness } from "./likeness.ts";
import { firstStatus, planRestoreInPlace, type RestoreFacts, type RestorePlan } from "./plan.ts";

export const restoreRequestOf = ({ metadata }: ClusterObject): RestoreRequest | undefined =>
  RestoreRequest.safeParse(parseJson(metadata.annotations[annotations.restore])).data;

function whyUnfit(
  { declared, spec, object, upgrade }: Cluster,
  request: RestoreRequest | undefined,
): string | undefined {
  if (request?.uid !== object.metadata.uid) return "The request was made for another resource";
  if (underWay(upgrade) ?? declared.version !== spec.version) return "The cluster is being upgraded";
  if (!declared.backup) return "The cluster has no spec.backup";
  if (object.status.conditions?.some(({ type, reason }) => type === "BackupReady" && reason === "RepositoryTaken"))
    return "The repository in spec.backup belongs to another cluster";
  if (declared.follow ?? object.status.following) return "The cluster follows another";
  return object.status.extraMember
    ? "The cluster has an extra member, until its volumes or pods have been replaced"
    : undefined;
}

function awaitedOf(scratch: ClusterObject | undefined): string | undefined {
  const conditionIn = (type: string) => scratch?.status.conditions?.find((condition) => condition.type === type);
  if (conditionIn("Ready")?.status === "True" && !scratch?.metadata.deletionTimestamp) return undefined;
  const configured = conditionIn("Configured");
  return (configured?.status === "False" ? configured : conditionIn("Ready"))?.message ?? "it is being created.";
}

function observe(
  { context: { caches }, cluster }: ObjectWriter,
  { record, pods }: Observation,
  scratchName: string,
): RestoreFacts {
  const { namespace, name, declared, object } = cluster;
  const request = restoreRequestOf(object);
  const scratch = caches.clusters.get({ namespace, name: scratchName });
  const ofFirst = claimsOfPod({ caches }, { namespace, name: names.pod(name, 0) });
  const { state = "Pending", message } = object.status.members?.[0] ?? {};
  return {
    request,
    unfit: whyUnfit(cluster, request),
    scratchAwaits: awaitedOf(scratch),
    hasScratch: scratch !== undefined || caches.claims.labelled({ namespace, name: scratchName }).length > 0,
    cluster: record?.cluster,
    hasPods: pods.length > 0 || (caches.statefulSets.get(cluster)?.spec.replicas ?? 0) > 0,
    // That time is when its grace period ends.
    overduePods: caches.pods
      .labelled(cluster)
      .flatMap(({ metadata }) => (Date.parse(metadata.deletionTimestamp ?? "") < Date.now() ? [metadata.name] : [])),
    serves: record !== undefined && servingPrimary({ record, pods }) !== undefined,
    isHealthy: (object.status.readyInstances ?? 0) >= Math.min(2, declared.instances),
    firstMember: `it is ${state}${message ? ` (${message})` : ""}.`,
    claims: caches.claims
      .labelled(cluster)
      .map((claim) => ({ uid: claim.metadata.uid, isOfFirst: ofFirst.includes(claim) })),
  };
}

function scratchCluster({ context, cluster }: ObjectWriter, { scratch, target }: RestoreStatus) {
  const { name, declared, owner, object } = cluster;
  const { data, wal } = sizesInForce(declared, object.status.storage);
  const extensions = librariesOf(declared, object.status.preloadedLibraries).map((library) => ({ name: library }));
  return {
    metadata: ownedMetadata({ ...owner, labels: { [labels.restoreFor]: name } }, scratch),
    spec: {
      ...likeness(declared),
      version: cluster.spec.version,
      instances: 1,
      durability: undefined,
      pgHba: undefined,
      image: imageOf(context, cluster),
      storage: { ...declared.storage, size: quantityOf(data), growTo: undefined },
      walStorage: wal && { ...declared.walStorage, size: quantityOf(wal), growTo: undefined },
      podLabels: { ...declared.podLabels, ...identityLabels(declared) },
      podAnnotations: declared.podAnnotations,
      podTemplate: declared.podTemplate,
      failover: declared.failover,
      // Nothing is done inside a scratch cluster. These only get their libraries loaded.
      roles: undefined,
      databases: [{ name: "app", extensions }],
      bootstrap: { restore: { cluster: name, target } },
    },
  };
}

async function apply(writer: ObjectWriter, { status, scratch: wanted, removeClaims = [], removeRecord }: RestorePlan) {
  const { kube, caches } = writer.context;
  const { namespace, name } = writer.cluster;
  const ref = { namespace, name: status.scratch };
  const scratch = caches.clusters.get(ref);
  if (wanted === "ensure" && !scratch)
    caches.clusters.offer(await kube.create(kinds.cluster, scratchCluster(writer, status)));
  if (wanted === "remove") {
    if (scratch?.metadata.labels[labels.restoreFor] === name) await kube.remove(kinds.cluster, scratch);
    for (const claim of caches.claims.labelled(ref))
      if (!claim.metadata.deletionTimestamp) await kube.remove(kinds.claim, claim);
  }
  const record = caches.configMaps.get({ namespace, name: names.record(name) });
  if (removeRecord && record) await kube.remove(kinds.configMap, record);
  for (const claim of caches.claims.labelled(writer.cluster))
    if (removeClaims.includes(claim.metadata.uid) && !claim.metadata.deletionTimestamp)
      await kube.remove(kinds.claim, claim);
}

/** Resolves with what to keep in the status. */
export async function reconcileRestore(
  writer: ObjectWriter,
  observation: Observation,
  log: Logger,
): Promise<RestoreStatus | undefined> {
  const { name, object } = writer.cluster;
  const held = object.status.restore;
  const request = restoreRequestOf(object);
  let status = held;
  // Nothing is made before the status has the request, so that nothing can be forgotten.
  if (request && request.id !== held?.id && !isUnderWay(held)) {
    const scratch = names.scratch(name, request.id);
    status = firstStatus(request, scratch, observe(writer, observation, scratch));
  } else if (held) {
    const plan = planRestoreInPlace(held, observe(writer, observation, held.scratch));
    await writer.attempt("a step of the restore", () => apply(writer, plan));
    status = plan.status;
  }
  if (status && !isUnderWay(status) && (status.id !== held?.id || isUnderWay(held))) {
    const { message, phase } = status;
    recordEvent(writer.context.kube, log, kinds.cluster, object, {
      reason: "RestoredInPlace",
      message,
      warning: phase !== "Succeeded",
    });
  }
  return status;
}
