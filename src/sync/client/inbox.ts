// The server's changes on their way into the application's tables.
import { query, type Steps } from "./driver.ts";
import { replaceTables } from "./local-tables.ts";
import { settle } from "./outbox.ts";
import type { Message, Tables, TableSchema } from "./protocol.ts";
import { EditedRows } from "./rows.ts";
import { asServer, readState, writeState, type State } from "./state.ts";
import { remoteName } from "./values.ts";

/** The server syncs each client's last sequence number to it as a row of this table. */
const CLIENTS = "pgbaton_sync.clients";

type Cursor = NonNullable<State["cursor"]>;

export interface PulledPage {
  /** What it was asked with. */
  from: Cursor;
  offset: string;
  /** JSON. */
  messages: string;
  isUpToDate: boolean;
}

/** The application keeps its rows until the snapshot is complete. */
export function* beginSnapshot({ user, limits, handle, tables, withheld }: Tables): Steps {
  yield* query("delete from pgbaton_inbox");
  yield* writeState({
    ...(yield* readState()),
    user,
    limits,
    cursor: { handle, offset: "-1", snapshotOf: { tables, withheld } },
  });
}

export function* forgetCursor(): Steps {
  yield* writeState({ ...(yield* readState()), cursor: undefined });
}

function* applyInbox(state: State, last: string): Steps<{ state: State; changed: TableSchema[] }> {
  const snapshotOf = state.cursor?.snapshotOf;
  const isWithheld = (table: TableSchema) => snapshotOf?.withheld.some((one) => remoteName(one) === remoteName(table));
  const tables = snapshotOf ? [...snapshotOf.tables, ...(state.tables ?? []).filter(isWithheld)] : (state.tables ?? []);
  const changed = new Set(snapshotOf?.tables);
  let pulledSequence = snapshotOf ? 0 : state.pulledSequence;
  if (snapshotOf) yield* replaceTables(state.tables ?? [], tables);
  const edited = yield* EditedRows.read(tables);
  if (snapshotOf) edited.forgetServerRows(snapshotOf.tables);

  function* apply(messages: string): Steps {
    for (const message of JSON.parse(messages) as Message[]) {
      if (!("value" in message)) continue;
      const { value, headers } = message;
      const [schema, name] = headers.relation;
      const table = remoteName({ schema, name });
      if (table === CLIENTS && value.id === state.clientId) pulledSequence = Number(value.sequence ?? 0);
      const writer = edited.writers.get(table);
      if (!writer) continue;
      yield* edited.receive(writer, value, headers.operation === "delete" ? undefined : value);
      if (snapshotOf) yield* writer.noteSeen(value);
      changed.add(writer.table);
    }
  }
  // One page at a time, since a snapshot may be larger than memory.
  for (const { id } of yield* query<{ id: number }>("select id from pgbaton_inbox order by id"))
    for (const { messages } of yield* query<{ messages: string }>(
      "select messages from pgbaton_inbox where id = ?",
      id,
    ))
      yield* apply(messages);
  yield* apply(last);
  yield* query("delete from pgbaton_inbox");
  for (const writer of edited.writers.values())
    if (snapshotOf?.tables.includes(writer.table)) yield* writer.deleteUnseen();
  if (snapshotOf) yield* query("delete from pgbaton_seen");
  yield* edited.flush();
  const withheld = snapshotOf?.withheld.map(remoteName) ?? state.withheld;
  return { state: { ...state, tables, withheld, pulledSequence }, changed: [...changed] };
}

/** Returns the tables that have changed. */
export function* receivePage({ from, offset, messages, isUpToDate }: PulledPage): Steps<TableSchema[]> {
  const before = yield* readState();
  // Another client on the same database has been quicker.
  if (before.cursor?.handle !== from.handle || before.cursor.offset !== from.offset) return [];
  if (!isUpToDate) {
    yield* query("insert into pgbaton_inbox (messages) values (?)", messages);
    yield* writeState({ ...before, cursor: { ...from, offset } });
    return [];
  }
  const { state, changed } = yield* asServer(applyInbox(before, messages));
  yield* writeState({ ...state, cursor: { handle: from.handle, offset } });
  return [...changed, ...(yield* settle())];
}
