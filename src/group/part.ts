// A member's way out: it keeps its data, and nothing of pgbaton's.
import { followersOf, peersOf, recorded, unlinked, type RecordedMember } from "../api/group-record.ts";
import { attempt } from "../logical/pass.ts";
import { quoteName } from "../postgres/session.ts";
import { uninstall } from "./install.ts";
import { hasApplied, writeMark } from "./marks.ts";
import { linkRole, roleComment } from "./names.ts";
import type { Live, Member } from "./observe.ts";
import { commit, commitMember, cutLink, liveOf, type Pass } from "./pass.ts";
import { prunePeer } from "./peers/keep.ts";
import { drainPeer, keepSpreading } from "./peers/spread.ts";
import { copySequences, readSequences } from "./sequences.ts";
import { pruneLinks } from "./standing.ts";

const DRAIN_MS = 5000;
/** After this a member that does not answer is given up, so that no deletion hangs. */
export const GIVE_UP_MS = 60_000;

/** Roles belong to the server, which may hold another member. */
export async function dropRoles(pass: Pass, live: Live, only?: string): Promise<void> {
  const server = ({ access: { endpoint } }: Live) => `${endpoint.host}:${endpoint.port}`;
  const shared = [...pass.members.values()].some(
    (one) => !one.leaving && one.live && one.live !== live && server(one.live) === server(live),
  );
  const roles = await live.session.query<{ name: string }>(
    "select rolname as name from pg_roles where shobj_description(oid, 'pg_authid') = $1 and rolname = coalesce($2, rolname)",
    [roleComment(pass.group), only ?? null],
  );
  for (const { name } of shared ? [] : roles) await attempt(live.session, [`drop role ${quoteName(name)}`]);
  pass.memory.forget(`link role ${live.name}`);
}

/** So that it leaves with all that was written until now, and can hand out ids. */
async function drain(pass: Pass, live: Live): Promise<void> {
  const writer = liveOf(pass, pass.record.writer);
  if (!writer?.standing || !live.standing) return;
  await hasApplied(live.session, await writeMark(writer.session), DRAIN_MS);
  await copySequences(await readSequences(writer.session), live.session);
}

const forget = (pass: Pass, name: string) =>
  commit(pass, { ...pass.record, members: pass.record.members.filter((one) => one.name !== name) });

/** With `replace`, it is copied again afterwards. */
export async function beginParting(pass: Pass, entry: RecordedMember, replace?: true): Promise<void> {
  if (!replace && liveOf(pass, entry.name)) await drainPeer(pass);
  await commitMember(pass, { ...entry, phase: "Parting", replace });
}

const endParting = (pass: Pass, entry: RecordedMember, { leaving }: Member) =>
  commitMember(
    pass,
    entry.replace && !leaving
      ? { ...unlinked(entry, "Lost", "it is to be copied again"), replace: true }
      : unlinked(entry, "Parting"),
  );

export async function part(pass: Pass, member: Member): Promise<void> {
  const { name, live, lack } = member;
  const entry = recorded(pass.record, name);
  if (!entry) return;
  const followers = followersOf(pass.record, name);
  const alone = pass.record.members.length === 1;
  if (entry.phase === "Leading" && !alone) return;
  const overdue = pass.memory.heldMs(`absent ${name}`, !live) > GIVE_UP_MS || lack?.cause === "gone";
  // Its followers move to another upstream first, while they can.
  if (followers.length > 0 && !overdue && peersOf(pass.record).length < 2 && (entry.link || entry.phase === "Leading"))
    return;
  for (const follower of followers) await cutLink(pass, follower.name, `its upstream ${name} left the group`);

  if (entry.peer && !entry.link) {
    if (alone) return;
    if (entry.phase === "Writing" && !live && !overdue) return;
    if (entry.phase === "Writing") await beginParting(pass, entry);
    else if (keepSpreading(pass, { ...entry, peer: entry.peer })) await endParting(pass, entry, member);
    return;
  }
  if (entry.phase !== "Leading" && entry.phase !== "Parting") {
    if (live && entry.phase === "Following") await drain(pass, live);
    await commitMember(pass, unlinked(entry, "Parting"));
    const upstream = liveOf(pass, entry.link?.upstream);
    if (upstream) await pruneLinks(pass, upstream);
  }
  if (live) {
    await pruneLinks(pass, live);
    await prunePeer(pass, live);
    if (live.standing) await uninstall(live);
    await dropRoles(pass, live, member.leaving ? undefined : linkRole(pass.group));
    if (member.leaving) pass.announce("Parted", `Member ${name} has left, with its data.`);
  } else if (overdue) {
    const fix =
      "drop its subscriptions, slots and publications named pgbaton_g_… or pgbaton_p_…, and run: drop schema pgbaton_group cascade";
    pass.announce(
      "LeftBehind",
      `Member ${name} could not be reached: ${lack?.problem ?? ""} If it returns, ${fix}`,
      true,
    );
  } else return;
  await forget(pass, name);
}
