import type { DeclaredTable } from "../../api/sync-spec.ts";
import type { Session } from "../../postgres/session.ts";
import type { CatalogTable } from "../model/catalog.ts";
import { PUBLICATION, SCHEMA } from "../model/names.ts";
import { nameOf } from "../model/tables.ts";

const BASE_TYPE = `
  with recursive unwrapped (oid, is_array, depth) as (
    select a.atttypid, false, 0
    union all
    select case when typtype = 'd' then typbasetype else typelem end, is_array or typtype <> 'd', depth + 1
    from unwrapped join pg_type using (oid) where typtype = 'd' or typcategory = 'A')
  select oid, typname, typtype, is_array from unwrapped join pg_type using (oid) order by depth desc limit 1`;

const SEQUENCES = `
  select coalesce(json_agg(json_build_object('schema', nspname, 'name', relname)), '[]')
  from pg_attrdef d join pg_depend on (classid, objid, refclassid) = ('pg_attrdef'::regclass, d.oid, 'pg_class'::regclass)
    join pg_class s on s.oid = refobjid and s.relkind = 'S' join pg_namespace sn on sn.oid = s.relnamespace
  where (adrelid, adnum) = (a.attrelid, a.attnum)`;

const COLUMNS = `
  select coalesce(json_agg(json_build_object(
      'name', attname, 'type', format_type(atttypid, atttypmod), 'typeOid', atttypid::int8,
      'typeSchema', (select nspname from pg_type t join pg_namespace tn on tn.oid = typnamespace where t.oid = atttypid),
      'baseType', base.typname, 'isBuiltIn', base.oid < 10000, 'isArray', base.is_array, 'notNull', attnotnull,
      'hasDefault', atthasdef or attidentity <> '', 'isGenerated', attgenerated <> '', 'isIdentity', attidentity <> '',
      'sequences', case when atthasdef then (${SEQUENCES}) else '[]' end) order by attnum), '[]') as list,
    string_agg(concat(attnum, case when base.typtype = 'e' then
      (select json_object_agg(oid, enumlabel order by oid) from pg_enum where enumtypid = base.oid) end), ' ' order by attnum) as stamp
  from pg_attribute a, lateral (${BASE_TYPE}) base where attrelid = c.oid and attnum > 0 and not attisdropped`;

const indexColumns = (relation: string, which: string) => `array(
  select attname::text from pg_index, unnest(indkey[0:indnkeyatts - 1]) with ordinality k (number, place), pg_attribute
  where indrelid = ${relation} and ${which} and indimmediate and indisvalid and (attrelid, attnum) = (indrelid, number) order by place)`;

/** Postgres 18 refuses the updates of such a table once it is published. */
const IDENTIFIED_BY_GENERATED = `
  relreplident in ('f', 'i') and current_setting('server_version_num')::int >= 180000 and exists (
    select from pg_attribute g where g.attrelid = m.oid and g.attgenerated <> '' and not g.attisdropped
      and (relreplident = 'f' or g.attname = any(${indexColumns("m.oid", "indisreplident")})))`;

/** The table and its partitions. pg_partition_tree would wait for their locks. */
const FAMILY = `
  with recursive family (oid) as (select c.oid union all select inhrelid from pg_inherits join family on inhparent = family.oid)
  select bool_and(relpersistence = 'p') as is_logged,
    string_agg(concat(m.oid, '/', relfilenode), ' ' order by m.oid) as stamp,
    coalesce(array_agg(m.oid::regclass::text) filter (where relreplident = 'n' or relreplident = 'i'
      and not ${indexColumns("m.oid", "indisreplident")} @> key.columns or ${IDENTIFIED_BY_GENERATED}), '{}') as unidentified
  from family join pg_class m using (oid)`;

const REFERENCES = `
  select coalesce(json_agg(json_build_object('column', own.attname, 'targetColumn', theirs.attname,
    'target', json_build_object('schema', nspname, 'name', relname)) order by conname), '[]')
  from pg_constraint join pg_class t on t.oid = confrelid join pg_namespace tn on tn.oid = t.relnamespace
    join pg_attribute own on (own.attrelid, own.attnum) = (conrelid, conkey[1])
    join pg_attribute theirs on (theirs.attrelid, theirs.attnum) = (confrelid, confkey[1])
  where conrelid = c.oid and contype = 'f' and conparentid = 0 and cardinality(conkey) = 1`;

const POLICIES = `
  select coalesce(json_agg(json_build_object('name', polname, 'comment', obj_description(p.oid, 'pg_policy'),
    'restrictsReads', not polpermissive and polcmd in ('r', '*') and 0 = any(polroles)) order by polname), '[]')
  from pg_policy p where polrelid = c.oid`;

const PUBLISHED = `pg_publication_rel r join pg_publication p on p.oid = prpubid and pubname = '${PUBLICATION}'`;

// An update of the publication's row changes its xmin, even if the next one undoes it.
const TABLES = `
  select c.oid, nspname as schema, relname as name, relkind as kind, is_logged as "isLogged", relispartition as "isPartition",
    relkind = 'r' and exists (select from pg_inherits where inhrelid = c.oid union all select from pg_inherits where inhparent = c.oid) as inherits,
    columns.list as columns, key.columns as key, unidentified, (${REFERENCES}) as "references",
    relrowsecurity as "rowSecurity", (${POLICIES}) as policies, published.stamp is not null as "isPublished",
    published.entry as "publicationEntry",
    concat_ws(';', family.stamp, columns.stamp, published.stamp) as stamp
  from pg_class c join pg_namespace n on n.oid = relnamespace,
    lateral (select ${indexColumns("c.oid", "indisprimary")} as columns) key,
    lateral (${COLUMNS}) columns, lateral (${FAMILY}) family,
    lateral (select min(concat(r.oid, '/', p.xmin)) as stamp, min(r.oid) as entry from ${PUBLISHED} where prrelid = c.oid) published
  where c.oid = any(array(
    select d.oid from unnest($1::name[], $2::name[]) wanted (schema, name) join pg_namespace dn on dn.nspname = wanted.schema
      join pg_class d on (d.relname, d.relnamespace) = (wanted.name, dn.oid)
    union select prrelid from ${PUBLISHED}
    union select polrelid from pg_policy where polname ~ '^${SCHEMA}_'))
  order by c.oid`;

/** The declared tables, and those that still have the sync's policies or are in its publication. It locks none of them. */
export function readCatalog(session: Session, declaration: DeclaredTable[]): Promise<CatalogTable[]> {
  const names = declaration.flatMap((declared) => nameOf(declared) ?? []);
  const values = [names.map(({ schema }) => schema), names.map(({ name }) => name)];
  return session.query<CatalogTable>(TABLES, values, "sync catalog");
}

const STILL_PUBLISHED = `
  select count(*)::int as count from unnest($1::oid[], $2::name[], $3::name[]) known (entry, schema, name)
  where (select (nspname, relname) = (known.schema, known.name)
    from pg_publication_rel r join pg_class c on c.oid = prrelid join pg_namespace n on n.oid = relnamespace where r.oid = entry)`;

/** Whether each table has kept its name, and has not left the publication even for a moment. It is far cheaper than `readCatalog`. */
export async function areStillPublished(session: Session, tables: CatalogTable[]): Promise<boolean> {
  const entries = tables.map(({ publicationEntry }) => publicationEntry);
  const values = [entries, tables.map(({ schema }) => schema), tables.map(({ name }) => name)];
  const [row] = await session.query<{ count: number }>(STILL_PUBLISHED, values, "still published");
  return row?.count === tables.length;
}
