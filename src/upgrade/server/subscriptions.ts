// Moves a declared subscription to the other side. It keeps its slot on the publisher, and goes on after the last
// transaction that it has applied here, which the link has brought there.
import { dropSubscription, stopSubscription } from "../../group/database/subscriptions.ts";
import { readSubscriptions } from "../../logical/subscriptions/catalog.ts";
import { sqlName } from "../../logical/names.ts";
import { quoteName, quoteText } from "../../postgres/quote.ts";
import type { Session } from "../../postgres/session.ts";
import type { SessionPair } from "./ownership.ts";

const among = async (session: Session, declared: string[]) =>
  declared.length > 0 ? (await readSubscriptions(session)).filter(({ name }) => declared.includes(name)) : [];

/** The names of those that could not be moved now, since they are copying a table. */
export async function copyingSubscriptions(source: Session, declared: string[]): Promise<string[]> {
  const found = await among(source, declared);
  return found.filter(({ tables }) => tables.some(({ state }) => state !== "r")).map(({ name }) => name);
}

/** Whoever reconciles the spec on the side that serves enables them again. */
export async function stopSubscriptions(source: Session, declared: string[]): Promise<void> {
  for (const { name } of await among(source, declared)) await stopSubscription(source, name);
}

/** Their slots on the publishers are left alone. */
export async function dropSubscriptions(follower: Session, declared: string[]): Promise<void> {
  for (const { name } of await among(follower, declared)) await dropSubscription(follower, name);
}

/** Call it once they have stopped, and the target has all that they applied. They are left disabled. */
export async function moveSubscriptions({ source, target }: SessionPair, declared: string[]): Promise<void> {
  await dropSubscriptions(target, declared);
  for (const { oid, name, conninfo, publications, slot, binary, tables } of await among(source, declared)) {
    if (tables.some(({ state }) => state !== "r")) throw new Error(`subscription ${name} is copying a table`);
    const [{ applied, streaming } = { applied: null, streaming: "f" }] = await source.query<{
      applied: string | null;
      streaming: string;
    }>(
      "select pg_replication_origin_progress('pg_' || oid, true)::text as applied, substream::text as streaming from pg_subscription where oid = $1",
      [oid],
    );
    const own = `from pg_subscription where subname = ${quoteText(name)}
      and subdbid = (select oid from pg_database where datname = current_database())`;
    // Only a refresh would list its tables, and that would take a table that was published meanwhile for copied.
    await target.execute(`
      create subscription ${quoteName(name)} connection ${quoteText(conninfo)} publication ${publications.map(quoteName).join(", ")}
        with (connect = false, slot_name = ${slot === null ? "none" : quoteText(slot)}, binary = ${String(binary)},
              streaming = ${streaming.startsWith("f") ? "off" : "on"}, synchronous_commit = 'on');
      insert into pg_subscription_rel (srsubid, srrelid, srsubstate)
        select oid, unnest(array[${tables.map((table) => quoteText(sqlName(table))).join(", ")}]::regclass[]), 'r' ${own};
      ${applied === null ? "" : `select pg_replication_origin_advance('pg_' || oid, ${quoteText(applied)}) ${own}`}`);
  }
}
