// Compares two databases' schemas by what they mean, since Postgres 13 to 18 print them differently.
import type { GroupSpec } from "../../api/group-spec.ts";
import { meanTheSame } from "../../postgres/meaning.ts";
import { quoteText } from "../../postgres/quote.ts";
import type { Session } from "../../postgres/session.ts";
import { readAdjustments } from "./adjustments.ts";
import { readLeftOut, type LeftOut } from "./left-out.ts";
import { readIfInstalled, readRoleNames } from "./role-names.ts";
import { BY_INDEX } from "./sessions.ts";

interface Definition {
  /** Compared as text. */
  facts: string;
  /** A statement that holds its expressions. */
  code: string;
}

export type Schema = Map<string, Definition>;

const json = (value: unknown) => `${quoteText(JSON.stringify(value))}::jsonb`;

interface Scope extends LeftOut {
  /** A member that receives only part of the data cannot keep every NOT NULL and foreign key. */
  whole: boolean;
}

/** It describes a follower as it will be once its adjustments are undone, and roles by the group's names. */
const description = (
  version: number,
  { schemas, extensions, whole }: Scope,
  groupNames: object,
  adjustments: object,
) => {
  const nameOf = (role: string) =>
    `coalesce(${json(groupNames)} ->> pg_get_userbyid(${role})::text, pg_get_userbyid(${role})::text)`;
  return `
  with spaces as materialized (
    select oid from pg_namespace where nspname !~ '^(pg_|pgbaton(_group|_once)?$|information_schema$)' and not ${json(schemas)} ? nspname),
  adjusted as materialized (select * from jsonb_to_recordset(${json(adjustments)}) given (kind text, objid oid, name name, value text)),
  foreign_objects as materialized (select objid from pg_depend where deptype = 'e'),
  relations as materialized (
    select *, oid::regclass::text as name from pg_class
    where relnamespace in (table spaces) and oid not in (table foreign_objects) and relkind in ('r', 'p', 'v', 'm', 'f', 'c', 'S'))
  select case relkind when 'v' then 'view ' when 'm' then 'view ' when 'c' then 'type ' when 'S' then 'sequence ' else 'table ' end || name as item,
    concat_ws(' ', relkind, case when relkind <> 'S' then relpersistence end, ${nameOf("relowner")}, relrowsecurity,
      relforcerowsecurity or oid in (select objid from adjusted where kind = 'row security'),
      (select string_agg(inhparent::regclass::text, ',' order by inhseqno) from pg_inherits where inhrelid = r.oid),
      (select concat_ws(' ', seqtypid::regtype, seqincrement, seqmin, seqmax, seqcycle) from pg_sequence where seqrelid = r.oid)) as facts,
    concat('create table t () partition by ' || pg_get_partkeydef(oid) || ';', 'create table t partition of p ' || pg_get_expr(relpartbound, oid)) as code
  from relations r
  union all
  select 'query of view ' || name, '', pg_get_viewdef(oid) from relations where relkind in ('v', 'm')
  union all
  select format('rule %I on %s', rulename, name), ev_enabled::text, pg_get_ruledef(w.oid)
  from relations r join pg_rewrite w on ev_class = r.oid where rulename <> '_RETURN'
  union all
  select format('column %s.%I', name, attname), concat_ws(' ', format_type(atttypid, atttypmod), attidentity, attgenerated,
      (select collname from pg_collation where oid = attcollation), case when ${String(whole)} then attnotnull end),
    (select 'select ' || pg_get_expr(adbin, adrelid) from pg_attrdef where (adrelid, adnum) = (attrelid, attnum))
  from relations r join pg_attribute on attrelid = r.oid
  where attnum > 0 and not attisdropped and relkind <> 'S'
  union all
  select 'index ' || indexrelid::regclass, '', pg_get_indexdef(indexrelid) from relations r join pg_index on indrelid = r.oid where indisvalid
  union all
  select format('constraint %I on %s', conname, coalesce(name, contypid::regtype::text)), '',
    'alter table t add ' || regexp_replace(pg_get_constraintdef(c.oid), ' NOT VALID$', '')
  from pg_constraint c left join relations r on conrelid = r.oid
  where contype not in ('n', 't') and conparentid = 0 and (contype <> 'f' or ${String(whole)})
    and (r.oid is not null or contypid <> 0 and connamespace in (table spaces) and contypid not in (table foreign_objects))
  union all
  select format('constraint %I on %s', name, t.oid::regtype), '', 'alter table t add ' || regexp_replace(value, ' NOT VALID$', '')
  from adjusted join pg_type t on t.oid = objid where kind = 'domain check'
  union all
  select format('trigger %I on %s', tgname, r.name), coalesce(a.value, tgenabled::text), pg_get_triggerdef(t.oid)
  from relations r join pg_trigger t on tgrelid = r.oid left join adjusted a on (a.kind, a.objid, a.name) = ('trigger', tgrelid, tgname)
  where not tgisinternal and tgparentid = 0 and tgname !~ '^!?pgbaton_|^repack_trigger$'
  union all
  select format('policy %I on %s', polname, name),
    concat_ws(' ', polcmd, polpermissive, array(select ${nameOf("nullif(role, 0)")} collate "C" from unnest(polroles) role order by 1)),
    format('select %s, %s', coalesce(pg_get_expr(polqual, polrelid), 'null'), coalesce(pg_get_expr(polwithcheck, polrelid), 'null'))
  from relations r join pg_policy on polrelid = r.oid
  union all
  select 'function ' || oid::regprocedure, concat_ws(' ', md5(prosrc), pg_get_function_result(oid), prosecdef, provolatile,
      case when prosecdef then ${nameOf("proowner")} end,
      (select string_agg(setting, ' ') from unnest(proconfig) setting where setting !~ 'pgbaton_follower"?$')),
    ${version >= 14 ? "'create function f() ' || pg_get_function_sqlbody(oid)" : "null"}
  from pg_proc where pronamespace in (table spaces) and oid not in (table foreign_objects) and prolang <> 12
  union all
  select 'type ' || t.oid::regtype, concat_ws(' ', typtype, format_type(typbasetype, typtypmod), typnotnull,
    (select array_agg(enumlabel order by enumsortorder) from pg_enum where enumtypid = t.oid)), null
  from pg_type t where typtype in ('d', 'e', 'r') and typnamespace in (table spaces) and oid not in (table foreign_objects)
  union all
  select 'extension ' || extname, '', null from pg_extension where not ${json(extensions)} ? extname
  union all
  select format('grant of %s on %s to %s', privilege_type, name, case grantee when 0 then 'public' else ${nameOf("grantee")} end), '', null
  from relations, aclexplode(relacl)
  where grantee <> relowner and privilege_type <> 'MAINTAIN' and pg_get_userbyid(grantee) !~ '^pgbaton'`;
};

/** Which names need their quotes depends on the version's keywords. */
const unquoted = (text: string) =>
  text.replace(/"((?:[^"]|"")*)"/g, (quoted, name: string) =>
    /^[a-z_][a-z0-9_]*$/.test(name) && name !== "char" ? name : quoted,
  );

interface Side {
  session: Session;
  version: number;
}

export async function readSchema({ session, version }: Side, scope: Scope): Promise<Schema> {
  const { renamed } = await readRoleNames(session);
  const groupNames = Object.fromEntries(Object.entries(renamed).map(([group, local]) => [local, group]));
  const rows = await session.queryLast<{ item: string; facts: string; code: string | null }>([
    "set local quote_all_identifiers = on",
    BY_INDEX,
    "set local enable_nestloop = off",
    description(version, scope, groupNames, await readAdjustments(session)),
  ]);
  return new Map(rows.map(({ item, facts, code }) => [unquoted(item), { facts: unquoted(facts), code: code ?? "" }]));
}

/** What the follower has beyond the writer does no harm if it is a grant or an extension. */
export async function differences(writer: Schema, follower: Schema): Promise<string[]> {
  const changed = [];
  for (const [item, { facts, code }] of writer) {
    const held = follower.get(item);
    if (!held) changed.push(`${item} is missing`);
    else if (held.facts !== facts || !(await meanTheSame(code, held.code))) changed.push(`${item} differs`);
  }
  const extra = [...follower.keys()].filter((item) => !writer.has(item) && !/^(grant|extension) /.test(item));
  return [...changed, ...extra.map((item) => `${item} is extra`)];
}

export async function compareSchemas(writer: Side, follower: Side, spec: GroupSpec, whole: boolean): Promise<string[]> {
  const scope = { ...(await readLeftOut(spec, writer.session, follower.session)), whole };
  const [ours, theirs] = await Promise.all([readSchema(writer, scope), readSchema(follower, scope)]);
  // Each of several writers has a MAXVALUE of its own for these.
  const ranged =
    "select relid::regclass::text as name from pgbaton_group.peer_strides s where to_jsonb(s) ->> 'kind' = 'Ranges'";
  for (const { name } of await readIfInstalled<{ name: string }>(writer.session, "peer_strides", ranged)) {
    const item = unquoted(`sequence ${name}`);
    const own = ours.get(item);
    if (own && theirs.has(item)) theirs.set(item, own);
  }
  return differences(ours, theirs);
}
