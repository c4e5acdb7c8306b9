// The fence makes a member refuse writes. See group-fence.sql.
import { listSome } from "../../logical/names.ts";
import { refusalOf, type Session } from "../../postgres/session.ts";
import { withSessions, type Access, type Connected } from "./sessions.ts";

/** A transaction that came in beside the endpoint gets this long to end. */
const GRACE_MS = 2000;

const WRITERS = `from pg_locks where relation = 'pgbaton_group.open'::regclass and granted and mode = 'RowExclusiveLock'
  and database = (select oid from pg_database where datname = current_database()) and pid is distinct from pg_backend_pid()`;
/** A prepared transaction keeps its locks while its commit waits for a member that is gone. */
const END_WRITERS = `
  select pg_terminate_backend(pid) ${WRITERS}
  union all select pg_terminate_backend(pid) from pg_stat_activity
  where datname = current_database() and wait_event = 'SyncRep' and query ~* '(commit|rollback)[[:space:]]+prepared'`;

/** What keeps the fence from rising, if any transaction does. */
async function describeWriters(session: Session): Promise<string | undefined> {
  const writers = await session.query<{ pid: number | null }>(`select pid ${WRITERS}`);
  const processes = writers.flatMap(({ pid }) => (pid === null ? [] : `process ${pid}`));
  if (processes.length > 0) return `${processes.join(", ")} is still writing, and pgbaton's role may not end it`;
  if (writers.length === 0) return undefined;
  const prepared = await session.query<{ name: string }>(
    "select quote_literal(gid) as name from pg_prepared_xacts where database = current_database() order by prepared",
  );
  return `it has the prepared transaction(s) ${listSome(prepared.map(({ name }) => name))}. End each with COMMIT PREPARED or ROLLBACK PREPARED`;
}

/** While `waiting` runs, another session runs `ending` at each interval, to end whatever holds it up. */
async function endingBlockers(
  access: Access,
  ending: string,
  everyMs: number,
  waiting: () => Promise<void>,
): Promise<void> {
  const over = new AbortController();
  const endBlockers = () => withSessions(access, 1, over.signal, (other) => other.query(ending));
  const timer = setInterval(() => void endBlockers().catch(() => undefined), everyMs);
  try {
    await waiting();
  } finally {
    clearInterval(timer);
    over.abort();
  }
}

/** Once it returns, nothing more is committed there but by the stream. */
export async function raiseFence(
  { name, access, session }: Connected,
  sequence: number,
  timeoutMs: number,
): Promise<void> {
  const raising = `set local lock_timeout = ${Math.max(1, Math.floor(timeoutMs))}; select pgbaton_group.set_fence(true, ${sequence})`;
  try {
    await endingBlockers(access, END_WRITERS, Math.min(GRACE_MS, timeoutMs / 2), () => session.execute(raising));
  } catch (error) {
    const refusal = refusalOf(error, session);
    throw new Error(`${name} could not be fenced: ${(await describeWriters(session)) ?? refusal}`, { cause: error });
  }
}

/** Clients of the endpoint are waiting. */
const READERS_GRACE_MS = 1000;

const END_READERS = `
  select pg_terminate_backend(unnest(pg_blocking_pids(pid))) from pg_stat_activity
  where datname = current_database() and usename = session_user and wait_event = 'relation' and query like '%set\\_fence(false, %'`;

/** It undoes the follower's adjustments, and forcing row security again has to wait for the table's readers. */
export async function liftFence(
  { access, session }: Pick<Connected, "access" | "session">,
  sequence: number,
): Promise<void> {
  const lifting = `set local lock_timeout = '5s'; select pgbaton_group.set_fence(false, ${sequence})`;
  await endingBlockers(access, END_READERS, READERS_GRACE_MS, () => session.execute(lifting));
}
