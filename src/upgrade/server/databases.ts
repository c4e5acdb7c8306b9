// Which of a server's databases an upgrade links, and what a group leaves out of each.
import { dropSubscription } from "../../group/database/subscriptions.ts";
import { attempt } from "../../postgres/attempt.ts";
import { quoteName, quoteText } from "../../postgres/quote.ts";
import type { Session } from "../../postgres/session.ts";

/** Whether the session's database holds anything that neither initdb nor pgbaton made. */
export const HOLDS_OBJECTS = `(
  exists (select from pg_depend d join pg_namespace n on n.oid = refobjid
          where refclassid = 'pg_namespace'::regclass and objid >= 16384 and nspname !~ '^(pg_(toast_)?temp_|pgbaton(_group|_lookup)?$)')
  or exists (select from pg_namespace where oid >= 16384 and nspname !~ '^(pg_|public$|pgbaton(_group|_lookup)?$)')
  or exists (select from pg_largeobject_metadata)
  or exists (select from pg_replication_slots where database = current_database() and not temporary))`;

/** Ask it in the database postgres, which is linked only once somebody has used it. */
export async function listDatabases(session: Session, linked: string[]): Promise<string[]> {
  const rows = await session.query<{ name: string }>(
    `select datname as name from pg_database
     where datallowconn and datconnlimit <> -2 and datname <> 'template1' and (datname <> 'postgres' or datname = any($1) or ${HOLDS_OBJECTS})
     order by 1`,
    [linked],
  );
  return rows.map(({ name }) => name);
}

/** For one that the side which serves no longer has. `inside` opens a session in it. */
export async function dropDatabase(
  server: Session,
  name: string,
  inside: (use: (session: Session) => Promise<void>) => Promise<void>,
): Promise<void> {
  const subscriptions = await server.query<{ subname: string }>(
    "select subname from pg_subscription join pg_database d on d.oid = subdbid where datname = $1",
    [name],
  );
  for (const { subname } of subscriptions) await inside((session) => dropSubscription(session, subname));
  await attempt(server, [`alter database ${quoteName(name)} is_template false`]);
  await server.execute(`drop database if exists ${quoteName(name)} with (force)`);
}

const USER_MAPPINGS = `
  select srvname as server, case when umuser <> 0 then pg_get_userbyid(umuser) end as role, coalesce(umoptions, '{}') as options
  from pg_user_mapping join pg_foreign_server s on s.oid = umserver`;

interface UserMapping {
  server: string;
  role: string | null;
  options: string[];
}

/** A join reads the schema as a role that may not see their options, which hold the passwords. */
export async function copyUserMappings(source: Session, target: Session): Promise<string[]> {
  const wanted = await source.query<UserMapping>(USER_MAPPINGS);
  const held = wanted.length > 0 ? await target.query<UserMapping>(USER_MAPPINGS) : [];
  const refused: string[] = [];
  for (const { server, role, options } of wanted) {
    const found = held.find((one) => one.server === server && one.role === role);
    // One that is missing is on its way.
    if (!found || String(found.options.toSorted()) === String(options.toSorted())) continue;
    const nameOf = (option: string) => option.slice(0, option.indexOf("="));
    const alter = `alter user mapping for ${role === null ? "public" : quoteName(role)} server ${quoteName(server)} options`;
    const refusal = await attempt(target, [
      ...found.options.map((one) => `${alter} (drop ${quoteName(nameOf(one))})`),
      ...options.map((one) => `${alter} (add ${quoteName(nameOf(one))} ${quoteText(one.slice(one.indexOf("=") + 1))})`),
    ]);
    if (refusal) refused.push(`the user mapping for server ${server}: ${refusal}`);
  }
  return refused;
}
