// Keeps clients off the side that does not serve. The write fence stops rows and DDL, but not sequences, large objects,
// stale reads, or a consumer that reads a slot. What is closed has its former value in the setting pgbaton.closed, so that
// any operator can open it again, and so can a restore (agent/origin/detach.sql).
import type { Session } from "../../postgres/session.ts";
import { until } from "../../runtime/wait.ts";

/** The value of the setting, or null. The arguments are SQL for the oids of a role and a database. */
export const closedSetting = (role: string, database: string): string => String.raw`
  (select substr(setting, 16)::int from pg_db_role_setting, unnest(setconfig) setting
   where (setrole, setdatabase) = (${role}, ${database}) and setting ~ '^pgbaton\.closed=-?\d{1,9}$')`;

/** Those of pgbaton's own logins that the side which follows still needs. */
const STAYING = "'^(postgres$|pgbaton_(link_|metrics$|lookup$|follower$))'";

async function runGenerated(session: Session, query: string, values: unknown[] = []): Promise<boolean> {
  const statements = await session.query<{ sql: string }>(query, values);
  if (statements.length > 0) await session.execute(statements.map(({ sql }) => sql).join(";"));
  return statements.length > 0;
}

async function endSessions(session: Session, backendType: string): Promise<void> {
  const ending = `select pg_terminate_backend(pid) from pg_stat_activity where backend_type = $1 and usename !~ ${STAYING}`;
  const areGone = async () => (await session.query(ending, [backendType])).length === 0;
  await until("the clients' sessions to end", areGone, { timeoutMs: 5000, everyMs: 2 });
}

/** It also works on a standby. */
export const endClients = (session: Session): Promise<void> => endSessions(session, "client backend");

/** A superuser can still connect. */
export async function closeDatabases(session: Session, names: string[]): Promise<void> {
  await runGenerated(
    session,
    `select format('alter database %1$I set pgbaton.closed = %2$L; alter database %1$I connection limit 0', datname, datconnlimit) as sql
     from pg_database d where datname = any($1) and ${closedSetting("0", "d.oid")} is null`,
    [names],
  );
  await endClients(session);
}

/** No connection limit holds for replication, so the roles that may replicate lose their login. */
export async function closeToConsumers(session: Session): Promise<void> {
  await runGenerated(
    session,
    `select format('alter role %1$I set pgbaton.closed = 0; alter role %1$I nologin', rolname) as sql
     from pg_roles where rolreplication and rolcanlogin and not rolsuper and rolname !~ ${STAYING}`,
  );
  await endSessions(session, "walsender");
}

export async function reopen(session: Session): Promise<void> {
  await runGenerated(
    session,
    `select format('alter database %1$I connection limit %2$s; alter database %1$I reset pgbaton.closed', datname, former) as sql
     from pg_database d, lateral ${closedSetting("0", "d.oid")} closed (former)
     union all
     select format('alter role %1$I login; alter role %1$I reset pgbaton.closed', rolname)
     from pg_roles r, lateral ${closedSetting("r.oid", "0")} closed (former)`,
  );
}
