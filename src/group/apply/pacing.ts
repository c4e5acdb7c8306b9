// Holds back the writer for lag control, and a delayed Subscriber. See group-pace.sql.
import type { Link } from "../../api/group-record.ts";
import { parseDuration } from "../../api/units.ts";
import { advanceSlot } from "../../logical/slot-catalog.ts";
import { sleep } from "../../runtime/wait.ts";
import { connectWriter, connect, type StepContext } from "../context.ts";
import { writeMarker } from "../database/markers.ts";
import { withSessions, type Connected } from "../database/sessions.ts";
import { stopSubscription, readApplied } from "../database/subscriptions.ts";
import { linkName } from "../model/names.ts";
import { databaseOf } from "../model/snapshot.ts";
import { NO_VITALS } from "../model/vitals.ts";
import { writeDelayMs } from "../plan/lag-control.ts";

const THROTTLE_EVERY_MS = 200;
const THROTTLE_LASTS = "3s";

export function throttleWriter(context: StepContext): Promise<void> {
  const { snapshot, signal } = context;
  return withSessions(connectWriter(context).access, 1, signal, async (session) => {
    await session.setTimeout(10_000);
    await session.query("set synchronous_commit = off");
    let last = 0;
    while (!signal.aborted) {
      const microseconds = Math.round(
        1000 * writeDelayMs(snapshot.group, snapshot.record, context.vitals() ?? NO_VITALS),
      );
      if (microseconds > 0 || last > 0)
        await session.query("select pgbaton_group.set_delay($1, $2)", [microseconds, THROTTLE_LASTS]);
      last = microseconds;
      await sleep(THROTTLE_EVERY_MS, signal);
    }
  });
}

/** Changes come due in rounds, so a change is late by up to this much more. */
const roundMs = (delayMs: number) => Math.min(60_000, Math.max(1000, delayMs / 10));

const NOTE_MARKER = `
  with forgotten as (delete from pgbaton_group.markers where mark < pgbaton_group.due_marker())
  insert into pgbaton_group.markers values ($1) on conflict do nothing`;

/** Stopping its workers would start a table's copy again. */
const IS_HELD = `
  select where pg_sequence_last_value('pgbaton_group.held_at') >= pgbaton_group.due_marker() and not exists (
    select from pg_subscription_rel join pg_stat_subscription on subid = srsubid where subname = $1 and srsubstate <> 'r')`;

/**
 * A worker that waits answers its sender no more, which would keep the upstream from shutting down, and from letting WAL
 * go. So between rounds it is stopped, and the slot is moved for it.
 */
export async function paceFollower(context: StepContext, follower: Connected, link: Link): Promise<boolean> {
  const { snapshot, throttles } = context;
  const { session, name: member, spec } = follower;
  const name = linkName(snapshot.group, link.id);
  if (follower.outdated) return false;
  if (databaseOf(snapshot, snapshot.record.writer))
    await throttles.delayMarker.run(
      { key: member, everyMs: roundMs(parseDuration(spec.applyDelay ?? "0s")) },
      async () => session.execute(NOTE_MARKER, [await writeMarker(connectWriter(context).session)]),
    );
  if ((await session.query(IS_HELD, [name])).length === 0) return true;
  if (follower.subscriptions.some((one) => one.name === name && one.enabled)) await stopSubscription(session, name);
  const applied = await readApplied(session, name);
  if (applied?.lsn) await advanceSlot(connect(context, link.upstream).session, name, applied.lsn);
  return false;
}
