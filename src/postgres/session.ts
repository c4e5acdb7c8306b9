import { checkServerIdentity, type ConnectionOptions } from "node:tls";
import pg from "pg";
import { messageOf } from "../runtime/errors.ts";
import { withhold } from "../runtime/withheld.ts";
import { connect, type Endpoint } from "./connect.ts";
import { summarize } from "./error-summary.ts";

export type { Endpoint };

/** For a server that is reached by its address, and must have this name in its certificate. */
export const verifyingHost = (host: string): ConnectionOptions => ({
  servername: host,
  checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate),
});

/** What is set for a server, or by a database's owner, applies to every session. These undo what would hinder or mislead pgbaton's. */
const SETTINGS = {
  search_path: "pg_catalog",
  standard_conforming_strings: "on",
  default_transaction_read_only: "off",
  default_transaction_isolation: "read\\ committed",
  lock_timeout: "0",
  idle_in_transaction_session_timeout: "0",
  jit: "off",
  extra_float_digits: "3",
  array_nulls: "on",
  transform_null_equals: "off",
  quote_all_identifiers: "off",
  exit_on_error: "off",
  xmloption: "content",
  role: "none",
};

/** For pgbaton's own servers. Its statements hold passwords, so none is logged. */
const SUPERUSER_SETTINGS = {
  synchronous_commit: "on",
  idle_session_timeout: "0",
  log_statement: "none",
  log_duration: "off",
  log_min_duration_statement: "-1",
  log_min_duration_sample: "-1",
  log_transaction_sample_rate: "0",
  log_min_error_statement: "panic",
  "pg_stat_statements.track": "none",
};

const NO_LIBRARIES = { session_preload_libraries: "", local_preload_libraries: "" };

/** `text` is an error in a sentence, with Postgres's detail. `summary` is the part of it that holds no row values. */
export function describeError(error: unknown): { summary: string; text: string } {
  const message = messageOf(error).replace(/\s+/g, " ");
  if (!(error instanceof pg.DatabaseError)) return { summary: message, text: message };
  const detail = error.detail ? ` (${error.detail.slice(0, 300)})` : "";
  const { summary, keepsDetail } = summarize({ code: error.code, message, context: error.where });
  return { summary: keepsDetail ? summary + detail : summary, text: message + detail };
}

/** An error in a sentence that is fit for status, events and logs. */
export function explain(error: unknown): string {
  const { summary, text } = describeError(error);
  return withhold(summary, text);
}

/** What Postgres refused. Rethrows an error that was no refusal, such as a lost connection. */
export function refusalOf(error: unknown, session: Session): string {
  if (session.closed || !(error instanceof pg.DatabaseError) || error.severity !== "ERROR") throw error;
  return explain(error);
}

export interface SessionOptions {
  loadLibraries?: boolean;
  /** It is on somebody else's server, and no superuser. */
  guest?: boolean;
  connectTimeoutMs?: number;
  signal?: AbortSignal;
  /** They win over pgbaton's own. One that is undefined keeps the server's value. */
  settings?: Record<string, string | undefined>;
}

/** A connection in which every wait has a deadline. */
export class Session {
  readonly #client: pg.Client;
  #timeoutMs: number;
  #last: Promise<unknown> = Promise.resolve();
  readonly #closing = new AbortController();

  private constructor(
    client: pg.Client,
    timeoutMs: number,
    /** Which of the endpoint's hosts it has reached. */
    readonly hostIndex: number,
  ) {
    this.#client = client;
    this.#timeoutMs = timeoutMs;
    client.on("error", () => this.close());
  }

  static async open(endpoint: Endpoint, timeoutMs: number, how: SessionOptions = {}): Promise<Session> {
    const own = how.guest ? {} : { ...SUPERUSER_SETTINGS, ...(!how.loadLibraries && NO_LIBRARIES) };
    const settings: Record<string, string | undefined> = {
      ...SETTINGS,
      ...own,
      statement_timeout: String(timeoutMs),
      ...how.settings,
    };
    const { client, version, hostIndex } = await connect(endpoint, {
      application_name: "pgbaton",
      signal: how.signal,
      options: Object.entries(settings)
        // It would hide from the choice of a host that a server is read-only.
        .filter(([name]) => !endpoint.serverKind || name !== "default_transaction_read_only")
        .flatMap(([name, value]) => (value === undefined ? [] : [`-c ${name}=${value}`]))
        .join(" "),
      connectionTimeoutMillis: how.connectTimeoutMs ?? Math.min(timeoutMs, 5000),
    });
    const session = new Session(client, timeoutMs, hostIndex);
    try {
      const later = [
        ...(endpoint.serverKind ? ["set default_transaction_read_only = off"] : []),
        // Not among the options, since an older server would refuse the connection.
        ...(version >= 14 && how.guest ? ["set idle_session_timeout = 0"] : []),
        ...(version >= 17 ? ["set transaction_timeout = 0"] : []),
      ];
      if (later.length > 0) await session.execute(later.join(";"));
    } catch (error) {
      session.close();
      throw error;
    }
    return session;
  }

  get closed(): boolean {
    return this.#closing.signal.aborted;
  }

  /** Aborts when the connection ends, from either side. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  async listen(channel: string, onNotification: () => void): Promise<void> {
    this.#client.on("notification", onNotification);
    await this.execute(`listen ${pg.escapeIdentifier(channel)}`);
  }

  /** Queries run in the order in which they were asked. A `name` keeps the plan. */
  async query<Row extends object>(text: string, values: unknown[] = [], name?: string): Promise<Row[]> {
    const results = await this.#ask<Row>({ text, values, name });
    return results.length === 1 ? (results[0]?.rows ?? []) : [];
  }

  /** Runs the statements as one transaction, and returns the rows of the last. */
  async queryLast<Row extends object>(statements: string[]): Promise<Row[]> {
    return (await this.#ask<Row>({ text: statements.join(";\n") })).at(-1)?.rows ?? [];
  }

  #ask<Row extends object>(query: pg.QueryConfig): Promise<pg.QueryResult<Row>[]> {
    const result = this.#last.then(async () => {
      const deadline = { passed: false };
      const timer = setTimeout(() => {
        deadline.passed = true;
        this.close();
      }, this.#timeoutMs + 500);
      try {
        // Several statements give several results.
        return [await this.#client.query<Row>(query)].flat();
      } catch (error) {
        throw deadline.passed ? new Error(`Postgres did not answer: ${messageOf(error)}`) : error;
      } finally {
        clearTimeout(timer);
      }
    });
    this.#last = result.catch(() => undefined);
    return result;
  }

  async execute(text: string, values?: unknown[]): Promise<void> {
    await this.query(text, values);
  }

  async setTimeout(timeoutMs: number): Promise<void> {
    if (timeoutMs === this.#timeoutMs) return;
    this.#timeoutMs = timeoutMs;
    await this.execute(`set statement_timeout = ${timeoutMs}`);
  }

  close(): void {
    if (this.closed) return;
    this.#closing.abort();
    this.#client.end().catch(() => undefined);
  }
}

export async function withSession<T>(
  endpoint: Endpoint,
  { timeoutMs, signal, guest }: { timeoutMs: number; signal: AbortSignal; guest?: boolean },
  use: (session: Session) => Promise<T>,
): Promise<T> {
  const session = await Session.open(endpoint, timeoutMs, { guest, signal });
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
