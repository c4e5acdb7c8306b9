// Logical replication carries no sequences.
import type { Session } from "../../postgres/session.ts";
import { readAsOwner } from "./as-owner.ts";

export interface SequenceValue {
  name: string;
  value: string;
  called: boolean;
}

export const readSequences = (session: Session): Promise<SequenceValue[]> =>
  session.query<SequenceValue>("select name, value::text, called from pgbaton_group.sequences()");

/**
 * Returns those that it left alone: any that is missing or out of range, and all on a member that takes writes, or that
 * has seen a newer record than `sequence`. That one may have been put past a lost writer's values.
 */
export async function writeSequences(session: Session, values: SequenceValue[], sequence?: number): Promise<string[]> {
  if (values.length === 0) return [];
  const rows = await session.query<{ name: string }>(
    `select name from json_to_recordset($1) given (name text, value bigint, called boolean)
       left join pg_sequence on seqrelid = to_regclass(name)
     where case when value between seqmin and seqmax and pg_sequence_last_value('pgbaton_group.open') is null
         and exists (select from pgbaton_group.state where sequence <= coalesce($2, sequence) for share)
       then setval(seqrelid, value, called) is null else true end`,
    [JSON.stringify(values), sequence ?? null],
  );
  return rows.map(({ name }) => name);
}

export async function copySequences(values: SequenceValue[], to: Session, sequence?: number): Promise<void> {
  const held = new Map((await readSequences(to)).map((one) => [one.name, one]));
  const differs = ({ name, value, called }: SequenceValue) =>
    held.has(name) && (held.get(name)?.value !== value || held.get(name)?.called !== called);
  await writeSequences(to, values.filter(differs), sequence);
}

const USES = `
  select s.seqrelid::regclass::text as name, s.seqincrement > 0 as rising, a.attrelid::regclass::text as relation, quote_ident(a.attname) as column
  from pg_sequence s, lateral (
    select refobjid, refobjsubid from pg_depend where objid = s.seqrelid and classid = 'pg_class'::regclass and deptype in ('a', 'i')
    union select adrelid, adnum from pg_depend join pg_attrdef d on d.oid = objid
    where refobjid = s.seqrelid and classid = 'pg_attrdef'::regclass) use
    join pg_attribute a on (a.attrelid, a.attnum) = (use.refobjid, use.refobjsubid)
  where a.atttypid = any('{int2,int4,int8,numeric}'::regtype[]) and a.attrelid in (select relid from pgbaton_group.tables)`;

/** By sequence, the furthest of its own value and those in the columns that it feeds. */
export async function furthestValues(session: Session): Promise<Map<string, bigint>> {
  const uses = await session.query<{ name: string; rising: boolean; relation: string; column: string }>(USES);
  const values = new Map((await readSequences(session)).map(({ name, value }) => [name, BigInt(value)]));
  for (const { name, rising, relation, column } of uses) {
    const [row] = await readAsOwner<{ last: string | null }>(
      session,
      relation,
      `select trunc(${rising ? "max" : "min"}(${column})::numeric)::text as last from ${relation}`,
    );
    const held = values.get(name);
    if (row?.last && held !== undefined && BigInt(row.last) > held === rising) values.set(name, BigInt(row.last));
  }
  return values;
}

/** For ids that the lost writer handed out, and that never arrived. */
export const LEAP = 10_000;

/** Without the writer: past every value in the columns that each feeds, and then a leap further. */
export async function outrunSequences(session: Session): Promise<void> {
  const values = await furthestValues(session);
  await session.query(
    `select setval(seqrelid, greatest(seqmin, least(seqmax,
       value + case when seqcycle then 0 else seqincrement * least(${LEAP}, floor((seqmax::numeric - seqmin) / abs(seqincrement) / 100)) end))::bigint)
     from unnest($1::text[], $2::numeric[]) given (name, value) join pg_sequence on seqrelid = to_regclass(name)`,
    [[...values.keys()], [...values.values()].map(String)],
  );
}
