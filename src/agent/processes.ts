import { readdir, readFile, readlink, realpath } from "node:fs/promises";
import { ignoreMissing } from "../runtime/errors.ts";

export interface Process {
  pid: number;
  /** Its arguments, each ended by a zero byte. Postgres's own processes put their title there. */
  commandLine: string;
}

const commandLineOf = (pid: string) => readFile(`/proc/${pid}/cmdline`, "utf8");

/** `pick` gives the command line of a process that is wanted. */
async function findProcesses(pick: (pid: string) => Promise<string | undefined>): Promise<Process[]> {
  const pids = (await readdir("/proc")).filter((name) => /^\d+$/.test(name));
  // One that cannot be read has ended, or is another user's.
  const lines = await Promise.all(pids.map((pid) => pick(pid).catch(() => undefined)));
  return lines.flatMap((commandLine, index) =>
    commandLine === undefined ? [] : [{ pid: Number(pids[index]), commandLine }],
  );
}

/** The processes that work in a data directory: those of Postgres, and the commands that it runs. */
export async function processesIn(dataDir: string): Promise<Process[]> {
  const home = await realpath(dataDir).catch(ignoreMissing);
  return findProcesses(async (pid) => ((await readlink(`/proc/${pid}/cwd`)) === home ? commandLineOf(pid) : undefined));
}

/** The processes with an option that names a path in this folder. */
export const processesNaming = (folder: string): Promise<Process[]> =>
  findProcesses(async (pid) => {
    const commandLine = await commandLineOf(pid);
    return commandLine.includes(`=${folder}/`) ? commandLine : undefined;
  });

export const programOf = (pid: number): Promise<string | undefined> =>
  readFile(`/proc/${pid}/comm`, "utf8").then(
    (name) => name.trimEnd(),
    () => undefined,
  );
