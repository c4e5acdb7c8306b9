// One change of a push, as SQL. Row security decides which rows it can reach. The statements also check the owner themselves,
// so that a policy which someone has dropped or switched off opens nothing.
import { displayName, sqlName } from "../../logical/names.ts";
import { quoteName } from "../../postgres/quote.ts";
import type { Session } from "../../postgres/session.ts";
import type { Change, ChangeResult, Row } from "../client/protocol.ts";
import { ownedByUser } from "../model/ownership.ts";
import { relationOf, type StoredTable } from "../model/tables.ts";
import { unavailable } from "./refusal.ts";

/** The change is undone, and the rest of the push goes on. */
export class Rejection extends Error {}

export const NOT_YOURS = "The row would not be yours.";

const NO_ZONE = /^\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?$/;

const NEW_COLUMN = `
  select from pg_catalog.pg_attribute
  where attrelid = $1::pg_catalog.regclass and attname = $2 and attnum > 0 and attgenerated = '' and not attisdropped`;

interface Target {
  session: Session;
  tables: StoredTable[];
  table: StoredTable;
  user: string;
}

/** Gathers a statement's parameters. */
function parameters() {
  const values: (string | null)[] = [];
  return { values, bind: (value: string | null | undefined) => `$${values.push(value ?? null)}` };
}
type Bind = ReturnType<typeof parameters>["bind"];

const pick = (row: Row, keep: (name: string) => boolean): Row =>
  Object.fromEntries(Object.entries(row).filter(([name]) => keep(name)));
const valueIn = (row: Row, name: string) => (Object.hasOwn(row, name) ? (row[name] ?? null) : null);

const isOwned = ({ tables, table }: Target) => ownedByUser(tables, table, "t");

const isRow = (target: Target, key: Row, bind: Bind) =>
  [...target.table.key.map((name) => `t.${quoteName(name)} = ${bind(valueIn(key, name))}`), isOwned(target)].join(
    " and ",
  );

const isFlag = ({ columns, declared }: StoredTable) =>
  columns.some(({ name, baseType }) => name === declared.deletedAt && baseType === "bool");

function isDeleted(table: StoredTable): string {
  const { deletedAt } = table.declared;
  return deletedAt === undefined ? "false" : `t.${quoteName(deletedAt)} is ${isFlag(table) ? "true" : "not null"}`;
}

/** By their text, since not every type has an equality operator. The cast lets a client spell a value in its own way. */
function hasValues({ columns }: StoredTable, row: Row, bind: Bind): string {
  const checks = columns
    .filter(({ name }) => Object.hasOwn(row, name))
    .map(({ name, type }) => {
      const value = valueIn(row, name);
      const column = `t.${quoteName(name)}`;
      return value === null
        ? `pg_catalog.num_nulls(${column}) = 1`
        : `pg_catalog.format('%L', ${column}) = pg_catalog.format('%L', ${bind(value)}::${type})`;
    });
  return checks.join(" and ") || "true";
}

/** Locks the user's row of that key, if there is one. */
async function find(target: Target, key: Row, base: Row = {}) {
  const { session, table } = target;
  const { values, bind } = parameters();
  const [found] = await session.query<{ isDeleted: boolean; isAsBase: boolean }>(
    `select ${isDeleted(table)} as "isDeleted", ${hasValues(table, base, bind)} as "isAsBase"
     from ${relationOf(table)} t where ${isRow(target, key, bind)} for no key update of t`,
    values,
  );
  return found;
}

/** Whether the row is gone, or this transaction has written it. */
async function wasUpdated(target: Target, key: Row): Promise<boolean> {
  const { values, bind } = parameters();
  const untouched = `select from ${relationOf(target.table)} t where ${isRow(target, key, bind)} and pg_catalog.age(t.xmin) > 0`;
  return (await target.session.query(untouched, values)).length === 0;
}

/** `assignments` are SQL. */
async function update(target: Target, key: Row, row: Row, assignments: string[] = []): Promise<ChangeResult> {
  const { values, bind } = parameters();
  const all = [...Object.entries(row).map(([name, value]) => `${quoteName(name)} = ${bind(value)}`), ...assignments];
  if (all.length === 0) return { status: "applied" };
  const [updated] = await target.session.query<{ isOwned: boolean | null }>(
    `update ${relationOf(target.table)} t set ${all.join(", ")} where ${isRow(target, key, bind)} returning ${isOwned(target)} as "isOwned"`,
    values,
  );
  if (updated && !updated.isOwned) throw new Rejection(NOT_YOURS);
  // A trigger may have passed over it, as suppress_redundant_updates_trigger does.
  return { status: "applied" };
}

/** Without the nulls of columns that the table does not have, since a client may be older than the schema. */
async function writable({ session, table }: Target, row: Row): Promise<Row> {
  const { columns, declared } = table;
  const isKnown = (name: string) => columns.some((column) => column.name === name);
  for (const [name, value] of Object.entries(row)) {
    if (declared.protectedColumns?.includes(name)) throw new Rejection(`Column ${name} is protected.`);
    if (isKnown(name) || value === null) continue;
    const [isNew] = declared.hiddenColumns?.includes(name)
      ? []
      : await session.query(NEW_COLUMN, [sqlName(table), name]);
    throw isNew
      ? unavailable(`Column ${name} is not synced yet. Send the push again.`)
      : new Rejection(`There is no column ${name}.`);
  }
  return pick(row, isKnown);
}

/** The session has the database's time zone, for the application's defaults and triggers. A client's times are in UTC. */
function inUtc({ columns }: StoredTable, row: Row | undefined): Row | undefined {
  const isZoned = (name: string) => columns.some((column) => column.name === name && column.baseType === "timestamptz");
  const zoned = (name: string, value: string | null) =>
    value !== null && NO_ZONE.test(value) && isZoned(name) ? `${value} UTC` : value;
  return row && Object.fromEntries(Object.entries(row).map(([name, value]) => [name, zoned(name, value)]));
}

const conflict = (message: string): ChangeResult => ({ status: "conflict", message });
const CHANGED = "The row has changed on the server.";

async function insert(target: Target, given: Row): Promise<ChangeResult> {
  const { session, table, user } = target;
  const { owner, deletedAt, onConflict } = table.declared;
  const row = await writable(target, given);
  if (owner !== undefined && valueIn(row, owner) === null) row[owner] = user;
  const hasKey = table.key.every((name) => valueIn(row, name) !== null);
  const existing = hasKey ? await find(target, row) : undefined;
  if (existing) {
    if (!existing.isDeleted && onConflict === "ServerWins") return conflict("The row exists on the server.");
    const revives = existing.isDeleted && deletedAt !== undefined && !Object.hasOwn(row, deletedAt);
    const revival = revives ? [`${quoteName(deletedAt)} = ${isFlag(table) ? "false" : "null"}`] : [];
    return update(
      target,
      row,
      pick(row, (name) => !table.key.includes(name)),
      revival,
    );
  }
  // The sequence would later hand out the same value, and fail somebody else's insert.
  if (hasKey && table.hasSerialKey) throw new Rejection("The server chooses this table's keys. Leave the key out.");

  const { values, bind } = parameters();
  const names = Object.keys(row);
  const contents =
    names.length === 0
      ? "default values"
      : `(${names.map(quoteName).join(", ")}) values (${names.map((name) => bind(row[name])).join(", ")})`;
  const keyTexts = table.key.map((name) => `pg_catalog.format('%s', t.${quoteName(name)})`);
  const [inserted] = await session.query<{ isOwned: boolean | null; key: string[] }>(
    `insert into ${sqlName(table)} as t ${contents} returning ${isOwned(target)} as "isOwned", array[${keyTexts.join(", ")}] as key`,
    values,
  );
  if (!inserted) throw new Rejection("A trigger has passed over the row.");
  if (!inserted.isOwned) throw new Rejection(NOT_YOURS);
  const key = Object.fromEntries(table.key.map((name, place) => [name, inserted.key[place] ?? null]));
  return { status: "applied", ...(!hasKey && { key }) };
}

export async function applyChange(target: Target, change: Change): Promise<ChangeResult> {
  const { session, table } = target;
  const { readOnly, deletedAt, onConflict } = table.declared;
  const { operation } = change;
  const [key = {}, given = {}, base] = [change.key, change.values, change.base].map((row) => inUtc(table, row));
  if (readOnly) throw new Rejection(`Table ${displayName(table)} is read-only.`);
  if (operation === "insert") return insert(target, given);

  if (table.key.some((name) => valueIn(key, name) === null))
    throw new Rejection(`key must have ${table.key.join(", ")}.`);
  const row = await writable(
    target,
    pick(given, (name) => !table.key.includes(name) || given[name] !== key[name]),
  );
  if (table.key.some((name) => Object.hasOwn(row, name)))
    throw new Rejection("A row's key cannot change. Delete it, and insert another.");
  const checked = onConflict === "ServerWins";
  if (checked && !base) throw new Rejection("This table's policy is ServerWins, so base must have the former values.");

  // Another user's row and a row that never was get the same answer.
  const existing = await find(target, key, checked ? base : undefined);
  if (!existing || existing.isDeleted)
    return operation === "delete" ? { status: "applied" } : conflict("The row is gone.");
  if (!existing.isAsBase) return conflict(CHANGED);
  if (operation === "update") return update(target, key, row);
  if (deletedAt !== undefined)
    return update(target, key, {}, [`${quoteName(deletedAt)} = ${isFlag(table) ? "true" : "pg_catalog.now()"}`]);
  const { values, bind } = parameters();
  const deleted = await session.query(
    `delete from ${relationOf(table)} t where ${isRow(target, key, bind)} returning 1`,
    values,
  );
  // A trigger may have made a soft delete of it, so only a row that is as it was counts as refused.
  if (deleted.length === 0 && !(await wasUpdated(target, key)))
    throw new Rejection("A policy or a trigger keeps the row from being deleted.");
  return { status: "applied" };
}
