import { readdir, readFile, readlink, realpath } from "node:fs/promises";
import { ignoreMissing } from "../runtime/errors.ts";

export interface DataProcess {
  pid: number;
  /** The name of its program. */
  name: string;
  /** Its arguments, each ended by a zero byte. Postgres's own processes put their title there. */
  commandLine: string;
}

/** The processes that work in a data directory: those of Postgres, and the commands that it runs. */
export async function processesIn(dataDir: string): Promise<DataProcess[]> {
  const home = await realpath(dataDir).catch(ignoreMissing);
  const describe = async (pid: string): Promise<DataProcess[]> => {
    if ((await readlink(`/proc/${pid}/cwd`)) !== home) return [];
    const read = (file: string) => readFile(`/proc/${pid}/${file}`, "utf8");
    return [{ pid: Number(pid), name: (await read("comm")).trimEnd(), commandLine: await read("cmdline") }];
  };
  const pids = (await readdir("/proc")).filter((name) => /^\d+$/.test(name));
  // One that cannot be read has ended, or is another user's.
  return (await Promise.all(pids.map((pid) => describe(pid).catch(() => [])))).flat();
}
