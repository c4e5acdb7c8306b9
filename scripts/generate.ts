// Writes the files that derive from the schemas and the chart. With --check, fails if one is stale.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { stringify } from "yaml";
import { crdOf, resources } from "../src/api/crd.ts";
import { reasonTables } from "../src/api/reasons.ts";
import { reservedParameters } from "../src/api/reserved-parameters.ts";
import { renderReasons } from "./generate/reasons.ts";
import { renderReference } from "./generate/reference.ts";

const NAMESPACE = "pgbaton-system";
const header = (source: string) => `# Generated from ${source} by \`npm run generate\`.\n`;
// Under YAML 1.2's rules `on` and `off` go unquoted, and Kubernetes reads them as booleans.
const toYaml = (value: object) => stringify(value, { version: "1.1", lineWidth: 120, aliasDuplicateObjects: false });

function renderDeploy(): string {
  const helm = existsSync(".local/bin/helm") ? ".local/bin/helm" : "helm";
  const chart = execFileSync(helm, ["template", "pgbaton", "charts/pgbaton", "-n", NAMESPACE], { encoding: "utf8" });
  const labels = { "pod-security.kubernetes.io/enforce": "restricted" };
  const namespace = toYaml({ apiVersion: "v1", kind: "Namespace", metadata: { name: NAMESPACE, labels } });
  // Helm does not manage what kubectl applies.
  const objects = chart.replace(/^ *(helm\.sh\/chart:.*|app\.kubernetes\.io\/managed-by: "?Helm"?)\n/gm, "");
  return header("charts/pgbaton") + namespace + objects;
}

const { cluster, group, copy, sync } = resources();
const files: Record<string, string> = {
  "deploy/pgbaton.yaml": renderDeploy(),
  "docs/reference.md": renderReference(cluster, reservedParameters),
  "docs/group-reference.md": renderReference(group),
  "docs/copy-reference.md": renderReference(copy),
  "docs/sync-reference.md": renderReference(sync),
  "docs/reasons.md": renderReasons(reasonTables),
};
for (const crd of [cluster, group, copy, sync].map(crdOf)) {
  for (const folder of ["crds", "charts/pgbaton/crds"])
    files[`${folder}/${crd.spec.names.plural}.yaml`] = header("src/api") + toYaml(crd);
}

for (const [path, text] of Object.entries(files)) {
  if (existsSync(path) && readFileSync(path, "utf8") === text) continue;
  if (process.argv.includes("--check")) {
    console.error(`${path} is stale: run npm run generate`);
    process.exitCode = 1;
  } else {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
    console.log(`wrote ${path}`);
  }
}
