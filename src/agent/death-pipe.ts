// Postgres's processes learn that the postmaster has died when its end of a pipe closes. A subscription's worker that is
// waiting for the standbys then stops waiting, and confirms its last transaction to the publisher before it exits. After
// a failover to a standby that lacks the transaction, the publisher would never send it again. So the agent holds that end
// of the pipe too, and lets it close only when the workers have been killed.
import { constants } from "node:fs";
import { open, readdir, readlink } from "node:fs/promises";
import { signalProcess } from "../postgres/programs.ts";
import { processesIn } from "./processes.ts";

const STDERR = 2;
const WORKER = /^postgres: (.*: )?logical replication /;

/** It is the only pipe of which the postmaster holds both ends, apart from the one that its own output goes to. */
async function findPipe(postmaster: number): Promise<string> {
  const folder = `/proc/${postmaster}/fd`;
  const seen = new Set<string>();
  for (const descriptor of (await readdir(folder)).filter((name) => Number(name) > STDERR)) {
    // A client's socket can be closed in the meantime.
    const target = await readlink(`${folder}/${descriptor}`).catch(() => "");
    if (target.startsWith("pipe:") && seen.has(target)) return `${folder}/${descriptor}`;
    seen.add(target);
  }
  throw new Error(`there is no such pipe in ${folder}`);
}

/** Returns what must be called as soon as the postmaster has exited: until then its children work on. */
export async function holdDeathPipe(postmaster: number, dataDir: string): Promise<() => Promise<void>> {
  const pipe = await open(await findPipe(postmaster), constants.O_WRONLY | constants.O_NONBLOCK);
  return async () => {
    try {
      for (const { pid, commandLine } of await processesIn(dataDir)) {
        if (WORKER.test(commandLine)) signalProcess(pid, "SIGKILL");
      }
    } finally {
      await pipe.close();
    }
  };
}
