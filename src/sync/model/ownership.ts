// SQL for whether a row belongs to the user of a push. Owners are compared as text, as the changelog has them.
import { sqlName } from "../../logical/names.ts";
import { quoteName, quoteText } from "../../postgres/quote.ts";
import { USER_SETTING } from "./names.ts";
import { findTable, relationOf, type SyncedTable } from "./tables.ts";

/** `reference` is SQL for the value of the table's column `ownedVia`. */
function hasOwnedParent(tables: SyncedTable[], table: SyncedTable, reference: string, depth: number): string {
  const parent = findTable(tables, table.parent);
  const [key] = parent?.key ?? [];
  if (!parent || key === undefined) return "false";
  const alias = `pgbaton_parent_${depth}`;
  const isOwned = ownedByUser(tables, parent, alias, depth + 1);
  return `exists (select from ${relationOf(parent)} ${alias} where ${alias}.${quoteName(key)} = ${reference} and ${isOwned})`;
}

export function ownedByUser(tables: SyncedTable[], table: SyncedTable, row: string, depth = 1): string {
  const { owner, ownedVia } = table.declared;
  if (owner !== undefined)
    return `${row}.${quoteName(owner)}::pg_catalog.text = nullif(pg_catalog.current_setting('${USER_SETTING}', true), '')`;
  return ownedVia === undefined ? "true" : hasOwnedParent(tables, table, `${row}.${quoteName(ownedVia)}`, depth);
}

/**
 * The application's triggers see every row, as they do when it writes itself. A parent is looked up in a function, since Postgres
 * refuses two policies that name each other's tables, and the application's policy on the parent may well name the child.
 */
export function ownerPolicy(tables: SyncedTable[], table: SyncedTable): string {
  const { ownedVia } = table.declared;
  const isOwned =
    ownedVia === undefined
      ? ownedByUser(tables, table, sqlName(table))
      : `pgbaton_sync.holds(${quoteText(`select ${hasOwnedParent(tables, table, "$1", 1)}`)}, ${quoteName(ownedVia)})`;
  return `pg_catalog.pg_trigger_depth() > 0 or ${isOwned}`;
}
