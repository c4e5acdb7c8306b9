// Bundles the command, and apart from it the agent: the one script that is copied into database pods.
import { chmod, rm } from "node:fs/promises";
import { build, type BuildOptions } from "esbuild";

const shared: BuildOptions = {
  bundle: true,
  platform: "node",
  target: "node20",
  format: "esm",
  external: ["pg-native"],
  minifyWhitespace: true,
  minifySyntax: true,
  logLevel: "warning",
  // Bundled CommonJS packages still call require().
  banner: {
    js: 'import { createRequire as makeRequire } from "node:module"; const require = makeRequire(import.meta.url);',
  },
};

await rm("dist", { recursive: true, force: true });
await build({ ...shared, entryPoints: { pgbaton: "src/cli/main.ts" }, outdir: "dist", splitting: true });
await build({ ...shared, entryPoints: ["src/agent/main.ts"], outfile: "dist/agent.mjs" });
await chmod("dist/pgbaton.js", 0o755);
