// Makes every file of a release. It needs neither Docker nor a network.
import { createHash } from "node:crypto";
import { cp, mkdir, mkdtemp, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { krewManifest, packKrew, packNpm, stageCommand } from "./command.ts";
import { packChart, writeInstallYaml } from "./kubernetes.ts";
import type { Release } from "./release.ts";

/** The path of each file. */
export type Artifacts = Record<"install" | "chart" | "npm" | "plugin" | "krew" | "sbom" | "sums", string>;

const sha256 = async (path: string) =>
  createHash("sha256")
    .update(await readFile(path))
    .digest("hex");

export async function makeArtifacts(release: Release, out: string, { replace }: { replace: boolean }) {
  if (replace) await rm(out, { recursive: true, force: true });
  await mkdir(out, { recursive: true });
  if ((await readdir(out)).length > 0) throw new Error(`${out} is not empty. Empty it, or give --out another folder.`);

  const { version } = release;
  const files = {
    install: join(out, "install.yaml"),
    chart: join(out, `pgbaton-chart-${version}.tgz`),
    npm: join(out, `pgbaton-${version}.tgz`),
    plugin: join(out, `kubectl-pgbaton-${version}.tar.gz`),
    krew: join(out, "pgbaton.yaml"),
    sbom: join(out, `pgbaton-${version}.cdx.json`),
  };
  const work = await mkdtemp(join(out, "work-"));
  try {
    await writeInstallYaml(release, files.install);
    await packChart(release, work, files.chart);
    const command = join(work, "command");
    await stageCommand(release, command);
    await packNpm(release, command, files.npm);
    await packKrew(command, files.plugin);
    await writeFile(files.krew, krewManifest(release, files.plugin, await sha256(files.plugin)));
    await cp(join(command, "dist/sbom.cdx.json"), files.sbom);
  } finally {
    await rm(work, { recursive: true, force: true });
  }

  const sums = join(out, "SHA256SUMS");
  const lines = await Promise.all(
    Object.values(files).map(async (path) => `${await sha256(path)}  ${basename(path)}\n`),
  );
  await writeFile(sums, lines.join(""));
  return { ...files, sums } satisfies Artifacts;
}
