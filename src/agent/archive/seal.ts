// Recovery to a moment needs a commit after that moment. So the window grows by a commit that is sent off at once.
import type { Session } from "../../postgres/session.ts";

export interface Seal {
  time: string;
  lsn: number;
  /** The end of the WAL that must be archived for it to count. */
  through: number;
  /** The snapshot of a server that does nothing more. Absent if another transaction was open. */
  idle?: string;
}

export async function hasWrittenSince(session: Session, seal: Seal | undefined): Promise<boolean> {
  return (await session.query("select where pg_current_snapshot()::text = $1", [seal?.idle ?? ""])).length === 0;
}

export async function seal(session: Session): Promise<Seal> {
  await session.query("set synchronous_commit = local");
  const [before] = await session.query<{ time: Date; lsn: number; xid: string; alone: boolean }>(
    `select date_trunc('milliseconds', statement_timestamp()) as time, (pg_current_wal_insert_lsn() - '0/0')::float8 as lsn,
       pg_current_xact_id()::text as xid, pg_snapshot_xmin(pg_current_snapshot()) = pg_current_xact_id() as alone`,
  );
  const [after] = await session.query<{ through: number }>("select (pg_switch_wal() - '0/0')::float8 as through");
  if (!before || !after) throw new Error("Postgres returned no position");
  const next = BigInt(before.xid) + 1n;
  return {
    time: before.time.toISOString(),
    lsn: before.lsn,
    through: after.through,
    idle: before.alone ? `${next}:${next}:` : undefined,
  };
}
