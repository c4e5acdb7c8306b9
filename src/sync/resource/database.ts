// One pass over a sync's database: it installs what is missing, declares the tables, and reads how the consumer does.
import { parseDuration } from "../../api/units.ts";
import { readSlots, type CatalogSlot } from "../../logical/slot-catalog.ts";
import { withSession, type Session, type Endpoint } from "../../postgres/session.ts";
import { codeOf } from "../../runtime/errors.ts";
import { readStoredTables } from "../database/stored-tables.ts";
import { CONSUMER_LOCK, rolesOf, SCHEMA } from "../model/names.ts";
import { serverId, type Declaration, type Login, type Settings } from "../model/settings.ts";
import { stillDeclared } from "../model/tables.ts";
import { Blocked } from "./blocked.ts";
import { holderOf, isTaken, CLAIM_SECONDS, readClaim } from "./claim.ts";
import type { Sync, SyncContext } from "./context.ts";
import { ddlObstacle } from "./group-ddl.ts";
import { withOperatorSession, TIMEOUT_MS } from "./operator-session.ts";
import { dropRoles, ensureRoles, grantedRoles } from "./roles.ts";
import { checkServer, ensureSchema, hasSchema } from "./schema.ts";
import type { Source } from "./source.ts";
import { reconcileTables } from "./tables.ts";

export interface DatabaseState {
  /** By the name in the spec. */
  refusals: Map<string, string>;
  /** The names in the spec of the tables that clients get. */
  served: string[];
  consumer: { holdsLock: boolean; isComparing: boolean; error: string | null };
  slot?: CatalogSlot;
  changelogBytes: number;
}

const DECLARE = `
  with declared as (
    insert into pgbaton_sync.declaration as d values (true, $1, now(), $4, $2, $3)
    on conflict (one) do update set holder = $1, renewed = now(), server = $4, term = $2, spec = $3)
  select stamp is null as "isComparing", error, slot,
    exists (select from pg_locks where locktype = 'advisory' and granted and (classid, objid, objsubid) = (${CONSUMER_LOCK.join(", ")}, 2)
      and database = (select oid from pg_database where datname = current_database())) as "holdsLock",
    (select sum(pg_total_relation_size(oid))::float8 from pg_class where relnamespace = 'pgbaton_sync'::regnamespace and relkind = 'r') as bytes
  from pgbaton_sync.progress`;

/** As the consumer's role, so that nothing in the schema ever runs with the operator's rights. It also proves the login. */
async function declare(session: Session, sync: Sync, { writer, term }: Source) {
  const { tables, compactAfter, keepChangesFor } = sync.spec;
  const declaration: Declaration = {
    tables,
    compactAfterMs: parseDuration(compactAfter),
    keepChangesForMs: parseDuration(keepChangesFor),
  };
  const [row] = await session.query<DatabaseState["consumer"] & { slot: string | null; bytes: number }>(DECLARE, [
    holderOf(sync),
    term,
    declaration,
    serverId(writer.remote),
  ]);
  if (!row) throw new Blocked("InstallRefused", `table ${SCHEMA}.progress is empty. Drop the schema with CASCADE.`);
  const served = stillDeclared(await readStoredTables(session), tables).map(({ declared }) => declared.name);
  return { ...row, served };
}

function asLogin(endpoint: Endpoint, { user, password }: Login): Endpoint {
  return {
    ...endpoint,
    user,
    password,
    options: undefined,
    ssl: endpoint.ssl && { ...endpoint.ssl, cert: undefined, key: undefined },
    otherHosts: endpoint.otherHosts?.map((other) => asLogin(other, { user, password })),
  };
}

/** Throws `Blocked`, or any error of a connection. */
export function reconcileDatabase(
  context: SyncContext,
  sync: Sync,
  source: Source,
  logins: Settings["logins"],
  signal: AbortSignal,
): Promise<DatabaseState> {
  const { writer, wasPromoted } = source;
  const own = holderOf(sync);
  const roles = rolesOf(sync.name);
  return withOperatorSession(writer, signal, async (session) => {
    await checkServer(session);
    const isInstalled = await hasSchema(session, wasPromoted);
    const claim = isInstalled ? await readClaim(session) : undefined;
    if (claim && isTaken(context, own, claim))
      throw new Blocked(
        "SourceTaken",
        `PostgresSync ${claim.holder.key} serves this database, and a database can have only one. If that is gone, this one takes over within ${CLAIM_SECONDS} s.`,
      );
    let asked: Promise<string | undefined> | undefined;
    const obstacle = () => (asked ??= ddlObstacle(session, source, signal));
    const refusal = isInstalled ? undefined : await obstacle();
    if (refusal !== undefined) throw new Blocked("InstallRefused", `${refusal}.`);
    await ensureRoles(session, own.key, logins, false);
    await dropRoles(
      session,
      (await grantedRoles(session)).filter((role) => role !== roles.gateway && role !== roles.consumer),
    );
    await ensureSchema(session, roles);
    const refusals = await reconcileTables(session, sync, obstacle);

    const as = <T>(login: Login, use: (own: Session) => Promise<T>) =>
      withSession(asLogin(writer.endpoint as Endpoint, login), { timeoutMs: TIMEOUT_MS, signal, guest: true }, use);
    const declareWithBoth = async () => {
      await as(logins.gateway, () => Promise.resolve());
      return as(logins.consumer, (consumer) => declare(consumer, sync, source));
    };
    const {
      served,
      bytes,
      slot: slotName,
      ...consumer
    } = await declareWithBoth().catch(async (error: unknown) => {
      if (codeOf(error) !== "28P01") throw error;
      await ensureRoles(session, own.key, logins, true);
      return declareWithBoth();
    });

    const slot = (await readSlots(session)).find(({ name, here }) => here && name === slotName);
    // A standby's copy of a slot is usable only once the slot has passed such a record, which an idle server writes seldom.
    if (slot?.failover && writer.hasSynced?.(slot.name) === false)
      await session.execute("select pg_log_standby_snapshot()");
    return { refusals, served, consumer, slot, changelogBytes: bytes };
  });
}
