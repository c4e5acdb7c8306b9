// Makes reserve links, keeps their slots close behind, and brings one into use. See model/reserves.ts.
import { recorded } from "../../api/group-record.ts";
import type { Reserve, Rejoin } from "../../api/group-scope-record.ts";
import { formatLsn } from "../../api/units.ts";
import { createSlot, readSlots, advanceSlot, type CatalogSlot } from "../../logical/slot-catalog.ts";
import { quoteText } from "../../postgres/quote.ts";
import { codeOf } from "../../runtime/errors.ts";
import { sleep, until } from "../../runtime/wait.ts";
import { withOwnSessions, connectWriter, connect, type StepContext } from "../context.ts";
import { historyOf } from "../database/markers.ts";
import { peekAt } from "../database/publications.ts";
import type { Connected } from "../database/sessions.ts";
import { readApplied, underRecord } from "../database/subscriptions.ts";
import { linkName } from "../model/names.ts";
import type { Step } from "../plan/steps.ts";
import { prepareLink } from "./relink.ts";

const ADVANCE_EVERY_MS = 2000;
/** For a step of the task that never ends. */
const ANSWER_MS = 600_000;
const PEEK_MS = 30_000;
const QUERY_CANCELED = "57014";

/** A promotion makes a slot for each member, and a copy needs some of its own. */
async function assertRoom({ session }: Connected, members: number): Promise<void> {
  const full = await session.query(
    "select where current_setting('max_replication_slots')::int - (select count(*) from pg_replication_slots) <= $1",
    [members + 2],
  );
  if (full.length > 0) throw new Error("max_replication_slots leaves too few for that");
}

/** Returns the position in the writer's WAL from which it can be used. Undefined if the schema has changed meanwhile. */
export function makeReserve(
  context: StepContext,
  { id, member, upstream }: Reserve,
  history: string,
): Promise<number | undefined> {
  const { group, record } = context.snapshot;
  return withOwnSessions(context, [record.writer, upstream, member], async (own) => {
    const writer = connectWriter(own).session;
    const keeper = connect(own, upstream);
    const applied = () => readApplied(keeper.session, linkName(group, recorded(record, upstream)?.link?.id ?? 0));
    if (!(await applied())) throw new Error("pgbaton's role may not call pg_replication_origin_progress");
    await assertRoom(keeper, record.members.length);
    try {
      await prepareLink(own, { id, upstream, name: member }, false);
    } catch (error) {
      if (history === (await historyOf(writer))) throw error;
    }
    await createSlot(keeper.session, linkName(group, id), "pgoutput", keeper.version);
    const from = (await applied())?.lsn ?? undefined;
    return history === (await historyOf(writer)) ? from : undefined;
  });
}

/** Once it leads, what it commits is its own, and no member has that from the writer. */
const FOLLOWING_POSITION = `
  with position as materialized (select (pg_current_wal_flush_lsn() - '0/0')::float8 as lsn)
  select lsn from position, pgbaton_group.state
  where link = $1 and case when lsn > 0 then pg_sequence_last_value('pgbaton_group.open') is null end`;

/**
 * All that the keeper had applied by one position of its own is from before a position that is then read on the writer.
 * Once a member has confirmed the second, its reserve moves to the first.
 */
export function advanceReserves(context: StepContext, upstream: string, reserves: Reserve[]): Promise<void> {
  const { snapshot, signal } = context;
  const { group, record } = snapshot;
  const linkOf = (name: string) => recorded(record, name)?.link?.id ?? 0;
  return withOwnSessions(context, [record.writer, upstream], async (own) => {
    const writer = connectWriter(own).session;
    const keeper = connect(own, upstream).session;
    await Promise.all([writer.setTimeout(PEEK_MS), keeper.setTimeout(ANSWER_MS)]);
    const awaited = new Map<number, { keepers: number; writers: number }>();
    while (!signal.aborted) {
      const [position] = await keeper.query<{ lsn: number }>(FOLLOWING_POSITION, [linkOf(upstream)]);
      const slots = await readSlots(writer);
      if (!position || !slots[0]) throw new Error(`${upstream} does not follow`);
      const sample = { keepers: position.lsn, writers: slots[0].current };
      for (const { id, member } of reserves) {
        const first = awaited.get(id) ?? sample;
        const confirmed = slots.find(({ name }) => name === linkName(group, linkOf(member)))?.confirmed ?? 0;
        const hasIt = member === record.writer || confirmed >= first.writers;
        if (hasIt) await advanceSlot(keeper, linkName(group, id), first.keepers);
        awaited.set(id, hasIt ? sample : first);
      }
      await sleep(ADVANCE_EVERY_MS, signal);
    }
  });
}

/**
 * Each transaction that a follower has applied names the position of the original. Any other that changed something, such
 * as the copy of a table, has no place in the writer's order.
 */
const startAfter = (peek: string, lsn: number, upTo: number) => `
  with transactions as (
    select max(lsn) filter (where kind = 'C') as committed, bool_or(kind in ('I', 'U', 'D')) as has_changes,
      max(case when kind = 'O' then ('x' || encode(substr(data, 2, 8), 'hex'))::bit(64)::bigint end) as original,
      max(case when kind = 'O' then encode(substr(data, 10, length(data) - 10), 'escape') end) as origin
    from ${peek}, chr(get_byte(data, 0)) kind group by xid::text)
  select (max(committed) filter (where original <= ${lsn}) - '0/0')::float8 as lsn,
    coalesce(bool_or(has_changes and coalesce(origin, '') !~ '^pg_[0-9]+$'), false) as "hasForeign"
  from transactions where committed <= ${quoteText(formatLsn(upTo))}`;

/** Where in the upstream's WAL the transactions begin that the member lacks. */
async function findStart(
  context: StepContext,
  upstream: string,
  id: number,
  rejoin: Rejoin,
  lsn: number,
): Promise<number | undefined> {
  const { group } = context.snapshot;
  const { session } = connect(context, upstream);
  const name = linkName(group, id);
  let slot: CatalogSlot | undefined;
  const isIdle = async () => (slot = (await readSlots(session)).find((one) => one.name === name))?.activePid == null;
  await until(`slot ${name} to be idle`, isIdle, { timeoutMs: 2000 });
  if (!slot || slot.invalid || slot.confirmed > rejoin.startsAt) return undefined;
  if (lsn === rejoin.lostAt) return rejoin.startsAt;

  const query = startAfter(peekAt(group, id, rejoin.startsAt), lsn, rejoin.startsAt);
  try {
    const [found] = await session.queryLast<{ lsn: number | null; hasForeign: boolean }>([
      `set local statement_timeout = ${PEEK_MS}`,
      query,
    ]);
    return found?.hasForeign ? undefined : (found?.lsn ?? slot.confirmed);
  } catch (error) {
    if (codeOf(error) === QUERY_CANCELED) return undefined;
    throw error;
  }
}

/** The reserve's subscription takes every table as whole that was so when it was made. */
const SPOIL_HALF_COPIED = `
  update pgbaton_group.received set dirty = true where not dirty and pgbaton_group.copy_state(relid) is distinct from 'r'`;

/** The start is kept in the member's replication origin. A slot's position is not on disk at once, nor on the standbys. */
export async function levelLink(
  context: StepContext,
  { member, upstream, rejoin, lsn }: Step<"levelLink">,
): Promise<boolean> {
  const id = rejoin.reserve?.id ?? 0;
  const start = await findStart(context, upstream, id, rejoin, lsn);
  if (start === undefined) return false;
  const { group, record } = context.snapshot;
  const { session, subscriptions } = connect(context, member);
  const name = linkName(group, id);
  if (!subscriptions.some((one) => one.name === name)) return false;
  const mayAdvance = await session.query(
    "select where has_function_privilege('pg_replication_origin_advance(text, pg_lsn)', 'execute')",
  );
  if (mayAdvance.length === 0) return false;
  await underRecord(
    session,
    record.sequence,
    `${rejoin.wasWriter ? "" : SPOIL_HALF_COPIED};
     select pg_replication_origin_advance('pg_' || subid, ${quoteText(formatLsn(start))}) from pg_stat_subscription where subname = ${quoteText(name)}`,
  );
  return true;
}
