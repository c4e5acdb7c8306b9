// The steps that act on one member.
import { clientFunctionsOf, installClientFunctions, expireOutcomes } from "../../logical/client-functions/install.ts";
import { displayName, sqlName } from "../../logical/names.ts";
import { attempt } from "../../postgres/attempt.ts";
import { quoteName, quoteText } from "../../postgres/quote.ts";
import { digest } from "../../runtime/digest.ts";
import { connect, connectWriter, type StepContext } from "../context.ts";
import { liftFence, raiseFence } from "../database/fence.ts";
import { writeMarker } from "../database/markers.ts";
import { storeRoleNames } from "../database/role-names.ts";
import { copySequences, readSequences } from "../database/sequences.ts";
import { withSessions, type Connected } from "../database/sessions.ts";
import { alterSubscription } from "../database/subscriptions.ts";
import { ensureLinkRole, roleKey, routesTo } from "../endpoint/routes.ts";
import { callIfInstalled, equipTables, install, installEventTriggers, uninstall } from "../install/install.ts";
import { upgradeSql } from "../install/modules.ts";
import { linkRole, roleComment } from "../model/names.ts";
import { RoleNames } from "../model/role-names.ts";
import { copyIncrements } from "../multi-writer/interleaved-sequences.ts";
import { readInstalledState } from "../observe/database.ts";
import type { MemberSteps } from "../plan/steps.ts";
import { factsOf } from "../preflight/facts.ts";
import { checkGroup } from "../preflight/group.ts";
import { LAST_STEP_MS, type Handlers } from "./handlers.ts";
import { chooseIdentities } from "./identities.ts";
import { reportStats } from "./stats.ts";

const PRIVILEGE_MS = 20_000;
const SEQUENCES_MS = 30_000;
/** A failover under a commit scope must get past every value that was handed out since. */
const SCOPED_SEQUENCES_MS = 2000;
const FUNCTIONS_MS = 10_000;
const CLEAN_UP_MS = 3_600_000;

const CLEAN_UP = `
  delete from pgbaton_group.history where at < now() - interval '30 days';
  delete from pgbaton_group.received where not exists (select from pg_class where oid = relid);
  delete from pgbaton_group.identities where not exists (select from pg_class where oid = relid)`;

const STREAMING = "select subname as name from pg_subscription where subname = any($1) and substream <> 'f'";

const CLEAN_UP_KNOWN = "delete from pgbaton_group.known where relid not in (select oid from pg_class)";

/** Roles belong to the server, which may hold another member. */
async function dropRoles(context: StepContext, member: Connected, only?: string): Promise<void> {
  const { snapshot, throttles } = context;
  const serverOf = ({ access: { endpoint } }: Connected) => `${endpoint.host}:${endpoint.port}`;
  const others = [...snapshot.members.values()].filter(
    (one) => !one.leaving && one.database && one.name !== member.name,
  );
  const isShared = others.some(({ name }) => serverOf(connect(context, name)) === serverOf(member));
  const roles = await member.session.query<{ name: string }>(
    "select rolname as name from pg_roles where shobj_description(oid, 'pg_authid') = $1 and rolname = coalesce($2, rolname)",
    [roleComment(snapshot.group), only ?? null],
  );
  for (const { name } of isShared ? [] : roles)
    await attempt(member.session, [
      `revoke all on database ${quoteName(member.access.remote.dbname)} from ${quoteName(name)}`,
      `drop role ${quoteName(name)}`,
    ]);
  throttles.rolePassword.forget(roleKey(member.name, linkRole(snapshot.group)));
}

async function recopyTable(member: Connected, table: string): Promise<string[]> {
  const tables = await member.tables();
  const found = tables.resolve(table);
  if ("problem" in found) throw new Error(found.problem);
  const marked = await member.session.query(
    "update pgbaton_group.received set dirty = true where relid = any($1::regclass[]) returning relid",
    [found.tables.flatMap((one) => tables.family(one)).map(sqlName)],
  );
  if (marked.length === 0) throw new Error(`${member.name} does not receive ${table}`);
  return found.tables.map(displayName);
}

export const memberHandlers: Handlers<keyof MemberSteps> = {
  runPreflight: (context) => checkGroup(context),
  async install(context, { member, asWriter }) {
    const { session, spec } = connect(context, member);
    await install(session, context.snapshot.group, {
      member,
      asWriter,
      captures: (await factsOf(session)).eventTriggers,
    });
    if (asWriter) await storeRoleNames(session, new RoleNames(spec.roleNames));
    return readInstalledState(session);
  },
  async upgradeSql(context, { member }) {
    await upgradeSql(connect(context, member).session);
    context.throttles.sharedTables.forget(member);
  },
  uninstall: (context, { member }) => uninstall(connect(context, member).session),
  async installEventTriggers(context, { member }) {
    const { session } = connect(context, member);
    const isAllowed = async () => (await factsOf(session)).eventTriggers;
    if (!(await context.throttles.eventTriggerPrivilege.run({ key: member, everyMs: PRIVILEGE_MS }, isAllowed)))
      return undefined;
    await installEventTriggers(session);
    return readInstalledState(session);
  },
  async storeRecordCopy(context, { member, record, rules }) {
    const { session, subscriptions, version } = connect(context, member);
    if (context.snapshot.group.spec.skipReplication && version >= 16) {
      const streaming = await session.query<{ name: string }>(STREAMING, [subscriptions.map(({ name }) => name)]);
      for (const { name } of streaming) await alterSubscription(session, name, "set (streaming = off)");
    }
    await session.execute(
      "update pgbaton_group.state set sequence = $1, record = $2, rules = $3 where sequence <= $1",
      [record.sequence, JSON.stringify(record), JSON.stringify(rules)],
    );
  },
  async equipTables(context, { member }) {
    const { session, installed } = connect(context, member);
    if (installed?.captures && !installed.fenced) await callIfInstalled(session, "send_unseen", "16383");
    await equipTables(session);
  },
  chooseIdentities: (context, { member }) => chooseIdentities(context, connect(context, member)),
  cleanUp(context, { member }) {
    const { session, outdated } = connect(context, member);
    return context.throttles.cleanUp.run({ key: member, everyMs: CLEAN_UP_MS }, () =>
      session.execute(outdated ? CLEAN_UP : `${CLEAN_UP}; ${CLEAN_UP_KNOWN}`),
    );
  },
  async advanceSlots(context, { member }) {
    if (context.snapshot.sites?.steers !== false) await writeMarker(connectWriter(context).session);
    await connect(context, member).session.query("select pg_log_standby_snapshot()");
  },
  raiseFence: (context, { member, sequence, timeoutMs }) => raiseFence(connect(context, member), sequence, timeoutMs),
  liftFence(context, { member, sequence, evenIfStopping }) {
    const { session, access } = connect(context, member);
    if (!evenIfStopping) return liftFence({ session, access }, sequence);
    return withSessions(access, 1, AbortSignal.timeout(2 * LAST_STEP_MS), (own) =>
      liftFence({ session: own, access }, sequence),
    );
  },
  prepareRoutes: (context, { member }) => routesTo(context, connect(context, member)),
  ensureLinkRole: (context, { member }) => ensureLinkRole(context, connect(context, member)),

  dropRoles: (context, { member, onlyLinkRole }) =>
    dropRoles(context, connect(context, member), onlyLinkRole ? linkRole(context.snapshot.group) : undefined),
  refreshSequences(context, { member, withValues }) {
    const writer = connectWriter(context);
    const { session } = connect(context, member);
    const { scope, sequence } = context.snapshot.record;
    return context.throttles.sequences.run(
      { key: member, input: String(writer.peer?.id), everyMs: scope ? SCOPED_SEQUENCES_MS : SEQUENCES_MS },
      async () => {
        await copyIncrements(writer.session, session);
        if (withValues) await copySequences(await readSequences(writer.session), session, sequence);
      },
    );
  },
  copySequences: async (context, { member }) =>
    copySequences(await readSequences(connectWriter(context).session), connect(context, member).session),
  skipSchemaChange: (context, { member, change }) =>
    connect(context, member).session.execute("update pgbaton_group.state set skip = $1", [change]),
  recopyTable: (context, { member, table }) => recopyTable(connect(context, member), table),

  installClientFunctions(context, { member, expires }) {
    const { session, installed } = connect(context, member);
    const wanted = clientFunctionsOf(context.snapshot.group.spec) ?? {};
    const asOwner = (statement: string) =>
      `select pgbaton_group.as_owner('pgbaton_once.outcomes', ${quoteText(statement)}) as count`;
    const turn = { key: member, input: digest([wanted, installed?.link ?? null]), everyMs: FUNCTIONS_MS };
    return context.throttles.clientFunctions.run(turn, async () => {
      let refusal = await installClientFunctions(session, wanted);
      if (expires && wanted.keepForMs !== undefined) refusal ??= await expireOutcomes(session, installed && asOwner);
      if (refusal) throw new Error(`its functions for applications: ${refusal}`);
    });
  },

  reportStats: (context, { action }) => reportStats(context, action),
};
