// Bundles the command, and apart from it the scripts of database pods and of PgBouncer's pods.
import { chmod, copyFile, readdir, rm } from "node:fs/promises";
import { basename } from "node:path";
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
  // Bundled CommonJS packages still use these.
  banner: {
    js: 'import { createRequire as makeRequire } from "node:module"; const require = makeRequire(import.meta.url); var __dirname = import.meta.dirname;',
  },
};

await rm("dist", { recursive: true, force: true });
await build({ ...shared, entryPoints: { pgbaton: "src/cli/main.ts" }, outdir: "dist", splitting: true });
await build({ ...shared, entryPoints: ["src/agent/main.ts"], outfile: "dist/agent.mjs" });
await build({ ...shared, entryPoints: ["src/pooler/main.ts"], outfile: "dist/pooler.mjs" });
// Files that the bundled code reads from beside itself.
const sql = (await readdir("src", { recursive: true }))
  .filter((path) => path.endsWith(".sql"))
  .map((path) => `src/${path}`);
for (const path of [...sql, "node_modules/libpg-query/wasm/libpg-query.wasm"])
  await copyFile(path, `dist/${basename(path)}`);
await chmod("dist/pgbaton.js", 0o755);
