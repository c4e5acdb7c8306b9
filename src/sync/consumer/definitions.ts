// The tables that the consumer should be following now.
import type { Session } from "../../postgres/session.ts";
import { digest } from "../../runtime/digest.ts";
import { readCatalog } from "../database/catalog.ts";
import type { CatalogTable } from "../model/catalog.ts";
import { resolveTables } from "../model/resolve.ts";
import type { Declaration } from "../model/settings.ts";
import { CLIENTS, findTable, isOwnTable, readingOf, type SyncedTable } from "../model/tables.ts";

export interface Definitions {
  tables: SyncedTable[];
  catalog: CatalogTable[];
  /** While it stays the same, the stream tells all that happens to the tables. */
  stamp: string;
}

export async function readDefinitions(session: Session): Promise<Definitions> {
  const [row] = await session.query<{ spec: Declaration }>("select spec from pgbaton_sync.declaration");
  if (!row) throw new Error("the operator has not set the database up yet");
  const declared = [CLIENTS, ...row.spec.tables];
  // The operator publishes a table last, once the consumer may read it.
  const published = (await readCatalog(session, declared)).filter(({ isPublished }) => isPublished);
  // On a new writer it publishes this one last of all. Until then, the others would seem to have left the sync.
  if (!published.some(isOwnTable)) throw new Error("the operator has not published the tables yet");
  const { tables } = resolveTables(declared, published);
  const catalog = published.filter((table) => findTable(tables, table));
  const read = tables.map((table) => ({ ...table, declared: readingOf(table.declared) }));
  return { tables, catalog, stamp: digest([read, catalog.map(({ stamp }) => stamp)]) };
}
