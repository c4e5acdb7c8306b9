// Installs, upgrades and removes the event trigger that guards a database's publications.
import { isDeepStrictEqual } from "node:util";
import { attempt } from "../../postgres/attempt.ts";
import { quoteText } from "../../postgres/quote.ts";
import { refusalOf, type Session } from "../../postgres/session.ts";
import {
  defineModule,
  isOutdated,
  migrationStatements,
  readInstalled,
  upgradeModules,
} from "../../postgres/sql-module.ts";
import { OWN_SCHEMA } from "../own-schema.ts";

const guardModule = defineModule(new URL("sql/", import.meta.url), "guard", {
  functionFiles: ["guard-functions"],
  formatOn: { kind: "function", name: "pgbaton.guard()" },
  digestOn: { kind: "function", name: "pgbaton.columns(oid, int2[])" },
});

const STATE = `
  select "isForeign", to_regclass('pgbaton.full_identity') is not null and to_regprocedure('pgbaton.join_rules()') is not null
    and exists (select from pg_event_trigger where evtname = 'pgbaton_guard' and evtenabled = 'O') as whole
  from (${OWN_SCHEMA}) own`;

const REMOVE = [
  "drop event trigger if exists pgbaton_guard",
  "drop function if exists pgbaton.guard(), pgbaton.join_rules(), pgbaton.columns(oid, int2[])",
  "drop table if exists pgbaton.full_identity",
  // The functions for applications are in it too.
  "do 'begin drop schema pgbaton; exception when dependent_objects_still_exist then null; end'",
];

async function upgrade(session: Session): Promise<string | undefined> {
  try {
    await upgradeModules(session, [guardModule()]);
    return undefined;
  } catch (error) {
    return refusalOf(error, session);
  }
}

/** Installs the guard with these rules by publication, or with none removes it. Returns why it could not. */
export async function reconcileGuard(session: Session, rules: Record<string, object>): Promise<string | undefined> {
  const module = guardModule();
  const [schema] = await session.query<{ isForeign: boolean; whole: boolean }>(STATE);
  const wanted = Object.keys(rules).length > 0;
  if (schema?.isForeign) return wanted ? "schema pgbaton belongs to a role that is no superuser: rename it" : undefined;
  const [installed] = schema ? await readInstalled(session, [module]) : [];
  if ((installed?.format ?? 0) > module.migrations.length)
    return "schema pgbaton was installed by a newer release: upgrade the operator";
  if (!wanted) return installed?.format ? attempt(session, REMOVE) : undefined;

  const setRules = `create or replace function pgbaton.join_rules() returns jsonb stable return ${quoteText(JSON.stringify(rules))}::jsonb`;
  if (!schema?.whole || !installed?.format) return attempt(session, [...migrationStatements(module, 0), setRules]);
  const [held] = await session.query<{ rules: unknown }>("select pgbaton.join_rules() as rules");
  const refusal = isDeepStrictEqual(held?.rules, rules) ? undefined : await attempt(session, [setRules]);
  return refusal ?? (isOutdated(module, installed) ? upgrade(session) : undefined);
}

export async function readFullByUs(session: Session): Promise<Set<number>> {
  return new Set((await session.query<{ relid: number }>("table pgbaton.full_identity")).map(({ relid }) => relid));
}
