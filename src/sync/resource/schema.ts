// The sync's schema and publication in the writer's database. The schema is made with ordinary DDL, so a group, or a major
// upgrade, carries it to its other members as it does the application's.
import { attempt } from "../../postgres/attempt.ts";
import { quoteName } from "../../postgres/quote.ts";
import type { Session } from "../../postgres/session.ts";
import {
  isOutdated,
  isUnknown,
  migrationStatements,
  readInstalled,
  upgradeModules,
} from "../../postgres/sql-module.ts";
import { syncModule } from "../database/module.ts";
import { PUBLICATION, SCHEMA, type Roles } from "../model/names.ts";
import { Blocked } from "./blocked.ts";

const OLDEST_VERSION = 15;

export async function checkServer(session: Session): Promise<void> {
  const [server] = await session.query<{ version: number; level: string; encoding: string }>(
    `select current_setting('server_version_num')::int / 10000 as version, current_setting('wal_level') as level,
       current_setting('server_encoding') as encoding`,
  );
  if (!server || server.version < OLDEST_VERSION)
    throw new Blocked(
      "InstallRefused",
      `a PostgresSync needs Postgres ${OLDEST_VERSION} or later. Upgrade the server.`,
    );
  if (server.encoding === "SQL_ASCII")
    throw new Blocked(
      "InstallRefused",
      "the database's encoding is SQL_ASCII, so its bytes may be no text. Move it to a database in UTF8.",
    );
  if (server.level !== "logical")
    throw new Blocked("InstallRefused", `wal_level is ${server.level}. Set it to logical, and restart the server.`);
}

/** Whether the schema is there. Throws if it is not pgbaton's, or is a newer release's. */
export async function hasSchema(session: Session, acceptsAnyOwner: boolean): Promise<boolean> {
  const [schema] = await session.query<{ isOwn: boolean; owner: string }>(
    `select rolsuper or rolname = current_user as "isOwn", rolname as owner from pg_namespace join pg_roles r on r.oid = nspowner where nspname = $1`,
    [SCHEMA],
  );
  if (!schema) return false;
  if (!schema.isOwn && !acceptsAnyOwner)
    throw new Blocked(
      "InstallRefused",
      `schema ${SCHEMA} belongs to role ${schema.owner}, and not to pgbaton's. Drop it.`,
    );
  const [installed] = await readInstalled(session, [syncModule()]);
  if (installed && isUnknown(syncModule(), installed))
    throw new Blocked(
      "InstallRefused",
      `schema ${SCHEMA} is not one that this release knows. Upgrade the operator, or drop the schema.`,
    );
  return true;
}

function grants(roles: Roles): string[] {
  const gateway = quoteName(roles.gateway);
  const consumer = quoteName(roles.consumer);
  return [
    // Default privileges may have opened it.
    `do $$ declare holder text; begin
       for holder in select distinct case when grantee = 0 then 'public' else grantee::regrole::text end
         from pg_namespace, aclexplode(nspacl) where nspname = '${SCHEMA}' and grantee <> nspowner
       loop execute format('revoke all on schema ${SCHEMA} from %s', holder); end loop;
     end $$`,
    `grant usage on schema ${SCHEMA} to ${gateway}, ${consumer}`,
    `grant select, insert, update, delete on all tables in schema ${SCHEMA} to ${consumer}`,
    `grant execute on all functions in schema ${SCHEMA} to ${consumer}`,
    `grant select on all tables in schema ${SCHEMA} to ${gateway}`,
    `grant insert, update on ${SCHEMA}.clients to ${gateway}`,
  ];
}

export async function ensureSchema(session: Session, roles: Roles): Promise<void> {
  const module = syncModule();
  const [installed] = await readInstalled(session, [module]);
  if (installed && isOutdated(module, installed)) await upgradeModules(session, [module], grants(roles));
  const [found] = await session.query<{ isGranted: boolean; hasPublication: boolean; publishesAll: boolean | null }>(
    `select (select count(distinct grantee) = 2 from pg_namespace, aclexplode(nspacl) where nspname = $1 and pg_get_userbyid(grantee) = any($2)) as "isGranted",
       exists (select from pg_publication where pubname = $3) as "hasPublication",
       (select pubinsert and pubupdate and pubdelete and pubtruncate and pubviaroot from pg_publication where pubname = $3) as "publishesAll"`,
    [SCHEMA, [roles.gateway, roles.consumer], PUBLICATION],
  );
  const options = "(publish = 'insert, update, delete, truncate', publish_via_partition_root = true)";
  const statements = [
    ...(installed?.present ? [] : migrationStatements(module, 0)),
    ...(found?.isGranted ? [] : grants(roles)),
    ...(found?.hasPublication ? [] : [`create publication ${PUBLICATION} with ${options}`]),
    ...(found?.publishesAll === false ? [`alter publication ${PUBLICATION} set ${options}`] : []),
  ];
  const refusal = statements.length > 0 ? await attempt(session, statements) : undefined;
  if (refusal !== undefined) throw new Blocked("InstallRefused", `schema ${SCHEMA} or its publication: ${refusal}.`);
}
