// The record that a pass starts from.
import { GroupRecord, recorded, type RecordedMember } from "../api/group-record.ts";
import type { Finding } from "../logical/pass.ts";
import type { Member } from "./observe.ts";
import type { Store } from "./store.ts";
import type { Group } from "./world.ts";

const DEFAULT_ROLE = `
  select coalesce((select rolname from pg_roles where rolname = 'app'), pg_get_userbyid(datdba)) as role
  from pg_database where datname = current_database()`;

/** From status, or from the members' copies if status was lost or is older. Else what it waits for. */
export async function startingRecord(group: Group, store: Store, members: Member[]): Promise<GroupRecord | Finding> {
  const held = store.status.record;
  const copies = members.flatMap(({ live }) => GroupRecord.safeParse(live?.standing?.record).data ?? []);
  const [newest] = copies.sort((a, b) => b.sequence - a.sequence);
  if (newest && newest.sequence > (held?.sequence ?? 0)) {
    const absent = members.find(({ name, live }) => !live && recorded(newest, name));
    if (!absent) return store.commit(newest);
    const message = `The group's record was lost, and ${absent.name} may hold the last copy: ${absent.lack?.problem ?? ""}`;
    return { reason: "RecordLost", message: `${message} Remove it from the spec if it is gone for good.` };
  }

  if (held) {
    // Pointing the endpoint at a member that has not joined would lose everything.
    if (!members.some(({ name }) => name === held.writer) && !group.object.metadata.deletionTimestamp) {
      const message = `${held.writer} is the writer, and no member has joined it. Put it back in the spec, or make the group anew.`;
      return { reason: "WriterRemoved", message };
    }
    const sourceOf = ({ name, source }: RecordedMember) => members.find((one) => one.name === name)?.source ?? source;
    const next = {
      ...held,
      members: held.members.map((one) => ({ ...one, source: sourceOf(one) })),
      promoting: undefined,
    };
    // An undecided promotion was another operator's. This write keeps that one from deciding it.
    return JSON.stringify(next) === JSON.stringify(held) ? held : store.commit(next);
  }

  const { name = "", live, lack } = members.find((one) => one.name === group.spec.writer) ?? {};
  if (!live) return { reason: "WriterUnreachable", message: `${name} is Unreachable: ${lack?.problem ?? ""}` };
  const [row] = await live.session.query<{ role: string }>(DEFAULT_ROLE);
  const endpoint = { database: live.access.remote.dbname, role: row?.role ?? "app" };
  return store.commit({ version: 1, sequence: 0, term: 1, writer: name, links: 0, members: [], endpoint });
}
