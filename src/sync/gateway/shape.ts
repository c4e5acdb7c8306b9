// From a request's parameters to what it reads. The user comes from the token alone.
import { randomBytes } from "node:crypto";
import { displayName, parsePattern, suggestion } from "../../logical/names.ts";
import { digest } from "../../runtime/digest.ts";
import { EVERYONE } from "../model/names.ts";
import { findTable, isOwnTable, isShared, type StoredTable } from "../model/tables.ts";
import { topicOf, type Served } from "./changelog.ts";
import { parseFilter, type Filter } from "./filter.ts";
import { badRequest, unavailable } from "./refusal.ts";

export interface Shape {
  tables: StoredTable[];
  /** For each table, whose rows are read. */
  owners: string[];
  topics: string[];
  /** Columns that the request leaves out. */
  omitted: string[];
  filter?: Filter;
  wantsOldValues: boolean;
  /** Every handle of the shape starts with it. */
  digest: string;
}

/** Electric's clients refuse a handle that they have once been told to give up, so each snapshot gets its own. */
export const newHandle = (shape: Shape): string => `${shape.digest}-${randomBytes(6).toString("hex")}`;

export const isHandleOf = (shape: Shape, handle: string): boolean =>
  /^(\w+)-[0-9a-f]{12}$/.exec(handle)?.[1] === shape.digest;

/** Undefined if it is not declared. Throws if it is, and cannot be served now. */
export function servedTable({ tables, withheld }: Served, text: string): StoredTable | undefined {
  const name = parsePattern(text)?.exact;
  const table = findTable(tables, name);
  if (table) return isOwnTable(table) ? undefined : table;
  if (findTable(withheld, name)) throw unavailable(`Table ${text} is not ready. The PostgresSync's status says why.`);
  return undefined;
}

function shapeOf(user: string, tables: StoredTable[], basis: unknown): Shape {
  const owners = tables.map((table) => (isShared(table) ? EVERYONE : user));
  const topics = tables.map(({ id }, place) => topicOf(id, owners[place] ?? user));
  return { tables, owners, topics, omitted: [], wantsOldValues: false, digest: digest([user, basis]) };
}

/** All tables in one stream. */
export function wholeShape(served: Served, user: string): Shape {
  if (!served.tables.some(isOwnTable)) throw unavailable("The tables are still being read.");
  return shapeOf(user, served.tables, served.digest);
}

function omittedBy(list: string | null, { columns, key }: StoredTable): string[] {
  if (list === null) return [];
  const known = columns.map(({ name }) => name);
  const wanted = (list.match(/"(?:[^"]|"")*"|[^,\s]+/g) ?? []).map((part) =>
    part.startsWith('"') ? part.slice(1, -1).replaceAll('""', '"') : known.includes(part) ? part : part.toLowerCase(),
  );
  const unknown = wanted.find((name) => !known.includes(name));
  if (unknown !== undefined) throw badRequest(`columns names ${unknown}, which is no column of the table.`);
  if (!key.every((name) => wanted.includes(name)))
    throw badRequest(`columns must include the primary key: ${key.join(", ")}.`);
  return known.filter((name) => !wanted.includes(name));
}

export async function tableShape(served: Served, user: string, params: URLSearchParams): Promise<Shape> {
  const name = params.get("table");
  if (name === null) throw badRequest("Give the parameter table.");
  const table = servedTable(served, name.slice(0, 300));
  if (!table) {
    const known = served.tables.filter((one) => !isOwnTable(one)).flatMap((one) => [displayName(one), one.name]);
    throw badRequest(`Table ${name.slice(0, 300)} is not synced.${suggestion(name.slice(0, 300), known)}`);
  }
  const replica = params.get("replica") ?? "default";
  if (replica !== "default" && replica !== "full") throw badRequest("replica must be default or full.");
  const omitted = omittedBy(params.get("columns") ?? params.get("queryable_columns"), table);
  const where = params.get("where") ?? "";
  const values = [...params].filter(([key]) => key.startsWith("params[")).sort();
  return {
    ...shapeOf(user, [table], [table.id, omitted, where, values]),
    omitted,
    filter: where === "" ? undefined : await parseFilter(where, params, table.columns),
    wantsOldValues: replica === "full",
  };
}
