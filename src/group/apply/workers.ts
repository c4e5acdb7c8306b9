// Watches a follower's workers: finds out why a table's copy keeps failing, and chooses how rows and large transactions arrive.
import { displayName, sqlName } from "../../logical/names.ts";
import { lagBytesOf } from "../../logical/slot-health.ts";
import { attempt } from "../../postgres/attempt.ts";
import { quoteName, quoteText } from "../../postgres/quote.ts";
import { refusalOf } from "../../postgres/session.ts";
import { codeOf } from "../../runtime/errors.ts";
import { now } from "../../runtime/wait.ts";
import type { StepContext } from "../context.ts";
import { readAsOwner } from "../database/as-owner.ts";
import { hasTextOnlyTables, switchToText } from "../database/binary-format.ts";
import { alterSubscription, mayStream, stopSubscription } from "../database/subscriptions.ts";
import { callIfInstalled } from "../install/install.ts";
import type { LinkTable } from "../model/link.ts";
import { linkName } from "../model/names.ts";
import {
  failingCopies,
  streamingMode,
  withSighting,
  type WorkerHistory,
  type WorkerSighting,
} from "../plan/workers.ts";
import type { Ends } from "./table-steps.ts";

const TRIED_ROWS = 20_000;
const TRIED_BYTES = 8 * 2 ** 20;
const AGAIN_MS = 20_000;
const BEHIND_BYTES = 16 * 2 ** 20;
const LOCK_NOT_AVAILABLE = "55P03";

const STREAMING: Record<string, string> = { f: "off", t: "on", p: "parallel" };

const sighting = (version: number) => `
  select ${version >= 16 ? "(select substream from pg_subscription where oid = subid)" : "'f'"} as streaming,
    ${version >= 16 ? "(select subbinary from pg_subscription where oid = subid)" : "false"} as binary,
    ${version >= 15 ? `apply_error_count::float8 as "applyErrors", sync_error_count::float8` : `0 as "applyErrors", 0`} as "copyErrors",
    coalesce((
      select json_agg(json_build_object('oid', srrelid::int8, 'started', srsubstate = 'd', 'pid', pid))
      from pg_subscription_rel left join pg_stat_subscription w on (w.subid, w.relid) = (srsubid, srrelid)
      where srsubid = own.subid and srsubstate in ('i', 'd', 'f')), '[]') as copies
  from (select distinct subid from pg_stat_subscription where subname = $1) own
    ${version >= 15 ? "join pg_stat_subscription_stats using (subid)" : ""}`;

/** Does in small what the worker does, and rolls it back. Returns Postgres's refusal, if there is one. */
async function tryCopy({ upstream, follower }: Ends, { oid, wanted, local }: LinkTable): Promise<string | undefined> {
  if (!wanted || !local) return undefined;
  const { table } = wanted;
  const name = sqlName(table);
  const columns = (wanted.columns ?? table.columns).filter((one) => !table.generated.includes(one)).map(quoteName);
  const login = upstream.access.remote.user;
  const denied = await upstream.session.query("select where not has_table_privilege($1, $2::oid, 'select')", [
    login,
    oid,
  ]);
  if (denied.length > 0) return `role ${login} may not read it on ${upstream.name}`;
  try {
    const values = columns.map((column) => `case when num_nulls(${column}) = 0 then format('%s', ${column}) end`);
    const rows = await readAsOwner<{ row: (string | null)[] }>(
      upstream.session,
      oid,
      `select row from (
         select row, sum(octet_length(row::text)) over (rows unbounded preceding) as bytes
         from (select array[${values.join(", ")}] as row from only ${name} where ${wanted.channels.a ?? "true"} limit ${TRIED_ROWS}) first) counted
       where bytes < ${TRIED_BYTES}`,
    );
    const tuples = rows.map(
      ({ row }) => `(${row.map((value) => (value === null ? "null" : quoteText(value))).join(", ")})`,
    );
    if (tuples.length === 0) return undefined;
    await follower.session.query("begin");
    await follower.session
      .query("select pgbaton_group.as_owner($1::oid, $2)", [
        local.oid,
        `insert into ${name} (${columns.join(", ")}) overriding system value values ${tuples.join(", ")}`,
      ])
      .finally(() => attempt(follower.session, ["rollback"]));
    return undefined;
  } catch (error) {
    // A worker is at it right now.
    return codeOf(error) === LOCK_NOT_AVAILABLE ? undefined : refusalOf(error, follower.session);
  }
}

async function describeFailure({ throttles }: StepContext, ends: Ends, history: WorkerHistory, tables: LinkTable[]) {
  const { group, id, follower } = ends;
  const [oid] = failingCopies(history);
  const table = tables.find(({ local }) => local?.oid === oid);
  if (oid === undefined || !table) return [];
  const turn = { key: follower.name, input: `${id} ${oid}`, everyMs: AGAIN_MS };
  const cause = await throttles.copyFailure.run(turn, () => tryCopy(ends, table));
  const log = `The log of its server has the error, from the table synchronization worker of subscription ${linkName(group, id)}.`;
  const fix = "Mend that in a session with session_replication_role = replica. The copy is tried again.";
  return [`the copy of ${displayName(table.table)} keeps failing${cause ? `: ${cause}. ${fix}` : `. ${log}`}`];
}

/** Tables that are copied, and have yet to catch up through a slot of their own. */
const CATCHING_UP = `
  select srrelid as oid, format('pg_%s_sync_%s_', srsubid, srrelid) as prefix from pg_subscription_rel r
  where srsubstate = 'f' and srsubid in (select subid from pg_stat_subscription where subname = $1)
    and not exists (select from pg_stat_subscription w where (w.subid, w.relid) = (r.srsubid, r.srrelid))`;

/** Those slots do not survive a failover of the upstream, and Postgres would ask for them for ever. */
async function recopyStranded({ upstream, follower }: Ends, subscription: string): Promise<void> {
  const waiting = await follower.session.query<{ oid: number; prefix: string }>(CATCHING_UP, [subscription]);
  if (waiting.length === 0) return;
  const slots = await upstream.session.query<{ name: string }>("select slot_name as name from pg_replication_slots");
  const stranded = waiting.filter(({ prefix }) => !slots.some(({ name }) => name.startsWith(prefix)));
  // One may have caught up meanwhile, and dropped its slot for that.
  await follower.session.query(
    `update pgbaton_group.received set dirty = true where not dirty and relid = any($2) and relid in (select oid from (${CATCHING_UP}) still)`,
    [subscription, stranded.map(({ oid }) => oid)],
  );
}

/** Returns what a person has to mend. */
export async function watchWorkers(context: StepContext, ends: Ends, tables: LinkTable[]): Promise<string[]> {
  const { group, id, upstream, follower } = ends;
  const name = linkName(group, id);
  type Found = Omit<WorkerSighting, "link" | "at" | "running"> & { streaming: string; binary: boolean };
  const [found] = await follower.session.query<Found>(sighting(follower.version), [name], "workers");
  if (!found) return [];
  if (found.binary && (await hasTextOnlyTables(follower.session))) {
    // The next pass enables it again.
    await stopSubscription(follower.session, name);
    await switchToText(follower.session, name);
  }
  if (found.copies.length > 0) await recopyStranded(ends, name);
  const running = follower.subscriptions.some((one) => one.name === name && one.enabled && one.connected);
  const history = withSighting(context.workers.get(follower.name), { ...found, link: id, at: now(), running });
  context.workers.set(follower.name, history);
  const isDown = follower.subscriptions.some((one) => one.name === name && one.enabled && !one.connected);
  if (isDown && tables.some(({ local }) => local?.dirty)) await callIfInstalled(follower.session, "discard_rows");

  if (mayStream(group, upstream, follower)) {
    const present = STREAMING[found.streaming] ?? "off";
    const slot = upstream.slots.find((one) => one.name === name);
    const mode = streamingMode(history, present, slot !== undefined && lagBytesOf(slot) > BEHIND_BYTES);
    if (mode !== present) await alterSubscription(follower.session, name, `set (streaming = ${mode})`);
  }
  return describeFailure(context, ends, history, tables);
}
