// Clears a member for a join that starts, or starts again.
import type { Session } from "../../postgres/session.ts";
import { codeOf } from "../../runtime/errors.ts";
import { readAsOwner } from "../database/as-owner.ts";
import type { LeftOut } from "../database/left-out.ts";

/** Each as the words that follow DROP. Tables come first, since most other things go with them. */
const OBJECTS = `
  select replace(o.type, 'statistics object', 'statistics') || ' ' || o.identity as object,
    d.classid = 'pg_class'::regclass and d.objid in (select relid from pgbaton_group.received) as received,
    d.classid = 'pg_class'::regclass and d.objid in (
      select relid from pgbaton_group.tables t join pg_class c on c.oid = t.relid
      where not carried and relkind = 'r' and relpersistence = 'p'
      union select parent from pgbaton_group.tables t join pg_class c on c.oid = t.relid, pg_partition_ancestors(t.relid) parent
      where relkind = 'r' and relpersistence = 'p' group by parent having not bool_or(carried)) as excluded
  from pg_depend d join pg_namespace n on n.oid = d.refobjid, pg_identify_object(d.classid, d.objid, 0) o
  where d.refclassid = 'pg_namespace'::regclass and d.deptype = 'n'
    and n.nspname !~ '^(pg_|pgbaton(_group)?$|information_schema$)' and n.nspname <> all($1) and o.type <> 'extension'
    -- The columns of a partition key depend on their own table, so only the whole object counts.
    and not exists (select from pg_depend e where (e.classid, e.objid, e.objsubid) = (d.classid, d.objid, 0) and e.deptype in ('e', 'i'))
  order by o.type <> 'table'`;

interface Found {
  object: string;
  received: boolean;
  excluded: boolean;
}

/** The tables with rows of their own that would lose a column, or go whole, along with one of the objects in $1. */
const ENDANGERED = `
  with recursive doomed (classid, objid, objsubid) as (
    select d.classid, d.objid, 0 from pg_depend d, pg_identify_object(d.classid, d.objid, 0) o
    where d.refclassid = 'pg_namespace'::regclass and d.deptype = 'n' and o.type || ' ' || o.identity = any($1)
    union select d.classid, d.objid, d.objsubid from doomed join pg_depend d on (refclassid, refobjid) = (doomed.classid, doomed.objid)
    where doomed.objsubid = 0)
  select distinct relid::regclass::text as name from doomed join pgbaton_group.tables on relid = objid join pg_class c on c.oid = relid
  where classid = 'pg_class'::regclass and not carried and relkind = 'r' and relpersistence = 'p' order by 1`;

/** No other member has the rows of a table in spec.exclude. */
async function assertSparesExcluded(session: Session, dropped: string[]): Promise<void> {
  for (const { name } of await session.query<{ name: string }>(ENDANGERED, [dropped]))
    if ((await readAsOwner(session, name, `select from only ${name} limit 1`)).length > 0)
      throw new Error(
        `${name} is in spec.exclude, and would lose data along with a type or a parent table that is replaced. Save its rows, and empty it in the replica role`,
      );
}

/** It went with something that was dropped before it. */
const GONE = ["42P01", "42704", "42883"];

/**
 * The first try drops nothing, unless it may `replace` what the upstream also has. It notes what is left, and a later try
 * drops whatever has come since.
 */
export async function wipe(session: Session, upstream: Session, replace: boolean, { schemas }: LeftOut): Promise<void> {
  const objectsIn = (database: Session) => database.query<Found>(OBJECTS, [schemas]);
  const [state] = await session.query<{ baseline: string[] | null }>("select baseline from pgbaton_group.state");
  const baseline = state?.baseline && new Set(state.baseline);
  const theirs = new Set(replace ? (await objectsIn(upstream)).map(({ object }) => object) : []);
  const found = await objectsIn(session);
  const isReplaced = ({ object, received, excluded }: Found) =>
    replace && !excluded && (received || theirs.has(object));
  if (!baseline && found.some(({ excluded }) => excluded))
    await assertSparesExcluded(
      session,
      found.filter(isReplaced).map(({ object }) => object),
    );
  for (const one of found) {
    const { object } = one;
    if (!isReplaced(one) && (!baseline || baseline.has(object))) continue;
    await session.query(`drop ${object.replace(/^(aggregate .*)\(\)$/s, "$1(*)")} cascade`).catch((error: unknown) => {
      if (!GONE.includes(codeOf(error) ?? "")) throw error;
    });
  }
  const left = (await objectsIn(session)).map(({ object }) => object);
  await session.query("update pgbaton_group.state set baseline = $1, skip = null", [left]);
  await session.query(`
    delete from pgbaton_group.received where not exists (select from pg_class where oid = relid);
    delete from pgbaton_group.history; update pgbaton_group.progress set mark = 0`);
}
