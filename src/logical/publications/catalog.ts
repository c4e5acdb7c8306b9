import type { Session } from "../../postgres/session.ts";
import type { Demands } from "./identity.ts";

export interface CatalogEntry extends Demands {
  /** The row filter as Postgres prints it. */
  filter?: string;
}

export interface CatalogPublication {
  name: string;
  allTables: boolean;
  viaRoot: boolean;
  operations: string[];
  schemas: string[];
  entries: Map<number, CatalogEntry>;
}

const PUBLICATIONS = `
  select oid, pubname as name, puballtables as "allTables", pubviaroot as "viaRoot",
    array_remove(array[case when pubinsert then 'insert' end, case when pubupdate then 'update' end,
                       case when pubdelete then 'delete' end, case when pubtruncate then 'truncate' end], null) as operations,
    array(select nspname::text from pg_publication_namespace join pg_namespace n on n.oid = pnnspid
          where pnpubid = p.oid) as schemas
  from pg_publication p`;

const ENTRIES = String.raw`
  select prpubid as publication, prrelid as oid, pg_get_expr(prqual, prrelid) as filter,
    case when prqual is not null then
      array(select attname::text from pg_attribute where attrelid = prrelid and attnum in
              (select found[1]::int from regexp_matches(prqual::text, ':varattno (\d+)', 'g') found)) end as "filterColumns",
    case when prattrs is not null then
      array(select attname::text from pg_attribute where attrelid = prrelid and attnum = any(prattrs)) end as columns
  from pg_publication_rel`;

interface EntryRow {
  publication: number;
  oid: number;
  filter: string | null;
  filterColumns: string[] | null;
  columns: string[] | null;
}

export async function readPublications(session: Session): Promise<CatalogPublication[]> {
  const rows = await session.query<Omit<CatalogPublication, "entries"> & { oid: number }>(PUBLICATIONS);
  const byOid = new Map(rows.map(({ oid, ...row }) => [oid, { ...row, entries: new Map<number, CatalogEntry>() }]));
  for (const { publication, oid, filter, filterColumns, columns } of await session.query<EntryRow>(ENTRIES)) {
    const entry = { filter: filter ?? undefined, filterColumns: filterColumns ?? [], columns: columns ?? undefined };
    byOid.get(publication)?.entries.set(oid, entry);
  }
  return [...byOid.values()];
}
