import type { ConnectionOptions } from "node:tls";
import pg from "pg";
import { messageOf } from "../runtime/errors.ts";

export interface Endpoint {
  /** An address, or the folder of a socket. */
  host: string;
  port: number;
  user: string;
  database: string;
  ssl?: ConnectionOptions;
}

/** Users' parameters apply to every session. These undo the ones that would hinder or expose pgbaton's. */
const SETTINGS = {
  search_path: "pg_catalog",
  default_transaction_read_only: "off",
  default_transaction_isolation: "read\\ committed",
  idle_session_timeout: "0",
  lock_timeout: "0",
  log_statement: "none",
  log_duration: "off",
  log_min_duration_statement: "-1",
  log_min_duration_sample: "-1",
  log_transaction_sample_rate: "0",
  log_min_error_statement: "panic",
  jit: "off",
};

export const quoteName = (name: string): string => pg.escapeIdentifier(name);
export const quoteText = (text: string): string => pg.escapeLiteral(text);

/** A superuser's connection in which every wait has a deadline. */
export class Session {
  readonly #client: pg.Client;
  readonly #timeoutMs: number;
  #last: Promise<unknown> = Promise.resolve();
  #closed = false;

  private constructor(client: pg.Client, timeoutMs: number) {
    this.#client = client;
    this.#timeoutMs = timeoutMs;
    client.on("error", () => this.close());
  }

  static async open(endpoint: Endpoint, timeoutMs: number, { loadLibraries = false } = {}): Promise<Session> {
    const settings = {
      ...SETTINGS,
      statement_timeout: String(timeoutMs),
      ...(!loadLibraries && { session_preload_libraries: "", local_preload_libraries: "" }),
    };
    const client = new pg.Client({
      ssl: false,
      ...endpoint,
      application_name: "pgbaton",
      options: Object.entries(settings)
        .map(([name, value]) => `-c ${name}=${value}`)
        .join(" "),
      connectionTimeoutMillis: Math.min(timeoutMs, 5000),
      keepAlive: true,
    });
    const session = new Session(client, timeoutMs);
    try {
      await client.connect();
    } catch (error) {
      session.close();
      throw error;
    }
    return session;
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** Queries run in the order in which they were asked. A `name` keeps the plan. */
  query<Row extends object>(text: string, values: unknown[] = [], name?: string): Promise<Row[]> {
    const result = this.#last.then(async () => {
      const deadline = AbortSignal.timeout(this.#timeoutMs + 500);
      const abandon = () => this.close();
      deadline.addEventListener("abort", abandon);
      try {
        return (await this.#client.query<Row>({ text, values, name })).rows;
      } catch (error) {
        throw deadline.aborted ? new Error(`Postgres did not answer: ${messageOf(error)}`) : error;
      } finally {
        deadline.removeEventListener("abort", abandon);
      }
    });
    this.#last = result.catch(() => undefined);
    return result;
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#client.end().catch(() => undefined);
  }
}

export async function withSession<T>(
  endpoint: Endpoint,
  { timeoutMs, signal }: { timeoutMs: number; signal: AbortSignal },
  use: (session: Session) => Promise<T>,
): Promise<T> {
  const session = await Session.open(endpoint, timeoutMs);
  const abandon = () => session.close();
  signal.addEventListener("abort", abandon);
  try {
    signal.throwIfAborted();
    return await use(session);
  } finally {
    signal.removeEventListener("abort", abandon);
    session.close();
  }
}
