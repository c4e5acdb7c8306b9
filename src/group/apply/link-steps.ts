// The steps that act on the links from an upstream to its followers, in a steady state and in a promotion.
import { recorded, type Link } from "../../api/group-record.ts";
import { matchKey } from "../../logical/names.ts";
import { dropSlot } from "../../logical/slot-catalog.ts";
import { quoteName, quoteText } from "../../postgres/quote.ts";
import { all } from "../../runtime/parallel.ts";
import { connect, connectWriter, type StepContext } from "../context.ts";
import { holdings } from "../database/holdings.ts";
import { hasApplied, historyOf, writeMarker } from "../database/markers.ts";
import { compareSchemas } from "../database/schema.ts";
import { leapSequences } from "../database/sequence-leap.ts";
import { outrunSequences, readSequences, writeSequences } from "../database/sequences.ts";
import type { Connected } from "../database/sessions.ts";
import {
  alterSubscription,
  commitModeOf,
  configureSubscription,
  conninfoOf,
  dropSubscription,
  readApplied,
  stopSubscription,
  underRecord,
} from "../database/subscriptions.ts";
import { linkName } from "../model/names.ts";
import { carriedTables, WHOLE } from "../model/selection.ts";
import type { LinkSteps, Position } from "../plan/steps.ts";
import type { Handlers } from "./handlers.ts";
import { prepareLinks, startLinks } from "./relink.ts";
import { hasCaughtUp, syncTables } from "./sync-tables.ts";

/** The upstream has logged, for a reserve link, every table that was made after it. */
const isLogged = (subscription: string) => `stamp = '${WHOLE}' and not dirty and relid not in (
  select srrelid from pg_subscription_rel join pg_stat_subscription on subid = srsubid where subname = ${quoteText(subscription)})`;

const adoption = (subscription: string, { id, wasReserve }: Link) => `
  insert into pgbaton_group.received (relid, stamp)
  select srrelid, '${WHOLE}' from pg_subscription_rel join pg_stat_subscription on subid = srsubid
  where subname = ${quoteText(subscription)} on conflict do nothing;
  update pgbaton_group.received set logged = ${wasReserve ? isLogged(subscription) : "false"};
  select setval('pgbaton_group.failed', 0);
  update pgbaton_group.state set link = ${id}`;

const OVER_LOGS = `
  delete from pgbaton_group.newborn where link <> all($1) and link <= $2 or not exists (select from pg_class where oid = relid)`;
const UNREAD_LOGS = `
  select tgrelid as oid from pg_trigger
  where tgname in ('!pgbaton_log', '!pgbaton_log_insert') and tgrelid not in (select relid from pgbaton_group.newborn)
  group by 1 order by max(tgnargs)`;

/** The tables of `source` that the group carries, and that the member does not have whole. */
async function lackingTables({ snapshot }: StepContext, source: Connected, member: Connected): Promise<string[]> {
  const [tables, held] = await Promise.all([source.tables(true), holdings(snapshot, member)]);
  const lacking = carriedTables(snapshot.group.spec, tables).filter((table) => held.get(matchKey(table)) !== WHOLE);
  return lacking.map(({ name }) => name);
}

/** Returns how far it came. */
export async function stopLink(context: StepContext, name: string, link: number): Promise<number | undefined> {
  const { group, record } = context.snapshot;
  const { session } = connect(context, name);
  const subscription = linkName(group, link);
  await underRecord(session, record.sequence, `alter subscription ${quoteName(subscription)} disable`);
  await stopSubscription(session, subscription);
  // Its worker may have been ended while it waited for the member's standbys. This commit waits in its place.
  await underRecord(session, record.sequence, "");
  return (await readApplied(session, subscription))?.lsn ?? undefined;
}

async function stopFollower(context: StepContext, name: string): Promise<Position> {
  return { name, lsn: await stopLink(context, name, recorded(context.snapshot.record, name)?.link?.id ?? 0) };
}

export const linkHandlers: Handlers<keyof LinkSteps> = {
  dropSlot: (context, { member, name }) => dropSlot(connect(context, member).session, name),
  dropSubscription: (context, { member, name }) => dropSubscription(connect(context, member).session, name),
  dropPublication: (context, { member, name }) =>
    connect(context, member).session.execute(`drop publication if exists ${quoteName(name)}`),
  async pruneTableLogs(context, { member, served, highest }) {
    const { session } = connect(context, member);
    await session.query(OVER_LOGS, [served, highest]);
    for (const { oid } of await session.query<{ oid: number }>(UNREAD_LOGS))
      await session.query("select pgbaton_group.drop_log($1)", [oid]);
  },
  async setConnection(context, { member, link }) {
    const follower = connect(context, member);
    const name = linkName(context.snapshot.group, link.id);
    const conninfo = await conninfoOf(follower, connect(context, link.upstream));
    const commitMode = await commitModeOf(follower, context.snapshot.group.spec.commitScope);
    await configureSubscription(context.throttles.subscriptionSettings, follower.session, name, {
      conninfo,
      commitMode,
    });
  },
  adoptLink: (context, { member, link }) =>
    connect(context, member).session.execute(adoption(linkName(context.snapshot.group, link.id), link)),
  setEnabled(context, { member, subscription, enabled }) {
    const { session } = connect(context, member);
    return enabled
      ? underRecord(session, context.snapshot.record.sequence, `alter subscription ${quoteName(subscription)} enable`)
      : alterSubscription(session, subscription, "disable");
  },
  stopSubscription: (context, { member, subscription }) =>
    stopSubscription(connect(context, member).session, subscription),
  syncTables: (context, { member, link, mayAct }) => syncTables(context, connect(context, member), link, mayAct),
  async awaitSchemaChanges(context, { member, upstream }) {
    const history = await historyOf(connect(context, upstream).session);
    return (await hasCaughtUp(context, connect(context, member), history)) ? history : undefined;
  },
  async passMarker(context, { to, timeoutMs }) {
    const marker = await writeMarker(connectWriter(context).session);
    const applied = await all(to.map((name) => hasApplied(connect(context, name).session, marker, timeoutMs)));
    return to.filter((_, index) => !applied[index]);
  },
  async readFingerprint(context, { followers }) {
    const dirty = followers.map((name) =>
      connect(context, name).session.query("select relid from pgbaton_group.received where dirty order by 1"),
    );
    return JSON.stringify(await Promise.all([historyOf(connectWriter(context).session), ...dirty]));
  },
  async compareWithWriter(context, { member }) {
    const { exclude, ignoreFindings } = context.snapshot.group.spec;
    const writer = connectWriter(context);
    const target = connect(context, member);
    const schemas = ignoreFindings?.includes("SchemaDiffers")
      ? []
      : compareSchemas(writer, target, context.snapshot.group.spec, exclude === undefined);
    const [schemaDifferences = [], lacking = []] = await all([
      Promise.resolve(schemas),
      lackingTables(context, writer, target),
    ]);
    return { schemaDifferences, lackingTables: lacking };
  },
  async lacksRows(context, { member }) {
    const follower = connect(context, member);
    return (await lackingTables(context, follower, follower)).length > 0;
  },
  prepareLinks: (context, { links, again }) => prepareLinks(context, links, again),
  startLinks: (context, { links, lockTimeoutMs, stopOld }) => startLinks(context, links, lockTimeoutMs, stopOld),
  moveSequences: async (context, { member }) =>
    writeSequences(connect(context, member).session, await readSequences(connectWriter(context).session)),
  async outrunSequences(context, { member, lockTimeoutMs, underScope }) {
    const successor = connect(context, member);
    await successor.setLockTimeout(lockTimeoutMs);
    await (underScope ? leapSequences : outrunSequences)(successor.session);
  },
  stopFollowers: (context, { members }) => all(members.map((name) => stopFollower(context, name))),
};
