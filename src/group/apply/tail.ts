// Reads, from a lost writer's own WAL, the transactions that its successor lacks. See group-tail.sql.
import { z } from "zod";
import type { Rejoin } from "../../api/group-scope-record.ts";
import { parseLsn, MiB } from "../../api/units.ts";
import { sqlName } from "../../logical/names.ts";
import { readSlots } from "../../logical/slot-catalog.ts";
import { ChangeDecoder, type Change } from "../../postgres/change-stream.ts";
import type { Session } from "../../postgres/session.ts";
import { connect, type StepContext } from "../context.ts";
import { peekAt } from "../database/publications.ts";
import { withSessions } from "../database/sessions.ts";
import type { Group } from "../model/group.ts";
import { linkName } from "../model/names.ts";
import { WHOLE } from "../model/selection.ts";
import type { SavedTail } from "../model/tasks.ts";
import type { Job } from "../plan/steps.ts";

const BATCH_BYTES = 4 * MiB;

/** Each message comes with how many of the next fit into a batch. */
const messagesIn = (peek: string) => `
  select data, case when sum(length(data)) over (rows between 1 following and 500 following) <= ${BATCH_BYTES} then 500
    when sum(length(data)) over (rows between 1 following and 20 following) <= ${BATCH_BYTES} then 20 else 1 end as next
  from ${peek}`;

/** Entries of the queue that leave nothing behind in a table of the user's. */
const HARMLESS = ["mark", "position", "native", "born", "seed"];
/** And those that no delete or copy of a table undoes. */
const OF_SCHEMA = ["ddl", "owners", "identity"];

interface Saved {
  transaction: string;
  place: number;
  committed_at: string;
  operation: string;
  table_name?: string;
  issuer?: string;
  old?: unknown;
  new?: unknown;
}

const QueueEntry = z.object({ kind: z.string(), data: z.string() });
const QueueData = z.looseObject({ table: z.string().optional(), role: z.string().optional() });

function toSaved({ lsn, index, time, operation, schema, table, old, new: row }: Change): Saved[] {
  const place = { transaction: lsn, place: index, committed_at: time };
  if (schema !== "pgbaton_group")
    return [{ ...place, operation, table_name: sqlName({ schema, name: table }), old, new: row }];
  const entry = QueueEntry.parse(row);
  if (HARMLESS.includes(entry.kind.split(" ")[0] ?? "")) return [];
  const data = QueueData.parse(JSON.parse(entry.data));
  return [{ ...place, operation: entry.kind, table_name: data.table, issuer: data.role, new: data }];
}

/** Calls `save` for the changes after `lostAt`. False if this WAL does not continue the one that the successor has read. */
async function readTail(
  reader: Session,
  group: Group,
  { oldLink, lostAt }: Rejoin,
  save: (batch: Saved[]) => Promise<void>,
): Promise<boolean> {
  const slot = (await readSlots(reader)).find(({ name }) => name === linkName(group, oldLink));
  if (!slot || slot.invalid) return false;
  // Its sender may not have noticed that the successor has gone.
  if (slot.activePid !== null) await reader.query("select pg_terminate_backend($1, 2000)", [slot.activePid]);
  let continues = slot.confirmed >= lostAt;
  const decoder = new ChangeDecoder();
  await reader.query(`begin; declare messages no scroll cursor for ${messagesIn(peekAt(group, oldLink))}`);
  let count = 1;
  for (;;) {
    const messages = await reader.query<{ data: Buffer; next: number }>(`fetch ${count} from messages`);
    if (messages.length === 0) return continues;
    count = messages.at(-1)?.next ?? 1;
    const decoded = messages.map(({ data }) => decoder.decode(data));
    continues ||= decoded.some(({ end }) => end === lostAt);
    await save(decoded.flatMap(({ changes }) => changes.filter(({ lsn }) => parseLsn(lsn) >= lostAt).flatMap(toSaved)));
  }
}

const AS_FOLLOWER = `
  insert into pgbaton_group.received (relid, stamp) select relid, '${WHOLE}' from pgbaton_group.tables where carried on conflict do nothing`;

/** All in one transaction, which also notes that it is done: what it undoes would itself look like more to save. */
export function saveTail(
  context: StepContext,
  { member, rejoin, undoes }: Extract<Job, { kind: "saveTail" }>,
): Promise<SavedTail | undefined> {
  const { snapshot, signal } = context;
  return withSessions(connect(context, member).access, 2, signal, async (session, [, reader = session]) => {
    await session.query(
      "set idle_in_transaction_session_timeout = 0; begin; lock table pgbaton_group.tails in exclusive mode",
    );
    const [done] = await session.query<{ summary: SavedTail }>(
      "select summary from pgbaton_group.tails where term = $1",
      [rejoin.term],
    );
    if (done) return done.summary;
    if (undoes) await session.query(AS_FOLLOWER);

    const tail: SavedTail = { transactions: 0, changes: 0, savedIn: [] };
    let needsCopy: string | undefined;
    let last = "";
    const isWhole = await readTail(reader, snapshot.group, rejoin, async (batch) => {
      if (batch.length === 0) return;
      const own = batch.filter(({ table_name: table }) => !table?.startsWith('"pgbaton_once".'));
      for (const { transaction, operation } of own) {
        if (transaction !== last) tail.transactions += 1;
        if (OF_SCHEMA.includes(operation)) needsCopy = "it held a schema change that was never acknowledged";
        last = transaction;
      }
      const tables = await session.query<{ name: string }>("select pgbaton_group.save_changes($1, $2, $3) as name", [
        rejoin.term,
        JSON.stringify(batch),
        undoes && !needsCopy,
      ]);
      tail.changes += own.length;
      tail.savedIn = [...new Set([...tail.savedIn, ...tables.map(({ name }) => name)])];
    });
    if (!isWhole) return undefined;
    const summary = { ...tail, needsCopy };
    await session.query("insert into pgbaton_group.tails values ($1, $2)", [rejoin.term, JSON.stringify(summary)]);
    await session.query("commit");
    return summary;
  });
}
