// Reads and copies what plan/globals.ts compares.
import { schemasOf } from "../../group/database/roles.ts";
import { attempt } from "../../postgres/attempt.ts";
import type { Session } from "../../postgres/session.ts";
import { planCreations, planGlobals, type GlobalChange, type Globals } from "../plan/globals.ts";
import { closedSetting } from "./access.ts";

const list = (query: string) => `(select coalesce(json_agg(one), '[]') from (${query}) one)`;
const nameOf = (oid: string) => `case when ${oid} <> 0 then pg_get_userbyid(${oid}) end`;
/** Each side makes its own logins for the links. */
const isCopied = (name: string) => `coalesce(${name} !~ '^(pg_|pgbaton_link_)', true)`;

const GLOBALS = `
  with databases as (select *, to_jsonb(d) as fields from pg_database d where datname = any($1))
  select current_setting('server_version_num')::int / 10000 as version,
    ${list(`
      select r.oid::int8, rolname as name, rolconnlimit as "connectionLimit", rolvaliduntil::text as "validUntil",
        rolpassword as verifier, shobj_description(r.oid, 'pg_authid') as comment,
        json_build_object('superuser', rolsuper, 'inherit', rolinherit, 'createrole', rolcreaterole, 'createdb', rolcreatedb,
          'login', rolcanlogin or ${closedSetting("r.oid", "0")} is not null, 'replication', rolreplication, 'bypassrls', rolbypassrls) as flags
      from pg_authid r where ${isCopied("rolname")} order by r.oid`)} as roles,
    ${list(`
      select rolname as member, pg_get_userbyid(roleid) as role, admin_option as admin,
        case when to_jsonb(m) ? 'set_option' and grantor <> 10 then pg_get_userbyid(grantor) end as grantor,
        coalesce((to_jsonb(m) -> 'inherit_option')::boolean, rolinherit) as inherit,
        coalesce((to_jsonb(m) -> 'set_option')::boolean, true) as set
      from pg_auth_members m join pg_roles r on r.oid = member where ${isCopied("rolname")} order by admin_option`)} as memberships,
    ${list(`
      select datname as name, pg_get_userbyid(datdba) as owner, datistemplate as "isTemplate",
        coalesce(${closedSetting("0", "d.oid")}, datconnlimit) as "connectionLimit", shobj_description(d.oid, 'pg_database') as comment,
        json_build_object('encoding', pg_encoding_to_char(encoding), 'lc_collate', datcollate, 'lc_ctype', datctype,
          'locale_provider', case datlocprovider when 'i' then 'icu' when 'b' then 'builtin' else 'libc' end,
          case datlocprovider when 'b' then 'builtin_locale' else 'icu_locale' end, coalesce(fields ->> 'datlocale', fields ->> 'daticulocale'),
          'icu_rules', fields ->> 'daticurules') as locale
      from databases d`)} as databases,
    ${list(`
      select role, datname as database, split_part(setting, '=', 1) as name, substr(setting, strpos(setting, '=') + 1) as value
      from pg_db_role_setting left join databases d on d.oid = setdatabase, unnest(setconfig) setting, lateral (select ${nameOf("setrole")}) named (role)
      where (setdatabase = 0 or datname is not null) and ${isCopied("role")} and setting !~ '^pgbaton\\.'
        -- A group sets these on a follower, for its workers.
        and not (setdatabase <> 0 and role is not distinct from 'postgres')`)} as settings,
    ${list(`
      select target as on, role, privilege_type as privilege, bool_or(is_grantable) as grantable
      from (select format('database %I', datname), coalesce(datacl, acldefault('d', datdba)) from databases
            union all select format('parameter %s', parname), paracl from pg_parameter_acl) objects (target, acl),
        aclexplode(acl), lateral (select ${nameOf("grantee")}) named (role)
      where coalesce(role !~ '^pgbaton_link_', true) and not (target ~ '^parameter' and grantee = 10) group by 1, 2, 3`)} as grants`;

/** The settings whose elements Postgres quotes, and which ALTER … SET therefore does not take as one literal. */
const LISTS = /^(search_path|temp_tablespaces|\w+_preload_libraries)$/i;

type Found = Omit<Globals, "settings"> & {
  settings: (Omit<Globals["settings"][number], "values"> & { value: string })[];
};

async function readGlobals(session: Session, databases: string[]): Promise<Globals> {
  const [found] = await session.query<Found>(GLOBALS, [databases], "upgrade globals");
  if (!found) throw new Error("the server returned nothing");
  const settings = found.settings.map(({ value, ...setting }) => ({
    ...setting,
    values: LISTS.test(setting.name) ? schemasOf(value).filter(Boolean) : [value],
  }));
  return { ...found, settings };
}

async function applyChanges(session: Session, changes: GlobalChange[]): Promise<string[]> {
  const refused: string[] = [];
  for (const { what, statements, otherwise } of changes) {
    let refusal = await attempt(session, statements);
    if (refusal && otherwise) refusal = await attempt(session, otherwise);
    if (refusal) refused.push(`${what}: ${refusal}`);
  }
  return refused;
}

/** Keeps the follower's roles and databases equal to those of the side that serves. */
export class GlobalsMirror {
  /** No statement tells of a role's new name, so it is known by its oid. */
  #seen = { version: 0, names: new Map<number, string>() };

  /** Resolves with what the target refused. */
  async copy(source: Session, target: Session, linked: string[]): Promise<string[]> {
    const databases = [...new Set([...linked, "postgres"])];
    const [wanted, found] = await Promise.all([readGlobals(source, databases), readGlobals(target, databases)]);
    const formerNames = this.#seen.version === wanted.version ? this.#seen.names : new Map<number, string>();
    const creations = planCreations(wanted, found, formerNames);
    const refused = await applyChanges(target, creations);
    this.#seen = { version: wanted.version, names: new Map(wanted.roles.map(({ oid, name }) => [oid, name])) };

    const changes = planGlobals(wanted, creations.length > 0 ? await readGlobals(target, databases) : found);
    if (changes.length === 0) return refused;
    await applyChanges(target, changes);
    // One change can undo another, as a new owner does the grants, or need another that came after it.
    return [...refused, ...(await applyChanges(target, planGlobals(wanted, await readGlobals(target, databases))))];
  }
}
