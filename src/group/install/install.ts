// Puts schema pgbaton_group and its triggers into a member, and takes them out.
import { SYNC_SLOT_PREFIX } from "../../api/names.ts";
import { dropSlot } from "../../logical/slot-catalog.ts";
import { attempt } from "../../postgres/attempt.ts";
import { quoteText } from "../../postgres/quote.ts";
import type { Session } from "../../postgres/session.ts";
import { migrationStatements } from "../../postgres/sql-module.ts";
import { BY_INDEX } from "../database/sessions.ts";
import type { Group } from "../model/group.ts";
import { captureModule, eventTriggersSql, grantsSql, groupModule } from "./modules.ts";

export interface Installation {
  member: string;
  /** Any other member starts out fenced. */
  asWriter: boolean;
  /** Its role may create event triggers. */
  captures: boolean;
}

export async function install(
  session: Session,
  group: Group,
  { member, asWriter, captures }: Installation,
): Promise<void> {
  const seed = [
    `insert into pgbaton_group.state (group_key, member) values (${quoteText(group.key)}, ${quoteText(member)})`,
    asWriter ? "select setval('pgbaton_group.open', 1)" : "",
  ];
  const capture = captures ? [...migrationStatements(captureModule(), 0), eventTriggersSql()] : [];
  await session.query([...migrationStatements(groupModule(), 0, seed), ...capture, grantsSql()].join(";\n"));
}

/** For a member whose role has been allowed event triggers since, or on which somebody has dropped or disabled one. */
export async function installEventTriggers(session: Session): Promise<void> {
  const missing = await session.query("select where to_regprocedure('pgbaton_group.capture()') is null");
  const functions = missing.length > 0 ? [...migrationStatements(captureModule(), 0), grantsSql()] : [];
  await session.query([...functions, eventTriggersSql()].join(";\n"));
}

/** For a function that an older release's SQL lacks, or a member without event triggers. `args` is SQL. */
export async function callIfInstalled(session: Session, name: string, args = ""): Promise<void> {
  const found = await session.query("select where to_regproc($1) is not null", [`pgbaton_group.${name}`]);
  if (found.length > 0) await session.query(`select pgbaton_group.${name}(${args})`);
}

interface TableStatement {
  sql: string;
  /** It takes a lock that readers wait for too. */
  exclusive: boolean;
  relid: number;
  name: string;
}

/** One table to a transaction, so that no lock is held while another is awaited. What is left waits for the next pass. */
export async function forEachTable(session: Session, query: string, doing: string): Promise<void> {
  const statements = await session.queryLast<TableStatement>([
    BY_INDEX,
    `select *, relid::regclass::text as name from (${query}) statements`,
  ]);
  let refusal: string | undefined;
  for (const [index, { sql: text, relid, exclusive, name }] of statements.entries()) {
    const busy = await session.query("select where pgbaton_group.is_busy($1, $2)", [relid, exclusive]);
    const hurried = index < statements.length - 1 ? ["set local synchronous_commit = off"] : [];
    const refused = busy.length > 0 ? "a long transaction holds it" : await attempt(session, [...hurried, text]);
    refusal ??= refused && `${doing} ${name} has to wait: ${refused}`;
  }
  if (refusal) throw new Error(refusal);
}

const ADDITIONS = `
  select relid, format('select pgbaton_group.equip(%s::oid)', relid) as sql, carried and key is null and identity <> 'f' as exclusive
  from pgbaton_group.unequipped`;

export const equipTables = (session: Session): Promise<void> => forEachTable(session, ADDITIONS, "adding triggers to");

const REMOVALS = `
  select tgrelid as relid, format('drop trigger if exists %I on %s', tgname, tgrelid::regclass) as sql, true as exclusive
  from pg_trigger join pg_proc p on p.oid = tgfoid
  where pronamespace = 'pgbaton_group'::regnamespace and tgname !~ '^(peer_)?receive$|^peer_relay$|^resume_replication$'
  union all
  select relid, format('alter table only %s replica identity default; delete from pgbaton_group.identities where relid = %s',
    c.oid::regclass, relid), true
  from pgbaton_group.identities join pg_class c on c.oid = relid join pg_namespace n on n.oid = relnamespace
  where not exists (select from pg_publication where puballtables)
    and not exists (select from pg_publication_tables
                    where (schemaname, tablename) = (nspname, relname) or relispartition)`;

/** A PostgresSync's slot from when the member was the writer. Nobody would drop it once the member has left. */
const STRAY_SLOTS = `
  select slot_name as name from pg_replication_slots
  where database = current_database() and slot_name ~ '^${SYNC_SLOT_PREFIX}' and not active and pg_sequence_last_value('pgbaton_group.open') is null`;

export async function uninstall(session: Session): Promise<void> {
  for (const { name } of await session.query<{ name: string }>(STRAY_SLOTS)) await dropSlot(session, name);
  const triggers = await session.query<{ sql: string }>(
    "select format('drop event trigger %I', evtname) as sql from pg_event_trigger where evtname ~ '^!pgbaton_group_'",
  );
  for (const { sql: text } of triggers) await session.query(text);
  await callIfInstalled(session, "restore_adjusted");
  await forEachTable(session, REMOVALS, "taking pgbaton out of");
  await session.query("drop schema pgbaton_group cascade");
}
