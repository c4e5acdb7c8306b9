// Installs the functions for at-most-once commit and for waiting on a replica, and deletes expired outcomes. Nothing is ever
// uninstalled, since an application would fail without them.
import type { ClusterSpec } from "../../api/cluster-spec.ts";
import { parseDuration } from "../../api/units.ts";
import { attempt } from "../../postgres/attempt.ts";
import { quoteText } from "../../postgres/quote.ts";
import type { Session } from "../../postgres/session.ts";
import { defineModule, readInstalled, migrationStatements, readSql } from "../../postgres/sql-module.ts";

const FOLDER = new URL("sql/", import.meta.url);

const clientModule = defineModule(FOLDER, "client", {
  functionFiles: ["client-functions"],
  digestOn: { kind: "function", name: "pgbaton.token()" },
});

export interface ClientFunctions {
  /** Absent if only the functions for waiting are asked for. */
  keepForMs?: number;
}

export const clientFunctionsOf = (
  spec: Pick<ClusterSpec, "atMostOnce" | "readYourWrites">,
): ClientFunctions | undefined =>
  (spec.atMostOnce ?? spec.readYourWrites)
    ? { keepForMs: spec.atMostOnce && parseDuration(spec.atMostOnce.keepFor) }
    : undefined;

/** The owner of schema pgbaton could make this role run anything. */
const STATE = `
  select exists (
      select from pg_namespace join pg_roles r on r.oid = nspowner, pg_roles me
      where nspname = 'pgbaton' and me.rolname = current_user and not (pg_has_role(nspowner, 'usage') and (r.rolsuper or not me.rolsuper))
    ) as "isForeign",
    to_regclass('pgbaton_once.outcomes') is not null as "hasTables",
    obj_description(to_regclass('pgbaton_once.outcomes'), 'pg_class') as format,
    (select prosrc from pg_proc where oid = to_regprocedure('pgbaton.keep_for()')) as "keepFor"`;

interface State {
  isForeign: boolean;
  hasTables: boolean;
  format: string | null;
  keepFor: string | null;
}

export const hasOutcomes = async (session: Session): Promise<boolean> =>
  (await session.query<State>(STATE))[0]?.hasTables ?? false;

/** Returns why it could not. */
export async function installClientFunctions(
  session: Session,
  { keepForMs }: ClientFunctions,
): Promise<string | undefined> {
  const [state] = await session.query<State>(STATE);
  if (!state || state.isForeign) return "schema pgbaton belongs to another role: rename it";
  if (/^pgbaton format (?!1$)/.test(state.format ?? ""))
    return "pgbaton_once.outcomes is of a newer release: upgrade the operator";
  const module = clientModule();
  const [installed] = await readInstalled(session, [module]);
  const keepFor =
    keepForMs === undefined ? (state.keepFor ?? "select null::interval") : `select interval '${keepForMs} ms'`;
  const statements = [
    ...(installed?.digest === module.digest ? [] : migrationStatements(module, 0)),
    ...(keepForMs === undefined || state.hasTables ? [] : [readSql(FOLDER, "client-outcomes")]),
  ];
  if (keepFor !== state.keepFor)
    statements.push(
      `create or replace function pgbaton.keep_for() returns interval language sql stable as ${quoteText(keepFor)}`,
      "grant execute on function pgbaton.keep_for to public",
    );
  return statements.length > 0 ? attempt(session, statements) : undefined;
}

const BATCH = 20_000;
const BATCHES = 25;

/** The least token of the time up to which outcomes have expired, if some are older. */
const EXPIRED = `
  select at::text, token, (select bool_and(rolsuper or rolname = current_user) from pg_class join pg_roles r on r.oid = relowner
      where relnamespace = 'pgbaton_once'::regnamespace) as "isOwn"
  from date_trunc('milliseconds', clock_timestamp() - pgbaton.keep_for()) at,
    rpad(lpad(to_hex((date_part('epoch', at) * 1000)::bigint), 12, '0'), 32, '0') token`;

/** `asOwner` turns a statement into one that runs with the tables' owner's rights, for when that is another role. */
export async function expireOutcomes(
  session: Session,
  asOwner?: (statement: string) => string,
): Promise<string | undefined> {
  const [expired] = await session.query<{ at: string | null; token: string; isOwn: boolean }>(EXPIRED);
  if (!expired?.at) return undefined;
  const run = expired.isOwn
    ? (statement: string) => `with changed as (${statement} returning 1) select count(*) from changed`
    : asOwner;
  if (!run)
    return "the tables of schema pgbaton_once belong to another role, so nothing expires: give them to postgres";
  const old = `select token from pgbaton_once.outcomes where token < ${quoteText(expired.token)} order by token limit ${BATCH}`;
  const moveHorizon = `insert into pgbaton_once.horizon (at) select ${quoteText(expired.at)} where exists (${old})
    on conflict (id) do update set at = greatest(horizon.at, excluded.at)`;
  for (let batch = 0; batch < BATCHES; batch++) {
    const deleting = `delete from pgbaton_once.outcomes where token = any(array(${old}))`;
    const [deleted] = await session.queryLast<{ count: string }>([run(moveHorizon), run(deleting)]);
    if (Number(deleted?.count) < BATCH) break;
  }
  return undefined;
}
