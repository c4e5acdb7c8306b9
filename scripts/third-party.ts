// Says whose code is in the bundle: their licence notices, and a CycloneDX SBOM for scanners, which cannot see inside it.
import { readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { Metafile } from "esbuild";
import * as z from "zod";
import manifest from "../package.json" with { type: "json" };

const Manifest = z.object({
  name: z.string(),
  version: z.string(),
  license: z.string().optional().catch(undefined),
  author: z.union([z.string(), z.object({ name: z.string() }).transform(({ name }) => name)]).optional(),
});

type Bundled = z.infer<typeof Manifest> & { notice: string };

/** Code that a package carries in compiled form, and that its own licence file leaves out. */
const COMPILED_IN: Record<string, string> = {
  "libpg-query":
    "libpg-query.wasm is compiled from libpg_query (BSD-3-Clause, https://github.com/pganalyze/libpg_query), " +
    "which contains PostgreSQL's parser (PostgreSQL License, https://www.postgresql.org/about/licence/).",
};

/** A package's licence files, or else the licence section of its README. */
async function noticeIn(folder: string): Promise<string | undefined> {
  const files = (await readdir(folder, { withFileTypes: true })).filter((entry) => entry.isFile());
  const read = (pattern: RegExp) =>
    Promise.all(files.filter(({ name }) => pattern.test(name)).map(({ name }) => readFile(join(folder, name), "utf8")));
  const licences = await read(/^(licen[cs]e|copying|notice)/i);
  if (licences.length > 0) return licences.join("\n").trim();
  const [readme = ""] = await read(/^readme/i);
  const section = readme.split(/^#+ */m).find((part) => /^licen[cs]e\s/i.test(part));
  return section?.replace(/^.*/, "").trim();
}

async function describe(folder: string): Promise<Bundled> {
  const found = Manifest.parse(JSON.parse(await readFile(join(folder, "package.json"), "utf8")));
  const text = await noticeIn(folder);
  if (!text && !found.license)
    throw new Error(`${folder} states no licence, so it cannot be shipped. Use another package or version.`);
  const stated = `The package has no licence file. Its author is ${found.author ?? "not named"}.`;
  return { ...found, notice: [text ?? stated, COMPILED_IN[found.name]].filter(Boolean).join("\n\n") };
}

async function bundledPackages(metafiles: Metafile[]): Promise<Bundled[]> {
  const inputs = metafiles.flatMap(({ outputs }) =>
    Object.values(outputs).flatMap(({ inputs }) => Object.keys(inputs)),
  );
  const folders = new Set(inputs.flatMap((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []));
  const packages = await Promise.all([...folders].map(describe));
  const distinct = new Map(packages.map((one) => [`${one.name} ${one.version}`, one]));
  return [...distinct].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, one]) => one);
}

function notices(packages: Bundled[]): string {
  const sections = packages.map(
    ({ name, version, license = "see below", notice }) => `${name} ${version} (${license})\n\n${notice}`,
  );
  return `${["pgbaton's bundle contains code from these packages.", ...sections].join(`\n\n${"=".repeat(80)}\n`)}\n`;
}

function sbom(packages: Bundled[]): string {
  const component = (type: string, { name, version, license }: z.infer<typeof Manifest>) => ({
    type,
    name,
    version,
    purl: `pkg:npm/${name.replace("@", "%40")}@${version}`,
    licenses: license ? [{ expression: license }] : [],
  });
  const document = {
    bomFormat: "CycloneDX",
    specVersion: "1.5",
    version: 1,
    metadata: { component: component("application", manifest) },
    components: packages.map((one) => component("library", one)),
  };
  return `${JSON.stringify(document, null, 2)}\n`;
}

export async function writeThirdParty(folder: string, metafiles: Metafile[]): Promise<void> {
  const packages = await bundledPackages(metafiles);
  await writeFile(join(folder, "THIRD-PARTY-NOTICES.txt"), notices(packages));
  await writeFile(join(folder, "sbom.cdx.json"), sbom(packages));
}
