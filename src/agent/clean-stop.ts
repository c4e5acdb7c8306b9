// Watches a clean stop, and ends what holds it up.
import { readServerState } from "../postgres/control-data.ts";
import { signalProcess } from "../postgres/programs.ts";
import type { Logger } from "../runtime/log.ts";
import { now, sleep } from "../runtime/wait.ts";
import type { Layout } from "./layout.ts";
import { processesIn } from "./processes.ts";
import { cutsSender, givesUp, type CleanStop } from "./rules/clean-stop.ts";
import type { Sample } from "./rules/member.ts";

const EVERY_MS = 10;

/** A session of a role with this name matches too, and has been told to end anyway. */
const SENDER = /^postgres: (.*: )?walsender /;

/** Resolves when `ended` aborts, or when Postgres has had its time. `sample` is the last from before the stop. */
export async function watchCleanStop(
  { dataDir }: Layout,
  stop: CleanStop,
  sample: Sample | undefined,
  log: Logger,
  ended: AbortSignal,
): Promise<void> {
  const members = new Map(sample?.role === "primary" ? sample.standbys.map(({ pid, id }) => [pid, id]) : []);
  const cut = new Set<number>();
  let seen = { state: await readServerState(dataDir), at: now() };

  for (;;) {
    await sleep(EVERY_MS, ended);
    if (ended.aborted) return;
    const state = await readServerState(dataDir);
    if (state !== seen.state) seen = { state, at: now() };
    const stage = { state, forMs: now() - seen.at };
    if (givesUp(stop, stage)) {
      log.warn(`The clean stop is held up while ${state}, so Postgres stops at once.`);
      return;
    }
    // Without a sample, the successor's sender cannot be told from the others.
    if (!sample || !cutsSender(stop, stage, undefined)) continue;
    for (const { pid, commandLine } of await processesIn(dataDir)) {
      if (!SENDER.test(commandLine) || !cutsSender(stop, stage, members.get(pid))) continue;
      if (!cut.has(pid)) log.info(`The stop does not wait for the WAL sender with pid ${pid}.`);
      cut.add(pid);
      // Again each time: after the first, a sender can block as it tells a client that does not read.
      signalProcess(pid, "SIGTERM");
    }
  }
}
