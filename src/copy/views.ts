// Materialized views are never copied, since no rule would mask them. They are computed again from the target's rows.
import { displayName, matchKey, sqlName, type TableName } from "../logical/names.ts";
import type { BulkSession } from "../postgres/bulk-session.ts";

type View = TableName & { populated: boolean };

/** Those that read the tables, directly or not, each after those that it reads. */
const READERS = `
  with recursive readers (oid, depth) as (
    select to_regclass(name)::oid, 0 from unnest($1::text[]) name
    union
    select ev_class, depth + 1 from readers r
    join pg_catalog.pg_depend on refclassid = 'pg_class'::regclass and refobjid = r.oid and classid = 'pg_rewrite'::regclass
    join pg_catalog.pg_rewrite w on w.oid = objid and ev_class <> r.oid and ev_type = '1' and depth < 100
  )
  select nspname as schema, relname as name, relispopulated as populated
  from readers join pg_catalog.pg_class c using (oid) join pg_catalog.pg_namespace n on n.oid = relnamespace
  where relkind = 'm' group by 1, 2, 3 order by max(depth)`;

/** Those that hold rows on either side. */
export async function refreshViews(
  source: BulkSession,
  target: BulkSession,
  tables: TableName[],
  warn: (message: string) => void,
): Promise<void> {
  const names = [tables.map(sqlName)];
  const filled = new Set((await source.query<View>(READERS, names)).filter(({ populated }) => populated).map(matchKey));
  for (const view of await target.query<View>(READERS, names)) {
    if (!view.populated && !filled.has(matchKey(view))) continue;
    const refusal = await target.attempt(`refresh materialized view ${sqlName(view)}`);
    if (refusal) warn(`The materialized view ${displayName(view)} was not refreshed: ${refusal.message}.`);
  }
}
