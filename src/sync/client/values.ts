// Between Postgres's text forms and SQLite's values.
import type { SqlValue } from "./driver.ts";
import type { ColumnSchema, TableSchema } from "./protocol.ts";

type Storage = "integer" | "boolean" | "real" | "blob" | "text";

const STORAGE = new Map<string, Storage>([
  ["int2", "integer"],
  ["int4", "integer"],
  ["int8", "integer"],
  ["bool", "boolean"],
  ["float4", "real"],
  ["float8", "real"],
  ["bytea", "blob"],
]);

const storageOf = ({ type, isArray }: ColumnSchema): Storage => (isArray ? undefined : STORAGE.get(type)) ?? "text";

export const quoteName = (name: string): string => `"${name.replaceAll('"', '""')}"`;
export const quoteText = (text: string): string => `'${text.replaceAll("'", "''")}'`;

type Named = Pick<TableSchema, "schema" | "name">;

/** Its name in SQLite. */
export const localName = ({ schema, name }: Named): string => (schema === "public" ? name : `${schema}.${name}`);

/** Its name in a push, and in the client's own tables. */
export const remoteName = ({ schema, name }: Named): string =>
  [schema, name].map((part) => (/^\w+$/.test(part) ? part : quoteName(part))).join(".");

export function declaredType(column: ColumnSchema): string {
  const storage = storageOf(column);
  return storage === "boolean" ? "integer" : storage;
}

/** An integer is bound as text, which SQLite converts exactly. */
export function toSqlite(column: ColumnSchema, text: string | null | undefined): SqlValue {
  if (text === null || text === undefined) return null;
  const storage = storageOf(column);
  if (storage === "boolean" && (text === "t" || text === "f")) return text === "t" ? "1" : "0";
  if (storage === "real" && !Number.isNaN(Number(text)) && text.trim() !== "") return Number(text);
  if (storage !== "blob" || !text.startsWith("\\x")) return text;
  const bytes = new Uint8Array(text.length / 2 - 1);
  for (let place = 0; place < bytes.length; place++)
    bytes[place] = parseInt(text.slice(2 * place + 2, 2 * place + 4), 16);
  return bytes;
}

/** SQL for the column's text form. */
function textForm(column: ColumnSchema, row: string): string {
  const value = `${row}.${quoteName(column.name)}`;
  const plain = `cast(${value} as text)`;
  switch (storageOf(column)) {
    case "boolean":
      return `case ${value} when 1 then 't' when 0 then 'f' else ${plain} end`;
    // A cast would keep only 15 digits.
    case "real":
      return `case when typeof(${value}) <> 'real' then ${plain} when ${value} = 9e999 then 'Infinity' when ${value} = -9e999 then '-Infinity' else quote(${value}) end`;
    case "blob":
      return `case when ${value} is not null then '\\x' || lower(hex(${value})) end`;
    case "integer":
    case "text":
      return plain;
  }
}

/** In halves, since SQLite limits an expression's depth, and the arguments of json_object. */
function concatenate(parts: string[]): string {
  if (parts.length < 2) return parts[0] ?? "''";
  const half = Math.floor(parts.length / 2);
  return `(${concatenate(parts.slice(0, half))} || ${concatenate(parts.slice(half))})`;
}

/** SQL for the JSON of these columns of the row. */
export function jsonOf(columns: ColumnSchema[], row: string): string {
  const fields = columns.map((column, place) => {
    const label = quoteText(`${place > 0 ? "," : ""}${JSON.stringify(column.name)}:`);
    // Joined with '', a value that the application made with json() is text again.
    return `${label} || json_quote(${textForm(column, row)} || '')`;
  });
  return `'{' || ${concatenate(fields)} || '}'`;
}

export const keyColumns = ({ key, columns }: TableSchema): ColumnSchema[] =>
  key.flatMap((name) => columns.find((column) => column.name === name) ?? []);
