// Reads one page of a snapshot, or of changes, and writes it out as Electric's messages.
import { MiB } from "../../api/units.ts";
import { sqlName } from "../../logical/names.ts";
import type { Session } from "../../postgres/session.ts";
import { codeOf, messageOf } from "../../runtime/errors.ts";
import type { Cursor } from "../model/cursor.ts";
import { badRequest, type HttpRefusal } from "./refusal.ts";
import type { Shape } from "./shape.ts";

export interface Page {
  /** Each is JSON. */
  messages: string[];
  /** Set if the page is full: the position of its last entry. */
  fullAt?: number;
  /** The changelog's head when it was read. */
  head: number;
}

/** The entries after `after`, and up to the position of `end`. */
export interface Range {
  kind: "snapshot" | "changes";
  after: number;
  end: Cursor;
}

interface Entry {
  table: number;
  position: number;
  key: string;
  value: string;
  total: number;
  operation: "insert" | "update" | "delete";
  transaction: number;
  xid: number | null;
  old: string | null;
  matches: boolean;
  /** Whether it matched before an update. Null if that is not known. */
  matched: boolean | null;
}

const MOST_ENTRIES = 1000;
const MOST_BYTES = MiB;

/**
 * A snapshot goes by the position at which the owner got each row, which no update moves. It may so give values that are newer
 * than its end, and the changes that follow it then lead up to them again.
 */
function entriesOf({ kind }: Range, matches: (row: string) => string): string {
  if (kind === "snapshot")
    return `
      select since as position, key, size, value, 'insert' as operation, null::int8 as transaction, null::int8 as xid, null::jsonb as old
      from pgbaton_sync.rows where table_id = topic.id and owner = topic.owner and since > $3 and since <= $4 and ${matches("value")}
      order by since`;
  return `
    select position, key, size, value, operation, transaction, xid, case when position > compacted then old end as old
    from pgbaton_sync.changes where table_id = topic.id and owner = topic.owner and position > $3 and position <= $4
    order by position`;
}

/** The session may be on another server than the view was read from, so the query checks that it has that history. */
function queryOf(shape: Shape, range: Range, bind: (value: string | null) => string): string {
  const matches = (row: string) => (shape.filter ? `(${shape.filter(row, bind)} is true)` : "true");
  const isSnapshot = range.kind === "snapshot";
  return `
    select head::float8, page.*
    from pgbaton_sync.progress cross join pgbaton_sync.retention left join lateral (
      select "table", position::float8, key, (value - $6::text[])::text as value, total::float8, operation, transaction::float8, xid::float8,
        case when $7 then (old - $6::text[])::text end as old,
        ${isSnapshot ? "true" : `case when operation <> 'delete' then ${matches("value")} end`} as matches,
        ${isSnapshot ? "true" : `case when old is not null then ${matches("(value || old)")} end`} as matched
      from (
        select topic.id as "table", entries.*, sum(size) over (order by position rows unbounded preceding) as total
        from unnest($1::int[], $2::text[]) topic (id, owner), lateral (${entriesOf(range, matches)} limit ${MOST_ENTRIES}) entries
        order by position limit ${MOST_ENTRIES}) counted
      where total - size < ${MOST_BYTES}) page on true
    where horizon <= ${isSnapshot ? "$4" : "$3"} and $1 <@ array(select id from pgbaton_sync.tables)
      and $4 <= case when era = $5 then head else (select last from pgbaton_sync.eras where id = $5) end
    order by position`;
}

/** What the client must do to its copy. A filter turns an update into a row that comes or goes. */
function operationsOf({ operation, matches, matched }: Entry, isFiltered: boolean): Entry["operation"][] {
  if (!isFiltered || operation === "delete") return [operation];
  if (operation === "insert") return matches ? ["insert"] : [];
  if (matches) return matched ? ["update"] : ["delete", "insert"];
  return matched === false ? [] : ["delete"];
}

function messagesOf(shape: Shape, { kind }: Range, entry: Entry): string[] {
  const table = shape.tables.find(({ id }) => id === entry.table);
  if (!table) return [];
  const { schema, name } = table;
  const key = JSON.stringify(`${sqlName(table)}/${entry.key}`);
  const keyValues = () => {
    const row = JSON.parse(entry.value) as Record<string, string | null>;
    return JSON.stringify(Object.fromEntries(table.key.map((column) => [column, row[column]])));
  };
  const origin = kind === "changes" && {
    lsn: String(entry.transaction),
    op_position: entry.position - entry.transaction,
    txids: entry.xid === null ? undefined : [entry.xid],
  };
  return operationsOf(entry, shape.filter !== undefined).map((operation) => {
    const headers = JSON.stringify({ operation, relation: [schema, name], ...origin });
    const value = operation === "delete" && entry.operation !== "delete" ? keyValues() : entry.value;
    const old = operation === "update" && entry.old !== null ? `,"old_value":${entry.old}` : "";
    return `{"key":${key},"value":${value}${old},"headers":${headers}}`;
  });
}

/** Undefined if the database does not have that range. A filter that Postgres refuses is returned, since the session is still good. */
export async function readPage(session: Session, shape: Shape, range: Range): Promise<Page | HttpRefusal | undefined> {
  const ids = shape.tables.map(({ id }) => id);
  const values: unknown[] = [
    ids,
    shape.owners,
    range.after,
    range.end.position,
    range.end.era,
    shape.omitted,
    shape.wantsOldValues,
  ];
  const query = queryOf(shape, range, (value) => `$${values.push(value)}`);
  let rows;
  try {
    rows = await session.query<{ head: number } & (Entry | { table: null })>(
      query,
      values,
      shape.filter ? undefined : range.kind,
    );
  } catch (error) {
    if (!shape.filter || !/^(22|42(8|7|P18|P08))/.test(codeOf(error) ?? "")) throw error;
    return badRequest(`where does not fit the table: ${messageOf(error)}.`);
  }
  const head = rows[0]?.head;
  if (head === undefined) return undefined;
  const entries = rows.filter((row) => row.table !== null);
  const last = entries.at(-1);
  const isFull = last && (entries.length === MOST_ENTRIES || last.total >= MOST_BYTES);
  return {
    head,
    messages: entries.flatMap((entry) => messagesOf(shape, range, entry)),
    fullAt: isFull ? last.position : undefined,
  };
}
