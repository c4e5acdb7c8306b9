// The Jobs of an upgrade in place. Their pods are database pods on the new image, to which an init container on the old
// image adds the old programs.
import { CONVERSION_VARIABLE, type ConversionOrder } from "../../api/conversion-protocol.ts";
import { annotations, CONTAINER, labels, names } from "../../api/names.ts";
import { nameOf } from "../../api/record.ts";
import type { OldServer } from "../../api/upgrade-record.ts";
import { upgradeSpecOf } from "../../api/upgrade-spec.ts";
import type { JobKind } from "../../cluster/jobs.ts";
import { asJobVariable } from "../../cluster/manifests/cron-job.ts";
import { confined, podStyle, styled } from "../../cluster/manifests/pod-style.ts";
import { agentMounts, paths, podBasics } from "../../cluster/manifests/postgres-pod.ts";
import { agentConfig } from "../../cluster/settings.ts";
import { claimsOfPod } from "../../cluster/storage/claims.ts";
import { ownedMetadata } from "../../kube/owned.ts";
import { steered, type UpgradeContext } from "../context.ts";

export const CONVERSION_JOBS: JobKind = { label: labels.conversion, container: CONTAINER };

const OLD_PROGRAMS = "/pgbaton-old";

export const jobNameOf = ({ cluster, store: { record } }: UpgradeContext): string =>
  names.conversion(cluster.name, record.conversion ? "convert" : "rehearse", record.id);

function orderOf({ cluster, store: { record } }: UpgradeContext, oldServer: OldServer): ConversionOrder {
  const { from, to, conversion } = record;
  const { computed, parameters, libraries } = agentConfig({ ...cluster, spec: { ...cluster.spec, version: to } });
  const accepted = upgradeSpecOf(cluster.declared).ignoreFindings ?? [];
  return {
    version: 1,
    from,
    to,
    oldServer,
    settings: { ...computed, ...parameters },
    libraries,
    pinned: cluster.spec.databases.flatMap(({ name: database, extensions = [] }) =>
      extensions.flatMap(({ name, version }) => (version === undefined ? [] : [{ database, name }])),
    ),
    acceptsNewCollation: accepted.includes("CollationChanges"),
    acceptsSlotLoss: accepted.includes("Slots"),
    records: conversion && { former: conversion.former, next: conversion.next },
  };
}

/** A rehearsal has no claims, and goes to the primary's node so that the images are there when the cluster stops. */
function storageOf(context: UpgradeContext) {
  const { operator, cluster, store } = context;
  const { namespace } = cluster;
  const { conversion } = store.record;
  const record = conversion?.former ?? steered(context)?.seen.record;
  const primary = { namespace, name: record ? nameOf(record, record.primary) : "" };
  const node = operator.caches.pods.get(primary)?.spec.nodeName;
  const matchFields = [{ key: "metadata.name", operator: "In", values: [node] }];
  const near = { preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 100, preference: { matchFields } }] };
  const [data, wal] = claimsOfPod(operator, primary).map(({ metadata }) => ({
    persistentVolumeClaim: { claimName: metadata.name },
  }));
  if (conversion) return { volumes: [{ name: "data", ...data }, ...(wal ? [{ name: "wal", ...wal }] : [])] };
  return { volumes: [{ name: "data", emptyDir: {} }], nodeAffinity: node === undefined ? undefined : near };
}

/**
 * Not every build of Postgres can be moved, so its folders are mounted where they were too. Only a path that names the old
 * version is sure to hide nothing of the new one.
 */
const atFormerPaths = ({ libDir, shareDir }: OldServer, version: number) =>
  [libDir, shareDir]
    .filter((path) => new RegExp(`\\D${version}(/|$)`).test(path))
    .map((path) => ({ name: "old-programs", subPath: `root${path}`, mountPath: path, readOnly: true }));

export function conversionJob(context: UpgradeContext) {
  const { operator, cluster, store } = context;
  const { spec, name, object, owner } = cluster;
  const { from, images, conversion, oldServer } = store.record;
  if (!oldServer) throw new Error("the record does not describe the old server");
  const { volumes, nodeAffinity } = storageOf(context);
  const hasWal = volumes.length > 1;
  const container = (step: string, image: string) => ({
    image,
    imagePullPolicy: spec.imagePullPolicy,
    resources: spec.resources,
    securityContext: confined,
    terminationMessagePolicy: "FallbackToLogsOnError",
    command: [`${paths.agent}/tini`, "--", `${paths.agent}/node`, `${paths.agent}/convert.mjs`],
    args: [step, paths.volume, paths.run, OLD_PROGRAMS, ...(hasWal ? [paths.wal] : [])],
    env: [{ name: CONVERSION_VARIABLE, value: asJobVariable(orderOf(context, oldServer)) }],
    volumeMounts: [...agentMounts, { name: "old-programs", mountPath: OLD_PROGRAMS }],
  });
  const main = container(conversion ? "convert" : "rehearse", images.new);
  const mounts = {
    data: paths.volume,
    ...(hasWal && { wal: paths.wal }),
    run: paths.run,
    tmp: "/tmp",
    shm: "/dev/shm",
  };
  // The user's template may hold what Postgres needs, such as a mounted library. It is written for the members' pods.
  const style = podStyle(operator, cluster, "spec.podTemplate", spec.podTemplate);
  const basics = podBasics(cluster, style);
  const own = { [labels.conversion]: name, [labels.managedBy]: "pgbaton" };
  const pod = {
    metadata: { labels: own },
    spec: {
      ...basics,
      restartPolicy: "Never",
      affinity: { nodeAffinity: { ...nodeAffinity, ...(spec.affinity?.nodeAffinity as object | undefined) } },
      nodeSelector: spec.nodeSelector,
      tolerations: spec.tolerations,
      priorityClassName: spec.priorityClassName,
      initContainers: [...basics.initContainers, { name: "old-programs", ...container("export", images.old) }],
      containers: [
        {
          ...main,
          name: CONTAINER,
          volumeMounts: [
            ...main.volumeMounts,
            ...atFormerPaths(oldServer, from),
            ...Object.entries(mounts).map(([volume, mountPath]) => ({ name: volume, mountPath })),
          ],
        },
      ],
      volumes: [
        ...volumes,
        ...["agent", "old-programs", "tmp"].map((volume) => ({ name: volume, emptyDir: {} })),
        ...["run", "shm"].map((volume) => ({ name: volume, emptyDir: { medium: "Memory" } })),
      ],
    },
  };
  const metadata = ownedMetadata({ ...owner, labels: own }, jobNameOf(context), {
    annotations: { [annotations.ownerId]: object.metadata.uid },
  });
  return { metadata, spec: { backoffLimit: 0, template: styled(pod, style) } };
}
