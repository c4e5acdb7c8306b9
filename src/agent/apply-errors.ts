import type { ApplyError } from "../api/agent-protocol.ts";
import { summarize } from "../postgres/error-summary.ts";
import type { LogEntry } from "./postgres-log.ts";

const WORKER =
  /^logical replication (?:apply|table synchronization) worker for subscription "(.*?)"(?:, table "(.*)")? has started$/;
/** The worker's own line comes last. Those before it name functions, which a role can call anything. */
const CONTEXT =
  /(?:^|\n)processing remote data for replication origin "pg_(\d+)"(?:.* target relation "(.*?)")?.* finished at ([0-9A-F]+\/[0-9A-F]+)$/;
const KEPT = 100;

const sentence = (text: string) => text.trim().slice(0, 400).replace(/\.$/, "");

type Worker = Pick<ApplyError, "subscription" | "table">;

/** Postgres tells why a subscription fails only in its log. This keeps each worker's last error. */
export class ApplyErrors {
  readonly #workers = new Map<number, Worker>();
  readonly #errors = new Map<string, Omit<ApplyError, "ageMs"> & { at: number }>();

  read(entry: LogEntry, now: number): void {
    const { pid = 0, backend_type: process, error_severity: severity, message, detail, context } = entry;
    if (!process?.startsWith("logical replication ")) return;
    // What a trigger logs in a worker has a context.
    const [, subscription, table] = (severity === "LOG" && context === undefined && WORKER.exec(message)) || [];
    if (subscription !== undefined) {
      this.#workers.delete(pid);
      this.#workers.set(pid, { subscription, table });
      forgetOldest(this.#workers);
      return;
    }
    const worker = this.#workers.get(pid);
    if (!worker || severity !== "ERROR") return;
    const [, origin, relation, lsn] = (worker.table === undefined && CONTEXT.exec(context ?? "")) || [];
    const details = detail === undefined ? "" : `: ${detail.split("\n").map(sentence).join("; ")}`;
    const first = sentence(message.split("\n")[0] ?? "");
    const { summary, keepsDetail } = summarize({ code: entry.state_code, message: first, context });
    const placed = (text: string) => text.slice(0, 1000) + (relation ? ` in ${relation}` : "");
    const key = JSON.stringify(worker);
    this.#errors.delete(key);
    this.#errors.set(key, {
      ...worker,
      message: placed(first + details),
      summary: placed(keepsDetail ? summary + details : summary),
      ...(lsn !== undefined && { origin: Number(origin), lsn }),
      at: now,
    });
    forgetOldest(this.#errors);
  }

  list(now: number): ApplyError[] {
    return [...this.#errors.values()].map(({ at, ...error }) => ({ ...error, ageMs: now - at }));
  }
}

function forgetOldest<Key>(map: Map<Key, unknown>): void {
  const [oldest] = map.keys();
  if (map.size > KEPT && oldest !== undefined) map.delete(oldest);
}
