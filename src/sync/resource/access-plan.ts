// The grants, policies and publication entries that a sync's tables need. It does no I/O.
import { sqlName } from "../../logical/names.ts";
import { quoteName, quoteText } from "../../postgres/quote.ts";
import { digest } from "../../runtime/digest.ts";
import type { CatalogTable } from "../model/catalog.ts";
import { PUBLICATION, type Roles } from "../model/names.ts";
import { ownerPolicy } from "../model/ownership.ts";
import {
  findTable,
  isOwnPolicy,
  isOwnTable,
  isShared,
  needsRowSecurity,
  securedForSync,
  CONSUMER_POLICY,
  accessComment,
  hasFlag,
  type SyncedTable,
  type AccessFlag,
} from "../model/tables.ts";

/** Each list is one transaction, in this order. Only `access` needs a lock that stops the application. */
export interface TableChange {
  table: CatalogTable;
  unpublish: string[];
  access: string[];
  publish: string[];
}

/** Takes the policies away, and with them row security, unless the application has come to use that. */
export function withdrawal(table: CatalogTable): string[] {
  const name = sqlName(table);
  const disables = table.rowSecurity && securedForSync(table) && table.policies.every(isOwnPolicy);
  return [
    ...table.policies.filter(isOwnPolicy).map((policy) => `drop policy ${quoteName(policy.name)} on ${name}`),
    ...(disables ? [`alter table ${name} disable row level security`] : []),
  ];
}

function accessTo(tables: SyncedTable[], table: SyncedTable, catalog: CatalogTable, roles: Roles) {
  const name = sqlName(table);
  const gateway = quoteName(roles.gateway);
  const consumer = quoteName(roles.consumer);
  const writes = !table.declared.readOnly;
  const typeSchemas = catalog.columns.map(({ typeSchema }) => typeSchema).filter((schema) => schema !== "pg_catalog");
  const sequences = catalog.columns.flatMap((column) => column.sequences.map(sqlName));
  const grants = [
    ...[...new Set([table.schema, ...typeSchemas])].map(
      (schema) => `grant usage on schema ${quoteName(schema)} to ${gateway}, ${consumer}`,
    ),
    `grant select on ${name} to ${gateway}, ${consumer}`,
    ...(writes ? [`grant insert, update, delete on ${name} to ${gateway}`] : []),
    ...(writes ? sequences.map((sequence) => `grant usage on sequence ${sequence} to ${gateway}`) : []),
  ];
  const enables = needsRowSecurity(table.declared) && (!catalog.rowSecurity || securedForSync(catalog));
  // A restrictive policy, so that none of the application's can widen it.
  const policies = [
    `create policy ${CONSUMER_POLICY} on ${name} for select to ${consumer} using (true)`,
    `create policy pgbaton_sync_gateway on ${name} to ${gateway} using (true)`,
    ...(isShared(table)
      ? []
      : [
          `create policy pgbaton_sync_owner on ${name} as restrictive to ${gateway} using (${ownerPolicy(tables, table)})`,
        ]),
    ...(enables
      ? [`create policy pgbaton_sync_others on ${name} using (pgbaton_sync.has_no_policies(${quoteText(name)}))`]
      : []),
  ];
  const flags: AccessFlag[] = [...(enables ? (["enabled"] as const) : []), ...(writes ? (["writes"] as const) : [])];
  return { grants, policies, enables, stamp: ["pgbaton", digest([grants, policies]), ...flags].join(" ") };
}

/** `ungranted` are the tables on which a role has lost a privilege. */
export function planAccess(
  tables: SyncedTable[],
  catalog: CatalogTable[],
  roles: Roles,
  ungranted: number[],
): TableChange[] {
  const changes = catalog.map((found): TableChange => {
    const table = findTable(tables, found);
    const name = sqlName(found);
    const change = {
      table: found,
      unpublish: !table && found.isPublished ? [`alter publication ${PUBLICATION} drop table only ${name}`] : [],
      access: [],
      publish: table && !found.isPublished ? [`alter publication ${PUBLICATION} add table only ${name}`] : [],
    };
    if (isOwnTable(found)) return change;
    const clear = withdrawal(found);
    const gateway = quoteName(roles.gateway);
    const revocation = `revoke all on ${name} from ${gateway}, ${quoteName(roles.consumer)}`;
    if (!table) return { ...change, access: clear.length > 0 ? [...clear, revocation] : [] };

    const { grants, policies, enables, stamp } = accessTo(tables, table, found, roles);
    const isCurrent =
      accessComment(found) === stamp &&
      found.policies.filter(isOwnPolicy).length === policies.length &&
      (found.rowSecurity || !enables) &&
      !ungranted.includes(found.oid);
    const access = [
      ...clear,
      // What the user has granted, for a trigger, stays.
      ...(hasFlag(found, "writes") ? [`revoke insert, update, delete on ${name} from ${gateway}`] : []),
      ...grants,
      ...policies,
      ...(enables ? [`alter table ${name} enable row level security`] : []),
      `comment on policy ${CONSUMER_POLICY} on ${name} is '${stamp}'`,
    ];
    return isCurrent ? change : { ...change, access };
  });
  // Postgres refuses the updates of a published table that has lost its key, so that leaves first. The consumer waits for the last.
  const rank = ({ table, unpublish }: TableChange) => (unpublish.length > 0 ? 0 : isOwnTable(table) ? 2 : 1);
  return changes
    .filter(({ unpublish, access, publish }) => unpublish.length + access.length + publish.length > 0)
    .toSorted((a, b) => rank(a) - rank(b));
}
