// A consumer stores the position that it has reached, and asks for what comes after it. On a server whose WAL is behind
// that position, it would pass over changes. So where there are slots, the follower's WAL is kept ahead.
import { MiB } from "../../api/units.ts";
import type { Session } from "../../postgres/session.ts";

/** The WAL that is skipped is still written, archived and streamed, so it comes in small portions. */
const SEGMENTS_AT_ONCE = 8;
const MOST_BACKLOG = 8 * 16 * MiB;

export async function positionOf(session: Session): Promise<number> {
  const [row] = await session.query<{ lsn: number }>("select (pg_current_wal_flush_lsn() - '0/0')::float8 as lsn");
  return row?.lsn ?? 0;
}

const IS_BACKED_UP = `
  select where (select count(*) from pg_ls_archive_statusdir() where name like '%.ready') > ${SEGMENTS_AT_ONCE}
    or exists (select from pg_stat_replication where usename = 'postgres' and pg_current_wal_lsn() - flush_lsn > ${MOST_BACKLOG})`;

/** Moves its WAL toward this position, and resolves with the bytes that it is still short of it. */
export async function skipWalTo(session: Session, lsn: number): Promise<number> {
  let position = await positionOf(session);
  if (position >= lsn || (await session.query(IS_BACKED_UP)).length > 0) return Math.max(0, lsn - position);
  for (let count = 0; count < SEGMENTS_AT_ONCE && position < lsn; count++) {
    // A segment that holds nothing is not switched.
    await session.query("select pg_current_xact_id()");
    await session.query("select pg_switch_wal()");
    position = await positionOf(session);
  }
  // Only a checkpoint removes the segments.
  if (position < lsn) await session.query("checkpoint");
  return Math.max(0, lsn - position);
}
