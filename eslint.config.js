import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import ts from "typescript-eslint";

// Imports point down this list, never up.
const layers = [
  ["cli"],
  ["operator", "agent"],
  ["group", "copy"],
  ["cluster"],
  ["logical", "pooler", "backup"],
  ["kube", "postgres"],
  ["api"],
  ["runtime"],
];
const clientLibraries = {
  kube: "@kubernetes/client-node",
  postgres: "(pg|pgpass|pg-copy-streams|pg-logical-replication|libpg-query)",
};

function importRules(folder, depth) {
  const barred = layers
    .slice(0, depth + 1)
    .flat()
    .filter((other) => other !== folder);
  const patterns = barred.map((other) => ({
    regex: `^(\\.\\./)+${other}/`,
    message: "Imports point down the layers in docs/architecture.md.",
  }));
  if (folder === "agent") {
    patterns.push({ regex: "^(\\.\\./)+(kube|cluster|logical)/", message: "The agent knows nothing of Kubernetes." });
  }
  for (const [owner, library] of Object.entries(clientLibraries)) {
    if (owner !== folder) patterns.push({ regex: `^${library}(/|$)`, message: `Only src/${owner} imports this.` });
  }
  return { files: [`src/${folder}/**`], rules: { "no-restricted-imports": ["error", { patterns }] } };
}

export default defineConfig(
  { ignores: ["dist", ".local"] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    files: ["{src,scripts,bench}/**/*.ts"],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/restrict-template-expressions": ["error", { allowNumber: true }],
      "@typescript-eslint/no-confusing-void-expression": ["error", { ignoreArrowShorthand: true }],
      "@typescript-eslint/switch-exhaustiveness-check": "error",
    },
  },
  {
    // The Kubernetes client declares its models as classes, though they are plain JSON.
    files: ["scripts/plain/**/*.ts"],
    rules: {
      "@typescript-eslint/no-unsafe-class-instance-assignment": "off",
      "@typescript-eslint/no-misused-spread": "off",
    },
  },
  layers.flatMap((folders, depth) => folders.map((folder) => importRules(folder, depth))),
);
