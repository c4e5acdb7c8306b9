// The two halves of a joining member's schema: before its rows, and after.
import type { Link } from "../../api/group-record.ts";
import { setsOf } from "../../api/group-spec.ts";
import { matchKey, type TableName } from "../../logical/names.ts";
import { createSlot, dropSlot } from "../../logical/slot-catalog.ts";
import { attempt } from "../../postgres/attempt.ts";
import type { Statement } from "../../postgres/dump.ts";
import { quoteName } from "../../postgres/quote.ts";
import { explain, type Session } from "../../postgres/session.ts";
import { codeOf } from "../../runtime/errors.ts";
import { shareOut } from "../../runtime/parallel.ts";
import { carryGlobals } from "../carry/globals.ts";
import { copyUnstreamed } from "../carry/unstreamed.ts";
import { connect, connectWriter, type StepContext } from "../context.ts";
import { adjustFollower, inheritAdjustments } from "../database/adjustments.ts";
import { hasTextOnlyTables, keepsSameTypes, switchToText } from "../database/binary-format.ts";
import { readLeftOut } from "../database/left-out.ts";
import { historyOf } from "../database/markers.ts";
import { createPublications } from "../database/publications.ts";
import { proposeRoleNames, readRoleTranslation, storeRoleNames } from "../database/role-names.ts";
import { copySequences, readSequences } from "../database/sequences.ts";
import { BY_INDEX, withSessions, type Connected } from "../database/sessions.ts";
import { createSubscription, stopSubscription } from "../database/subscriptions.ts";
import { equipTables } from "../install/install.ts";
import { linkName } from "../model/names.ts";
import { isCandidate } from "../model/peers.ts";
import type { Snapshot } from "../model/snapshot.ts";
import { runHook } from "./hooks.ts";
import { dumpFor } from "./join-dump.ts";
import { wipe } from "./wipe.ts";

const JOBS = 4;
/** The object is there already, as its user made it or an earlier try. */
const EXISTS = ["42P06", "42P07", "42710", "42723", "42P16"];
const DEADLOCK = "40P01";
const FOREIGN_KEY_VIOLATION = "23503";

/** The writer, by a session of this task's own. */
function withWriter<T>(context: StepContext, use: (writer: Connected) => Promise<T>): Promise<T> {
  const writer = connectWriter(context);
  return withSessions(writer.access, 1, context.signal, (session) => use({ ...writer, session }));
}

/** What the writer's owner may do for being that, in case the member's database keeps another owner. */
async function grantPublicSchema(source: Session, target: Session): Promise<void> {
  const [{ owner } = { owner: "" }] = await source.query<{ owner: string }>(
    "select pg_get_userbyid(datdba) as owner from pg_database where datname = current_database()",
  );
  const local = (await readRoleTranslation(source, target))(owner);
  const owns = await target.query(
    "select from pg_database where datname = current_database() and pg_get_userbyid(datdba) = $1",
    [local],
  );
  if (owns.length === 0) await attempt(target, [`grant all on schema public to ${quoteName(local)}`]);
}
const OWN_RELATIONS = `
  select nspname as schema, relname as name from pg_class c join pg_namespace n on n.oid = relnamespace, pgbaton_group.state
  where relkind in ('r', 'p', 'S') and array[format('table %I.%I', nspname, relname), format('sequence %I.%I', nspname, relname)] && baseline`;

/** One of several writers may be another application's database, whose tables stay as it made them. */
async function sparingOwnTables(
  snapshot: Snapshot,
  member: string,
  target: Session,
  statements: Statement[],
): Promise<Statement[]> {
  if (!isCandidate(snapshot, member)) return statements;
  const own = new Set((await target.query<TableName>(OWN_RELATIONS)).map(matchKey));
  return statements.filter(({ relation }) => !relation || !own.has(matchKey(relation)));
}

async function restore(session: Session, { sql, optional }: Statement, existed = false): Promise<boolean> {
  try {
    await session.query(sql);
    return true;
  } catch (error) {
    const code = codeOf(error) ?? "";
    if (!session.closed && (optional || EXISTS.includes(code))) return false;
    // Of a table that its user made, a partition may be attached and a column have its identity.
    if (existed && (code === "42809" || code === "55000")) return false;
    const what = /^(\w+ ){2,3}[^\s(]+/.exec(sql)?.[0] ?? "a statement";
    throw Object.assign(new Error(`${what}: ${explain(error)}`), { code });
  }
}

/** Leaves the member with empty tables, and a subscription that starts where their definitions were read. */
export function copySchema(context: StepContext, member: string, link: Link, replace: boolean): Promise<void> {
  const { snapshot, signal } = context;
  const { group } = snapshot;
  const upstream = connect(context, link.upstream);
  const follower = connect(context, member);
  const name = linkName(group, link.id);
  return withSessions(upstream.access, 1, signal, (source) =>
    withSessions(follower.access, 1, signal, async (target) => {
      await storeRoleNames(target, await proposeRoleNames(source, target, follower.spec.roleNames));
      await createPublications(source, group, link.id, setsOf(group.spec, follower.spec) === undefined);
      let statements: Statement[];
      for (let tries = 1; ; tries++) {
        const history = await historyOf(source);
        await dropSlot(source, name);
        await createSlot(source, name, "pgoutput", upstream.version);
        statements = await dumpFor(group.spec, { ...upstream, session: source }, target, signal);
        if (history === (await historyOf(source))) break;
        if (tries === 20) throw new Error(`the schema of ${upstream.name} keeps changing while it is read`);
      }

      await target.query("set synchronous_commit = off");
      await wipe(target, source, replace, await readLeftOut(group.spec, source, target));
      await withWriter(context, (writer) => carryGlobals(context, writer, { ...follower, session: target }));
      await grantPublicSchema(source, target);
      await runHook(context, member, "beforeJoin");
      statements = await sparingOwnTables(snapshot, member, target, statements);
      const hasSameTypes =
        group.spec.schemaChanges.enabled && (await keepsSameTypes(upstream, { ...follower, session: target }));
      let existed = false;
      for (const statement of statements.filter(({ phase }) => phase === "early"))
        existed = (!(await restore(target, statement, existed)) && !statement.optional) || existed;
      await target.query("set search_path = pg_catalog; set synchronous_commit = on");
      await equipTables(target);
      const identities = await source.query<{ name: string }>(
        "select relid::regclass::text as name from pgbaton_group.identities",
      );
      await target.query(
        `insert into pgbaton_group.identities select to_regclass(name) from unnest($1::text[]) name
         where to_regclass(name) is not null on conflict do nothing`,
        [identities.map((one) => one.name)],
      );
      await inheritAdjustments(source, target);
      const format = hasSameTypes && !(await hasTextOnlyTables(target)) ? "binary" : "text";
      await createSubscription(group, upstream, { ...follower, session: target }, link, format);
    }),
  );
}

/** Rows may refer to some that are left out here, or that the writer lacks as well. The key then holds for new rows only. */
async function addForeignKey(session: Session, statement: Statement): Promise<void> {
  await restore(session, statement).catch(async (error: unknown) => {
    if (codeOf(error) === DEADLOCK) return addForeignKey(session, statement);
    if (codeOf(error) !== FOREIGN_KEY_VIOLATION) throw error;
    await attempt(session, [`${statement.sql} not valid`]);
  });
}

/** One may read another, which then has to be filled first. */
async function refreshViews(session: Session, names: string[]): Promise<void> {
  const failed = new Map<string, string>();
  for (const name of names) {
    const refusal = await attempt(session, [
      'set local search_path = "$user", public',
      `refresh materialized view ${name}`,
    ]);
    if (refusal) failed.set(name, `refresh materialized view ${name}: ${refusal}`);
  }
  if (failed.size === 0) return;
  if (failed.size === names.length) throw new Error([...failed.values()][0]);
  await refreshViews(session, [...failed.keys()]);
}

/**
 * Call it once the member has applied the schema changes of `history`. It applies nothing meanwhile, so that no later one
 * meets a table without its indexes. False if there was a later one before the indexes were read, or a table has to be
 * copied again.
 */
export function finishSchema(context: StepContext, member: string, link: Link, history: string): Promise<boolean> {
  const { snapshot, signal } = context;
  const { group } = snapshot;
  const { spec } = group;
  const upstream = connect(context, link.upstream);
  const follower = connect(context, member);
  return withSessions(upstream.access, 1, signal, (source) =>
    withSessions(follower.access, JOBS, signal, async (target, workers) => {
      const subscription = linkName(group, link.id);
      await stopSubscription(target, subscription);
      if (follower.version >= 16 && !(await switchToText(target, subscription))) return false;
      const dumped = await dumpFor(spec, { ...upstream, session: source }, target, signal);
      const statements = await sparingOwnTables(snapshot, member, target, dumped);
      const { schemas } = await readLeftOut(spec, source);
      const views = await source.query<{ name: string }>(
        `select c.oid::regclass::text as name from pg_class c join pg_namespace n on n.oid = relnamespace
         where relkind = 'm' and relispopulated and nspname <> all($1)`,
        [schemas],
      );
      if (history !== (await historyOf(source))) return false;

      const inPhase = (phase: Statement["phase"]) => statements.filter((one) => one.phase === phase);
      await shareOut(workers, inPhase("index"), restore);
      for (const statement of inPhase("late").filter(({ optional }) => !optional)) await restore(target, statement);
      const analyses = await target.queryLast<{ sql: string }>([
        BY_INDEX,
        `select 'analyze ' || oid::regclass as sql from pg_class join pgbaton_group.tables on relid = oid
         where not relispartition order by pg_relation_size(oid) desc`,
      ]);
      await shareOut(workers, analyses, (session, { sql }) => session.query(sql));
      await shareOut(workers, inPhase("foreign key"), addForeignKey);
      for (const statement of inPhase("late").filter(({ optional }) => optional)) await restore(target, statement);

      await refreshViews(
        target,
        views.map(({ name }) => name),
      );
      if (!isCandidate(snapshot, member)) await copySequences(await readSequences(source), target);
      // The checks that are NOT VALID have come only now.
      if (!follower.outdated) await adjustFollower(source, target);
      await withWriter(context, (writer) => copyUnstreamed(spec, writer, { ...follower, session: target }));
      await target.query("update pgbaton_group.state set baseline = null");
      return true;
    }),
  );
}
