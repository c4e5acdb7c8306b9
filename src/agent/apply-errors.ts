import type { ApplyError } from "../api/agent-protocol.ts";

// The prefix is `%m [%p] `. A later line of a message starts with a tab, so no client's text can pass for a new one.
const LINE = /^\d{4}-\S+ \S+ \S+ \[(\d+)\] ([A-Z]+): {2}(.*)$/;
const WORKER =
  /^logical replication (?:apply|table synchronization) worker for subscription "(.*?)"(?:, table "(.*)")? has started$/;
const CONTEXT = /replication origin "pg_(\d+)"(?:.* target relation "(.*?)")?.* finished at ([0-9A-F]+\/[0-9A-F]+)$/;
const KEPT = 100;

const sentence = (text: string) => text.trim().slice(0, 400).replace(/\.$/, "");

type Worker = Pick<ApplyError, "subscription" | "table">;

/** Postgres tells why a subscription fails only in its log. This keeps each worker's last error. */
export class ApplyErrors {
  readonly #workers = new Map<string, Worker>();
  readonly #errors = new Map<string, Omit<ApplyError, "ageMs"> & { at: number; pid: string }>();

  /** The error whose DETAIL the last line was. */
  #detailed: { message: string } | undefined;

  read(line: string, now: number): void {
    if (line.startsWith("\t")) {
      if (this.#detailed) this.#detailed.message = `${this.#detailed.message}; ${sentence(line)}`.slice(0, 1000);
      return;
    }
    this.#detailed = undefined;
    const [, pid = "", severity, text = ""] = LINE.exec(line) ?? [];
    const [, subscription, table] = (severity === "LOG" && WORKER.exec(text)) || [];
    if (subscription !== undefined) {
      this.#workers.delete(pid);
      this.#workers.set(pid, { subscription, table });
      forgetOldest(this.#workers);
      return;
    }
    const worker = this.#workers.get(pid);
    if (!worker) return;
    const key = JSON.stringify(worker);
    const error = this.#errors.get(key);
    if (severity === "ERROR") {
      this.#errors.delete(key);
      this.#errors.set(key, { ...worker, message: sentence(text), at: now, pid });
      forgetOldest(this.#errors);
    } else if (error?.pid === pid && severity === "DETAIL") {
      error.message += `: ${sentence(text)}`;
      this.#detailed = error;
    } else if (error?.pid === pid && severity === "CONTEXT") {
      const [, origin, relation, lsn] = CONTEXT.exec(text) ?? [];
      if (lsn === undefined || worker.table !== undefined) return;
      Object.assign(error, {
        origin: Number(origin),
        lsn,
        message: error.message + (relation ? ` in ${relation}` : ""),
      });
    }
  }

  list(now: number): ApplyError[] {
    return [...this.#errors.values()].map(({ subscription, table, message, origin, lsn, at }) => {
      return { subscription, table, message, origin, lsn, ageMs: now - at };
    });
  }
}

function forgetOldest(map: Map<string, unknown>): void {
  const [oldest] = map.keys();
  if (map.size > KEPT && oldest !== undefined) map.delete(oldest);
}
