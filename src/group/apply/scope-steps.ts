// The steps that put a commit scope into a server's settings, and prove that it holds.
import {
  scopeLabelOf,
  scopeStandbyNames,
  scopeCommitLevel,
  type ServerScope,
  type ScopeLabel,
} from "../../api/commit-scope.ts";
import { formatLsn, parseDuration } from "../../api/units.ts";
import { quoteText } from "../../postgres/quote.ts";
import type { Session } from "../../postgres/session.ts";
import { all } from "../../runtime/parallel.ts";
import { now, sleep, until } from "../../runtime/wait.ts";
import { withOwnSessions, connectWriter, connect, type StepContext } from "../context.ts";
import { writeMarker, hasApplied, readWalEnd } from "../database/markers.ts";
import { readSequences, copySequences } from "../database/sequences.ts";
import { CHOOSE_COMMIT_MODE, type Connected } from "../database/sessions.ts";
import { underRecord, readApplied } from "../database/subscriptions.ts";
import { linkName } from "../model/names.ts";
import { readInstalledState } from "../observe/database.ts";
import type { Job, ScopeSteps } from "../plan/steps.ts";
import type { Handlers } from "./handlers.ts";
import { stopLink } from "./link-steps.ts";
import { paceFollower } from "./pacing.ts";
import { levelLink } from "./reserves.ts";

const STANDBYS_MS = 5000;
const MARKER_MS = 5000;

/** A server that is no PostgresReplication. ALTER SYSTEM runs in no transaction, so a lock keeps operators in order. */
async function alterSystem({ session, installed }: Connected, scope: ServerScope): Promise<void> {
  const lock = "hashtext('pgbaton'), hashtext('scope')";
  await session.query(`select pg_advisory_lock(${lock})`);
  try {
    if (installed) await underRecord(session, scope.sequence, "");
    const [held] = await session.query<{ names: string }>(
      "select current_setting('synchronous_standby_names') as names",
    );
    const isOwn = scopeLabelOf(held?.names ?? "")?.holder === scope.holder;
    if (!isOwn && scope.copies === 0) return;
    if (!isOwn && held?.names) throw new Error("its server has a synchronous_standby_names of its own");
    const settings = {
      synchronous_standby_names: scopeStandbyNames(scope, false),
      synchronous_commit: scopeCommitLevel(scope),
    };
    for (const [name, value] of Object.entries(settings))
      await session.query(
        scope.copies > 0 ? `alter system set ${name} = ${quoteText(value)}` : `alter system reset ${name}`,
      );
    await session.query("select pg_reload_conf()");
  } finally {
    await session.query(`select pg_advisory_unlock(${lock})`).catch(() => undefined);
  }
}

async function readLabel(session: Session, holder: string): Promise<ScopeLabel | undefined> {
  const [row] = await session.query<{ names: string }>(
    `select current_setting('synchronous_standby_names') as names, ${CHOOSE_COMMIT_MODE}`,
  );
  const label = scopeLabelOf(row?.names ?? "");
  return label?.holder === holder ? label : undefined;
}

/** The fence knows only of transactions that have written to a table. */
const END_WAITING_COMMITS = `
  select pg_terminate_backend(pid, 1000) from pg_stat_activity where datname = current_database() and wait_event = 'SyncRep'`;

const STANDBYS_BEHIND = `
  select from pg_replication_slots
  where slot_name = any(string_to_array(current_setting('synchronized_standby_slots'), ',')) and restart_lsn < $1`;

/** Postgres starts a worker again at once only if the last one has lived for a while. */
const END_QUIET_WORKER = `
  select pg_terminate_backend(pid) from pg_stat_subscription join pg_stat_activity using (pid)
  where subname = $1 and relid is null and backend_start < now() - current_setting('wal_retrieve_retry_interval')::interval
    and (wait_event = 'LogicalApplyMain' or last_msg_receipt_time < now() - $2 * interval '1ms')`;

/** False if too few have applied the marker in time. */
export function proveScope(
  context: StepContext,
  { members, copies, checkpoint }: Extract<Job, { kind: "proveScope" }>,
) {
  const { record } = context.snapshot;
  return withOwnSessions(context, [record.writer, ...members], async (own) => {
    const writer = connectWriter(own).session;
    if (checkpoint) await writer.query("checkpoint");
    const marker = await writeMarker(writer);
    const followers = members.map((name) => connect(own, name).session);
    const applied = await all(followers.map((session) => hasApplied(session, marker, MARKER_MS)));
    // Those of a former writer are from before the last failover's leap.
    const values = await readSequences(writer);
    for (const session of followers) await copySequences(values, session, record.sequence);
    return applied.filter(Boolean).length >= copies;
  });
}

export const scopeHandlers: Handlers<keyof ScopeSteps> = {
  setScope(context, { member, scope }) {
    const server = connect(context, member);
    return server.access.managed ? server.access.managed.setScope(scope) : alterSystem(server, scope);
  },

  async awaitScope(context, { member, scope, timeoutMs }) {
    const { session } = connect(context, member);
    const deadline = now() + timeoutMs;
    for (;;) {
      const label = await readLabel(session, scope.holder);
      if (label?.epoch === (scope.copies > 0 ? scope.epoch : undefined) || now() >= deadline) return label;
      await sleep(10);
    }
  },

  async secureFence(context, { member }) {
    const { session } = connect(context, member);
    await session.query(END_WAITING_COMMITS);
    const position = formatLsn(await readWalEnd(session));
    const haveIt = async () => (await session.query(STANDBYS_BEHIND, [position])).length === 0;
    await until(`the standbys of ${member} to have its fence`, haveIt, { timeoutMs: STANDBYS_MS });
  },

  probeLink: (context, { member, subscription }) =>
    connect(context, member).session.execute(END_QUIET_WORKER, [
      subscription,
      parseDuration(context.snapshot.group.spec.failover.after),
    ]),

  async readLoggedLinks(context, { member }) {
    const rows = await connect(context, member).session.query<{ link: number }>(
      "select distinct link from pgbaton_group.newborn",
    );
    return rows.map(({ link }) => link);
  },

  markLinks: (context, { evenIfIdle }) =>
    connectWriter(context).session.execute(
      "select pgbaton_group.mark() from pgbaton_group.progress where age(xmin) > 1 or $1",
      [evenIfIdle],
    ),

  async isAheadOfUpstream(context, { member, link }) {
    const follower = connect(context, member).session;
    const upstream = connect(context, link.upstream).session;
    const own = (await readInstalledState(follower))?.markers;
    const applied = await readApplied(follower, linkName(context.snapshot.group, link.id));
    const theirs = (await readInstalledState(upstream))?.markers;
    return (
      (own?.link === link.id && (own.last ?? 0) > (theirs?.last ?? Infinity)) ||
      (applied?.lsn ?? 0) > (await readWalEnd(upstream))
    );
  },

  readPosition: (context, { member }) => readWalEnd(connect(context, member).session),

  stopOldLink: (context, { member, link }) => stopLink(context, member, link),

  levelLink: (context, step) => levelLink(context, step),

  paceFollower: (context, { member, link }) => paceFollower(context, connect(context, member), link),
};
