import type { GroupSpec } from "../../api/group-spec.ts";
import { annotations, names, ports } from "../../api/names.ts";
import { confined } from "../../cluster/manifests/stateful-set.ts";
import type { Deployment } from "../../kube/kinds.ts";
import { digest } from "../../runtime/digest.ts";
import { groupLabels } from "../world.ts";

const paths = { run: "/run/pgbouncer", tls: "/etc/pgbaton/tls" };
/** The user of the operator's image. */
const USER_ID = 65_532;

export const writerService = (group: string) => ({
  spec: {
    selector: groupLabels(group),
    ports: [{ name: "postgres", port: ports.postgres, targetPort: ports.postgres, protocol: "TCP" }],
  },
});

const probe = (path: string, timing: object) => ({ httpGet: { path, port: ports.probes }, ...timing });

/** New pods cut their clients off. So a new operator image reaches them only with a change that replaces them anyway. */
export function poolerDeployment(
  group: string,
  endpoint: GroupSpec["endpoint"],
  operatorImage: string,
  existing: Deployment | undefined,
) {
  const { instances, resources, nodeSelector, tolerations, imagePullSecrets } = endpoint;
  const revision = digest([resources, nodeSelector, tolerations, imagePullSecrets]);
  const { metadata, spec } = existing?.spec.template ?? {};
  const image =
    (metadata?.annotations[annotations.revision] === revision && spec?.containers[0]?.image) || operatorImage;
  const labelSelector = { matchLabels: groupLabels(group) };
  const apart = { weight: 100, podAffinityTerm: { labelSelector, topologyKey: "kubernetes.io/hostname" } };
  const container = {
    name: "pgbouncer",
    image,
    imagePullPolicy: "IfNotPresent",
    command: ["tini", "--", "node", "--max-semi-space-size=1", "/opt/pgbaton/dist/pooler.mjs"],
    args: [`--run-dir=${paths.run}`, `--tls-dir=${paths.tls}`],
    ports: Object.entries(ports).map(([name, containerPort]) => ({ name, containerPort })),
    resources,
    readinessProbe: probe("/readyz", { periodSeconds: 1, timeoutSeconds: 3, failureThreshold: 5 }),
    livenessProbe: probe("/healthz", { periodSeconds: 10, timeoutSeconds: 10, failureThreshold: 6 }),
    securityContext: confined,
    terminationMessagePolicy: "FallbackToLogsOnError",
    volumeMounts: [
      { name: "tls", mountPath: paths.tls, readOnly: true },
      { name: "run", mountPath: paths.run },
    ],
  };
  return {
    spec: {
      replicas: instances,
      selector: labelSelector,
      strategy: { type: "RollingUpdate", rollingUpdate: { maxUnavailable: 0, maxSurge: 1 } },
      template: {
        metadata: {
          labels: { "app.kubernetes.io/name": "pgbouncer", "app.kubernetes.io/instance": group, ...groupLabels(group) },
          annotations: { [annotations.revision]: revision },
        },
        spec: {
          ...{
            automountServiceAccountToken: false,
            enableServiceLinks: false,
            nodeSelector,
            tolerations,
            imagePullSecrets,
          },
          securityContext: {
            ...{ runAsNonRoot: true, runAsUser: USER_ID, runAsGroup: USER_ID, fsGroup: USER_ID },
            seccompProfile: { type: "RuntimeDefault" },
          },
          affinity: { podAntiAffinity: { preferredDuringSchedulingIgnoredDuringExecution: [apart] } },
          containers: [container],
          volumes: [
            { name: "tls", secret: { secretName: names.writerTls(group), defaultMode: 0o440 } },
            { name: "run", emptyDir: { medium: "Memory" } },
          ],
        },
      },
    },
  };
}
