// Puts schema pgbaton_group and its triggers into a member, and takes them out.
import { readFileSync } from "node:fs";
import { attempt } from "../logical/pass.ts";
import { quoteText, type Session } from "../postgres/session.ts";
import { readStanding, type Live } from "./observe.ts";
import type { Group } from "./world.ts";

const sql = (part: string) => readFileSync(new URL(`group-${part}.sql`, import.meta.url), "utf8");

/** A member starts out fenced, unless it is the writer. */
export async function install(
  group: Group,
  live: Live,
  { writer, captures }: { writer: boolean; captures: boolean },
): Promise<void> {
  const parts = ["tables", "fence", "log", "equip", "apply", ...(captures ? ["script", "capture"] : []), "grants"];
  await live.session.query(
    [
      ...parts.map(sql),
      `insert into pgbaton_group.state (group_key, member) values (${quoteText(group.key)}, ${quoteText(live.name)})`,
      writer ? "select setval('pgbaton_group.open', 1)" : "",
    ].join(";\n"),
  );
  live.standing = await readStanding(live.session);
}

/** One table to a transaction, so that no lock is held while another is awaited. Returns the first refusal. */
async function forEachTable(session: Session, statements: { sql: string }[]): Promise<string | undefined> {
  let refusal: string | undefined;
  for (const [index, { sql: text }] of statements.entries()) {
    const hurried = index < statements.length - 1 ? ["set local synchronous_commit = off"] : [];
    const refused = await attempt(session, [...hurried, text]);
    // A table that is busy is often one of many. The next pass goes on.
    if (refused && refusal) break;
    refusal ??= refused;
  }
  return refusal;
}

export async function equipTables(session: Session): Promise<void> {
  const statements = await session.query<{ sql: string }>(
    "select format('select pgbaton_group.equip(%s::oid)', relid) as sql from pgbaton_group.unequipped order by random()",
  );
  const refusal = await forEachTable(session, statements);
  if (refusal) throw new Error(`a table could not be given its triggers: ${refusal}`);
}

const REMOVALS = `
  select format('drop trigger if exists %I on %s', tgname, tgrelid::regclass) as sql
  from pg_trigger join pg_proc p on p.oid = tgfoid
  where pronamespace = 'pgbaton_group'::regnamespace and tgname <> 'receive'
  union all
  select format('alter table only %s replica identity default; delete from pgbaton_group.identities where relid = %s', c.oid::regclass, relid)
  from pgbaton_group.identities join pg_class c on c.oid = relid join pg_namespace n on n.oid = relnamespace
  where not exists (select from pg_publication where puballtables)
    and not exists (select from pg_publication_tables
                    where (schemaname, tablename) = (nspname, relname) or relispartition)`;

export async function uninstall({ session }: Live): Promise<void> {
  const triggers = await session.query<{ sql: string }>(
    "select format('drop event trigger %I', evtname) as sql from pg_event_trigger where evtname ~ '^pgbaton_group_'",
  );
  const refusal =
    (await forEachTable(session, triggers)) ?? (await forEachTable(session, await session.query(REMOVALS)));
  if (refusal) throw new Error(`a trigger could not be dropped: ${refusal}`);
  await session.query("drop schema pgbaton_group cascade");
}
