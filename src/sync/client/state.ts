// What the client keeps in the SQLite database, beside the application's tables.
import { query, type Steps } from "./driver.ts";
import type { Tables, TableSchema } from "./protocol.ts";

const FORMAT = 1;

export interface State {
  clientId: string;
  /** The user whose rows the database holds, once that is known. */
  user?: string;
  limits?: Tables["limits"];
  /** As they are in SQLite. Absent before the first snapshot. */
  tables?: TableSchema[];
  /** Those of them that the server does not serve just now. */
  withheld?: string[];
  /** Where the pull goes on. With `snapshotOf`, the inbox is to replace all rows, in tables of that schema. */
  cursor?: { handle: string; offset: string; snapshotOf?: Pick<Tables, "tables" | "withheld"> };
  /** The last number that a push was given. */
  sequence: number;
  /** The last push of this client that the tables, as pulled, are known to include. */
  pulledSequence: number;
  /** The push that is under way, exactly as it is sent each time. It has the outbox up to `lastId`. */
  batch?: { body: string; lastId: number; isAnswered?: boolean };
}

const TABLES = [
  "pgbaton_state (format integer not null, applying integer not null, state text not null)",
  // The application's changes, until the server's version of them has been pulled. `refused` is set by the server's answer, and
  // `is_new` if the server's version of the row was not known yet.
  "pgbaton_outbox (id integer primary key autoincrement, table_name text not null, operation text not null, key text not null, new_row text, old_row text, is_new integer, made text not null default (strftime('%Y-%m-%dT%H:%M:%fZ')), refused integer)",
  // For each row that has changes in the outbox, the server's version, or null.
  "pgbaton_server_rows (table_name text not null, key text not null, value text, primary key (table_name, key))",
  // The rows that a snapshot has brought, while it is being applied.
  "pgbaton_seen (table_name text not null, key text not null)",
  // Pages that wait for the rest, so that the application never sees half of a transaction or of a snapshot.
  "pgbaton_inbox (id integer primary key, messages text not null)",
  "pgbaton_refused (id integer primary key autoincrement, table_name text not null, operation text not null, status text not null, message text, key text not null, new_row text, old_row text, time text not null)",
];

export const newClientId = (): string =>
  Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join("");

export function* openState(): Steps<State> {
  for (const table of TABLES) yield* query(`create table if not exists ${table}`);
  yield* query("create index if not exists pgbaton_outbox_by_row on pgbaton_outbox (table_name, key)");
  const [held] = yield* query<{ format: number | bigint }>("select format from pgbaton_state");
  if (held && Number(held.format) !== FORMAT)
    throw new Error("A newer pgbaton client has written this SQLite database. Upgrade the client.");
  const state: State = { clientId: newClientId(), sequence: 0, pulledSequence: 0 };
  if (!held) yield* query(`insert into pgbaton_state values (${FORMAT}, 0, ?)`, JSON.stringify(state));
  return yield* readState();
}

export function* readState(): Steps<State> {
  const [row] = yield* query<{ state: string }>("select state from pgbaton_state");
  if (!row) throw new Error("The table pgbaton_state is empty.");
  return JSON.parse(row.state) as State;
}

export function* writeState(state: State): Steps<State> {
  yield* query("update pgbaton_state set state = ?", JSON.stringify(state));
  return state;
}

/** The triggers queue nothing that `steps` write. */
export function* asServer<T>(steps: Steps<T>): Steps<T> {
  yield* query("update pgbaton_state set applying = 1");
  const result = yield* steps;
  yield* query("update pgbaton_state set applying = 0");
  return result;
}
