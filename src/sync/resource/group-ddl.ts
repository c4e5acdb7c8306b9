// In a group, the sync's DDL runs on every member. One that could not apply it would stop, and the application's rows with it.
import { withSession, type Session } from "../../postgres/session.ts";
import type { Source } from "./source.ts";

const WRITER = `
  select exists (select from pg_event_trigger where evtname ~ '^!pgbaton_group_') as "sendsDdl",
    to_regnamespace('pgbaton_group') is not null as "isMember", (select rolsuper from pg_roles where rolname = current_user) as "isSuperuser"`;

async function isSuperuserOn(
  { endpoint, hasSynced }: Source["others"][number],
  signal: AbortSignal,
): Promise<boolean | undefined> {
  if (hasSynced || !endpoint) return true;
  const ask = (session: Session) => session.query("select from pg_roles where rolname = current_user and rolsuper");
  return withSession(endpoint, { timeoutMs: 3000, signal, guest: true }, ask).then(
    (rows) => rows.length > 0,
    () => undefined,
  );
}

/** Why no DDL may be run on the writer, if none may. */
export async function ddlObstacle(
  session: Session,
  { group, others, writer: { isUpgrading } }: Source,
  signal: AbortSignal,
): Promise<string | undefined> {
  const [writer] = await session.query<{ sendsDdl: boolean; isMember: boolean; isSuperuser: boolean }>(WRITER);
  if (!writer?.isMember || isUpgrading) return undefined;
  if (!group) return "the database is a member of a ReplicationGroup. Set spec.source to that group";
  const fix = "Take that member out of the group, and let it join again afterwards";
  for (const other of others) {
    if (!writer.sendsDdl || !group.replicatesDdl)
      return `group ${group.name} does not replicate DDL to ${other.name}. ${fix}`;
    const isSuperuser = !writer.isSuperuser || (await isSuperuserOn(other, signal));
    if (isSuperuser === undefined) return `member ${other.name} of group ${group.name} does not answer`;
    if (!isSuperuser)
      return `pgbaton's login on member ${other.name} of group ${group.name} is no superuser, and could not apply the writer's DDL. ${fix}`;
  }
  return undefined;
}
