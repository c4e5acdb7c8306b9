// What the pods that run the Postgres image have in common: the members, and restore drills.
import type { ClusterSpec } from "../../api/cluster-spec.ts";
import { CONTAINER } from "../../api/names.ts";
import type { Cluster, OperatorContext } from "../context.ts";
import { confined, podSecurity, USER_IDS, type PodStyle } from "./pod-style.ts";

export const paths = {
  volume: "/pgdata",
  wal: "/pgwal",
  agent: "/pgbaton",
  run: "/run/postgresql",
  tls: "/etc/pgbaton/tls",
};

export const INSTALL_CONTAINER = "install-agent";

/** A tag without it moves to each new Debian release, and so to another glibc. */
const DEBIAN_RELEASE = "trixie";

const STOCK_IMAGE = new RegExp(`^postgres:(\\d+)(-(?:bullseye|bookworm|${DEBIAN_RELEASE}))?$`);

/** The stock image of a version. It is of the same Debian release as `like`, if that is a stock image that names one. */
export const stockImage = (version: number, like = ""): string =>
  `postgres:${version}${STOCK_IMAGE.exec(like)?.[2] ?? `-${DEBIAN_RELEASE}`}`;

/** A cluster keeps the default that it began with. Its pods tell that while its StatefulSet is being made again. */
export function imageOf({ caches }: Pick<OperatorContext, "caches">, cluster: Cluster): string {
  const { spec, declared } = cluster;
  const pod = caches.statefulSets.get(cluster)?.spec.template.spec ?? caches.pods.labelled(cluster)[0]?.spec;
  const held = pod?.containers.find(({ name }) => name === CONTAINER)?.image ?? "";
  const awaitsUpgrade = held !== "" && declared.version !== spec.version;
  const isKept = awaitsUpgrade || Number(STOCK_IMAGE.exec(held)?.[1]) === spec.version;
  return spec.image ?? (isKept ? held : stockImage(spec.version));
}

export const agentMounts = [
  { name: "agent", mountPath: paths.agent, readOnly: true },
  // initdb and peer authentication need a name for the user id, and the image may have none for it.
  { name: "agent", mountPath: "/etc/passwd", subPath: "passwd", readOnly: true },
];

/** Microsoft Entra's webhook gives a token only to pods with this label. */
export function identityLabels({ backup, bootstrap, follow }: ClusterSpec): Record<string, string> {
  const repositories = [
    backup?.repository,
    backup?.secondRepository,
    bootstrap?.restore?.repository,
    follow?.repository,
  ];
  return repositories.some((one) => one?.azure?.workloadIdentity) ? { "azure.workload.identity/use": "true" } : {};
}

export const podBasics = ({ spec }: Cluster, style: PodStyle) => ({
  automountServiceAccountToken: false,
  enableServiceLinks: false,
  terminationGracePeriodSeconds: 60,
  serviceAccountName: spec.serviceAccountName,
  imagePullSecrets: spec.imagePullSecrets,
  securityContext: { ...podSecurity(style, USER_IDS.postgres), fsGroupChangePolicy: "OnRootMismatch" },
  initContainers: [
    {
      name: INSTALL_CONTAINER,
      image: style.operatorImage,
      imagePullPolicy: "IfNotPresent",
      args: ["install-agent", paths.agent],
      // The same as Postgres's, which keeps the pod's QoS class and costs nothing more.
      resources: spec.resources,
      securityContext: confined,
      volumeMounts: [{ name: "agent", mountPath: paths.agent }],
    },
  ],
});
