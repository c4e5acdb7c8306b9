// From the declared tables and the catalog to the tables that can be synced. The operator and the consumer both use it.
import type { DeclaredTable } from "../../api/sync-spec.ts";
import { displayName, matchKey, suggestion } from "../../logical/names.ts";
import type { CatalogTable } from "./catalog.ts";
import {
  nameOf,
  findTable,
  isOwnPolicy,
  securedForSync,
  needsRowSecurity,
  isShared,
  CLIENTS,
  type SyncedTable,
} from "./tables.ts";

export interface Resolution {
  /** A table comes after its parent. */
  tables: SyncedTable[];
  /** By the name in the spec. */
  refusals: Map<string, string>;
}

/** A value of these types has one spelling, which a token can hold. */
const ID_TYPES = ["text", "varchar", "uuid", "int2", "int4", "int8"];
const DELETION_TYPES = ["timestamptz", "timestamp", "date", "bool"];

function storageProblem(table: CatalogTable): string | undefined {
  if (table.kind !== "r" && table.kind !== "p") return "it is not a table. List the tables behind it.";
  if (table.isPartition) return "it is a partition. List the table that it is part of.";
  if (table.inherits) return "it takes part in inheritance, which cannot be synced.";
  if (!table.isLogged) return "it is unlogged, so its changes are not in the WAL. Run ALTER TABLE … SET LOGGED.";
  if (table.key.length === 0) return "it has no primary key, or one that is deferrable. Add a primary key.";
  const [unidentified] = table.unidentified;
  if (unidentified !== undefined)
    return `its replica identity lacks the primary key, or has a generated column. Run: ALTER TABLE ${unidentified} REPLICA IDENTITY DEFAULT`;
  return undefined;
}

function columnProblem(declared: DeclaredTable, table: CatalogTable): string | undefined {
  const { owner, ownedVia, deletedAt, protectedColumns = [], hiddenColumns = [] } = declared;
  const columnOf = (name: string | undefined) => table.columns.find((column) => column.name === name);
  const needed = [...table.key, owner, ownedVia, deletedAt].filter((name) => name !== undefined);
  const missing = [...needed, ...protectedColumns, ...hiddenColumns].find((name) => !columnOf(name));
  const known = table.columns.map(({ name }) => name);
  if (missing !== undefined) return `it has no column ${missing}.${suggestion(missing, known)}`;
  for (const name of needed) {
    if (hiddenColumns.includes(name)) return `clients need column ${name}. Take it out of hiddenColumns.`;
    if (columnOf(name)?.isGenerated) return `column ${name} is generated, so it is not in the WAL.`;
  }
  const id = columnOf(owner ?? ownedVia);
  if (id && (id.isArray || !ID_TYPES.includes(id.baseType)))
    return `column ${id.name} is of type ${id.type}, and must be text, a UUID or an integer.`;
  const deletion = columnOf(deletedAt);
  if (deletion && (deletion.isArray || !DELETION_TYPES.includes(deletion.baseType)))
    return `column ${deletion.name} is of type ${deletion.type}, and must be a timestamp, a date or a boolean.`;
  return undefined;
}

function policyProblem(declared: DeclaredTable, table: CatalogTable): string | undefined {
  const restrictive = table.policies.find(({ restrictsReads }) => restrictsReads);
  if (table.rowSecurity && restrictive)
    return `the restrictive policy ${restrictive.name} would hide rows from the changelog. Limit it to your own roles with ALTER POLICY … TO.`;
  const dormant = table.policies.find((policy) => !isOwnPolicy(policy));
  if (table.rowSecurity && !securedForSync(table) && declared.readOnly === undefined)
    return "it has row security of its own, whose permissive policies would not limit pushes. Set readOnly: true, or readOnly: false to let users write their own rows.";
  if (!table.rowSecurity && dormant && needsRowSecurity(declared))
    return `pushes need row security, which would bring policy ${dormant.name} into force. Enable row security yourself, or drop that policy.`;
  return undefined;
}

function synced(declared: DeclaredTable, table: CatalogTable, parent: SyncedTable | undefined): SyncedTable {
  const visible = table.columns.filter(
    ({ name, isGenerated }) => !isGenerated && !declared.hiddenColumns?.includes(name),
  );
  return {
    schema: table.schema,
    name: table.name,
    declared,
    isPartitioned: table.kind === "p",
    columns: visible.map(({ name, type, baseType, isBuiltIn, isArray, notNull, hasDefault }) => ({
      name,
      type,
      baseType,
      isBuiltIn,
      isArray,
      notNull,
      hasDefault,
    })),
    key: table.key,
    hasSerialKey: visible.some(
      ({ name, isIdentity, sequences }) => table.key.includes(name) && (isIdentity || sequences.length > 0),
    ),
    ...(parent && { parent: { schema: parent.schema, name: parent.name } }),
  };
}

export function resolveTables(declaration: DeclaredTable[], catalog: CatalogTable[]): Resolution {
  const byName = new Map<string, DeclaredTable>();
  for (const declared of declaration.toReversed()) {
    const name = nameOf(declared);
    if (name) byName.set(matchKey(name), declared);
  }
  const outcomes = new Map<DeclaredTable, SyncedTable | string>();

  function parentOf(table: CatalogTable, column: string, descendants: DeclaredTable[]): SyncedTable | string {
    const references = table.references.filter((reference) => reference.column === column);
    const reference = references.find(({ target }) => byName.has(matchKey(target))) ?? references[0];
    if (!reference) return `column ${column} has no foreign key. Add one to the table that has the owner.`;
    const refers = `column ${column} refers to ${displayName(reference.target)}`;
    const declared = byName.get(matchKey(reference.target));
    if (!declared) return `${refers}, which is not in spec.tables. Add it.`;
    if (descendants.includes(declared)) return `${refers}, and so the chain of owners is a circle.`;
    const parent = outcomeOf(declared, descendants);
    if (typeof parent === "string") return `${refers}, which cannot be synced.`;
    if (isShared(parent)) return `${refers}, whose rows have no owner.`;
    const [key, ...more] = parent.columns.filter(({ name }) => parent.key.includes(name));
    if (more.length > 0 || key?.name !== reference.targetColumn) return `${refers}, but not to its primary key.`;
    return ID_TYPES.includes(key.baseType) ? parent : `${refers}, whose key is not text, a UUID or an integer.`;
  }

  function resolve(declared: DeclaredTable, descendants: DeclaredTable[]): SyncedTable | string {
    const name = nameOf(declared);
    if (!name)
      return 'it is not the name of one table. Write schema.table, with "quotes" around a part that holds a dot.';
    if (declared !== CLIENTS && /^(pg_|pgbaton(_group|_once|_sync|_witness)?$)/.test(name.schema))
      return "it is one of Postgres's or pgbaton's own tables.";
    if (byName.get(matchKey(name)) !== declared) return "it is listed twice.";
    const table = findTable(catalog, name);
    if (!table) return "there is no such table. Names are taken exactly as spelt.";
    const problem = storageProblem(table) ?? columnProblem(declared, table) ?? policyProblem(declared, table);
    if (problem !== undefined) return problem;
    const { ownedVia } = declared;
    const parent = ownedVia === undefined ? undefined : parentOf(table, ownedVia, [...descendants, declared]);
    return typeof parent === "string" ? parent : synced(declared, table, parent);
  }

  function outcomeOf(declared: DeclaredTable, descendants: DeclaredTable[]): SyncedTable | string {
    const outcome = outcomes.get(declared) ?? resolve(declared, descendants);
    outcomes.set(declared, outcome);
    return outcome;
  }

  const refusals = new Map<string, string>();
  for (const declared of declaration) {
    const outcome = outcomeOf(declared, []);
    if (typeof outcome === "string" && declared !== CLIENTS) refusals.set(declared.name, outcome);
  }
  return { tables: [...outcomes.values()].filter((outcome) => typeof outcome !== "string"), refusals };
}
