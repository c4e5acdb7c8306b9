// One pass that brings a Postgres in line with what is declared. With nothing to change, it only reads.
import type { Action } from "../api/logical-status.ts";
import { LOOKUP_ROLE } from "../api/own-roles.ts";
import { explain, withSession, type Endpoint, type Session } from "../postgres/session.ts";
import { pruneRoles, reconcileRoles } from "./accounts.ts";
import { reconcileClientFunctions } from "./client-functions/reconcile.ts";
import { createConsumerTables } from "./consumer-tables.ts";
import { DatabaseResults, type Members, type DatabaseContext } from "./context.ts";
import { createDatabases } from "./databases.ts";
import { emptyDatabase, type Declared, type DeclaredDatabase } from "./declared.ts";
import { reconcileExtensions } from "./extensions.ts";
import { reconcileGrants } from "./grants.ts";
import { forgetPromotionHook, hasRun, reconcileHooks } from "./hooks.ts";
import { LagClock } from "./lag-clock.ts";
import { reconcileLookup } from "./lookup.ts";
import { OwnershipRecords } from "./ownership-records.ts";
import { reconcilePublications } from "./publications/reconcile.ts";
import { reconcileSlots } from "./slots.ts";
import { reconcileSubscriptions } from "./subscriptions/reconcile.ts";
import { Tables } from "./tables.ts";

export interface Request extends Pick<DatabaseContext, "signal" | "recordEvent"> {
  /** A superuser on the primary. */
  endpoint: Endpoint;
  declared: Declared;
  members: Members;
  lag: LagClock;
  action?: Action;
  /** Called once the roles and databases are in place and the first hook has been tried, which is all that applications wait for. */
  onAccounts?: () => void;
}

const TIMEOUT_MS = 60_000;

const declaresAnything = (database: DeclaredDatabase): boolean =>
  database.clientFunctions !== undefined ||
  Object.values(database).some((value) => Array.isArray(value) && value.length > 0);

const wantsLookup = ({ roles }: Declared) => roles.some(({ name }) => name === LOOKUP_ROLE);

/** DDL that waits for a lock makes the application queue behind it. The role keeps the owner's triggers from firing. */
const AS_REPLICA = "set lock_timeout = '1s'; set session_replication_role = replica";

async function contextOf(session: Session, request: Request): Promise<DatabaseContext> {
  const [server] = await session.query<{ version: number }>(
    "select current_setting('server_version_num')::int / 10000 as version",
  );
  const { cluster, owner } = request.declared;
  const ownership = await OwnershipRecords.load(session, owner);
  return { ...request, cluster, version: server?.version ?? 0, ownership, results: new DatabaseResults() };
}

async function reconcileTables(session: Session, context: DatabaseContext, declared: DeclaredDatabase): Promise<void> {
  const tables = await Tables.read(session);
  const published = await reconcilePublications(session, context, declared, tables);
  await reconcileGrants(session, context, declared, tables, published);
}

async function reconcileDatabase(
  session: Session,
  context: DatabaseContext,
  declared: DeclaredDatabase,
  runHooks: () => Promise<void>,
): Promise<void> {
  await session.query(AS_REPLICA);
  await reconcileExtensions(session, context, declared);
  await reconcileClientFunctions(session, context, declared);
  // They may use the extensions, and create the tables that all the rest names.
  await runHooks();
  await createConsumerTables(session, context, declared);
  await reconcileTables(session, context, declared);
  await reconcileSlots(session, context, declared);
  await reconcileSubscriptions(session, context, declared);
}

const notAsked = () => {
  throw new Error("only slots and subscriptions need the members");
};
const NO_MEMBERS: Members = {
  trust: notAsked,
  copySchema: notAsked,
  applyErrors: notAsked,
  hasSynced: notAsked,
  exists: notAsked,
};

/**
 * For the side of an upgrade that follows. Replication leaves out what pgbaton does in the replica role, so this does the
 * same here, but for all that reads from or writes to the outside.
 */
export function reconcileFollower(given: Pick<Request, "endpoint" | "declared" | "signal">): Promise<DatabaseResults> {
  const request = { ...given, members: NO_MEMBERS, lag: new LagClock(), recordEvent: () => undefined };
  const { endpoint, declared, signal } = request;
  const limits = { timeoutMs: TIMEOUT_MS, signal };
  return withSession(endpoint, limits, async (session) => {
    await session.query(AS_REPLICA);
    const context = await contextOf(session, request);
    await reconcileLookup(session, context, wantsLookup(declared));
    for (const database of declared.databases.filter(declaresAnything))
      await withSession({ ...endpoint, database: database.name }, limits, async (inside) => {
        await inside.query(AS_REPLICA);
        await reconcileExtensions(inside, context, database);
        await reconcileClientFunctions(inside, context, database);
        await reconcileTables(inside, context, database);
      });
    return context.results;
  });
}

export function reconcileDatabases(request: Request): Promise<DatabaseResults> {
  const { endpoint, declared, signal } = request;
  const limits = { timeoutMs: TIMEOUT_MS, signal };
  return withSession(endpoint, limits, async (session) => {
    const context = await contextOf(session, request);
    const { ownership, results } = context;

    // A new cluster has no standby yet. Should a failover lose these, they are made again.
    await session.query("set synchronous_commit = local");
    await reconcileRoles(session, context, declared);
    const existing = await createDatabases(session, context, declared.databases);
    if (declared.owner === "PostgresReplication") await reconcileLookup(session, context, wantsLookup(declared));
    const hooks = declared.databases.flatMap((database) => database.hooks ?? []);
    const seeded = hooks.find((hook) => hook.name === "afterCreate" && !hasRun(context, hook))?.database;
    if (seeded === undefined || !existing.includes(seeded)) request.onAccounts?.();
    await session.query("set synchronous_commit = on");
    await forgetPromotionHook(context, hooks);

    results.watchful = results.problems.length > 0 || declared.roles.some(({ attributes }) => attributes);
    const owned = new Set(ownership.mine().flatMap(({ database }) => (database ? [database] : [])));
    const left = [...owned].filter((name) => !declared.databases.some((database) => database.name === name));
    let whole = true;
    for (const database of [...declared.databases, ...left.map((name) => emptyDatabase(name))]) {
      if (!declaresAnything(database) && !owned.has(database.name)) continue;
      results.watchful = true;
      if (!existing.includes(database.name) && left.includes(database.name)) {
        for (const record of ownership.mine(undefined, database.name)) await ownership.remove(record);
        continue;
      }
      const runHooks = async () => {
        await reconcileHooks(
          session,
          context,
          endpoint,
          database.hooks?.filter(({ name }) => name === "afterCreate"),
        );
        if (database.name === seeded) request.onAccounts?.();
      };
      try {
        await withSession({ ...endpoint, database: database.name }, limits, (inside) =>
          reconcileDatabase(inside, context, database, runHooks),
        );
      } catch (error) {
        if (session.closed) throw error;
        whole = false;
        results.logicalProblems.push({
          reason: "DatabaseUnchecked",
          message: `database "${database.name}": ${explain(error)}.`,
        });
      }
    }
    if (whole) await pruneRoles(session, context, declared);
    results.extensions = ownership.mine("extension").map(({ name }) => name);
    // Last, so that slots and subscriptions do not wait for it.
    await reconcileHooks(
      session,
      context,
      endpoint,
      hooks.filter(({ name }) => name === "afterPromotion"),
    );
    if (request.action && whole) {
      const { id, verb, name } = request.action;
      results.actionResult ??= { id, result: "Failed", message: `There is nothing named "${name}" to ${verb}.` };
    }
    return results;
  });
}
