// A synced table, as the operator, the consumer and the gateway know it.
import type { DeclaredTable } from "../../api/sync-spec.ts";
import { parsePattern, sqlName, type TableName } from "../../logical/names.ts";
import { digest } from "../../runtime/digest.ts";
import type { CatalogTable, Column } from "./catalog.ts";
import { SCHEMA } from "./names.ts";

export interface SyncedTable extends TableName {
  declared: DeclaredTable;
  isPartitioned: boolean;
  /** Without the hidden and the generated ones. */
  columns: Column[];
  key: string[];
  /** A sequence gives the key, so a client must not choose it. */
  hasSerialKey: boolean;
  /** The table that `ownedVia` refers to. */
  parent?: TableName;
}

/** As the changelog has it. The id changes whenever clients must start again. */
export interface StoredTable extends SyncedTable {
  id: number;
}

/** Synced like any table, so that a client can tell when its own push has reached its copy. */
export const CLIENTS: DeclaredTable = {
  name: `${SCHEMA}.clients`,
  owner: "user_id",
  readOnly: true,
  onConflict: "ServerWins",
  hiddenColumns: ["digest", "last_edit", "results"],
};

export const isShared = ({ declared }: SyncedTable): boolean =>
  declared.owner === undefined && declared.ownedVia === undefined;

export const isOwnTable = ({ schema }: TableName): boolean => schema === SCHEMA;

export const isOwnPolicy = ({ name }: { name: string }): boolean => name.startsWith(`${SCHEMA}_`);

/** Its comment has a digest of the table's access, and then these flags. */
export const CONSUMER_POLICY = "pgbaton_sync_consumer";
export type AccessFlag = "enabled" | "writes";

export const accessComment = ({ policies }: CatalogTable): string =>
  policies.find(({ name }) => name === CONSUMER_POLICY)?.comment ?? "";

export const hasFlag = (table: CatalogTable, flag: AccessFlag): boolean =>
  accessComment(table).split(" ").includes(flag);

/** Whether row security was off until the sync needed it. Either mark can be lost: the policy with the sync's schema, and the comment in a dump. */
export const securedForSync = (table: CatalogTable): boolean =>
  hasFlag(table, "enabled") || table.policies.some(({ name }) => name === "pgbaton_sync_others");

export const findTable = <Table extends TableName>(tables: Table[], name: TableName | undefined): Table | undefined =>
  tables.find((table) => table.name === name?.name && table.schema === name.schema);

/** For FROM. */
export const relationOf = (table: SyncedTable): string => `${table.isPartitioned ? "" : "only "}${sqlName(table)}`;

/** What a client's copy is built on. While it stays the same, cursors do. */
export const layoutOf = (table: SyncedTable): string =>
  digest([table.columns.map(({ name, type, notNull }) => [name, type, notNull]), table.key, isShared(table)]);

export const needsRowSecurity = ({ owner, ownedVia, readOnly }: DeclaredTable): boolean =>
  !readOnly && (owner ?? ownedVia) !== undefined;

export const nameOf = (declared: DeclaredTable): TableName | undefined => parsePattern(declared.name)?.exact;

/** The fields that decide what users get. The others concern only pushes. */
export function readingOf({ name, owner, ownedVia, deletedAt, hiddenColumns = [] }: DeclaredTable): string {
  return JSON.stringify([parsePattern(name)?.exact, owner, ownedVia, deletedAt, hiddenColumns.toSorted()]);
}

/**
 * The stored tables that may be served, each with its present declaration. One that is now declared to be read in another way,
 * or whose ancestor is, must wait for the consumer.
 */
export function stillDeclared(stored: StoredTable[], declaration: DeclaredTable[]): StoredTable[] {
  const present = new Map([CLIENTS, ...declaration].toReversed().map((declared) => [readingOf(declared), declared]));
  const current = stored.flatMap((table) => {
    const declared = present.get(readingOf(table.declared));
    return declared ? [{ ...table, declared }] : [];
  });
  const hasAncestors = (table: StoredTable | undefined): boolean =>
    table !== undefined && (!table.parent || hasAncestors(findTable(current, table.parent)));
  return current.filter(hasAncestors);
}
