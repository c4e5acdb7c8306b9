// What Postgres's catalogs say of a declared table.
import type { TableName } from "../../logical/names.ts";

export interface Column {
  name: string;
  /** As SQL, with its modifiers. */
  type: string;
  /** The name of the type that is left when domains and arrays are unwrapped. */
  baseType: string;
  isBuiltIn: boolean;
  isArray: boolean;
  notNull: boolean;
  hasDefault: boolean;
}

export interface CatalogColumn extends Column {
  typeOid: number;
  typeSchema: string;
  isGenerated: boolean;
  isIdentity: boolean;
  /** The sequences that its default reads. */
  sequences: TableName[];
}

export interface CatalogTable extends TableName {
  oid: number;
  /** pg_class.relkind. */
  kind: string;
  isLogged: boolean;
  isPartition: boolean;
  inherits: boolean;
  columns: CatalogColumn[];
  /** Its primary key, unless that is deferrable. */
  key: string[];
  /** Those of the table and its partitions whose replica identity lacks a column of the key, or has a generated one. */
  unidentified: string[];
  /** Its foreign keys of one column. */
  references: { column: string; target: TableName; targetColumn: string }[];
  rowSecurity: boolean;
  /** `restrictsReads` is for a restrictive policy that holds for the consumer's role. */
  policies: { name: string; comment: string | null; restrictsReads: boolean }[];
  isPublished: boolean;
  /** The OID of its row in pg_publication_rel. */
  publicationEntry: number | null;
  /** It changes whenever the table's rows may have changed with no word in the stream. */
  stamp: string;
}
