// pg_upgrade needs the programs of both versions, and an image has one. So an init container copies the old image's.
import { cp, mkdir, readdir, readFile, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import type { OldServer } from "../../api/upgrade-record.ts";
import { runProgram } from "../../postgres/programs.ts";
import { messageOf } from "../../runtime/errors.ts";

/** These must be the ones that belong to the loader, so they come from the new image. */
const OF_GLIBC = /^(ld-linux|lib(c|m|dl|rt|pthread|resolv|util|nsl|anl)\.so)/;
/** The JIT compiler is large, and pg_upgrade runs no query that would use it. */
const UNNEEDED = /^(bitcode|llvmjit.*|man|doc|locale)$/;

export const oldBinDir = (folder: string): string => join(folder, "bin");

export function glibcVersion(): string {
  const { header } = process.report.getReport() as { header: { glibcVersionRuntime?: string } };
  return header.glibcVersionRuntime ?? "";
}

export const oldGlibcVersion = (folder: string): Promise<string> => readFile(join(folder, "glibc"), "utf8");

async function librariesOf(files: string[], signal: AbortSignal): Promise<Set<string>> {
  const found = new Set<string>();
  for (const file of files) {
    // It fails on a script.
    const printed = await runProgram("ldd", [file], signal).catch(() => "");
    for (const [, path = ""] of printed.matchAll(/=> (\/\S+)/g)) if (!OF_GLIBC.test(basename(path))) found.add(path);
  }
  return found;
}

/** Run it in the old image. Postgres finds its folders from where its program is, so they keep their places under `root`. */
export async function exportPrograms(server: OldServer, folder: string, signal: AbortSignal): Promise<void> {
  const { binDir, libDir, shareDir } = server;
  const root = join(folder, "root");
  const libraries = join(folder, "libraries");
  for (const path of [libraries, oldBinDir(folder)]) await mkdir(path, { recursive: true });
  const filter = (path: string) => !UNNEEDED.test(basename(path));
  for (const path of [binDir, libDir, shareDir])
    await cp(path, join(root, path), { recursive: true, dereference: true, filter });

  const programs = await readdir(binDir);
  const modules = (await readdir(libDir)).filter((name) => name.endsWith(".so") && filter(name));
  const files = [...programs.map((name) => join(binDir, name)), ...modules.map((name) => join(libDir, name))];
  for (const path of await librariesOf(files, signal))
    await cp(path, join(libraries, basename(path)), { dereference: true });
  for (const name of programs) {
    const script = `#!/bin/sh\nLD_LIBRARY_PATH='${libraries}' exec '${join(root, binDir, name)}' "$@"\n`;
    await writeFile(join(oldBinDir(folder), name), script, { mode: 0o755 });
  }
  await writeFile(join(folder, "glibc"), glibcVersion());
}

/** Run it in the new image. To make a data directory, the old server has to run and to find its folders. */
export async function tryOldPrograms(folder: string, scratch: string, signal: AbortSignal): Promise<void> {
  const args = ["-D", scratch, "--username=postgres", "--auth=reject", "--locale=C", "--no-sync"];
  await runProgram(join(oldBinDir(folder), "initdb"), args, signal).catch((cause: unknown) => {
    throw new Error(`the old version's programs do not run in the new image: ${messageOf(cause)}`, { cause });
  });
}
