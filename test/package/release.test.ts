// The release script's dry run, and each file that it makes. Nothing here publishes.
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import manifest from "../../package.json" with { type: "json" };
import { root, tool } from "../harness/run.ts";
import { startApiServer } from "../harness/local/servers/api-server.ts";
import { checkCommit, checkVersions } from "../../scripts/release/checks.ts";
import { execute } from "../../scripts/release/programs.ts";
import { PARTS, publish } from "../../scripts/release/publish.ts";
import { describeRelease } from "../../scripts/release/release.ts";
import { git, runIn, snapshot, useFolder } from "./support.ts";

const { version } = manifest;
const work = useFolder();
const out = join(work, "out");
const tag = `v${version}`;
const IMAGE = `registry.example/some-owner/pgbaton:${version}`;
const HOME = "https://git.example/Some-Owner/baton";
const context = {
  GITHUB_REF_NAME: tag,
  GITHUB_REPOSITORY: "Some-Owner/baton",
  GITHUB_SERVER_URL: "https://git.example",
  REGISTRY: "registry.example",
};
const release = (args, env = context) => runIn(root, "npm", ["run", "--silent", "release", "--", ...args], env);
const described = (tag) =>
  describeRelease({ tag, repository: "a/b", registry: "registry.example", server: "https://git.example" });
const chart = join(out, `pgbaton-chart-${version}.tgz`);
const npmPackage = join(out, `pgbaton-${version}.tgz`);

let api;
let printed;
beforeAll(async () => {
  printed = await release(["--dry-run", "--out", out]);
  api = await startApiServer();
});
afterAll(() => api?.stop());

test("SHA256SUMS covers every other file", async () => {
  const checked = (await runIn(out, "sha256sum", ["--check", "--strict", "SHA256SUMS"])).split("\n");
  expect(checked).toHaveLength(6);
  expect([...checked.map((line) => line.replace(": OK", "")), "SHA256SUMS"].sort()).toEqual(readdirSync(out).sort());
});

test("install.yaml installs the CRDs and an operator of the released image, in one apply", async () => {
  await api.kubectl(["apply", "-f", join(out, "install.yaml")]);
  const established = await api.kubectl(["wait", "--for=condition=Established", "crd", "--all"]);
  expect(established.trim().split("\n")).toHaveLength(readdirSync(join(root, "crds")).length);
  await api.kubectl(["apply", "-f", "examples/shop.yaml"]);
  const deployment = JSON.parse(await api.kubectl(["get", "deployment/pgbaton", "-n", "pgbaton-system", "-o", "json"]));
  const [{ image, args }] = deployment.spec.template.spec.containers;
  expect(image).toBe(IMAGE);
  expect(args).toContain(`--agent-image=${IMAGE}`);
});

test("the chart's default is the released image, and its values still apply", async () => {
  async function render(...flags) {
    const text = await api.helm(["template", "pgbaton", chart, "--include-crds", ...flags]);
    const objects = parseAllDocuments(text).flatMap((document) => document.toJS() ?? []);
    const [operator] = objects.find(({ kind }) => kind === "Deployment").spec.template.spec.containers;
    return { text, objects, operator };
  }
  const { objects, operator } = await render();
  expect(operator).toMatchObject({ image: IMAGE, args: expect.arrayContaining([`--agent-image=${IMAGE}`]) });
  expect(objects.filter(({ kind }) => kind === "CustomResourceDefinition")).toHaveLength(4);
  expect((await render("--set=image.tag=other")).operator.image).toBe(IMAGE.replace(version, "other"));
  expect((await render("--set=monitoring.rules.enabled=true")).text).toContain(`${HOME}/blob/${tag}/docs/runbooks.md#`);
  expect(parse(await api.helm(["show", "chart", chart]))).toMatchObject({ name: "pgbaton", version, sources: [HOME] });
  expect(await api.helm(["show", "values", chart])).toContain("# Database pods copy their agent");
});

test("the npm package installs with no network, and names its repository", async () => {
  const prefix = join(work, "npm");
  await runIn(work, "npm", ["install", "--global", "--offline", "--prefix", prefix, npmPackage]);
  expect(await runIn(work, join(prefix, "bin/pgbaton"), ["--version"])).toBe(version);
  const installed = JSON.parse(readFileSync(join(prefix, "lib/node_modules/pgbaton/package.json"), "utf8"));
  expect(installed.repository.url).toBe(`git+${HOME}.git`);
  expect(installed.scripts).toBeUndefined();
});

test("the krew manifest's archive, laid out as krew does it, is a kubectl plugin", async () => {
  const { metadata, spec } = parse(readFileSync(join(out, "pgbaton.yaml"), "utf8"));
  expect(spec.version).toBe(tag);
  const [{ uri, sha256, bin }] = spec.platforms;
  expect(uri).toBe(`${HOME}/releases/download/${tag}/${basename(uri)}`);
  const archive = join(out, basename(uri));
  expect(await runIn(out, "sha256sum", [archive])).toBe(`${sha256}  ${archive}`);
  // krew refuses an archive that holds a link.
  for (const entry of (await runIn(out, "tar", ["-tvzf", archive])).split("\n")) expect(entry).toMatch(/^-/);

  const KREW_ROOT = join(work, "krew");
  const store = join(KREW_ROOT, "store");
  for (const folder of [store, join(KREW_ROOT, "bin")]) mkdirSync(folder, { recursive: true });
  await runIn(store, "tar", ["-xzf", archive]);
  expect(readdirSync(store)).toContain("LICENSE");
  symlinkSync(join(store, bin), join(KREW_ROOT, "bin", `kubectl-${metadata.name}`));
  const env = { KREW_ROOT, KUBECONFIG: api.kubeconfig, PATH: `${KREW_ROOT}/bin:${process.env.PATH}` };
  await api.kubectl(["apply", "-f", join(out, "install.yaml")]);
  await api.kubectl(["wait", "--for=condition=Established", "crd", "--all"]);
  await api.kubectl(["apply", "-f", "examples/shop.yaml"]);
  const status = await runIn(work, tool("kubectl"), ["pgbaton", "status", "shop", "-o", "json"], env);
  expect(JSON.parse(status).name).toBe("shop");

  await runIn(work, "sh", ["-c", /ln -s .*/.exec(spec.caveats)[0]], env);
  expect(await runIn(work, tool("kubectl"), ["__complete", "pgbaton", "backup", ""], env)).toBe("shop\tcluster\n:4");
});

test("the dry run prints the commands that would push the image that the files name, and upload every file", () => {
  const commands = printed.match(/(?<=^would run: ).*/gm).map((line) => line.split(" "));
  expect(commands.map(([program]) => program).join(" ")).toBe("docker cosign helm cosign cosign gh npm");
  const [docker, , helm, , , gh] = commands;
  expect(docker).toEqual(
    expect.arrayContaining([`--tag=${IMAGE}`, "--platform=linux/amd64,linux/arm64", "--sbom=true"]),
  );
  expect(helm).toEqual(["helm", "push", chart, "oci://registry.example/some-owner/charts"]);
  expect(gh).toEqual(expect.arrayContaining(readdirSync(out).map((name) => join(out, name))));
});

const DIGEST = `sha256:${"ab".repeat(32)}`;

async function commandsOf(tag, parts) {
  const lines = [];
  const run = async (program, args) => void lines.push([program, ...args].join(" "));
  const programs = { run, push: (...call) => run(...call).then(() => DIGEST) };
  await publish(described(tag), { chart: "chart.tgz", npm: "npm.tgz", sums: "SHA256SUMS" }, parts, programs);
  return lines;
}

test("what was pushed is signed by its digest, and a prerelease is not made the latest", async () => {
  const lines = await commandsOf("v2.0.0-rc.1", PARTS);
  expect(lines).toContain(`cosign sign --yes --recursive registry.example/a/pgbaton@${DIGEST}`);
  expect(lines).toContain(`cosign sign --yes registry.example/a/charts/pgbaton@${DIGEST}`);
  expect(lines.find((line) => line.startsWith("gh "))).toContain("--prerelease");
  expect(lines.at(-1)).toContain("--tag=next");
  expect(await commandsOf("v2.0.0", ["npm"])).toEqual([
    "npm publish npm.tgz --provenance --access=public --tag=latest",
  ]);
});

test("a program that is missing, fails or gives no digest stops the release", async () => {
  const pattern = /Digest: (\S+)/;
  expect(await execute.push("sh", ["-c", `echo Digest: ${DIGEST} >&2`], { pattern })).toBe(DIGEST);
  await expect(execute.push("true", [], { pattern })).rejects.toThrow("gave no digest");
  await expect(execute.run("false", [])).rejects.toThrow("false failed (1)");
  await expect(execute.run("pgbaton-no-such-program", [])).rejects.toThrow("Install it, and put it on PATH");
});

test.for([
  [["--tag", "v99.0.0"], `the tag v99.0.0 disagrees with the checkout:\n  package.json: ${version}`],
  [["--tag", version], "is not a version. Write it as v1.2.3"],
  [["--tag", `${tag}+build`], "is not a version"],
  [["--repository", "baton"], "Write it as OWNER/NAME"],
  [["--registry", "https://registry.example"], "with no scheme and no path"],
  [["--only", "docs"], "Allowed choices are image, chart, github, npm"],
  [[], "is not empty"],
])("a dry run with %j is refused", async ([args, message]) => {
  await expect(release(["--dry-run", "--out", out, ...args])).rejects.toThrow(message);
});

test("it assumes neither a home nor the wish to publish", async () => {
  await expect(release(["--dry-run", "--tag", tag], {})).rejects.toThrow(/required option '--repository/);
  await expect(release([])).rejects.toThrow("pass --dry-run");
});

test("only a clean checkout of the tag, with one version throughout, may be published", async () => {
  const checkout = join(work, "checkout");
  await snapshot(checkout);
  await expect(checkCommit(checkout, described(tag))).rejects.toThrow(`does not have the tag ${tag}`);
  await git(checkout, "tag", tag);
  await checkCommit(checkout, described(tag));

  const path = join(checkout, "charts/pgbaton/Chart.yaml");
  writeFileSync(path, readFileSync(path, "utf8").replace(/^appVersion: .*/m, "appVersion: 0.0.1"));
  await expect(checkCommit(checkout, described(tag))).rejects.toThrow(/has changes[^]*Chart.yaml/);
  await expect(checkVersions(checkout, described(tag))).rejects.toThrow(
    "checkout:\n  appVersion in charts/pgbaton/Chart.yaml: 0.0.1\nRun",
  );
});
