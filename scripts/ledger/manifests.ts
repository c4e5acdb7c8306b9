import { join } from "node:path";
import { build } from "esbuild";
import { root } from "../cluster/run.ts";

export interface Placement {
  name: string;
  namespace: string;
  node: string;
  /** Any image that has node on its PATH. */
  image: string;
  hold: boolean;
  /** Its login. */
  secret: string;
}

const keysOfSecret = {
  PGPORT: "port",
  PGUSER: "username",
  PGPASSWORD: "password",
  PGDATABASE: "dbname",
  PGHOST: "host",
  CA_CERTIFICATE: "ca.crt",
};

/** The client as one script in a ConfigMap, and the pod that runs it with an application's login. */
export async function ledgerManifests({ name, namespace, node, image, hold, secret }: Placement): Promise<object[]> {
  const { outputFiles } = await build({
    entryPoints: [join(root, "scripts/ledger/client.ts")],
    bundle: true,
    write: false,
    platform: "node",
    format: "esm",
    external: ["pg-native"],
    banner: { js: 'const require = (await import("node:module")).createRequire(import.meta.url);' },
  });
  const metadata = { name, namespace };
  const container = {
    name: "ledger",
    image,
    imagePullPolicy: "IfNotPresent",
    command: ["node", "/ledger/client.mjs", ...(hold ? ["--hold"] : [])],
    env: Object.entries(keysOfSecret).map(([variable, key]) => ({
      name: variable,
      valueFrom: { secretKeyRef: { name: secret, key } },
    })),
    // Without a request, a busy machine would starve the client, and that would be counted as an outage.
    resources: { requests: { cpu: "100m" } },
    volumeMounts: [{ name: "script", mountPath: "/ledger" }],
    securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } },
  };
  const spec = {
    nodeName: node,
    tolerations: [{ operator: "Exists" }],
    restartPolicy: "Never",
    terminationGracePeriodSeconds: 1,
    automountServiceAccountToken: false,
    securityContext: { runAsNonRoot: true, runAsUser: 65532, seccompProfile: { type: "RuntimeDefault" } },
    containers: [container],
    volumes: [{ name: "script", configMap: { name } }],
  };
  return [
    { apiVersion: "v1", kind: "ConfigMap", metadata, data: { "client.mjs": outputFiles[0]?.text } },
    { apiVersion: "v1", kind: "Pod", metadata, spec },
  ];
}
