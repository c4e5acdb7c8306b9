// A member's way into the group: Schema, Data, Following. Each phase can be begun again after any interruption.
import { followersOf, recorded, unlinked, withMember, type RecordedMember } from "../../api/group-record.ts";
import { factsOf } from "../check/facts.ts";
import { install } from "../install.ts";
import type { LinkReport } from "../link/keep.ts";
import { isReady } from "../link/plan.ts";
import { hasCaughtUp, historyOf } from "../marks.ts";
import { linkName } from "../names.ts";
import type { Member } from "../observe.ts";
import { commit, commitMember, liveOf, type Pass } from "../pass.ts";
import { copySchema, finishSchema, type Joining } from "./schema.ts";

/** A role that a schema change needs arrives sooner than this. */
const STUCK_MS = 8000;

export const taskName = ({ name, phase, link }: RecordedMember): string => `join ${name} ${phase} ${link?.id ?? 0}`;

const isFed = (member: RecordedMember | undefined) => ["Leading", "Following", "Writing"].includes(member?.phase ?? "");

export const upstreamFor = ({ record }: Pass, { spec }: Member): string => spec.upstream ?? record.writer;

/** Only a database that the group has filled, unless told. A member's source may have been pointed at another. */
export const mayReplace = ({ record }: Pass, { name, spec, live }: Member): boolean =>
  spec.overwrite || (recorded(record, name) !== undefined && live?.standing !== undefined);

export const joinBlockers = (pass: Pass, member: Member) =>
  pass.findings.filter(
    (one) => one.blocks === "Join" && [member.name, upstreamFor(pass, member), pass.record.writer].includes(one.member),
  );

/** Why it cannot begin now, if it cannot. */
export function joinWait(pass: Pass, member: Member): string | undefined {
  const upstream = upstreamFor(pass, member);
  const { writer } = pass.record;
  if (upstream !== writer && !isFed(recorded(pass.record, upstream)))
    return `its upstream ${upstream} does not follow yet.`;
  const absent = [writer, upstream].find((name) => !liveOf(pass, name));
  return absent && `${absent} cannot be reached.`;
}

/** Gives it a new link. Whoever follows it has missed what is dropped here. */
export async function beginJoin(pass: Pass, member: Member, replace: boolean): Promise<void> {
  let { record } = pass;
  const writer = pass.members.get(record.writer);
  if (writer && !recorded(record, writer.name))
    record = withMember(record, { name: writer.name, source: writer.source, phase: "Leading" });
  for (const follower of followersOf(record, member.name))
    record = withMember(record, unlinked(follower, "Lost", `its upstream ${member.name} was copied again`));
  const link = { id: record.links + 1, upstream: upstreamFor(pass, member) };
  const joining = { name: member.name, source: member.source, phase: "Schema", link, replace } as const;
  await commit(pass, withMember({ ...record, links: link.id }, joining));
}

/** The check has passed by now. Nothing is installed in the writer until some member may join it. */
export async function admit(pass: Pass, member: Member): Promise<boolean> {
  const { live, spec, leaving, name } = member;
  const entry = recorded(pass.record, name);
  const due = entry
    ? entry.phase === "Lost" && (spec.onSlotLost === "Resync" || entry.replace)
    : name !== pass.record.writer;
  if (!live || leaving || !due || joinWait(pass, member) || joinBlockers(pass, member).length > 0) return false;
  const writer = liveOf(pass, pass.record.writer);
  if (writer && !writer.standing && !recorded(pass.record, writer.name))
    await install(pass.group, writer, { writer: true, captures: (await factsOf(writer.session)).eventTriggers });
  await beginJoin(pass, member, mayReplace(pass, member));
  pass.announce("Joining", `Member ${name} is being copied from ${upstreamFor(pass, member)}.`);
  return true;
}

/** Records what tasks have finished. It comes before the members are observed, so that they are seen as the tasks left them. */
export async function collectJoins(pass: Pick<Pass, "memory" | "store" | "announce">): Promise<void> {
  for (const member of pass.store.status.record?.members ?? []) {
    const outcome = pass.memory.task(taskName(member));
    const { record } = pass.store.status;
    if (!record || outcome?.state !== "done") continue;
    if (outcome.value === false) await pass.memory.endTasks((name) => name === taskName(member));
    else if (member.phase === "Schema") await pass.store.commit(withMember(record, { ...member, phase: "Data" }));
    else {
      await pass.store.commit(withMember(record, { ...member, phase: "Following", replace: undefined }));
      pass.announce("Joined", `Member ${member.name} has joined.`);
    }
  }
}

const mayStart = ({ memory }: Pass, entry: RecordedMember) => memory.isDue(taskName(entry));

function joiningOf(pass: Pass, member: Member, { link }: RecordedMember): Joining | undefined {
  const [upstream, follower] = [liveOf(pass, link?.upstream), member.live];
  return link && upstream?.standing && follower && { pass, member, link, upstream, follower };
}

export async function keepSchemaPhase(pass: Pass, member: Member, entry: RecordedMember): Promise<void> {
  const joining = joiningOf(pass, member, entry);
  if (!joining || !mayStart(pass, entry) || pass.errors.has(joining.upstream.name) || pass.errors.has(member.name))
    return;
  const { follower, link } = joining;
  // It is made last, so the rest is done.
  if (follower.subscriptions.some(({ name }) => name === linkName(pass.group, link.id)))
    return commitMember(pass, { ...entry, phase: "Data" });
  pass.memory.start(taskName(entry), (signal) => copySchema(joining, entry.replace ?? false, signal));
}

export async function keepDataPhase(
  pass: Pass,
  member: Member,
  entry: RecordedMember,
  report: LinkReport,
): Promise<void> {
  const joining = joiningOf(pass, member, entry);
  if (!joining || member.spec.paused || member.leaving) return;
  const { upstream, follower } = joining;
  const failed = follower.standing?.failedChange;
  if (pass.memory.heldMs(`stuck ${taskName(entry)}`, Boolean(failed)) > STUCK_MS) {
    pass.announce(
      "JoinRestarted",
      `Member ${member.name} starts again, since a schema change does not apply to a half-made copy.`,
      true,
    );
    return beginJoin(pass, member, entry.replace ?? false);
  }
  const copied = !report.pending && report.tables.every((one) => one.published.length === 0 || isReady(one));
  if (!copied || !mayStart(pass, entry)) return;
  const history = await historyOf(upstream.session);
  if (await hasCaughtUp(pass, follower, history))
    pass.memory.start(taskName(entry), (signal) => finishSchema(joining, history, signal));
}
