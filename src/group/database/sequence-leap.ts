// Moves a successor's sequences past the values of a lost writer. See model/sequence-leap.ts.
import { MiB } from "../../api/units.ts";
import { refusalOf, type Session } from "../../postgres/session.ts";
import { furthestPlausible, valueAfterLeap, type SequenceUse } from "../model/sequence-leap.ts";
import { readAsOwner } from "./as-owner.ts";
import { readSequences, writeSequences } from "./sequences.ts";

/** Writes are stopped meanwhile, so a larger table is read only through an index. */
const SCAN_BYTES = 64 * MiB;

/** The columns that each sequence feeds. `most` is the greatest value of one that holds whole numbers. */
const COLUMNS = `
  select s.seqrelid::regclass::text as name, a.attrelid::regclass::text as relation, quote_ident(a.attname) as column,
    (with recursive types (oid, modifier) as (
       select a.atttypid, a.atttypmod union all select typbasetype, typtypmod from types join pg_type using (oid) where typtype = 'd')
     select min(case oid when 'int2'::regtype then 32767 when 'int4'::regtype then 2147483647 when 'int8'::regtype then 9223372036854775807
       when 'numeric'::regtype then case when modifier < 0 then 1e19 else 10::numeric ^ (((modifier - 4) >> 16) - ((((modifier - 4) & 2047) # 1024) - 1024)) - 1 end
       end)::numeric(1000)::text from types) as most,
    family.*
  from pg_sequence s, lateral (
    select refobjid, refobjsubid from pg_depend where objid = s.seqrelid and classid = 'pg_class'::regclass and deptype in ('a', 'i')
    union select adrelid, adnum from pg_depend join pg_attrdef d on d.oid = objid
      where refobjid = s.seqrelid and classid = 'pg_attrdef'::regclass) uses (relid, attnum)
    join pg_attribute a on a.attrelid = uses.relid and a.attnum = uses.attnum, lateral (
    with recursive members (oid) as (select a.attrelid union select inhrelid from pg_inherits join members on inhparent = oid)
    select sum(pg_stat_get_tuples_inserted(c.oid))::text as inserted,
      coalesce(sum(pg_relation_size(c.oid)) filter (where not exists (
        select from pg_index join pg_class i on i.oid = indexrelid join pg_attribute first on (attrelid, attnum) = (indrelid, indkey[0])
        where indrelid = c.oid and first.attname = a.attname and i.relam = 403 and indisvalid and indpred is null)), 0) <= ${SCAN_BYTES} as "isQuick"
    from members join pg_class c using (oid)) family
  where a.attrelid in (select relid from pgbaton_group.tables)`;

interface Column {
  name: string;
  relation: string;
  column: string;
  most: string | null;
  inserted: string;
  isQuick: boolean;
}

const DEFINITIONS = `
  select seqrelid::regclass::text as name, seqincrement::text as increment, case when seqincrement > 0 then seqmax else seqmin end::text as limit
  from pg_sequence`;

/** Null if it has none. Undefined if it cannot be read, which must not hold up a failover. */
async function readFurthest(
  session: Session,
  { relation, column }: Column,
  use: SequenceUse,
): Promise<bigint | null | undefined> {
  const [furthest, within] = use.increment > 0n ? ["max", "<="] : ["min", ">="];
  const query = `select round(${furthest}(${column})::numeric)::text as found from ${relation} where ${column} ${within} ${furthestPlausible(use)}`;
  try {
    const [row] = await readAsOwner<{ found: string | null }>(session, relation, query);
    return row?.found == null ? null : BigInt(row.found);
  } catch (error) {
    refusalOf(error, session);
    return undefined;
  }
}

async function readUse(session: Session, start: SequenceUse, columns: Column[]): Promise<SequenceUse> {
  const use = { ...start };
  const sign = use.increment > 0n ? 1n : -1n;
  // A column that the sequence has outgrown is not fed by it any more.
  const limitOf = ({ most }: Column, { limit, value, furthest = value }: SequenceUse) =>
    most !== null && BigInt(most) < sign * limit && BigInt(most) >= sign * furthest ? sign * BigInt(most) : limit;
  for (const column of columns) {
    use.inserted += BigInt(column.inserted);
    if (column.most === null) {
      use.isUnreadable = true;
      continue;
    }
    const found = column.isQuick
      ? await readFurthest(session, column, { ...start, limit: limitOf(column, start) })
      : undefined;
    if (found === undefined) use.isUntraced = true;
    else if (found !== null && sign * found > sign * (use.furthest ?? use.value)) use.furthest = found;
  }
  for (const column of columns) use.limit = limitOf(column, use);
  return use;
}

export async function leapSequences(session: Session): Promise<void> {
  const columns = await session.query<Column>(COLUMNS);
  const rows = await session.query<Record<"name" | "increment" | "limit", string>>(DEFINITIONS);
  const definitions = new Map(rows.map((row) => [row.name, row]));
  const moved = [];
  for (const { name, value } of await readSequences(session)) {
    const definition = definitions.get(name);
    if (!definition) continue;
    const fed = columns.filter((column) => column.name === name);
    const start = {
      value: BigInt(value),
      increment: BigInt(definition.increment),
      limit: BigInt(definition.limit),
      inserted: 0n,
      isUnreadable: false,
      isUntraced: fed.length === 0,
    };
    moved.push({ name, value: String(valueAfterLeap(await readUse(session, start, fed))), called: true });
  }
  await writeSequences(session, moved);
}
