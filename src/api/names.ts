import { digest } from "../runtime/digest.ts";

export const GROUP = "pgbaton.io";
export const API_VERSION = `${GROUP}/v1alpha1`;

export const labels = {
  cluster: `${GROUP}/cluster`,
  group: `${GROUP}/group`,
  /** In its place on the PgBouncer pods behind a group's Service for reads. */
  groupReader: `${GROUP}/group-reader`,
  copy: `${GROUP}/copy`,
  sync: `${GROUP}/sync`,
  /** On the pod and the claim of a repository on a volume. */
  repository: `${GROUP}/repository`,
  drill: `${GROUP}/drill`,
  role: `${GROUP}/role`,
  /** On a cluster's PgBouncer pods, which lack the cluster label so that it finds only database pods. */
  pooler: `${GROUP}/pooler`,
  /** In its place on the PgBouncer pods in front of the standbys. */
  readPooler: `${GROUP}/read-pooler`,
  /** "true" on the PgBouncer pods that serve metrics. */
  metrics: `${GROUP}/metrics`,
  /** On the temporary cluster of a restore in place: the cluster that it is for. */
  restoreFor: `${GROUP}/restore-for`,
  /** On the shadow cluster of an upgrade, and on its pods and claims: the cluster that it is for. */
  shadowOf: `${GROUP}/shadow-of`,
  /** On the Jobs of an upgrade in place. */
  conversion: `${GROUP}/conversion`,
  /** "true" on the standbys that -ro may reach. */
  readable: `${GROUP}/readable`,
  /** "false" on a PgBouncer pod whose node is lost, long before Kubernetes would say so. */
  reachable: `${GROUP}/reachable`,
  managedBy: "app.kubernetes.io/managed-by",
  podName: "statefulset.kubernetes.io/pod-name",
} as const;

export const annotations = {
  promote: `${GROUP}/promote`,
  /** Tells one request from the next, so that each is carried out once. */
  promoteId: `${GROUP}/promote-id`,
  /** Holds the name of the member that may be promoted although commits may be lost. */
  acceptDataLoss: `${GROUP}/accept-data-loss`,
  /** A request to skip or resync, as JSON. */
  action: `${GROUP}/action`,
  /** On the -rw Service: the term whose primary it selects. */
  term: `${GROUP}/term`,
  /** On pods: a digest of the part of the spec that they were made from. */
  revision: `${GROUP}/revision`,
  /** On a pod template: the revision of the pods that bear none. */
  firstRevision: `${GROUP}/first-revision`,
  /** On pods: a digest of the user's pod template, if there is one. */
  template: `${GROUP}/template`,
  /** On a member's claim: the revision in status.storage that it conforms to. */
  storageRevision: `${GROUP}/storage-revision`,
  /** On the claims of an extra member, which may for a while hold the only copy of the data. */
  extraMember: `${GROUP}/extra-member`,
  /** The keys that an object has from commonLabels and commonAnnotations, so that they can be taken off again. */
  common: `${GROUP}/common`,
  /** A request for a restore in place, as JSON. */
  restore: `${GROUP}/restore`,
  /** A request that concerns a major upgrade, as JSON. */
  upgrade: `${GROUP}/upgrade`,
  /** Requests on a database pod, which end with it. */
  restart: `${GROUP}/restart`,
  rebuild: `${GROUP}/rebuild`,
  /** On the resource: a new value replaces the PgBouncer pods. */
  restartPooler: `${GROUP}/restart-pooler`,
  /** A request for a backup, as JSON. */
  backup: `${GROUP}/backup`,
  /** On the resource: a new value accepts another collation version, and has the indexes rebuilt. */
  reindex: `${GROUP}/reindex`,
  /** On a restored copy: it may write to the original's repository. The value is given in its status. */
  takeRepository: `${GROUP}/take-repository`,
  /** On a PostgresCopy: a new value starts a run. */
  run: `${GROUP}/run`,
  /** On a Job: the uid of its resource, which tells it from the Jobs of an earlier one of that name. */
  ownerId: `${GROUP}/owner-id`,
  /** For tests: the step of a promotion or an upgrade at which an operator that allows it kills itself. */
  failpoint: `${GROUP}/failpoint`,
} as const;

export const pluralOf = (kind: string): string => `${kind.toLowerCase().replace(/y$/, "ie")}s`;

export const ports = { postgres: 5432, agent: 8008, probes: 8009 } as const;
export const CONTAINER = "postgres";
/** A PostgresSync bridges the loss of its slot, so nothing else needs to keep one or to warn of its loss. */
export const SYNC_SLOT_PREFIX = "pgbaton_sync_";

/** With a suffix, it has at most `most` characters, and still differs from that of any other cluster. */
const suffixed = (cluster: string, suffix: string, most: number) =>
  (cluster.length + suffix.length > most
    ? cluster.slice(0, most - suffix.length - 6) + digest(cluster).slice(0, 6)
    : cluster) + suffix;

export const names = {
  pod: (cluster: string, ordinal: number) => `${cluster}-${ordinal}`,
  readWrite: (cluster: string) => `${cluster}-rw`,
  readOnly: (cluster: string) => `${cluster}-ro`,
  pooler: (cluster: string) => `${cluster}-pooler`,
  poolerSecret: (cluster: string) => `${cluster}-pgbaton-pooler`,
  readPooler: (cluster: string) => `${cluster}-pooler-ro`,
  claim: (pod: string, volume: "data" | "wal" = "data") => `${volume}-${pod}`,
  superuserSecret: (cluster: string) => `${cluster}-postgres`,
  metricQueries: (cluster: string) => `${cluster}-pgbaton-queries`,
  scratch: (cluster: string, id: string) => `${cluster.slice(0, 35)}-restore-${digest([cluster, id]).slice(0, 6)}`,
  record: (cluster: string) => `${cluster}-record`,
  upgradeRecord: (cluster: string) => `${cluster}-pgbaton-upgrade`,
  upgradeLogin: (cluster: string) => `${cluster}-pgbaton-upgrade`,
  shadow: (cluster: string, version: number) => suffixed(cluster, `-v${version}`, 50),
  conversion: (cluster: string, step: "rehearse" | "convert", id: string) =>
    suffixed(cluster, `-${step}-${id.slice(0, 6)}`, 57),
  authority: (cluster: string) => `${cluster}-pgbaton-ca`,
  memberTls: (cluster: string) => `${cluster}-pgbaton-tls`,
  recovery: (cluster: string) => `${cluster}-pgbaton-recovery`,
  repositoryKeys: (cluster: string) => `${cluster}-pgbaton-sftp`,
  backups: (cluster: string) => `${cluster}-backups`,
  /** Serves the volume that a cluster is restored from or follows. */
  origin: (cluster: string) => `${cluster}-origin`,
  drill: (cluster: string) => `${cluster.slice(0, 39)}${cluster.length > 39 ? digest(cluster).slice(0, 6) : ""}-drill`,
  writer: (group: string) => `${group}-writer`,
  reader: (group: string) => `${group}-reader`,
  syncGateway: (sync: string) => `${sync}-sync`,
  syncSettings: (sync: string) => `${sync}-pgbaton-sync`,
  statsReport: (group: string) => `${group}-pgbaton-stats`,
  writerAuthority: (group: string) => `${group}-pgbaton-writer-ca`,
  writerTls: (group: string) => `${group}-pgbaton-writer-tls`,
  groupLogins: (group: string) => `${group}-pgbaton-logins`,
  conflictReport: (group: string) => `${group}-pgbaton-conflicts`,
  mergeReport: (group: string) => `${group}-pgbaton-merge`,
  orphanReport: (group: string) => `${group}-pgbaton-orphans`,
  verifyReport: (group: string) => `${group}-pgbaton-verify`,
  /** A cluster and a group can have the same name. */
  details: (kind: string, name: string) => `${name}-pgbaton-${kind === "ReplicationGroup" ? "group-" : ""}details`,
  slotSecret: (cluster: string, slot: string): string => names.roleSecret(`${cluster}-slot`, slot),
  roleSecret(cluster: string, role: string): string {
    if (/^[a-z0-9]([a-z0-9_-]*[a-z0-9])?$/.test(role)) return `${cluster}-${role.replaceAll("_", "-")}`;
    const words = role.toLowerCase().match(/[a-z0-9]+/g) ?? [];
    return [cluster, ...words, digest(role).slice(0, 6)].join("-");
  },
};

export const serviceHost = (service: string, namespace: string): string => `${service}.${namespace}.svc`;

export const podNames = (cluster: string, instances: number): string[] =>
  Array.from({ length: instances }, (_, ordinal) => names.pod(cluster, ordinal));

export const ordinalOf = (pod: string): number => Number(pod.slice(pod.lastIndexOf("-") + 1));
