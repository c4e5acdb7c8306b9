// The command as users get it. This needs npm's registry, and no cluster.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, readFileSync, realpathSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFailed, onTestFinished, test } from "vitest";
import manifest from "../../package.json" with { type: "json" };
import { pgBin } from "../harness/local/servers/postgres.ts";
import { kinds, secretData } from "../../src/kube/kinds.ts";
import { contents, SHOP, SHOP_ROWS, useServers } from "../harness/local/copy.ts";
import { startInstalledApi } from "../harness/local/operator.ts";
import { runIn, snapshot, useFolder, userEnv } from "./support.ts";

const MOST_BYTES = 20_000_000;
const work = useFolder();
const repository = join(work, "repository");
const tarball = join(work, `pgbaton-${manifest.version}.tgz`);
const gitUrl = `git+file://${repository}`;
const { pair, servers } = useServers();
const npm = (cwd, ...args) => runIn(cwd, "npm", [...args, "--no-audit", "--no-fund", "--prefer-offline"]);

let api;
beforeAll(async () => {
  await snapshot(repository);
  await npm(repository, "install");
  await npm(repository, "pack", "--pack-destination", work);
  api = await startInstalledApi();
});
afterAll(() => api?.stop());

async function installGlobally(folder, source, ...flags) {
  await npm(folder, "install", "--global", "--prefix", folder, source, ...flags);
  return { bin: join(folder, "bin"), modules: join(folder, "lib/node_modules") };
}

async function installInProject(folder, source) {
  writeFileSync(join(folder, "package.json"), "{}");
  await npm(folder, "install", source);
  return { bin: join(folder, "node_modules/.bin"), modules: join(folder, "node_modules") };
}

describe.for([
  { name: "a tarball, globally", id: "global-tarball", install: installGlobally, source: tarball },
  { name: "a tarball, in a project", id: "project-tarball", install: installInProject, source: tarball },
  { name: "a git URL, globally [long]", id: "global-git", install: installGlobally, source: gitUrl },
  { name: "a git URL, in a project [long]", id: "project-git", install: installInProject, source: gitUrl },
])("from $name", ({ id, install, source }) => {
  const folder = join(work, id);
  let bin;
  let modules;
  beforeAll(async () => {
    mkdirSync(folder);
    ({ bin, modules } = await install(folder, source));
  });

  test("it is one package of at most 20 MB, with three commands", async () => {
    expect(readdirSync(modules).filter((name) => !name.startsWith("."))).toEqual(["pgbaton"]);
    expect(realpathSync(join(modules, "pgbaton"))).toBe(join(modules, "pgbaton"));
    expect(parseInt(await runIn(folder, "du", ["-sk", "."])) * 1024).toBeLessThan(MOST_BYTES);
    expect(await runIn(folder, join(bin, "pgbaton"), ["--version"])).toBe(manifest.version);
    expect(await runIn(folder, join(bin, "kubectl-pgbaton"), ["--help"])).toContain("Usage: kubectl pgbaton");
    expect(await runIn(folder, join(bin, "kubectl_complete-pgbaton"), ["statu"])).toMatch(/^status\t.*\n:4$/);
  });

  test("an application gets pgbaton/client, with its types, and none of the operator", async () => {
    const project = join(modules, "..");
    writeFileSync(
      join(project, "app.mts"),
      'import { SyncClient, type Driver } from "pgbaton/client"; export const start = (driver: Driver) => new SyncClient({ url: "", driver });',
    );
    const tool = (name) => resolve("node_modules/.bin", name);
    await runIn(project, tool("tsc"), ["--noEmit", "--strict", "--module", "nodenext", "app.mts"]);
    const bundle = await runIn(project, tool("esbuild"), ["app.mts", "--bundle", "--platform=browser", "--format=esm"]);
    const sources = [...bundle.matchAll(/^\/\/ (.*)\/[\w-]+\.js$/gm)].map(([, from]) => from);
    expect(new Set(sources)).toEqual(new Set(["node_modules/pgbaton/dist/client"]));
  });

  test("it copies with a clause, for which it loads the SQL parser's WebAssembly", async () => {
    const { source, target, from, to } = await pair(SHOP, SHOP_ROWS);
    await runIn(folder, join(bin, "pgbaton"), ["copy", "*", "where true", "--truncate", "--from", from, "--to", to]);
    expect(await contents(target)).toEqual(await contents(source));
  });

  test("its operator joins a group, for which it reads its SQL files", async () => {
    const { name, target } = await pair("create table t (id int primary key)", "insert into t values (7)", "");
    const flags = ["--agent-image=pgbaton:test", "--health-port=0", `--kubeconfig=${api.operatorKubeconfig}`];
    const operator = spawn(join(bin, "pgbaton"), ["operator", ...flags, `--namespaces=${id}`], {
      cwd: folder,
      env: { ...userEnv, PATH: `${pgBin}:${userEnv.PATH}` },
    });
    const exited = once(operator, "exit");
    let log = "";
    for (const stream of [operator.stdout, operator.stderr]) stream.on("data", (chunk) => (log += chunk));
    onTestFailed(() => console.log(log));
    onTestFinished(async () => {
      operator.kill();
      await exited;
    });

    await api.kubectl(["create", "namespace", id]);
    for (const [member, server] of Object.entries(servers)) {
      const data = secretData({ uri: server.uri(name) });
      await api.kube.apply(kinds.secret, { metadata: { namespace: id, name: member }, data });
    }
    const members = Object.keys(servers).map((member) => ({ name: member, secretRef: { name: member } }));
    await api.kube.create(kinds.group, {
      metadata: { namespace: id, name: "move" },
      spec: { writer: "from", members },
    });
    await expect.poll(() => target("table t", "postgres"), { timeout: 120_000, interval: 500 }).toEqual([{ id: 7 }]);
    // This frees the servers' replication workers for the next test.
    await api.kubectl(["delete", "pgg", "move", "--namespace", id]);
  });
});

test("the package carries its own licence, and that of each library in the bundle", async () => {
  const unpack = (path) => runIn(work, "tar", ["-xzOf", tarball, `package/${path}`]);
  expect(await unpack("LICENSE")).toContain("Apache License");
  const notices = await unpack("dist/THIRD-PARTY-NOTICES.txt");
  const { components } = JSON.parse(await unpack("dist/sbom.cdx.json"));
  const names = components.map(({ name }) => name);
  expect(names).toEqual(expect.arrayContaining(["@kubernetes/client-node", "libpg-query", "pg-protocol", "zod"]));
  expect(names).not.toContain("vitest");
  for (const { name, version } of components) expect(notices).toContain(`\n${name} ${version} (`);
  expect(notices).toContain(readFileSync(join(repository, "node_modules/zod/LICENSE"), "utf8").trim());
  // This one has its licence in its README.
  expect(notices).toMatch(/\npg-copy-streams .*\n[^=]*Permission is hereby granted/);
});

test("npm link gives the checkout's own command", async () => {
  const prefix = join(work, "linked");
  mkdirSync(join(prefix, "lib"), { recursive: true });
  await runIn(repository, "npm", ["link", "--no-audit", "--no-fund"], { npm_config_prefix: prefix });
  expect(realpathSync(join(prefix, "bin/pgbaton"))).toBe(join(repository, "dist/pgbaton.js"));
  expect(await runIn(work, join(prefix, "bin/pgbaton"), ["--version"])).toBe(manifest.version);
  expect(existsSync(join(repository, "node_modules/vitest"))).toBe(true);
});
