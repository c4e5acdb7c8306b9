// What pg_upgrade leaves to be done before the new version serves. Nothing here may keep it from serving.
import type { ConversionOrder } from "../../api/conversion-protocol.ts";
import { attempt } from "../../postgres/attempt.ts";
import { runProgram, withoutLimits } from "../../postgres/programs.ts";
import { quoteName } from "../../postgres/quote.ts";
import { explain, withSession, type Endpoint, type Session } from "../../postgres/session.ts";
import { JOBS } from "./pg-upgrade.ts";

const OUTDATED = `
  select name from pg_available_extensions where installed_version <> default_version order by 1`;

const SUBSCRIPTIONS = `
  select subname as name from pg_subscription where subdbid = (select oid from pg_database where datname = current_database())`;

/** So the operator reports them as lost, and does not start them on a guess. */
const FORGET_SLOTS = `
  update pgbaton.marks set data = data - 'slot' || '{"slotless": true}' where kind = 'subscription'`;

async function finishDatabase(session: Session, database: string, order: ConversionOrder): Promise<string[]> {
  const leftOver: string[] = [];
  for (const { name } of await session.query<{ name: string }>(OUTDATED)) {
    if (order.pinned.some((one) => one.database === database && one.name === name)) continue;
    const refusal = await attempt(session, [`alter extension ${quoteName(name)} update`]);
    if (refusal) leftOver.push(`Extension ${name} in database ${database} was not updated: ${refusal}.`);
  }
  if (order.from >= 17) return leftOver;
  // Before 17, pg_upgrade forgets how far a subscription has come.
  for (const { name } of await session.query<{ name: string }>(SUBSCRIPTIONS))
    await attempt(session, [`alter subscription ${quoteName(name)} set (slot_name = none)`]);
  if (database === "postgres") await attempt(session, [FORGET_SLOTS]);
  return leftOver;
}

/** Resolves with what could not be done. */
export async function finish(endpoint: Endpoint, order: ConversionOrder, signal: AbortSignal): Promise<string[]> {
  const limits = { timeoutMs: 3_600_000, signal };
  const databases = await withSession(endpoint, limits, (session) =>
    session.query<{ name: string }>("select datname as name from pg_database where datallowconn"),
  );
  const leftOver: string[] = [];
  for (const { name: database } of databases)
    leftOver.push(
      ...(await withSession({ ...endpoint, database }, limits, (session) => finishDatabase(session, database, order))),
    );
  // From 18, pg_upgrade brings most statistics along.
  const scope = order.to >= 18 ? ["--missing-stats-only"] : [];
  const login = ["--host", endpoint.host, "--username", endpoint.user, "--no-password"];
  await runProgram("vacuumdb", ["--all", "--analyze-only", ...scope, `--jobs=${JOBS}`, ...login], signal, {
    env: withoutLimits(order.to),
  }).catch((error: unknown) => leftOver.push(`Run ANALYZE in each database, since ${explain(error)}.`));
  return leftOver;
}
