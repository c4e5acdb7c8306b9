// A row in SQLite is the server's version with the application's waiting changes laid over it.
import { query, type Steps } from "./driver.ts";
import { RESERVED } from "./local-tables.ts";
import type { Change, Row, TableSchema } from "./protocol.ts";
import { keyColumns, localName, quoteName, remoteName, toSqlite, jsonOf } from "./values.ts";

/** A row of pgbaton_outbox. */
export interface Queued {
  id: number | bigint;
  table_name: string;
  operation: Change["operation"];
  key: string;
  new_row: string | null;
  old_row: string | null;
  is_new: number | bigint | null;
  made: string;
  refused: number | bigint | null;
}

export const parseRow = (json: string | null): Row => JSON.parse(json ?? "{}") as Row;

/** The same for a key that a trigger has written and for one that the server has sent. */
export const identify = (table: TableSchema, row: Row): string =>
  JSON.stringify([remoteName(table), keyColumns(table).map((column) => String(toSqlite(column, row[column.name])))]);

export function changedValues({ new_row, old_row }: Queued): Row {
  const former = parseRow(old_row);
  return Object.fromEntries(Object.entries(parseRow(new_row)).filter(([name, value]) => former[name] !== value));
}

/** Those that are left are of inserts that did not happen. */
export function* dropReservations(): Steps {
  const reservations = `select 1 from pgbaton_outbox where operation = '${RESERVED}' limit 1`;
  if ((yield* query(reservations)).length === 0) return;
  yield* query(`delete from pgbaton_outbox where operation = '${RESERVED}'`);
  yield* query(
    "delete from pgbaton_server_rows where (table_name, key) not in (select table_name, key from pgbaton_outbox)",
  );
}

export class RowWriter {
  readonly #upsert: string;
  readonly #delete: string;
  readonly #note: string;

  constructor(readonly table: TableSchema) {
    const name = quoteName(localName(table));
    const columns = table.columns.map((column) => quoteName(column.name));
    const key = table.key.map(quoteName);
    const others = columns.filter((column) => !key.includes(column));
    const action =
      others.length === 0
        ? "nothing"
        : `update set ${others.map((column) => `${column} = excluded.${column}`).join(", ")}
           where (${others.join(", ")}) is not (${others.map((column) => `excluded.${column}`).join(", ")})`;
    this.#upsert = `insert into ${name} (${columns.join(", ")}) values (${columns.map(() => "?").join(", ")}) on conflict (${key.join(", ")}) do ${action}`;
    const isRow = key.map((column) => `${column} = ?`).join(" and ");
    this.#delete = `delete from ${name} where ${isRow}`;
    this.#note = `insert into pgbaton_seen select ?, ${jsonOf(keyColumns(table), name)} from ${name} where ${isRow}`;
  }

  /** For a snapshot: the server has this row. */
  *noteSeen(key: Row): Steps {
    yield* query(
      this.#note,
      remoteName(this.table),
      ...keyColumns(this.table).map((column) => toSqlite(column, key[column.name])),
    );
  }

  /** Ends a snapshot. The rows that have changes waiting are left to `EditedRows`. */
  *deleteUnseen(): Steps {
    const name = quoteName(localName(this.table));
    const kept =
      "select key from pgbaton_seen where table_name = ? union all select key from pgbaton_server_rows where table_name = ?";
    yield* query(
      `delete from ${name} where ${jsonOf(keyColumns(this.table), name)} not in (${kept})`,
      remoteName(this.table),
      remoteName(this.table),
    );
  }

  *write(key: Row, row: Row | undefined): Steps {
    if (row) yield* query(this.#upsert, ...this.table.columns.map((column) => toSqlite(column, row[column.name])));
    else yield* query(this.#delete, ...keyColumns(this.table).map((column) => toSqlite(column, key[column.name])));
  }
}

interface EditedRow {
  writer: RowWriter;
  /** As the trigger wrote it. */
  key: string;
  server: Row | undefined;
  isStale: boolean;
}

/** The rows that have changes in the outbox, for one transaction. */
export class EditedRows {
  readonly #rows = new Map<string, EditedRow>();

  private constructor(readonly writers: Map<string, RowWriter>) {}

  static *read(tables: TableSchema[]): Steps<EditedRows> {
    yield* dropReservations();
    const edited = new EditedRows(new Map(tables.map((table) => [remoteName(table), new RowWriter(table)])));
    const rows = yield* query<{ table_name: string; key: string; value: string | null }>(
      "select * from pgbaton_server_rows",
    );
    for (const { table_name, key, value } of rows) {
      const writer = edited.writers.get(table_name);
      const parsed = parseRow(key);
      if (!writer?.table.key.every((name) => typeof parsed[name] === "string")) {
        yield* query("delete from pgbaton_server_rows where table_name = ? and key = ?", table_name, key);
        continue;
      }
      edited.#rows.set(identify(writer.table, parsed), {
        writer,
        key,
        server: value === null ? undefined : parseRow(value),
        isStale: false,
      });
    }
    return edited;
  }

  /** Takes the server's new version of a row. */
  *receive(writer: RowWriter, key: Row, row: Row | undefined): Steps {
    const edited = this.#rows.size > 0 ? this.#rows.get(identify(writer.table, key)) : undefined;
    if (!edited) return yield* writer.write(key, row);
    edited.server = row;
    edited.isStale = true;
  }

  /** For a snapshot, which brings every row that the server has. */
  forgetServerRows(tables: TableSchema[]): void {
    for (const edited of this.#rows.values())
      if (tables.includes(edited.writer.table)) Object.assign(edited, { server: undefined, isStale: true });
  }

  /** These changes have been refused, or have left the outbox. */
  reconsider(changes: Queued[]): void {
    for (const { table_name, key } of changes) {
      const table = this.writers.get(table_name)?.table;
      const edited = table && this.#rows.get(identify(table, parseRow(key)));
      if (edited) edited.isStale = true;
    }
  }

  /** Writes the rows that are stale. Returns the tables that it has written to. */
  *flush(): Steps<TableSchema[]> {
    const written = new Set<TableSchema>();
    for (const { writer, key, server, isStale } of this.#rows.values()) {
      if (!isStale) continue;
      const name = remoteName(writer.table);
      const changes = yield* query<Queued>(
        "select * from pgbaton_outbox where table_name = ? and key = ? order by id",
        name,
        key,
      );
      let row = server;
      for (const change of changes.filter(({ refused }) => !refused)) {
        if (change.operation === "delete") row = undefined;
        else if (change.operation === "update") row &&= { ...row, ...changedValues(change) };
        else row = { ...row, ...insertedValues(writer.table, change) };
      }
      yield* writer.write(parseRow(key), row);
      written.add(writer.table);
      if (changes.length === 0)
        yield* query("delete from pgbaton_server_rows where table_name = ? and key = ?", name, key);
      else
        yield* query(
          "update pgbaton_server_rows set value = ? where table_name = ? and key = ?",
          server ? JSON.stringify(server) : null,
          name,
          key,
        );
    }
    return [...written];
  }
}

/** SQLite cannot tell a column that was left out from a null, so a null leaves the column to the server's default, if it has one. */
export function insertedValues(table: TableSchema | undefined, { new_row }: Queued): Row {
  const isLeftToServer = (name: string) =>
    table?.columns.some((column) => column.name === name && (column.hasDefault || column.isProtected));
  return Object.fromEntries(
    Object.entries(parseRow(new_row)).filter(([name, value]) => value !== null || !isLeftToServer(name)),
  );
}
