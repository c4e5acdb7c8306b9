// The Kubernetes objects that pgbaton reads, cut down to the fields that it uses.
import * as z from "zod";
import { ClusterStatus } from "../api/cluster-status.ts";
import { CopyStatus } from "../api/copy-spec.ts";
import { GroupStatus } from "../api/group-status.ts";
import { API_VERSION, pluralOf } from "../api/names.ts";
import { SyncStatus } from "../api/sync-spec.ts";

const Strings = z.record(z.string(), z.string()).default({});

const Metadata = z.object({
  name: z.string(),
  namespace: z.string(),
  uid: z.string(),
  resourceVersion: z.string(),
  generation: z.int().optional(),
  creationTimestamp: z.string().optional(),
  deletionTimestamp: z.string().optional(),
  finalizers: z.array(z.string()).optional(),
  ownerReferences: z.array(z.object({ kind: z.string(), name: z.string(), uid: z.string() })).optional(),
  labels: Strings,
  annotations: Strings,
});

export interface KubeObject {
  metadata: z.infer<typeof Metadata>;
}

export interface Kind<T extends KubeObject = KubeObject> {
  apiVersion: string;
  kind: string;
  plural: string;
  schema: z.ZodType<T>;
}

export type ObjectOf<K> = K extends Kind<infer T> ? T : never;

const define = <Shape extends z.ZodRawShape>(apiVersion: string, kind: string, shape: Shape) => ({
  apiVersion,
  kind,
  plural: pluralOf(kind),
  schema: z.object({ metadata: Metadata }).and(z.object(shape)),
});

const text = z.string().optional();
const Conditions = z
  .array(z.object({ type: z.string(), status: z.string(), message: text, lastTransitionTime: text.nullable() }))
  .default([]);
const ContainerState = z.object({
  waiting: z.object({ reason: text, message: text }).optional(),
  terminated: z.object({ exitCode: z.int(), message: text, finishedAt: text.nullable() }).optional(),
});
const Containers = z
  .array(
    z.object({
      name: z.string(),
      ready: z.boolean().optional(),
      state: ContainerState.optional(),
      lastState: ContainerState.optional(),
    }),
  )
  .default([]);

const CpuRequest = z.object({ requests: z.object({ cpu: text }).optional() }).optional();

const ClaimSpec = z.object({ storageClassName: text, resources: z.object({ requests: Strings }) });
const Unnamespaced = z.object({ metadata: Metadata.extend({ namespace: z.string().default("") }) });

export const kinds = {
  // The spec is parsed later, so that one bad resource cannot break the watch of all.
  cluster: define(API_VERSION, "PostgresReplication", { spec: z.unknown(), status: ClusterStatus.catch({}) }),
  group: define(API_VERSION, "ReplicationGroup", { spec: z.unknown(), status: GroupStatus.catch({}) }),
  copy: define(API_VERSION, "PostgresCopy", { spec: z.unknown(), status: CopyStatus.catch({}) }),
  sync: define(API_VERSION, "PostgresSync", { spec: z.unknown(), status: SyncStatus.catch({}) }),
  job: define("batch/v1", "Job", { status: z.object({ conditions: Conditions }).prefault({}) }),
  cronJob: define("batch/v1", "CronJob", { spec: z.object({ suspend: z.boolean().default(false) }) }),
  pod: define("v1", "Pod", {
    spec: z.object({
      nodeName: text,
      resources: CpuRequest,
      containers: z.array(z.object({ name: z.string(), image: text, resources: CpuRequest })).default([]),
      volumes: z.array(z.object({ name: z.string() })).optional(),
    }),
    status: z.object({
      podIP: text,
      conditions: Conditions,
      containerStatuses: Containers,
      initContainerStatuses: Containers,
    }),
  }),
  service: define("v1", "Service", {
    spec: z.object({ selector: Strings, clusterIP: text, publishNotReadyAddresses: z.boolean().optional() }),
  }),
  secret: define("v1", "Secret", { data: Strings }),
  configMap: define("v1", "ConfigMap", { data: Strings }),
  claim: define("v1", "PersistentVolumeClaim", {
    spec: ClaimSpec,
    status: z.object({ phase: text, capacity: Strings.optional(), conditions: Conditions }).optional(),
  }),
  statefulSet: define("apps/v1", "StatefulSet", {
    spec: z.object({
      replicas: z.int(),
      template: z.object({
        metadata: z.object({ annotations: Strings }),
        spec: z.object({ containers: z.array(z.object({ name: z.string(), image: text })) }),
      }),
      volumeClaimTemplates: z
        .array(
          z.object({
            metadata: z.object({ name: z.string(), labels: Strings, annotations: Strings }),
            spec: ClaimSpec,
          }),
        )
        .default([]),
    }),
    status: z.object({ updateRevision: text }).optional(),
  }),
  deployment: define("apps/v1", "Deployment", {
    spec: z.object({
      template: z.object({
        metadata: z.object({ labels: Strings, annotations: Strings }),
        spec: z.object({
          containers: z.array(
            z.object({
              image: text,
              startupProbe: z.object({}).optional(),
              resources: z.object({ requests: Strings }).optional(),
            }),
          ),
        }),
      }),
    }),
    status: z.object({ conditions: Conditions }).optional(),
  }),
  disruptionBudget: define("policy/v1", "PodDisruptionBudget", {}),
  node: { ...define("v1", "Node", {}), schema: Unnamespaced },
  storageClass: { ...define("storage.k8s.io/v1", "StorageClass", {}), plural: "storageclasses", schema: Unnamespaced },
  event: define("v1", "Event", { message: text, lastTimestamp: text.nullable() }),
  lease: define("coordination.k8s.io/v1", "Lease", {
    spec: z.object({ holderIdentity: text, acquireTime: text, leaseTransitions: z.int().default(0) }).prefault({}),
  }),
};

export type ClusterObject = ObjectOf<typeof kinds.cluster>;
export type GroupObject = ObjectOf<typeof kinds.group>;
export type CopyObject = ObjectOf<typeof kinds.copy>;
export type SyncObject = ObjectOf<typeof kinds.sync>;
export type Job = ObjectOf<typeof kinds.job>;
export type Deployment = ObjectOf<typeof kinds.deployment>;
export type Pod = ObjectOf<typeof kinds.pod>;
export type Claim = ObjectOf<typeof kinds.claim>;
export type Service = ObjectOf<typeof kinds.service>;
export type Secret = ObjectOf<typeof kinds.secret>;
export type StatefulSet = ObjectOf<typeof kinds.statefulSet>;

export const keyOf = ({ namespace, name }: { namespace: string; name: string }): string => `${namespace}/${name}`;

export const secretText = (secret: Secret | undefined, key: string): string | undefined => {
  const value = secret?.data[key];
  return value ? Buffer.from(value, "base64").toString() : undefined;
};

export const secretData = (texts: Record<string, string>): Record<string, string> =>
  Object.fromEntries(Object.entries(texts).map(([key, value]) => [key, Buffer.from(value).toString("base64")]));

export const conditionOf = (object: Pod | Claim | Job | Deployment | undefined, type: string) =>
  object?.status?.conditions.find((condition) => condition.type === type);

export const isPodReady = (pod: Pod | undefined): boolean =>
  pod?.metadata.deletionTimestamp === undefined && conditionOf(pod, "Ready")?.status === "True";
