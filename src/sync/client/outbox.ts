// The application's changes on their way to the server. One push is under way at a time. It is sealed, sent until it is answered,
// and kept until a pull has brought its effects, so a row never flickers back, and a push that a failover lost is sent again.
import { query, type Steps } from "./driver.ts";
import { RESERVED } from "./local-tables.ts";
import type { Change, ChangeResult, Row, TableSchema } from "./protocol.ts";
import { changedValues, EditedRows, insertedValues, parseRow, dropReservations, type Queued } from "./rows.ts";
import { asServer, newClientId, readState, writeState, type State } from "./state.ts";
import { remoteName } from "./values.ts";

export interface RefusedChange {
  table: string;
  operation: Change["operation"];
  /** `unknown`: the server may have applied it, and cannot say. */
  status: "conflict" | "rejected" | "unknown";
  message: string;
  key: Row;
  /** The whole row, as the application left it. */
  row?: Row;
}

/** What a transaction has done that the application may want to know. */
export interface Outcome {
  changed: TableSchema[];
  refused: RefusedChange[];
}

const NOTHING: Outcome = { changed: [], refused: [] };

/** Room for the fields around the changes. */
const ENVELOPE_BYTES = 512;

const pick = (row: Row, keep: (name: string, value: string | null) => boolean): Row =>
  Object.fromEntries(Object.entries(row).filter(([name, value]) => keep(name, value)));

function changeOf(queued: Queued, tables: TableSchema[]): Change {
  const { table_name: name, old_row, is_new } = queued;
  const table = tables.find((one) => remoteName(one) === name);
  if (old_row === null) return { table: name, operation: "insert", values: insertedValues(table, queued) };
  // An insert that has replaced a row is an update to the server.
  const operation = queued.operation === "delete" ? "delete" : "update";
  const former = parseRow(old_row);
  const written = queued.operation === "insert" ? insertedValues(table, queued) : changedValues(queued);
  const values = operation === "update" ? pick(written, (column, value) => former[column] !== value) : undefined;
  // What the server fills in or keeps up by itself is no sign that somebody else has written.
  const isServers = (column: string, value: string | null) =>
    (Boolean(is_new) && value === null) ||
    table?.columns.some((one) => one.name === column && (one.isProtected || (one.notNull && value === null)));
  const base = pick(former, (column, value) => (!values || Object.hasOwn(values, column)) && !isServers(column, value));
  return {
    table: name,
    operation,
    key: parseRow(queued.key),
    values,
    base: table?.onConflict === "ServerWins" ? base : undefined,
  };
}

const queuedUpTo = (lastId: number) => query<Queued>("select * from pgbaton_outbox where id <= ? order by id", lastId);

/** The change stops showing in its row, and is kept in pgbaton_refused. */
function* refuse(queued: Queued, status: RefusedChange["status"], message: string): Steps<RefusedChange> {
  const { id, table_name: table, operation, key, new_row, old_row } = queued;
  yield* query("update pgbaton_outbox set refused = 1 where id = ?", id);
  yield* query(
    "insert into pgbaton_refused (table_name, operation, status, message, key, new_row, old_row, time) values (?, ?, ?, ?, ?, ?, ?, ?)",
    table,
    operation,
    status,
    message,
    key,
    new_row,
    old_row,
    new Date().toISOString(),
  );
  return {
    table,
    operation,
    status,
    message,
    key: parseRow(key),
    row: new_row === null ? undefined : parseRow(new_row),
  };
}

function* redraw({ tables = [] }: State, changes: Queued[]): Steps<TableSchema[]> {
  const edited = yield* EditedRows.read(tables);
  edited.reconsider(changes);
  return yield* asServer(edited.flush());
}

/** Takes the changes up to `lastId` out of the outbox. */
function* remove(state: State, lastId: number): Steps<TableSchema[]> {
  const changes = yield* queuedUpTo(lastId);
  yield* query("delete from pgbaton_outbox where id <= ?", lastId);
  return yield* redraw(state, changes);
}

/** Makes the next push, unless one is under way. `most` lowers the server's limit on its changes. */
export function* seal(most: number): Steps<State> {
  const state = yield* readState();
  const { clientId, user, limits, tables = [] } = state;
  if (state.batch || !limits) return state;
  yield* dropReservations();
  const changes: Change[] = [];
  let bytes = ENVELOPE_BYTES;
  let last: Queued | undefined;
  for (const queued of yield* query<Queued>(
    "select * from pgbaton_outbox order by id limit ?",
    Math.min(most, limits.batchSize),
  )) {
    const change = changeOf(queued, tables);
    bytes += new TextEncoder().encode(JSON.stringify(change)).length + 1;
    if (bytes > limits.bodyBytes && changes.length > 0) break;
    changes.push(change);
    last = queued;
  }
  if (!last) return state;
  const sequence = state.sequence + 1;
  const batch = {
    body: JSON.stringify({ clientId, sequence, user, lastEdit: last.made, changes }),
    lastId: Number(last.id),
  };
  return yield* writeState({ ...state, sequence, batch });
}

/** Ends the push if it is answered and its effects have been pulled. */
export function* settle(): Steps<TableSchema[]> {
  const state = yield* readState();
  if (!state.batch?.isAnswered || state.pulledSequence < state.sequence) return [];
  // The pull has not brought its effects on a table that is withheld.
  const isWithheld = ({ table_name }: Queued) => state.withheld?.includes(table_name);
  if (state.withheld?.length && (yield* queuedUpTo(state.batch.lastId)).some(isWithheld)) return [];
  yield* writeState({ ...state, batch: undefined });
  return yield* remove(state, state.batch.lastId);
}

export function* recordResults(body: string, results: ChangeResult[]): Steps<Outcome> {
  const state = yield* readState();
  if (state.batch?.body !== body) return NOTHING;
  const changes = yield* queuedUpTo(state.batch.lastId);
  const refused: RefusedChange[] = [];
  const undone: Queued[] = [];
  for (const [place, queued] of changes.entries()) {
    const { status = "applied", message = "" } = results[place] ?? {};
    if (status === "applied" || queued.refused) continue;
    refused.push(yield* refuse(queued, status, message));
    undone.push(queued);
  }
  yield* writeState({ ...state, batch: { ...state.batch, isAnswered: true } });
  return { refused, changed: [...(yield* redraw(state, undone)), ...(yield* settle())] };
}

/** Ends a push that the server will not take. Its changes go into the next one, unless `refusal` is given. */
export function* abandon(body: string, refusal?: Pick<RefusedChange, "status" | "message">): Steps<Outcome> {
  const state = yield* readState();
  if (state.batch?.body !== body) return NOTHING;
  yield* writeState({ ...state, batch: undefined });
  if (!refusal && !state.batch.isAnswered) return NOTHING;
  const refused: RefusedChange[] = [];
  if (refusal && !state.batch.isAnswered)
    for (const queued of yield* queuedUpTo(state.batch.lastId))
      refused.push(yield* refuse(queued, refusal.status, refusal.message));
  return { refused, changed: yield* remove(state, state.batch.lastId) };
}

/**
 * For a database that is a copy of another client's, or was put back from a backup. The other has pushed its changes up to the time
 * `lastEdit`. Among them may be those that this one held when it was opened, which end at `inheritedId`.
 */
export function* leaveTwin(body: string, inheritedId: number, lastEdit: string | null): Steps<Outcome> {
  if ((yield* readState()).batch?.body !== body) return NOTHING;
  const { changed } = yield* abandon(body);
  const state = yield* writeState({ ...(yield* readState()), clientId: newClientId(), sequence: 0, pulledSequence: 0 });
  yield* dropReservations();
  const inherited = yield* queuedUpTo(inheritedId);
  const doubtful = inherited.slice(
    0,
    inherited.map(({ made }) => lastEdit === null || made <= lastEdit).lastIndexOf(true) + 1,
  );
  const refused: RefusedChange[] = [];
  for (const queued of doubtful)
    refused.push(yield* refuse(queued, "unknown", "Another copy of this database may have pushed this change."));
  return { refused, changed: [...changed, ...(yield* remove(state, Number(doubtful.at(-1)?.id ?? 0)))] };
}

export function* readOutbox(): Steps<{ count: number; lastId: number }> {
  const [row] = yield* query<{ count: number | bigint; last: number | bigint | null }>(
    `select count(*) as count, max(id) as last from pgbaton_outbox where operation <> '${RESERVED}'`,
  );
  return { count: Number(row?.count ?? 0), lastId: Number(row?.last ?? 0) };
}
