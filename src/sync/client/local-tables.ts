// The application's tables in SQLite, and the triggers that queue its changes.
import { query, type Steps } from "./driver.ts";
import type { TableSchema } from "./protocol.ts";
import { declaredType, jsonOf, keyColumns, localName, quoteName, quoteText, remoteName } from "./values.ts";

/** The place in the outbox of an insert that may yet be ignored, or become an update. */
export const RESERVED = "reserved";

const BY_APPLICATION = "(select not applying from pgbaton_state)";

function tableDefinition(table: TableSchema): string {
  const columns = table.columns.map((column) => `${quoteName(column.name)} ${declaredType(column)}`);
  return `create table ${quoteName(localName(table))} (${columns.join(", ")}, primary key (${table.key.map(quoteName).join(", ")})) without rowid`;
}

function triggers(table: TableSchema): string[] {
  const name = quoteName(localName(table));
  const remote = quoteText(remoteName(table));
  const trigger = (label: string, event: string, body: string[], when = "1") =>
    `create trigger ${quoteName(`pgbaton ${label} ${localName(table)}`)} ${event} on ${name} when ${BY_APPLICATION} and (${when}) begin ${body.join("; ")}; end`;
  const refuse = (why: string, when = "1") =>
    `select raise(abort, ${quoteText(`${localName(table)}: ${why}`)}) where ${when}`;
  if (table.readOnly)
    return ["insert", "update", "delete"].map((event) =>
      trigger(event, `before ${event}`, [refuse("the table is read-only")]),
    );

  const keys = keyColumns(table);
  const guarded = table.columns.filter(({ isProtected }) => isProtected);
  const differs = (column: { name: string }) => `old.${quoteName(column.name)} is not new.${quoteName(column.name)}`;
  // The server's version of a row is put aside at its first change. The statement's own conflict clause would override one here.
  const putAside = (key: string, value: string) =>
    `insert into pgbaton_server_rows select ${remote}, ${jsonOf(keys, key)}, ${value}
     where not exists (select 1 from pgbaton_server_rows where table_name = ${remote} and key = ${jsonOf(keys, key)})`;
  const isRow = (key: string) => `table_name = ${remote} and key = ${jsonOf(keys, key)}`;
  const queue = (operation: string, key: string, latest: string, former: string) =>
    `insert into pgbaton_outbox (table_name, operation, key, new_row, old_row, is_new)
     values (${remote}, '${operation}', ${jsonOf(keys, key)}, ${latest}, ${former}, (select value is null from pgbaton_server_rows where ${isRow(key)}))`;
  const latest = jsonOf(table.columns, "new");
  const former = jsonOf(table.columns, "old");
  // INSERT OR REPLACE fires a trigger for the row that it replaces only with PRAGMA recursive_triggers.
  const isReplaced = table.key
    .map((column) => `replaced.${quoteName(column)} = new.${quoteName(column)}`)
    .join(" and ");
  const replaced = `(select ${jsonOf(table.columns, "replaced")} from ${name} replaced where ${isReplaced})`;

  const reservation = `(select max(id) from pgbaton_outbox where ${isRow("new")} and operation = '${RESERVED}')`;

  // A change takes its place before the row is written, and so before those of the application's own AFTER triggers.
  return [
    trigger("check", "before insert", [
      ...(table.hasSerialKey ? [refuse("a sequence gives this table's keys, so rows cannot be added offline")] : []),
      ...guarded.map((column) =>
        refuse(`column ${column.name} is protected`, `new.${quoteName(column.name)} is not null`),
      ),
      putAside("new", replaced),
      queue(RESERVED, "new", "null", replaced),
    ]),
    trigger("insert", "after insert", [
      `delete from pgbaton_outbox where ${isRow("new")} and operation = 'delete' and id > ${reservation} and old_row = (select old_row from pgbaton_outbox where id = ${reservation})`,
      `update pgbaton_outbox set operation = 'insert', new_row = ${latest} where id = ${reservation}`,
    ]),
    trigger(
      "update",
      "before update",
      [
        ...keys.map((column) => refuse("a row's key cannot change", differs(column))),
        ...guarded.map((column) => refuse(`column ${column.name} is protected`, differs(column))),
        putAside("old", former),
        queue("update", "old", latest, former),
      ],
      `${former} <> ${latest}`,
    ),
    trigger("delete", "before delete", [putAside("old", former), queue("delete", "old", "null", former)]),
  ];
}

/** The application's own indexes and triggers on the table, but for indexes that need a column which it no longer has. */
function* additionsTo(table: TableSchema, successor: TableSchema): Steps<string[]> {
  const objects = yield* query<{ name: string; sql: string }>(
    "select name, sql from sqlite_master where tbl_name = ? and type in ('index', 'trigger') and sql is not null and name not like 'pgbaton %'",
    localName(table),
  );
  const gone = table.columns.filter(({ name }) => !successor.columns.some((column) => column.name === name));
  const names = (sql: string) => sql.toLowerCase().match(/"(?:[^"]|"")+"|[\w$]+/g) ?? [];
  const needsGone = (sql: string) =>
    gone.some(({ name }) =>
      names(sql).some((word) => word === name.toLowerCase() || word === quoteName(name).toLowerCase()),
    );
  return objects.map(({ sql }) => sql).filter((sql) => !needsGone(sql));
}

/** Keeps the rows, as far as they fit, so that the snapshot changes only what differs. */
function* rebuild(table: TableSchema, successor: TableSchema): Steps {
  const name = quoteName(localName(table));
  const additions = yield* additionsTo(table, successor);
  const common = successor.columns
    .filter((column) =>
      table.columns.some((one) => one.name === column.name && declaredType(one) === declaredType(column)),
    )
    .map((column) => column.name);
  const keepsRows =
    JSON.stringify(table.key) === JSON.stringify(successor.key) && table.key.every((column) => common.includes(column));
  const columns = common.map(quoteName).join(", ");
  yield* query(keepsRows ? `create table pgbaton_former as select ${columns} from ${name}` : `delete from ${name}`);
  yield* query(`drop table ${name}`);
  yield* query(tableDefinition(successor));
  if (keepsRows) {
    yield* query(`insert into ${name} (${columns}) select ${columns} from pgbaton_former`);
    yield* query("drop table pgbaton_former");
  }
  for (const sql of [...triggers(successor), ...additions]) yield* query(sql);
}

/** Makes the tables as the server has them. */
export function* replaceTables(former: TableSchema[], latest: TableSchema[]): Steps {
  const namesake = (tables: TableSchema[], table: TableSchema) =>
    tables.find((one) => localName(one) === localName(table));
  for (const table of former)
    if (!namesake(latest, table)) yield* query(`drop table if exists ${quoteName(localName(table))}`);
  for (const table of latest) {
    const [existing] = yield* query("select 1 from sqlite_master where name = ? collate nocase", localName(table));
    const before = namesake(former, table);
    if (!existing) for (const sql of [tableDefinition(table), ...triggers(table)]) yield* query(sql);
    else if (!before)
      throw new Error(
        `The SQLite database has a table ${localName(table)} that the sync did not make. Rename or drop it.`,
      );
    else if (JSON.stringify(before) !== JSON.stringify(table)) yield* rebuild(before, table);
  }
}
