// A sync's Secret, Deployment and Service.
import { randomBytes } from "node:crypto";
import { annotations, labels, names, ports } from "../../api/names.ts";
import { parseQuantity } from "../../api/units.ts";
import type { OperatorContext } from "../../cluster/context.ts";
import {
  confined,
  podSecurity,
  podStyle,
  probes,
  startupProbe,
  styled,
  USER_IDS,
} from "../../cluster/manifests/pod-style.ts";
import { secretText, type Secret } from "../../kube/kinds.ts";
import type { Remote } from "../../postgres/connection-string.ts";
import { digest } from "../../runtime/digest.ts";
import { parseJson } from "../../runtime/json.ts";
import { rolesOf } from "../model/names.ts";
import { HTTP_PORT, Settings, SETTINGS_FILE } from "../model/settings.ts";
import { ownerOf, syncLabels, type Sync } from "./context.ts";

const SETTINGS_DIR = "/etc/pgbaton/sync";

export const settingsIn = (secret: Secret | undefined): Settings | undefined =>
  Settings.safeParse(parseJson(secretText(secret, SETTINGS_FILE))).data;

export function authOf({ spec: { auth } }: Sync, key: string | undefined): Settings["auth"] {
  const { trustedHeader, jwksUrl, issuer = "", audience = "", userClaim } = auth;
  if (trustedHeader !== undefined) return { kind: "header", header: trustedHeader };
  const claims = { issuer, audience, userClaim };
  return jwksUrl === undefined ? { kind: "key", key: key ?? "", ...claims } : { kind: "jwks", url: jwksUrl, ...claims };
}

/** The passwords are made once. */
export function settingsOf(
  { name, spec }: Sync,
  servers: Remote[],
  auth: Settings["auth"],
  held: Settings | undefined,
): Settings {
  const roles = rolesOf(name);
  const login = (user: string) => ({ user, password: randomBytes(24).toString("base64url") });
  const { bodySize, ...limits } = spec.limits;
  return {
    version: 1,
    // In an order that a promotion does not change.
    servers: servers.toSorted((a, b) => JSON.stringify(a).localeCompare(JSON.stringify(b))),
    logins: held?.logins ?? { gateway: login(roles.gateway), consumer: login(roles.consumer) },
    auth,
    limits: { ...limits, bodyBytes: Math.floor(parseQuantity(bodySize)) },
    allowedOrigins: spec.allowedOrigins ?? [],
  };
}

export function gatewayDeployment(context: OperatorContext, sync: Sync, settings: Settings) {
  const { name, spec } = sync;
  const { instances, resources, nodeSelector, tolerations, imagePullSecrets } = spec;
  const style = podStyle(context, { owner: ownerOf(sync), spec }, "spec.podTemplate", spec.podTemplate);
  const selector = { matchLabels: syncLabels(name) };
  const apart = { weight: 100, podAffinityTerm: { labelSelector: selector, topologyKey: "kubernetes.io/hostname" } };
  const container = {
    name: "gateway",
    image: style.operatorImage,
    imagePullPolicy: "IfNotPresent",
    command: ["tini", "--", "node", "/opt/pgbaton/dist/sync.mjs"],
    args: [`--settings-dir=${SETTINGS_DIR}`],
    ports: [
      { name: "http", containerPort: HTTP_PORT },
      { name: "probes", containerPort: ports.probes },
    ],
    resources,
    startupProbe,
    ...probes,
    securityContext: confined,
    terminationMessagePolicy: "FallbackToLogsOnError",
    volumeMounts: [{ name: "settings", mountPath: SETTINGS_DIR, readOnly: true }],
  };
  const pod = {
    metadata: {
      labels: {
        "app.kubernetes.io/name": "pgbaton-sync",
        "app.kubernetes.io/instance": name,
        [labels.metrics]: "true",
        ...syncLabels(name),
      },
      // A pod reads the servers afresh. The passwords in the digest keep it from giving a key away.
      annotations: { [annotations.revision]: digest({ ...settings, servers: undefined }) },
    },
    spec: {
      automountServiceAccountToken: false,
      enableServiceLinks: false,
      nodeSelector,
      tolerations,
      imagePullSecrets,
      securityContext: podSecurity(style, USER_IDS.operator),
      affinity: { podAntiAffinity: { preferredDuringSchedulingIgnoredDuringExecution: [apart] } },
      containers: [container],
      volumes: [{ name: "settings", secret: { secretName: names.syncSettings(name), defaultMode: 0o440 } }],
    },
  };
  const strategy = { type: "RollingUpdate", rollingUpdate: { maxUnavailable: 0, maxSurge: 1 } };
  return { spec: { replicas: instances, selector, strategy, template: styled(pod, style) } };
}

export const gatewayService = (name: string) => ({
  spec: { selector: syncLabels(name), ports: [{ name: "http", port: 80, targetPort: HTTP_PORT, protocol: "TCP" }] },
});
