// Bundles the command, and apart from it the scripts of database, PgBouncer and gateway pods, and the sync client.
// usage: build.ts [FOLDER]    Writes FOLDER/dist. The default is the checkout.
import { chmod, copyFile, mkdir, readdir, rm, writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { build, type BuildOptions, type Plugin } from "esbuild";
import { buildClient } from "./build-client.ts";
import { writeThirdParty } from "./third-party.ts";

const dist = join(process.argv[2] ?? ".", "dist");

const shared = {
  metafile: true,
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
} satisfies BuildOptions;

/** An import of a built-in module evaluates all its lazy exports: node:http would load an HTTP client and compile its WASM. */
const lazyBuiltIns: Plugin = {
  name: "lazy-built-ins",
  setup(bundler) {
    bundler.onResolve({ filter: /^node:/ }, ({ path }) => ({ path, namespace: "built-in" }));
    bundler.onLoad({ filter: /./, namespace: "built-in" }, ({ path }) => ({
      contents: `module.exports = process.getBuiltinModule(${JSON.stringify(path)});`,
    }));
  },
};
const small = { ...shared, plugins: [lazyBuiltIns] };

await rm(dist, { recursive: true, force: true });
// The Kubernetes client uses a deprecated module, and Node's warning about that would be the one line that is not JSON.
const banner = { js: `${shared.banner.js} process.noDeprecation = true;` };
const bundles = [
  await build({ ...shared, banner, entryPoints: { pgbaton: "src/cli/main.ts" }, outdir: dist, splitting: true }),
  await build({ ...small, entryPoints: ["src/agent/main.ts"], outfile: join(dist, "agent.mjs") }),
  await build({ ...small, entryPoints: ["src/agent/drill.ts"], outfile: join(dist, "drill.mjs") }),
  await build({ ...small, entryPoints: ["src/agent/conversion/main.ts"], outfile: join(dist, "convert.mjs") }),
  await build({ ...small, entryPoints: ["src/agent/tunnel.ts"], outfile: join(dist, "tunnel.mjs") }),
  await build({ ...small, entryPoints: ["src/pooler/main.ts"], outfile: join(dist, "pooler.mjs") }),
  await build({ ...shared, entryPoints: ["src/sync/main.ts"], outfile: join(dist, "sync.mjs") }),
];
buildClient(join(dist, "client"));
await writeThirdParty(
  dist,
  bundles.map(({ metafile }) => metafile),
);
// Files that the bundled code reads from beside itself.
await mkdir(join(dist, "sql"));
for (const path of await readdir("src", { recursive: true })) {
  const folder = basename(dirname(path)) === "sql" ? "sql" : ".";
  if (path.endsWith(".sql")) await copyFile(join("src", path), join(dist, folder, basename(path)));
}
await copyFile("node_modules/libpg-query/wasm/libpg-query.wasm", join(dist, "libpg-query.wasm"));
await chmod(join(dist, "pgbaton.js"), 0o755);
// kubectl completes a plugin's arguments by running a program of this name. It is a file of its own because some package
// managers start a command through a script, which hides the name of the link.
const completer = '#!/usr/bin/env node\nimport "./pgbaton.js";\n';
await writeFile(join(dist, "kubectl_complete-pgbaton.js"), completer, { mode: 0o755 });
