// Gives the declared tables their grants, policies and place in the publication, and takes those from the others.
import { sqlName, type TableName } from "../../logical/names.ts";
import { attempt } from "../../postgres/attempt.ts";
import type { Session } from "../../postgres/session.ts";
import { readCatalog } from "../database/catalog.ts";
import type { CatalogTable } from "../model/catalog.ts";
import { rolesOf } from "../model/names.ts";
import { resolveTables } from "../model/resolve.ts";
import { CLIENTS, findTable, isOwnTable } from "../model/tables.ts";
import { planAccess } from "./access-plan.ts";
import type { Sync } from "./context.ts";

const UNGRANTED = `
  select oid from unnest($1::oid[], $2::boolean[]) t (oid, writes)
  where not (has_table_privilege($3, oid, 'select') and has_table_privilege($4, oid, 'select') and (not writes
    or has_table_privilege($3, oid, 'insert') and has_table_privilege($3, oid, 'update') and has_table_privilege($3, oid, 'delete')))`;

/** Autovacuum gives way only to one who has waited for a second. That wait is for a lock behind which no reads or writes queue. */
export const locking = (table: TableName, statements: string[]): string[] => [
  "set local lock_timeout = '2500ms'",
  `lock table ${sqlName(table)} in share update exclusive mode`,
  "set local lock_timeout = '250ms'",
  ...statements,
];

const DUMP_ACCESS = `
  select exists (select from pg_namespace, aclexplode(nspacl) where nspname = 'pgbaton_sync' and grantee = 'pg_database_owner'::regrole) as has,
    not exists (
      select from pg_class c, pg_database where c.oid = any($1) and relnamespace <> 'pgbaton_sync'::regnamespace
        and datname = current_database() and (relforcerowsecurity or not pg_has_role(datdba, relowner, 'usage'))) as may`;

/** Or its pg_dump would fail. The changelog has every synced row, so this is only for an owner who can read those anyway. */
async function letOwnerDump(
  session: Session,
  tables: CatalogTable[],
  ddlObstacle: () => Promise<string | undefined>,
): Promise<void> {
  const [access] = await session.query<{ has: boolean; may: boolean }>(DUMP_ACCESS, [tables.map(({ oid }) => oid)]);
  if (!access || access.has === access.may || (await ddlObstacle()) !== undefined) return;
  await session.execute(
    access.may
      ? "grant usage on schema pgbaton_sync to pg_database_owner; grant select on all tables in schema pgbaton_sync to pg_database_owner"
      : "revoke usage on schema pgbaton_sync from pg_database_owner; revoke select on all tables in schema pgbaton_sync from pg_database_owner",
  );
}

/** Resolves with why each table that cannot be synced cannot. */
export async function reconcileTables(
  session: Session,
  { name, spec }: Sync,
  ddlObstacle: () => Promise<string | undefined>,
): Promise<Map<string, string>> {
  const roles = rolesOf(name);
  const declared = [CLIENTS, ...spec.tables];
  const catalog = await readCatalog(session, declared);
  const { tables, refusals } = resolveTables(declared, catalog);
  const rows = await session.query<{ oid: number }>(UNGRANTED, [
    tables.map((table) => findTable(catalog, table)?.oid),
    tables.map((table) => !table.declared.readOnly),
    roles.gateway,
    roles.consumer,
  ]);
  const ungranted = rows.map(({ oid }) => oid);
  await letOwnerDump(session, catalog, ddlObstacle);
  let awaitsTable = false;
  for (const { table, unpublish, access, publish } of planAccess(tables, catalog, roles, ungranted)) {
    if (isOwnTable(table) && awaitsTable) break;
    let refusal: string | undefined;
    for (const statements of [unpublish, access, publish].filter(({ length }) => length > 0)) {
      // A group leaves publications out.
      if (statements === access) refusal ??= await ddlObstacle();
      refusal ??= await attempt(session, locking(table, statements));
    }
    const synced = findTable(tables, table);
    if (refusal === undefined || !synced) continue;
    refusals.set(synced.declared.name, `its policies or publication could not be set: ${refusal}.`);
    // It has its policies, so clients have it from a former writer.
    awaitsTable ||= access.length === 0;
  }
  return refusals;
}
