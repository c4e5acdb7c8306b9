// The follower's end of a link.
import type { Link } from "../../api/group-record.ts";
import { levelOf, type CommitScope } from "../../api/scope-spec.ts";
import { conninfoFor } from "../../logical/subscriptions/steps.ts";
import { quoteName, quoteText } from "../../postgres/quote.ts";
import { refusalOf, type Session } from "../../postgres/session.ts";
import { digest } from "../../runtime/digest.ts";
import type { Throttle } from "../../runtime/throttle.ts";
import { until } from "../../runtime/wait.ts";
import type { Group } from "../model/group.ts";
import { channels, linkName, publicationName } from "../model/names.ts";
import type { Connected } from "./sessions.ts";

/** Whatever is set for the upstream's server, database or role must neither end a copy nor change how values print. */
const upstreamSettings = (version: number) => [
  "statement_timeout=0",
  "lock_timeout=0",
  "idle_in_transaction_session_timeout=0",
  ...(version >= 14 ? ["idle_session_timeout=0"] : []),
  ...(version >= 17 ? ["transaction_timeout=0"] : []),
  "role=none",
  "datestyle=iso",
  "intervalstyle=postgres",
  "extra_float_digits=3",
  "standard_conforming_strings=on",
];

/** Postgres 14 can send a transaction before its commit, and 16 can apply it meanwhile. */
export const mayStream = ({ spec }: Group, upstream: Connected, follower: Connected): boolean =>
  upstream.version >= 14 && follower.version >= 16 && !spec.skipReplication;

type CommitMode = "on" | "off" | "remote_apply";

/**
 * A follower with no standby to wait for loses nothing by committing without a flush, since it confirms a change only once
 * that is on its disk. It does flush each sync marker, which the first release's SQL did not.
 */
export async function commitModeOf(
  { access, session, outdated, spec }: Connected,
  scope?: CommitScope,
): Promise<CommitMode> {
  // It confirms a commit once its own commit of that has returned.
  const level = scope && spec.role === "Data" ? levelOf(scope) : "Received";
  if (level === "Visible") return "remote_apply";
  if (level === "Durable" || access.managed || outdated) return "on";
  const waiting = await session.query("select where current_setting('synchronous_standby_names') <> ''");
  return waiting.length > 0 ? "on" : "off";
}

/** No file can be put on somebody else's server, so it cannot check its upstream's certificate. */
export function conninfoOf(follower: Connected, upstream: Connected): Promise<string> {
  const { address } = upstream.spec;
  const { managed } = follower.access;
  const remote = { ...upstream.access.remote, ...(address && { ...address, hostaddr: undefined }) };
  if (remote.sslmode === "verify-full" && address) remote.sslmode = "verify-ca";
  const settings = upstreamSettings(upstream.version);
  if (managed) return conninfoFor(managed, remote, settings);
  const sslmode = remote.sslmode.startsWith("verify") ? "require" : remote.sslmode;
  return conninfoFor({ trust: () => Promise.resolve("") }, { ...remote, sslmode, ca: undefined }, settings);
}

/** Disabled, and taking every table that is published now as being here already. */
export async function subscribe(
  session: Session,
  name: string,
  conninfo: string,
  publications: string[],
  options: string[],
  streaming: "off" | "parallel" = "off",
): Promise<void> {
  const [server] = await session.query<{ streams: boolean }>(
    "select current_setting('server_version_num')::int >= 140000 as streams",
  );
  await session.query(
    `create subscription ${quoteName(name)} connection ${quoteText(conninfo)} publication ${publications.map(quoteName).join(", ")} with (
       slot_name = ${quoteText(name)}, create_slot = false, copy_data = false, enabled = false,
       ${[...options, ...(server?.streams ? [`streaming = ${streaming}`] : [])].join(", ")})`,
  );
}

export async function createSubscription(
  group: Group,
  upstream: Connected,
  follower: Connected,
  { id }: Link,
  format: "text" | "binary" = "text",
): Promise<void> {
  const publications = channels.map((channel) => publicationName(group, id, channel));
  const conninfo = await conninfoOf(follower, upstream);
  const streaming = mayStream(group, upstream, follower) ? "parallel" : "off";
  await subscribe(
    follower.session,
    linkName(group, id),
    conninfo,
    publications,
    [
      `synchronous_commit = '${await commitModeOf(follower, group.spec.commitScope)}'`,
      ...(format === "binary" ? ["binary = true"] : []),
    ],
    streaming,
  );
}

export const alterSubscription = (session: Session, name: string, what: string): Promise<void> =>
  session.execute(`alter subscription ${quoteName(name)} ${what}`);

/** Only a superuser can read what its connection is now, so both are set whenever either has changed. */
export function configureSubscription(
  throttle: Throttle,
  session: Session,
  name: string,
  { conninfo, commitMode }: { conninfo: string; commitMode: CommitMode },
): Promise<void> {
  return throttle.run({ key: name, input: digest([conninfo, commitMode]), everyMs: Infinity }, async () => {
    await alterSubscription(session, name, `connection ${quoteText(conninfo)}`);
    await alterSubscription(session, name, `set (synchronous_commit = '${commitMode}')`);
  });
}

/** Runs it in the transaction that notes this record in the member, unless that has seen a newer one. */
export const underRecord = (session: Session, sequence: number, statement: string): Promise<void> =>
  session.execute(`
    do $$ begin
      update pgbaton_group.state set sequence = ${sequence} where sequence <= ${sequence};
      if not found then raise exception 'another operator has acted on a newer record'; end if;
    end $$; ${statement}`);

/** A worker notices only between transactions, and one that waits for a lock would hold up whatever comes next. */
export async function stopSubscription(session: Session, name: string): Promise<void> {
  await alterSubscription(session, name, "disable");
  const workers = "from pg_stat_subscription where subname = $1 and pid is not null";
  const ended = async () => {
    await session.query(`select pg_terminate_backend(pid) ${workers}`, [name]).catch(() => undefined);
    return (await session.query(`select ${workers}`, [name])).length === 0;
  };
  await until("the subscription's workers to end", ended, { timeoutMs: 10_000, everyMs: 20 });
}

/** Its slot is dropped where that is, which may be out of reach. */
export async function dropSubscription(session: Session, name: string): Promise<void> {
  await stopSubscription(session, name);
  await alterSubscription(session, name, "set (slot_name = none)");
  await session.query(`drop subscription ${quoteName(name)}`);
}

/** How far it has applied its upstream's WAL. `lsn` is null if it has applied nothing. Undefined if that may not be read. */
export async function readApplied(session: Session, name: string): Promise<{ lsn: number | null } | undefined> {
  try {
    const [row] = await session.query<{ lsn: number | null }>(
      "select (pg_replication_origin_progress('pg_' || subid, true) - '0/0')::float8 as lsn from pg_stat_subscription where subname = $1",
      [name],
    );
    return { lsn: row?.lsn ?? null };
  } catch (error) {
    refusalOf(error, session);
    return undefined;
  }
}
