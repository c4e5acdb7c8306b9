import { chmod, copyFile, rename } from "node:fs/promises";
import { basename, join } from "node:path";

const TINI = "/usr/bin/tini-static";

/** Copies what the agent needs out of the operator's image, since the Postgres image is left as it is. */
export async function installAgent(script: string, folder: string): Promise<void> {
  for (const [from, name] of [
    [TINI, "tini"],
    [process.execPath, "node"],
    [script, basename(script)],
  ] as const) {
    const to = join(folder, name);
    await copyFile(from, `${to}.next`);
    await chmod(`${to}.next`, 0o555);
    await rename(`${to}.next`, to);
  }
}
