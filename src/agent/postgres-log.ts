// Postgres writes JSON only to files. Here those are pipes, which the agent copies to its own output.
import { constants, openSync } from "node:fs";
import { rm } from "node:fs/promises";
import { Socket } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import * as z from "zod";
import { runProgram } from "../postgres/programs.ts";
import { parseJson } from "../runtime/json.ts";

/** The collector puts what libraries print here, and its JSON in the same name with another ending. */
export const LOG_FILE = "postgres.log";
const JSON_FILE = "postgres.json";

const text = z.string().optional();
const LogEntry = z.object({
  pid: z.int().optional(),
  error_severity: text,
  message: z.string(),
  detail: text,
  context: text,
});
export type LogEntry = z.infer<typeof LogEntry>;

/** Before the collector runs, lines have the prefix `%m [%p] `. */
const PLAIN = /^(\d{4}-\S+ \S+ \S+) \[(\d+)\] ([A-Z]+): {2}(.*)$/;

function eachLine(input: Readable, take: (line: string) => void): Promise<unknown> {
  return new Promise((resolve) =>
    createInterface({ input })
      .on("line", take)
      .once("close", () => resolve(undefined)),
  );
}

export class PostgresLog {
  onEntry: ((entry: LogEntry) => void) | undefined;

  static async open(folder: string, signal: AbortSignal): Promise<PostgresLog> {
    const [plain, json] = [join(folder, LOG_FILE), join(folder, JSON_FILE)];
    for (const path of [plain, json]) await rm(path, { force: true });
    await runProgram("mkfifo", ["-m", "600", plain, json], signal);
    // Open for writing too, so that the pipe outlasts each run of Postgres.
    const pipe = (path: string) =>
      new Socket({ fd: openSync(path, constants.O_RDWR | constants.O_NONBLOCK), readable: true, writable: false });
    const log = new PostgresLog();
    void log.readPlain(pipe(plain));
    void eachLine(pipe(json), (line) => log.#take(line));
    return log;
  }

  /** Resolves when the stream ends. */
  readPlain(input: Readable): Promise<unknown> {
    return eachLine(input, (line) => this.#wrap(line));
  }

  #take(line: string): void {
    const entry = LogEntry.safeParse(parseJson(line)).data;
    if (entry) this.#emit(line, entry);
    else this.#wrap(line);
  }

  #wrap(line: string): void {
    const [, timestamp = new Date().toISOString(), pid, severity = "LOG", message = line] = PLAIN.exec(line) ?? [];
    const entry = { timestamp, pid: pid === undefined ? undefined : Number(pid), error_severity: severity, message };
    this.#emit(JSON.stringify(entry), entry);
  }

  #emit(line: string, entry: LogEntry): void {
    process.stdout.write(`${line}\n`);
    this.onEntry?.(entry);
  }
}
