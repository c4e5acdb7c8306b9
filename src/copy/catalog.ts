// The tables and foreign keys of one side.
import { displayName, matchKey, sqlName, type TableName } from "../logical/names.ts";
import type { BulkSession } from "../postgres/bulk-session.ts";
import { quoteName } from "../postgres/quote.ts";
import { append } from "../runtime/multimap.ts";

export interface Column {
  name: string;
  type: string;
  /** The type under any domains, without its length. */
  base: string;
  /** The most characters, if there is a limit. */
  length: number | null;
  typeSchema: string;
  /** Its binary form means the same on every server. */
  portable: boolean;
  generated: boolean;
  /** The columns that it is generated from. */
  inputs: string[];
  notNull: boolean;
  /** It is part of a unique index. */
  unique: boolean;
  alwaysIdentity: boolean;
  sequence: TableName | null;
}

export interface Table extends TableName {
  oid: number;
  partitioned: boolean;
  partition: boolean;
  parents: number[];
  /** At any depth. They are no tables of the catalog, since their rows lie on another server. */
  foreignPartitions: TableName[];
  ofExtension: boolean;
  columns: Column[];
  /** The primary key, or else a unique key that holds no null. Empty if it has neither. */
  key: string[];
}

export interface ForeignKey {
  name: string;
  child: Table;
  parent: Table;
  columns: string[];
  parentColumns: string[];
  deferrable: boolean;
  definition: string;
  comment: string | null;
}

/** A view, a materialized view or a foreign table, none of whose rows are copied. */
export interface View extends TableName {
  foreign: boolean;
  columns: string[];
}

export const INTEGERS = ["smallint", "integer", "bigint"];
export const isText = (base: string): boolean => /^(text|character varying|bpchar|.*\.citext)$/.test(base);

export const OWN_SCHEMAS = ["pgbaton", "pgbaton_group", "pgbaton_once", "pgbaton_sync"];
export const USER_SCHEMA = `n.nspname !~ '^(pg_.*|information_schema|${OWN_SCHEMAS.join("|")})$'`;

const names = (relation: string, numbers: string) => `array(
  select attname::text from unnest(${numbers}) with ordinality k (number, place)
  join pg_attribute on attrelid = ${relation} and attnum = number order by place)`;

/** Before Postgres 15 the column itself depends on them, and since then its expression does. */
const INPUTS = `array(
  select refobjsubid from pg_depend where refclassid = 'pg_class'::regclass and refobjid = a.attrelid and refobjsubid not in (0, a.attnum)
    and (classid = refclassid and objid = a.attrelid and objsubid = a.attnum
      or classid = 'pg_attrdef'::regclass and objid = (select oid from pg_attrdef where adrelid = a.attrelid and adnum = a.attnum)))`;

const TABLES = `
  with recursive bases (oid, base, modifier) as (
    select oid, oid, -1 from pg_type where typtype <> 'd'
    union all
    select t.oid, base, greatest(typtypmod, modifier) from pg_type t join bases b on typtype = 'd' and typbasetype = b.oid
  ), sequences as (
    select distinct on (relation, number) relation, number, json_build_object('schema', nspname, 'name', relname) as sequence
    from (
      select refobjid, refobjsubid, objid, 2 from pg_depend
      where classid = 'pg_class'::regclass and refclassid = classid and deptype in ('a', 'i')
      union all
      select adrelid, adnum, refobjid, 1 from pg_attrdef a
      join pg_depend on classid = 'pg_attrdef'::regclass and objid = a.oid and refclassid = 'pg_class'::regclass
    ) uses (relation, number, used, rank)
    join pg_class s on s.oid = used and relkind = 'S' join pg_namespace n on n.oid = relnamespace
    order by relation, number, rank
  ), columns as (
    select attrelid, json_agg(json_build_object(
      'name', attname, 'type', format_type(atttypid, atttypmod), 'base', format_type(base, -1),
      'length', case when t.typname in ('varchar', 'bpchar') then nullif(greatest(atttypmod, modifier), -1) - 4 end,
      'typeSchema', (select nspname from pg_type o join pg_namespace n on n.oid = o.typnamespace where o.oid = atttypid),
      'portable', t.typtype = 'e' or base < 10000 and t.typsend <> 0 and t.typname !~ '^_?(reg|aclitem|xml|money|pg_)',
      'inputs', case attgenerated when '' then '{}' else ${names("a.attrelid", INPUTS)} end,
      'notNull', attnotnull or (select typnotnull from pg_type where oid = atttypid),
      'unique', exists (select from pg_index where indrelid = attrelid and indisunique and (attnum = any (indkey)
        or indexprs is not null and exists (select from pg_depend
          where classid = 'pg_class'::regclass and objid = indexrelid and refobjid = attrelid and refobjsubid = attnum))),
      'generated', attgenerated <> '', 'alwaysIdentity', attidentity = 'a', 'sequence', sequence) order by attnum) as columns
    from pg_attribute a join bases b on b.oid = atttypid join pg_type t on t.oid = base
    left join sequences on relation = attrelid and number = attnum
    where attrelid in (select oid from pg_class where oid >= 16384 and relkind in ('r', 'p')) and attnum > 0 and not attisdropped
    group by attrelid
  ), foreign_parts (oid, part) as (
    select c.oid, jsonb_build_object('schema', nspname, 'name', relname)
    from pg_class c join pg_namespace n on n.oid = relnamespace where relkind = 'f' and relispartition
    union all
    select inhparent, part from foreign_parts join pg_inherits on inhrelid = oid
  )
  select c.oid, nspname as schema, relname as name, relkind = 'p' as partitioned, relispartition as partition,
    array(select inhparent from pg_inherits where inhrelid = c.oid) as parents,
    exists (select from pg_depend where classid = 'pg_class'::regclass and objid = c.oid and deptype = 'e') as "ofExtension",
    case relkind when 'p' then array(select part from foreign_parts f where f.oid = c.oid) else '{}' end as "foreignPartitions",
    coalesce(columns, '[]') as columns,
    coalesce((
      select ${names("c.oid", "indkey[0:indnkeyatts - 1]")} from pg_index
      where indrelid = c.oid and indisunique and indisvalid and indpred is null and indexprs is null
        and not exists (select from pg_attribute where attrelid = c.oid and attnum = any (indkey) and not attnotnull and not indisprimary)
      order by indisprimary desc, indexrelid limit 1), '{}') as key
  from pg_class c join pg_namespace n on n.oid = relnamespace left join columns on attrelid = c.oid
  where relkind in ('r', 'p') and ${USER_SCHEMA} order by nspname, relname`;

const FOREIGN_KEYS = `
  select conname as name, conrelid as child, confrelid as parent, condeferrable as deferrable,
    ${names("conrelid", "conkey")} as columns, ${names("confrelid", "confkey")} as "parentColumns",
    pg_get_constraintdef(oid) as definition, obj_description(oid, 'pg_constraint') as comment
  from pg_constraint where contype = 'f' and conparentid = 0 order by oid`;

const VIEWS = `
  select nspname as schema, relname as name, relkind = 'f' as foreign,
    array(select attname::text from pg_attribute where attrelid = c.oid and attnum > 0 and relkind <> 'f') as columns
  from pg_class c join pg_namespace n on n.oid = relnamespace where relkind in ('v', 'm', 'f') and ${USER_SCHEMA}
    and not exists (select from pg_depend where classid = 'pg_class'::regclass and objid = c.oid and deptype = 'e')
  order by 1, 2`;

export class Catalog {
  readonly #partitions = new Map<Table, Table[]>();
  readonly #byName: Map<string, Table>;
  readonly #byOid: Map<number, Table>;
  readonly foreignKeys: ForeignKey[];

  constructor(
    readonly tables: Table[],
    keys: (Omit<ForeignKey, "child" | "parent"> & { child: number; parent: number })[],
    readonly searchPath: string[],
    readonly views: View[],
  ) {
    this.#byName = new Map(tables.map((table) => [matchKey(table), table]));
    this.#byOid = new Map(tables.map((table) => [table.oid, table]));
    for (const table of tables.filter(({ partition }) => partition))
      for (const whole of this.lineage(table).slice(1)) append(this.#partitions, whole, table);
    this.foreignKeys = keys.flatMap((key) => {
      const child = this.#byOid.get(key.child);
      const parent = this.#byOid.get(key.parent);
      return child && parent ? [{ ...key, child, parent }] : [];
    });
  }

  find(name: TableName): Table | undefined {
    return this.#byName.get(matchKey(name));
  }

  /** The table and all that it inherits from, nearest first. */
  lineage(table: Table): Table[] {
    return [table, ...table.parents.flatMap((oid) => this.#byOid.get(oid) ?? []).flatMap((one) => this.lineage(one))];
  }

  root(table: Table): Table {
    return (table.partition && this.lineage(table).at(-1)) || table;
  }

  /** Whether every row of `part` is a row of `whole`. */
  covers(whole: Table, part: Table): boolean {
    return whole === part || (part.partition && this.lineage(part).includes(whole));
  }

  overlap(one: Table, other: Table): boolean {
    return this.covers(one, other) || this.covers(other, one);
  }

  /** The table with its partitions, at any depth. */
  family(table: Table): Table[] {
    return [table, ...(this.#partitions.get(table) ?? [])];
  }
}

/** Its own rows: those of its partitions, and not those of tables that inherit from it. */
export const rowsOf = (table: Table): string => (table.partitioned ? "" : "only ") + sqlName(table);

export const findColumn = (table: Table, name: string | undefined): Column | undefined =>
  table.columns.find((column) => column.name === name);
export const columnLabel = (table: Table, column: string): string => `${displayName(table)}.${column}`;
export const columnSql = (table: Table, column: string): string => `${quoteName(table.name)}.${quoteName(column)}`;

/** Within `read`, Postgres prints every name with its schema. Clauses and triggers need the role's own search path. */
export async function qualified<T>(session: BulkSession, read: () => Promise<T>): Promise<T> {
  await session.query("set local search_path = pg_catalog");
  const result = await read();
  await session.query(session.usersSearchPath);
  return result;
}

export async function readCatalog(session: BulkSession): Promise<Catalog> {
  const [path] = await session.query<{ schemas: string[] }>("select current_schemas(false)::text[] as schemas");
  return qualified(
    session,
    async () =>
      new Catalog(
        await session.query(TABLES),
        await session.query(FOREIGN_KEYS),
        path?.schemas ?? [],
        await session.query(VIEWS),
      ),
  );
}
