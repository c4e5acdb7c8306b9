// Clears a member for a join that starts, or starts again.
import type { Session } from "../../postgres/session.ts";
import { codeOf } from "../../runtime/errors.ts";
import type { LeftOut } from "../database/left-out.ts";

/** Each as the words that follow DROP. Tables come first, since most other things go with them. */
const OBJECTS = `
  select replace(o.type, 'statistics object', 'statistics') || ' ' || o.identity as object,
    d.classid = 'pg_class'::regclass and d.objid in (select relid from pgbaton_group.received) as received,
    d.classid = 'pg_class'::regclass and d.objid in (
      select relid from pgbaton_group.tables t join pg_class c on c.oid = t.relid
      where not carried and relkind = 'r' and relpersistence = 'p') as excluded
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
  for (const { object, received, excluded } of await objectsIn(session)) {
    const replaced = replace && !excluded && (received || theirs.has(object));
    if (!replaced && (!baseline || baseline.has(object))) continue;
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
