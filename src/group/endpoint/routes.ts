// How the endpoint and the other members log in to a member.
import type { PoolerConfig, Route } from "../../api/pooler-protocol.ts";
import { suggestion } from "../../logical/names.ts";
import { attempt, Refusal } from "../../postgres/attempt.ts";
import { quoteName, quoteText } from "../../postgres/quote.ts";
import { scramVerifier } from "../../postgres/scram.ts";
import { digest } from "../../runtime/digest.ts";
import { declaredPassword, type StepContext } from "../context.ts";
import { readRoleNames } from "../database/role-names.ts";
import { copySettings } from "../database/roles.ts";
import type { Connected } from "../database/sessions.ts";
import { linkRole, roleComment, standInRole } from "../model/names.ts";
import { siteIdOf } from "../model/sites.ts";
import { sessionAliasOf } from "./aliases.ts";

async function roleNames({ session }: Connected): Promise<string[]> {
  return (await session.query<{ name: string }>("select rolname as name from pg_roles")).map(({ name }) => name);
}

export const roleKey = (member: string, role: string): string => `${member} ${role}`;

/** Sets its password once in this process, and whenever the role has gone. */
async function ensureRole(
  context: StepContext,
  member: Connected,
  role: { name: string; password: string; setup: string[] },
  then?: () => Promise<void>,
) {
  const { name, password, setup } = role;
  const exists = (await roleNames(member)).includes(name);
  const turn = { key: roleKey(member.name, name), input: digest(password), everyMs: exists ? Infinity : 0 };
  await context.throttles.rolePassword.run(turn, async () => {
    const refusal = await attempt(member.session, [
      `${exists ? "alter" : "create"} role ${quoteName(name)} login password ${quoteText(scramVerifier(password))}`,
      `comment on role ${quoteName(name)} is ${quoteText(roleComment(context.snapshot.group))}`,
      ...setup,
    ]);
    if (refusal) throw new Refusal(refusal);
    await then?.();
  });
}

export async function ensureLinkRole(context: StepContext, member: Connected): Promise<void> {
  const name = linkRole(context.snapshot.group);
  const setup = [
    `alter role ${quoteName(name)} replication bypassrls`,
    `grant pg_read_all_data to ${quoteName(name)}`,
    `grant connect on database ${quoteName(member.access.remote.dbname)} to ${quoteName(name)}`,
  ];
  if (member.access.managed) await ensureRole(context, member, { name, password: context.logins.link, setup });
}

async function loginOn(
  context: StepContext,
  member: Connected,
  groupName: string,
): Promise<{ user: string; password: string }> {
  const role = (await readRoleNames(member.session)).local(groupName);
  const { snapshot, logins } = context;
  const { group } = snapshot;
  const { remote } = member.access;
  const roles = await roleNames(member);
  if (!roles.includes(role))
    throw new Refusal(`${member.name} has no role ${role}: correct spec.endpoint.roles.${suggestion(role, roles)}`);
  const own = declaredPassword(context, member, role);
  const password = own ?? (remote.user === role ? remote.password : logins.given.get(groupName));
  if (password !== undefined) return { user: role, password };

  // A role of pgbaton's, whose sessions start as the wanted one.
  const name = standInRole(group, role, group.witness && siteIdOf(group));
  const setup = [
    `grant ${quoteName(role)} to ${quoteName(name)}`,
    `alter role ${quoteName(name)} set role = ${quoteText(role)}`,
  ];
  await ensureRole(context, member, { name, password: logins.standIn, setup }, () =>
    copySettings(member.session, role, name),
  ).catch((error: unknown) => {
    if (!(error instanceof Refusal)) throw error;
    throw new Refusal(
      `no login for ${role} could be made on ${member.name}: ${error.message}. Give its passwordSecretRef in spec.endpoint.roles.`,
    );
  });
  return { user: name, password: logins.standIn };
}

export async function routesTo(context: StepContext, member: Connected): Promise<PoolerConfig> {
  const { remote } = member.access;
  const { mode, poolSize, maxClients } = context.snapshot.group.spec.endpoint;
  if (remote.channelBinding === "require" && !remote.ca)
    throw new Refusal(
      `PgBouncer cannot honour channel_binding=require for ${member.name}. Put the server's CA in the Secret's ca.crt, which guards against the same attack, or remove the option.`,
    );
  const routes: Route[] = [];
  for (const client of context.logins.clients) {
    const server = {
      host: remote.hostaddr ?? remote.host,
      port: remote.port,
      dbname: remote.dbname,
      ...(await loginOn(context, member, client.role)),
    };
    if (/[\r\n]/.test([client.password, ...Object.values(server)].join()))
      throw new Refusal(`PgBouncer takes no line break in the login of ${client.role}.`);
    routes.push({ ...client, sessionDatabase: sessionAliasOf(client.database), server });
  }
  // By address no name can be checked. As in libpq, a CA makes `require` check the chain.
  const needsTls = remote.sslmode === "require" || remote.channelBinding === "require";
  const chainOnly = remote.sslmode === "verify-full" ? remote.hostaddr : needsTls && remote.ca;
  return { routes, mode, sslmode: chainOnly ? "verify-ca" : remote.sslmode, ca: remote.ca, poolSize, maxClients };
}
