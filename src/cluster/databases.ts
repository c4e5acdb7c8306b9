// The declared databases and their owners.
import type { Credentials } from "../api/agent-client.ts";
import { identities } from "../api/agent-protocol.ts";
import { ports } from "../api/names.ts";
import { matchesVerifier, scramVerifier } from "../postgres/scram.ts";
import { quoteName, quoteText, withSession } from "../postgres/session.ts";
import { codeOf, messageOf } from "../runtime/errors.ts";

export interface Declared {
  passwords: Map<string, string>;
  databases: { name: string; owner: string }[];
}

interface Catalog {
  roles: { name: string; login: boolean; verifier: string | null }[];
  databases: { name: string; owner: string }[];
}

export function planDatabases(declared: Declared, catalog: Catalog): { about: string; sql: string }[] {
  const roles = [...declared.passwords].flatMap(([name, password]) => {
    const role = catalog.roles.find((candidate) => candidate.name === name);
    if (role?.login && matchesVerifier(password, role.verifier)) return [];
    const sql = `${role ? "alter" : "create"} role ${quoteName(name)} login password ${quoteText(scramVerifier(password))}`;
    return [{ about: `role "${name}"`, sql }];
  });
  const databases = declared.databases.flatMap(({ name, owner }) => {
    const database = catalog.databases.find((candidate) => candidate.name === name);
    if (database?.owner === owner) return [];
    const sql = database
      ? `alter database ${quoteName(name)} owner to ${quoteName(owner)}`
      : `create database ${quoteName(name)} owner ${quoteName(owner)}`;
    return [{ about: `database "${name}"`, sql }];
  });
  return [...roles, ...databases];
}

/** Returns what Postgres refused. It throws if Postgres could not be asked. */
export function ensureDatabases(
  address: string,
  credentials: Credentials,
  declared: Declared,
  signal: AbortSignal,
): Promise<string[]> {
  const ssl = { ...credentials, servername: identities.member, checkServerIdentity: () => undefined };
  const endpoint = { host: address, port: ports.postgres, user: "postgres", database: "postgres", ssl };
  return withSession(endpoint, { timeoutMs: 15_000, signal }, async (session) => {
    // A new cluster has no standby yet. Should a failover lose these, they are made again.
    await session.query("set synchronous_commit = local");
    const catalog: Catalog = {
      roles: await session.query(
        "select rolname as name, rolcanlogin as login, rolpassword as verifier from pg_authid where rolname = any($1)",
        [[...declared.passwords.keys()]],
      ),
      databases: await session.query("select datname as name, pg_get_userbyid(datdba) as owner from pg_database"),
    };
    const refusals: string[] = [];
    for (const { about, sql } of planDatabases(declared, catalog)) {
      await session.query(sql).catch((error: unknown) => {
        if (session.closed || codeOf(error) === undefined) throw error;
        refusals.push(`Postgres refused ${about}: ${messageOf(error)}.`);
      });
    }
    return refusals;
  });
}
