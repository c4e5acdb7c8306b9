// The two logins of a sync's pods.
import { attempt } from "../../postgres/attempt.ts";
import { quoteName, quoteText } from "../../postgres/quote.ts";
import { scramVerifier } from "../../postgres/scram.ts";
import type { Session } from "../../postgres/session.ts";
import type { Settings } from "../model/settings.ts";
import { Blocked } from "./blocked.ts";

export const ROLE_COMMENT = "Made for PostgresSync ";

interface FoundRole {
  name: string;
  comment: string | null;
  canLogIn: boolean;
  replicates: boolean;
  /** It has rights in the sync's schema, as one does that a group has copied, without its comment. */
  isGranted: boolean;
}

const ROLES = `
  select rolname as name, shobj_description(r.oid, 'pg_authid') as comment, rolcanlogin as "canLogIn",
    rolreplication or exists (
      select from pg_auth_members join pg_roles g on g.oid = roleid where member = r.oid and g.rolname = 'rds_replication') as replicates,
    exists (select from pg_namespace, aclexplode(nspacl) where nspname = 'pgbaton_sync' and grantee = r.oid) and not rolsuper as "isGranted"
  from pg_roles r where rolname = any($1)`;

async function allowReplication(session: Session, role: string): Promise<void> {
  const refusal = await attempt(session, [`alter role ${role} replication`]);
  // Amazon RDS has a role in place of the attribute.
  if (refusal === undefined || (await attempt(session, [`grant rds_replication to ${role}`])) === undefined) return;
  throw new Blocked(
    "InstallRefused",
    `role ${role} must replicate: ${refusal}. Run as a role that may: ALTER ROLE ${role} REPLICATION`,
  );
}

/** `key` names the resource. A password cannot be read back, so it is set when a role is made or `setsPasswords` is true. */
export async function ensureRoles(
  session: Session,
  key: string,
  logins: Settings["logins"],
  setsPasswords: boolean,
): Promise<void> {
  const comment = ROLE_COMMENT + key;
  const found = await session.query<FoundRole>(ROLES, [[logins.gateway.user, logins.consumer.user]]);
  for (const login of [logins.gateway, logins.consumer]) {
    const role = quoteName(login.user);
    const held = found.find(({ name }) => name === login.user);
    if (held && held.comment !== comment && !held.isGranted)
      throw new Blocked(
        "NameConflict",
        `role ${login.user} exists, and is not this resource's. Drop it, or give the PostgresSync another name.`,
      );
    const statements = [
      ...(held ? [] : [`create role ${role}`]),
      ...(held?.canLogIn && !setsPasswords
        ? []
        : [`alter role ${role} login password ${quoteText(scramVerifier(login.password))}`]),
      ...(held?.comment === comment ? [] : [`comment on role ${role} is ${quoteText(comment)}`]),
    ];
    const refusal = statements.length > 0 ? await attempt(session, statements) : undefined;
    if (refusal !== undefined)
      throw new Blocked("InstallRefused", `role ${login.user}: ${refusal}. pgbaton's login needs CREATEROLE.`);
    if (login === logins.consumer && !held?.replicates) await allowReplication(session, role);
  }
}

/** Those that have rights in the sync's schema and were made for a sync, whichever. */
export async function grantedRoles(session: Session): Promise<string[]> {
  const rows = await session.query<{ name: string }>(
    `select distinct rolname as name from pg_namespace, aclexplode(nspacl) join pg_roles r on r.oid = grantee
     where nspname = 'pgbaton_sync' and starts_with(shobj_description(r.oid, 'pg_authid'), $1)`,
    [ROLE_COMMENT],
  );
  return rows.map(({ name }) => name);
}

export async function shutOut(session: Session, names: string[]): Promise<void> {
  for (const name of names) {
    const role = quoteName(name);
    await session.execute(`alter role ${role} nologin`);
    // Unless it is a superuser, it needs that to end the role's sessions, and to drop what the role has.
    const [own] = await session.query<{ isMember: boolean }>(`select pg_has_role($1, 'usage') as "isMember"`, [name]);
    if (!own?.isMember) await session.execute(`grant ${role} to current_user`);
    await session.execute("select pg_terminate_backend(pid, 1000) from pg_stat_activity where usename = $1", [name]);
  }
}

/** It also takes away what the user has granted them. A role that is still named in another database only loses its login. */
export async function dropRoles(session: Session, names: string[]): Promise<void> {
  await shutOut(session, names);
  for (const role of names.map(quoteName)) {
    await session.execute(`drop owned by ${role}`);
    await attempt(session, [`drop role ${role}`]);
  }
}
