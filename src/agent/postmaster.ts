import { spawn, type ChildProcess } from "node:child_process";
import { readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";

import { signalProcess } from "../postgres/programs.ts";
import { ignoreMissing, messageOf } from "../runtime/errors.ts";
import { now, sleep, until } from "../runtime/wait.ts";
import { holdDeathPipe } from "./death-pipe.ts";
import type { Layout } from "./layout.ts";
import { isPostgresOwn, type LogEntry, type PostgresLog } from "./postgres-log.ts";
import { processesIn, programOf } from "./processes.ts";

const FAST_STOP_MS = 30_000;
const IMMEDIATE_STOP_MS = 1000;

/** Ends every Postgres process that works in this data directory. A killed postmaster leaves its children running. */
export async function endLeftovers({ dataDir, runDir }: Layout): Promise<void> {
  await until(
    "the old Postgres processes to end",
    async () => {
      const found = await processesIn(dataDir);
      const programs = await Promise.all(found.map(({ pid }) => programOf(pid)));
      const left = found.filter((_, index) => programs[index] === "postgres");
      return left.filter(({ pid }) => signalProcess(pid, "SIGKILL")).length === 0;
    },
    { timeoutMs: 10_000, everyMs: 10 },
  );
  // Process ids repeat in a container, so a stale lock could name a live process.
  for (const lock of [join(dataDir, "postmaster.pid"), join(runDir, ".s.PGSQL.5432.lock")])
    await rm(lock, { force: true });
}

/** One run of Postgres, as a child of the agent. */
export class Postmaster {
  /** Resolves with its last complaint if it ended by itself. */
  readonly exited: Promise<string | undefined>;
  readonly #child: ChildProcess;
  readonly #ended = new AbortController();
  #stopping = false;
  #complaints: { message: string; at: number }[] = [];

  constructor(
    private readonly layout: Layout,
    log: PostgresLog,
    onEntry: (entry: LogEntry) => void,
  ) {
    const child = spawn("postgres", ["-D", layout.dataDir, "-c", `config_file=${layout.configFile}`], {
      stdio: ["ignore", "pipe", "pipe"],
    });
    this.#child = child;
    log.onEntry = (entry) => {
      const { error_severity: severity, message } = entry;
      const routine = /^(the database system is|could not connect to the primary|terminating)/.test(message);
      // Any process can panic, but only for a reason of Postgres's own.
      if (severity === "PANIC" || (severity === "FATAL" && isPostgresOwn(entry) && !routine)) {
        this.#complaints = [...this.#complaints.slice(-1), { message: message.slice(0, 300), at: now() }];
      }
      onEntry(entry);
    };
    void log.readPlain(child.stdout, "postmaster");
    // The collector holds this pipe until it has written the last line, which is then still to be read.
    const drained = log.readPlain(child.stderr, "postmaster").then(() => sleep(5));
    this.exited = new Promise<string>((resolve) => {
      child.once("error", (error) => resolve(messageOf(error)));
      child.once("exit", (code, signal) => {
        if (signal || this.#stopping) resolve(`it was ended by ${signal ?? "the agent"}`);
        else {
          void Promise.race([drained, sleep(100)]).then(() =>
            resolve(this.#complaints.map(({ message }) => message).join("; ") || `it exited with status ${code ?? 0}`),
          );
        }
      });
    }).then((why) => {
      this.#ended.abort();
      return this.#stopping ? undefined : why;
    });
  }

  /** It has answered a query that was sent at `askedAt`, so what it complained of before that did not end it. */
  noteAnswered(askedAt: number): void {
    this.#complaints = this.#complaints.filter(({ at }) => at >= askedAt);
  }

  /** Call it once Postgres answers. See death-pipe.ts. */
  async guardWorkers(): Promise<void> {
    if (this.#child.pid === undefined) return;
    const release = await holdDeathPipe(this.#child.pid, this.layout.dataDir);
    await this.exited;
    await release();
  }

  /** Before it has written its pid file, the postmaster does not handle signals. */
  async handlesSignals(): Promise<boolean> {
    const text = await readFile(join(this.layout.dataDir, "postmaster.pid"), "utf8").catch(ignoreMissing);
    return text?.split("\n")[0] === String(this.#child.pid);
  }

  async reload(signal: AbortSignal): Promise<void> {
    await until("Postgres to start", () => this.#ended.signal.aborted || this.handlesSignals(), {
      timeoutMs: 10_000,
      signal,
    });
    this.#child.kill("SIGHUP");
  }

  /** Asks it to promote once it has replayed all of its WAL. Asking again does no harm. */
  async promote(): Promise<void> {
    if (!(await this.handlesSignals())) return;
    await writeFile(join(this.layout.dataDir, "promote"), "");
    this.#child.kill("SIGUSR1");
  }

  /** An idle postmaster can sleep for a minute before it sees that a worker is due to start. */
  wake(): void {
    this.#child.kill("SIGUSR1");
  }

  /** Takes effect at once, whatever else the agent is waiting for. */
  quit(): void {
    this.#stopping = true;
    this.#child.kill("SIGQUIT");
    void sleep(IMMEDIATE_STOP_MS, this.#ended.signal).then(() => this.#child.kill("SIGKILL"));
  }

  /** With `patience`, it is asked to stop cleanly, and has until that resolves. */
  async stop(patience?: (ended: AbortSignal) => Promise<void>): Promise<void> {
    if (patience) {
      this.#stopping = true;
      this.#child.kill("SIGINT");
      const { signal } = this.#ended;
      // A volume that fails or hangs must not keep it from being stopped.
      await Promise.race([patience(signal).catch(() => undefined), sleep(FAST_STOP_MS, signal)]);
    }
    this.quit();
    await this.exited;
  }
}
