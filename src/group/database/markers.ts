// A sync marker is written on the writer and passed down every link. Whoever has applied it has applied all before it.
import type { Session } from "../../postgres/session.ts";
import { now, sleep } from "../../runtime/wait.ts";

/** It changes with every schema change that is committed in this database. */
export const HISTORY = "(select concat(count(*), '/', sum(id)) from pgbaton_group.history)";

export async function writeMarker(session: Session): Promise<number> {
  const [row] = await session.query<{ mark: number }>("select pgbaton_group.mark()::float8 as mark");
  return row?.mark ?? Infinity;
}

export async function hasApplied(session: Session, mark: number, timeoutMs: number): Promise<boolean> {
  const started = now();
  for (;;) {
    const rows = await session.query("select from pgbaton_group.progress where mark >= $1", [mark]);
    if (rows.length > 0 || now() - started >= timeoutMs) return rows.length > 0;
    await sleep(Math.min(50, 1 + (now() - started) / 20));
  }
}

export async function historyOf(session: Session): Promise<string> {
  return (await session.query<{ history: string }>(`select ${HISTORY} as history`))[0]?.history ?? "";
}

export async function readWalEnd(session: Session): Promise<number> {
  const [row] = await session.query<{ lsn: number }>("select (pg_current_wal_flush_lsn() - '0/0')::float8 as lsn");
  return row?.lsn ?? 0;
}
