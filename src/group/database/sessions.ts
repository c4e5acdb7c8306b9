// The operator's sessions on a member.
import type { GroupMember } from "../../api/group-spec.ts";
import type { PrimaryConnection } from "../../cluster/databases/primary-connection.ts";
import { Tables } from "../../logical/tables.ts";
import type { Remote } from "../../postgres/connection-string.ts";
import { refusalOf, Session, type Endpoint } from "../../postgres/session.ts";
import type { Database } from "../model/database.ts";

/** How a member is reached. */
export interface Access {
  /** The operator's own login. */
  endpoint: Endpoint;
  /** The login of pg_dump and of the members that follow it. */
  remote: Remote;
  /** Set if it is a database of a PostgresReplication. */
  managed?: PrimaryConnection & { cluster: string };
}

/** The way into a member for one pass. */
export interface Connection {
  access: Access;
  session: Session;
  /** Read once in a pass, unless `fresh`. */
  tables(fresh?: boolean): Promise<Tables>;
  /** Changes the session's lock time-out for the rest of this pass. The next gets a new session. */
  setLockTimeout(ms: number): Promise<void>;
}

/** A member that answers: what was observed of it, and the way into it. */
export interface Connected extends Database, Connection {
  name: string;
  spec: GroupMember;
}

/** Values print the same on every member. DDL that waits for a lock would make the application queue behind it. */
const SETTINGS = `set lock_timeout = '700ms'; set row_security = off; set timezone = 'UTC';
  set datestyle = iso; set intervalstyle = postgres; set bytea_output = hex;
  set client_min_messages = error; set idle_in_transaction_session_timeout = '60s'; set pgbaton_group.local_only = on`;
/** An expression. Under a commit scope, the operator's own commits must not wait for the links that it has to mend. */
export const CHOOSE_COMMIT_MODE = `set_config('synchronous_commit',
  case when current_setting('synchronous_standby_names') ~ 'pgbaton_scope_' then 'local' else 'on' end, false)`;

/** Where they are allowed. */
const PRIVILEGED = [
  // It passes the fence, and fires no trigger.
  "set session_replication_role = replica",
  // Passwords stay out of the log.
  "set log_statement = none; set log_min_error_statement = panic",
  // Autovacuum gives way only to a session that has waited this long for its lock.
  "set deadlock_timeout = '500ms'",
];

/** Catalogs look small to the planner just after a join or a large migration. It would then scan one for each row of another. */
export const BY_INDEX = "set local enable_seqscan = off";

export async function openSession(
  { endpoint, managed }: Pick<Access, "endpoint" | "managed">,
  timeoutMs: number,
  how: { connectTimeoutMs?: number; signal?: AbortSignal } = {},
): Promise<Session> {
  const session = await Session.open(endpoint, timeoutMs, { ...how, guest: !managed });
  const close = () => session.close();
  how.signal?.addEventListener("abort", close);
  try {
    await session.query(`${SETTINGS}; select ${CHOOSE_COMMIT_MODE}`);
    for (const sql of PRIVILEGED) await session.query(sql).catch((error: unknown) => refusalOf(error, session));
    return session;
  } catch (error) {
    session.close();
    throw error;
  } finally {
    how.signal?.removeEventListener("abort", close);
  }
}

export function connectionOf(access: Access, session: Session, onChange?: () => void): Connection {
  let tables: Promise<Tables> | undefined;
  return {
    access,
    session,
    tables(fresh) {
      if (fresh || !tables) tables = Tables.read(session);
      return tables;
    },
    setLockTimeout(ms) {
      onChange?.();
      return session.execute(`set lock_timeout = ${ms}`);
    },
  };
}

const DAY_MS = 86_400_000;

/** Sessions of their own, for work that may wait long. They end with the signal. */
export async function withSessions<T>(
  access: Access,
  count: number,
  signal: AbortSignal,
  use: (first: Session, all: Session[]) => Promise<T>,
): Promise<T> {
  const sessions: Session[] = [];
  const close = () => sessions.forEach((session) => session.close());
  signal.addEventListener("abort", close);
  try {
    const first = await openSession(access, DAY_MS, { signal });
    sessions.push(first);
    while (sessions.length < count) sessions.push(await openSession(access, DAY_MS, { signal }));
    for (const session of sessions) await session.query("set lock_timeout = 0");
    signal.throwIfAborted();
    return await use(first, sessions);
  } finally {
    signal.removeEventListener("abort", close);
    close();
  }
}

/** An expression that is the same for all databases of one running server, and for no others. */
export const SERVER_KEY = "concat(date_part('epoch', pg_postmaster_start_time()), ':', current_setting('port'))";
