// The record that a pass starts from.
import { GroupRecord, recorded } from "../api/group-record.ts";
import type { Member } from "./observe.ts";
import type { Store } from "./store.ts";
import type { Group } from "./world.ts";

const DEFAULT_ROLE = `
  select coalesce((select rolname from pg_roles where rolname = 'app'), pg_get_userbyid(datdba)) as role
  from pg_database where datname = current_database()`;

/** From status, or from the members' copies if status was lost or is older. A string says what it waits for. */
export async function startingRecord(group: Group, store: Store, members: Member[]): Promise<GroupRecord | string> {
  const held = store.status.record;
  const copies = members.flatMap(({ live }) => GroupRecord.safeParse(live?.standing?.record).data ?? []);
  const [newest] = copies.sort((a, b) => b.sequence - a.sequence);
  if (newest && newest.sequence > (held?.sequence ?? 0)) {
    const absent = members.find(({ name, live }) => !live && recorded(newest, name));
    if (absent)
      return `The group's record was lost, and ${absent.name} may hold the last copy: ${absent.lack?.problem ?? ""} Remove it from the spec if it is gone for good.`;
    return store.commit(newest);
  }
  // A writer stays one even while it is alone: pointing the endpoint at a member that has not joined would lose everything.
  if (held && (held.members.length > 0 || group.spec.members.some(({ name }) => name === held.writer))) {
    const sourced = held.members.map((one) => ({
      ...one,
      source: members.find(({ name }) => name === one.name)?.source ?? one.source,
    }));
    const next = { ...held, members: sourced, promoting: undefined };
    // An undecided promotion was another operator's. This write keeps that one from deciding it.
    return JSON.stringify(next) === JSON.stringify(held) ? held : store.commit(next);
  }

  const writer = members.find(({ name }) => name === group.spec.writer);
  if (!writer?.live) return `The writer ${group.spec.writer} cannot be reached: ${writer?.lack?.problem ?? ""}`;
  const [row] = await writer.live.session.query<{ role: string }>(DEFAULT_ROLE);
  const endpoint = held?.endpoint ?? { database: writer.live.access.remote.dbname, role: row?.role ?? "app" };
  return store.commit({
    version: 1,
    sequence: 0,
    term: (held?.term ?? 0) + 1,
    writer: writer.name,
    links: held?.links ?? 0,
    members: [],
    endpoint,
  });
}
