// Bridges any gap in the stream. It makes a new slot, compares the tables with the changelog's copy of them in that slot's
// snapshot, and logs the differences as one transaction. Clients keep their cursors. This serves for the first load, a schema
// change, a TRUNCATE, a lost slot, a restore and a new writer alike.
import { randomBytes, randomInt } from "node:crypto";
import { SYNC_SLOT_PREFIX } from "../../api/names.ts";
import { formatLsn } from "../../api/units.ts";
import { dropSlot, readSlots } from "../../logical/slot-catalog.ts";
import { quoteName, quoteText } from "../../postgres/quote.ts";
import type { ReplicationConnection } from "../../postgres/replication-connection.ts";
import type { Session } from "../../postgres/session.ts";
import { sleep } from "../../runtime/wait.ts";
import { readStoredTables } from "../database/stored-tables.ts";
import { CHANNEL } from "../model/names.ts";
import { findTable, layoutOf, relationOf, type StoredTable } from "../model/tables.ts";
import { readDefinitions } from "./definitions.ts";

export interface Connections {
  /** It holds the consumer's lock, and writes the changelog. */
  main: Session;
  side: Session;
  replication: ReplicationConnection;
}

const YIELD_CHECK_MS = 100;

/** As the stream has it. A cast to text would differ, for a boolean or an inet. */
const textOf = (column: string) =>
  `case when num_nulls(t.${quoteName(column)}) = 0 then format('%s', t.${quoteName(column)}) end`;

function currentRows(table: StoredTable, parent: StoredTable | undefined): string {
  const { owner, ownedVia, deletedAt } = table.declared;
  const keyOf = (columns: string[]) =>
    `pgbaton_sync.short_key(${columns.map((column) => `pgbaton_sync.key_part(${textOf(column)})`).join(" || '/' || ")}) collate "C"`;
  const names = table.columns.map(({ name }) => name);
  const parentKey = ownedVia === undefined ? "null::text" : keyOf([ownedVia]);
  const ownOwner = owner === undefined ? "''::text" : `pgbaton_sync.owner_of(${textOf(owner)})`;
  return `
    select ${keyOf(table.key)} as key, ${parentKey} collate "C" as parent,
      ${parent ? `(select owner from pgbaton_sync.rows p where p.table_id = ${parent.id} and p.key = ${parentKey})` : ownOwner} collate "C" as owner,
      ${deletedAt === undefined ? "false" : `pgbaton_sync.is_deleted(${textOf(deletedAt)})`} as deleted,
      jsonb_object(array[${names.map(quoteText).join(", ")}], array[${names.map(textOf).join(", ")}]) as value
    from ${relationOf(table)} t`;
}

/** No client has a cursor in a new table, so nothing is logged. */
const load = (table: StoredTable, current: string, head: number) => `
  with loaded as (
    insert into pgbaton_sync.rows
    select ${table.id}, octet_length(value::text), case when owner is not null and not deleted then ${head} + row_number() over () end,
      deleted, key, parent, owner, value
    from (${current} offset 0) current returning since)
  select coalesce(max(since), ${head})::float8 as head from loaded`;

/** It does to all rows at once what pgbaton_sync.store does to one. Each takes two positions, for a delete and an insert. */
const compare = (table: StoredTable, current: string, head: number, transaction: number) => `
  with differing as (
    select key, latest.parent, latest.owner, latest.deleted, latest.value, octet_length(latest.value::text) as size,
      former.owner as former_owner, former.value as former_value, former.since,
      latest.owner is not null and not latest.deleted as is_visible,
      latest.owner is not null and not latest.deleted and former.since is not null and former.owner = latest.owner as stays,
      ${head} + 2 * row_number() over () as position
    from (${current} offset 0) latest full join (select * from pgbaton_sync.rows where table_id = ${table.id}) former using (key)
    where (latest.value, latest.owner, latest.parent, latest.deleted) is distinct from (former.value, former.owner, former.parent, former.deleted)),
  removed as (
    delete from pgbaton_sync.rows r using differing d where r.table_id = ${table.id} and r.key = d.key and d.value is null),
  stored as (
    insert into pgbaton_sync.rows
    select ${table.id}, size, case when stays then since when is_visible then position end, deleted, key, parent, owner, value
    from differing where value is not null
    on conflict (table_id, key) do update set (size, since, deleted, parent, owner, value)
      = (excluded.size, excluded.since, excluded.deleted, excluded.parent, excluded.owner, excluded.value)),
  logged as (
    insert into pgbaton_sync.changes
    select ${table.id}, octet_length(key), position - 1, ${transaction}, null::int8, now(), former_owner, key, 'delete',
      pgbaton_sync.only_key(former_value, ${quoteText(JSON.stringify(table.key))}), null
    from differing where since is not null and not stays
    union all
    select ${table.id}, size, position, ${transaction}, null, now(), owner, key, case when stays then 'update' else 'insert' end,
      value, case when stays then pgbaton_sync.replaced_values(former_value, value) end
    from differing where is_visible)
  select coalesce(max(position), ${head})::float8 as head from differing`;

async function logDifferences({ main, side }: Connections, era: number, slot: string, lsn: number): Promise<void> {
  const { tables, stamp } = await readDefinitions(main);
  if (tables.length > 0) await main.execute(`lock ${tables.map(relationOf).join(", ")} in access share mode`);
  // A table that was rewritten after the snapshot was taken would look empty in it.
  if ((await readDefinitions(side)).stamp !== stamp) throw new Error("the schema changed as the comparison began");

  const former = await readStoredTables(main);
  const latest = tables.map((table) => {
    const stored = findTable(former, table);
    return { ...table, id: stored && layoutOf(stored) === layoutOf(table) ? stored.id : randomInt(1, 2 ** 31) };
  });
  const gone = former.map(({ id }) => id).filter((id) => !latest.some((table) => table.id === id));
  for (const name of ["rows", "changes"])
    await main.execute(`delete from pgbaton_sync.${name} where table_id = any($1)`, [gone]);
  await main.execute("delete from pgbaton_sync.tables");
  await main.execute(
    "insert into pgbaton_sync.tables select (one ->> 'id')::int, one from jsonb_array_elements($1) one",
    [JSON.stringify(latest)],
  );

  const [before] = await main.query<{ head: number }>(
    "update pgbaton_sync.progress set slot = $1, stamp = $2 returning head::float8",
    [slot, stamp],
  );
  let head = before?.head ?? 0;
  const transaction = head + 1;
  for (const table of latest) {
    const current = currentRows(table, findTable(latest, table.parent));
    const isNew = !former.some(({ id }) => id === table.id);
    const [after] = await main.query<{ head: number }>(
      isNew ? load(table, current, head) : compare(table, current, head, transaction),
    );
    head = after?.head ?? head;
  }
  await main.execute("select pgbaton_sync.advance($1, $2, $3, $4, false)", [slot, era, head, formatLsn(lsn)]);
  await main.execute(`notify ${CHANNEL}`);
}

/** A migration that waited for the comparison's locks would have the whole application queue behind it. */
async function yieldToWaiters(side: Session, pid: number, signal: AbortSignal): Promise<boolean> {
  const cancel = `
    select pg_cancel_backend($1) where exists (
      select from pg_locks where not granted and locktype = 'relation' and $1 = any(pg_blocking_pids(pid)))`;
  let hasYielded = false;
  for (;;) {
    await sleep(YIELD_CHECK_MS, signal);
    if (signal.aborted) return hasYielded;
    if ((await side.query(cancel, [pid])).length > 0) hasYielded = true;
  }
}

export async function compareTables(connections: Connections, era: number): Promise<void> {
  const { main, side, replication } = connections;
  const [own] = await main.query<{ pid: number }>(
    "update pgbaton_sync.progress set slot = null, stamp = null returning pg_backend_pid() as pid",
  );
  for (const { name, here } of await readSlots(main))
    if (here && name.startsWith(SYNC_SLOT_PREFIX)) await dropSlot(main, name);

  // Each has a new name, so a slot's name says where its stream begins.
  const slot = SYNC_SLOT_PREFIX + randomBytes(8).toString("hex");
  const creating = replication.createSlot(slot);
  // The server ends these sessions when they are idle for long, and the slot may wait for a long transaction.
  const alive = setInterval(() => void Promise.allSettled([main.query("select"), side.query("select")]), 1000);
  const { lsn, snapshot } = await creating.finally(() => clearInterval(alive));

  await main.execute(`begin isolation level repeatable read; set transaction snapshot ${quoteText(snapshot)}`);
  const done = new AbortController();
  const yielding = yieldToWaiters(side, own?.pid ?? 0, done.signal).catch(() => false);
  try {
    await logDifferences(connections, era, slot, lsn);
  } catch (error) {
    done.abort();
    throw (await yielding) ? new Error("the comparison gave way to a statement that needed its locks") : error;
  }
  done.abort();
  await yielding;
  await main.execute("commit");
}
