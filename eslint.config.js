import js from "@eslint/js";
import { createNodeResolver, importX } from "eslint-plugin-import-x";
import { defineConfig } from "eslint/config";
import ts from "typescript-eslint";

// Imports point down this list, never up.
const layers = [
  ["cli"],
  ["operator", "agent"],
  ["upgrade", "sync"],
  ["group", "copy"],
  ["cluster"],
  ["logical", "pooler", "backup"],
  ["kube", "postgres"],
  ["api"],
  ["runtime"],
];
// And down this one within src/group.
const groupLayers = [
  ["controller.ts"],
  ["loop.ts", "orphaned-scopes.ts"],
  ["members.ts"],
  ["apply"],
  ["verify", "witness"],
  ["multi-writer"],
  ["preflight", "observe", "endpoint"],
  ["carry"],
  ["install", "record-store.ts", "report-secret.ts", "background-tasks.ts"],
  ["context.ts"],
  ["database"],
  ["pass.ts"],
  ["status"],
  ["plan"],
  ["model"],
];
const clientLibraries = {
  kube: "@kubernetes/client-node",
  postgres: "(pg|pgpass|pg-copy-streams|pg-logical-replication|libpg-query)",
};

/** These decide, and do no I/O. */
const pureFiles = [
  "src/group/{plan,status,model}/**",
  "src/group/pass.ts",
  "src/cluster/failover/plan/**",
  "src/cluster/{rollout,storage,restore}/plan.ts",
  "src/copy/resource/{plan,status}.ts",
  "src/agent/rules/**",
  "src/upgrade/plan/**",
  "src/sync/resource/{access-plan,status}.ts",
  "src/sync/consumer/changes.ts",
];
/** Of the layers below, they may take values only from these modules. Types may come from anywhere. */
const pureModules = [
  "api/(?!agent-client|order-server|mounted-tls).*",
  "runtime/(backoff|digest|errors|json|multimap)",
  "kube/(common-metadata|conditions|kinds)",
  "postgres/quote",
  "logical/(names|slot-health|publications/(identity|selection))",
].join("|");

const idioms = [
  {
    selector:
      "VariableDeclarator[id.type='ArrayPattern'][init.type='ArrayExpression']:not(:has(ArrayExpression > SpreadElement))",
    message: "Write one declaration to a line.",
  },
  {
    selector: "AssignmentExpression[left.type='ArrayPattern'][right.type='ArrayExpression']",
    message: "Write one assignment to a line.",
  },
  { selector: "ObjectExpression > SpreadElement > ObjectExpression", message: "Write the fields out, one to a line." },
];

const inputOutput = [
  { selector: ":function[async=true]", message: "A planner does no I/O. Return or yield a step." },
  {
    selector:
      "NewExpression[callee.name='Date'][arguments.length=0], MemberExpression[object.name='Date'][property.name='now']",
    message: "A planner is given the time.",
  },
  { selector: "MemberExpression[object.name='Math'][property.name='random']", message: "A planner is deterministic." },
];

function importRules(folder, depth) {
  const barred = layers
    .slice(0, depth + 1)
    .flat()
    .filter((other) => other !== folder);
  const patterns = barred.map((other) => ({
    regex: `^(\\.\\./)+${other}/`,
    message: "Imports point down the layers in docs/architecture.md.",
  }));
  patterns.push({
    regex: `^(\\.\\./)+sync/${folder === "operator" ? "(?!resource/controller)" : ""}`,
    message: "Only the operator knows of src/sync, and only its controller.",
  });
  if (folder === "agent") {
    patterns.push({ regex: "^(\\.\\./)+(kube|cluster|logical)/", message: "The agent knows nothing of Kubernetes." });
  }
  for (const [owner, library] of Object.entries(clientLibraries)) {
    if (owner !== folder) patterns.push({ regex: `^${library}(/|$)`, message: `Only src/${owner} imports this.` });
  }
  return { files: [`src/${folder}/**`], rules: { "no-restricted-imports": ["error", { patterns }] } };
}

const inGroup = (names) => names.map((name) => `src/group/${name}`);
const groupZones = groupLayers.slice(1).flatMap((names, above) =>
  names.map((name) => ({
    target: inGroup([name]),
    from: inGroup(groupLayers.slice(0, above + 2).flatMap((layer) => layer.filter((other) => other !== name))),
    message: "Imports point down the layers of src/group in docs/architecture.md.",
  })),
);

export default defineConfig(
  { ignores: ["dist", ".local"] },
  js.configs.recommended,
  ts.configs.recommended,
  { rules: { "no-restricted-syntax": ["error", ...idioms], "one-var": ["error", "never"] } },
  {
    files: ["{src,scripts,bench}/**/*.ts", "test/{harness,chaos}/**/*.ts"],
    ignores: ["test/harness/local/*.ts"],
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
    files: ["test/harness/plain/**/*.ts"],
    rules: {
      "@typescript-eslint/no-unsafe-class-instance-assignment": "off",
      "@typescript-eslint/no-misused-spread": "off",
    },
  },
  layers.flatMap((folders, depth) => folders.map((folder) => importRules(folder, depth))),
  {
    files: ["src/sync/client/**"],
    rules: {
      "no-restricted-imports": [
        "error",
        {
          patterns: [
            { regex: "^(?!\\./)", message: "The client goes into applications, and imports only its own files." },
          ],
        },
      ],
    },
  },
  {
    files: ["src/**/*.ts"],
    plugins: { "import-x": importX },
    settings: {
      "import-x/extensions": [".ts"],
      "import-x/parsers": { "@typescript-eslint/parser": [".ts"] },
      "import-x/resolver-next": [createNodeResolver()],
    },
    rules: {
      "import-x/no-cycle": ["error", { ignoreExternal: true }],
      "import-x/no-duplicates": ["error", { "prefer-inline": true }],
      "import-x/no-restricted-paths": ["error", { zones: groupZones }],
    },
  },
  {
    files: pureFiles,
    rules: {
      "no-restricted-syntax": ["error", ...idioms, ...inputOutput],
      "no-restricted-globals": ["error", "process", "performance", "fetch", "setTimeout", "setInterval", "console"],
      "@typescript-eslint/no-restricted-imports": [
        "error",
        {
          patterns: [
            {
              regex: `^(node:(?!util$)|(\\.\\./)+(?!(${pureModules})\\.ts$)(${layers.slice(4).flat().join("|")})/)`,
              allowTypeImports: true,
              message: "A planner imports no module that does I/O.",
            },
          ],
        },
      ],
    },
  },
);
