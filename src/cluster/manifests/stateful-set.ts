import { annotations, CONTAINER, names, ordinalOf, ports } from "../../api/names.ts";
import { isRelied, type ClusterRecord } from "../../api/record.ts";
import type { StatefulSet } from "../../kube/kinds.ts";
import { ZONE_LABEL } from "../../kube/zones.ts";
import { digest } from "../../runtime/digest.ts";
import { clusterLabels, isStopped, type Cluster } from "../context.ts";
import { frontOf, shadowLabels } from "../upgrading/sides.ts";
import { confined, probes, startupProbe, styled, styleRevision, type PodStyle } from "./pod-style.ts";
import { agentMounts, identityLabels, paths, podBasics } from "./postgres-pod.ts";

/** For a process that mostly waits, V8's optimizer and helper threads cost more than they save. */
const FRUGAL = ["--no-opt", "--single-threaded-gc", "--v8-pool-size=1"];

export type ClaimTemplate = StatefulSet["spec"]["volumeClaimTemplates"][number];

export interface Ingredients {
  image: string;
  style: PodStyle;
  claims: ClaimTemplate[];
  record: ClusterRecord | undefined;
}

const hasWalVolume = ({ claims }: Ingredients) => claims.some(({ metadata }) => metadata.name === "wal");

/** Only what users write, so that a new operator, with its new image and template, restarts nothing. */
function revisions({ spec, object }: Cluster, made: Ingredients, existing: StatefulSet | undefined) {
  const { image, style } = made;
  const revision = digest([
    [image, spec.imagePullPolicy, spec.imagePullSecrets, spec.resources, spec.podLabels, spec.podAnnotations],
    [spec.affinity, spec.topologySpreadConstraints, spec.nodeSelector, spec.tolerations, spec.priorityClassName],
    ...(spec.serviceAccountName === undefined ? [] : [spec.serviceAccountName]),
    ...styleRevision(style),
    ...Object.keys(identityLabels(spec)),
  ]);
  const held = existing?.spec.template.metadata.annotations;
  // Pods from before there were revisions are of this one, unless the spec has changed with no operator to see it.
  const adopted = object.status.observedGeneration === object.metadata.generation ? revision : "unknown";
  const first = held && !(annotations.revision in held) ? adopted : held?.[annotations.firstRevision];
  return {
    [annotations.revision]: revision,
    ...(first && { [annotations.firstRevision]: first }),
    ...(spec.podTemplate && { [annotations.template]: digest(spec.podTemplate) }),
  };
}

function postgresContainer({ spec }: Cluster, made: Ingredients) {
  return {
    name: CONTAINER,
    image: made.image,
    imagePullPolicy: spec.imagePullPolicy,
    command: [`${paths.agent}/tini`, "--", `${paths.agent}/node`, ...FRUGAL, `${paths.agent}/agent.mjs`],
    args: [
      "--name=$(POD_NAME)",
      `--volume=${paths.volume}`,
      `--run-dir=${paths.run}`,
      `--tls-dir=${paths.tls}`,
      ...(hasWalVolume(made) ? [`--wal-volume=${paths.wal}`] : []),
    ],
    env: [
      { name: "POD_NAME", valueFrom: { fieldRef: { apiVersion: "v1", fieldPath: "metadata.name" } } },
      { name: "NODE_OPTIONS", value: "--max-semi-space-size=1" },
      // For `kubectl exec`.
      { name: "PGDATA", value: `${paths.volume}/data` },
      { name: "PGHOST", value: paths.run },
      { name: "PGUSER", value: "postgres" },
      { name: "PSQL_HISTORY", value: "/tmp/psql_history" },
    ],
    ports: Object.entries(ports).map(([name, containerPort]) => ({ name, containerPort })),
    resources: spec.resources,
    startupProbe,
    ...probes,
    securityContext: confined,
    terminationMessagePolicy: "FallbackToLogsOnError",
    volumeMounts: [
      { name: "data", mountPath: paths.volume },
      ...(hasWalVolume(made) ? [{ name: "wal", mountPath: paths.wal }] : []),
      ...agentMounts,
      { name: "tls", mountPath: paths.tls, readOnly: true },
      { name: "run", mountPath: paths.run },
      { name: "tmp", mountPath: "/tmp" },
      { name: "shm", mountPath: "/dev/shm" },
    ],
  };
}

export function placement({ name, spec }: Cluster) {
  const labelSelector = { matchLabels: clusterLabels(name) };
  const apart = { weight: 100, podAffinityTerm: { labelSelector, topologyKey: "kubernetes.io/hostname" } };
  return {
    affinity: { podAntiAffinity: { preferredDuringSchedulingIgnoredDuringExecution: [apart] }, ...spec.affinity },
    topologySpreadConstraints: spec.topologySpreadConstraints ?? [
      { topologyKey: ZONE_LABEL, labelSelector, maxSkew: 1, whenUnsatisfiable: "ScheduleAnyway" },
    ],
    nodeSelector: spec.nodeSelector,
    tolerations: spec.tolerations,
    priorityClassName: spec.priorityClassName,
  };
}

function memberPod(cluster: Cluster, made: Ingredients, existing: StatefulSet | undefined) {
  const { name, spec, owner } = cluster;
  const pod = {
    metadata: {
      labels: {
        "app.kubernetes.io/name": "postgres",
        "app.kubernetes.io/instance": name,
        ...owner.common?.labels,
        ...identityLabels(spec),
        ...spec.podLabels,
        ...shadowLabels(cluster),
        ...clusterLabels(name),
      },
      annotations: {
        "kubectl.kubernetes.io/default-container": CONTAINER,
        ...spec.podAnnotations,
        ...revisions(cluster, made, existing),
      },
    },
    spec: {
      ...podBasics(cluster, made.style),
      ...placement(cluster),
      containers: [postgresContainer(cluster, made)],
      volumes: [
        { name: "tls", secret: { secretName: names.memberTls(frontOf(cluster).name), defaultMode: 0o440 } },
        { name: "agent", emptyDir: {} },
        { name: "tmp", emptyDir: {} },
        { name: "run", emptyDir: { medium: "Memory" } },
        { name: "shm", emptyDir: { medium: "Memory" } },
      ],
    },
  };
  return styled(pod, made.style);
}

/** A pod goes only once the record no longer relies on it. */
export function replicasFor(instances: number, record: ClusterRecord | undefined, existing: number): number {
  if (!record) return Math.max(instances, existing);
  const relied = record.members.filter(({ id }) => isRelied(record, id));
  return Math.max(instances, ...relied.map(({ name }) => ordinalOf(name) + 1));
}

const unlessEmpty = (map: Record<string, string>) => (Object.keys(map).length > 0 ? map : undefined);

/** Lists that are applied whole carry the API server's defaults, or each apply would count as a change. */
export const claimManifest = ({ metadata, spec }: ClaimTemplate) => ({
  apiVersion: "v1",
  kind: "PersistentVolumeClaim",
  metadata: {
    name: metadata.name,
    labels: unlessEmpty(metadata.labels),
    annotations: unlessEmpty(metadata.annotations),
  },
  spec: { accessModes: ["ReadWriteOnce"], volumeMode: "Filesystem", ...spec },
  status: { phase: "Pending" },
});

export function statefulSet(cluster: Cluster, made: Ingredients, existing: StatefulSet | undefined) {
  const { name, spec } = cluster;
  return {
    spec: {
      serviceName: name,
      replicas: isStopped(cluster) ? 0 : replicasFor(spec.instances, made.record, existing?.spec.replicas ?? 0),
      podManagementPolicy: "Parallel",
      updateStrategy: { type: "OnDelete" },
      selector: { matchLabels: clusterLabels(name) },
      template: memberPod(cluster, made, existing),
      volumeClaimTemplates: made.claims.map(claimManifest),
    },
  };
}
