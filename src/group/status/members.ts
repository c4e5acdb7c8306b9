// What status says of each member.
import { isPeer, recorded, type Link, type RecordedMember } from "../../api/group-record.ts";
import type { GroupMemberStatus } from "../../api/group-status.ts";
import { retentionWarning, slotFigures } from "../../logical/slot-catalog.ts";
import { joinBlockers, joinWait, taskName } from "../join/join.ts";
import type { LinkReport } from "../link/keep.ts";
import { isReady } from "../link/plan.ts";
import { linkName } from "../names.ts";
import type { Live, Member } from "../observe.ts";
import { liveOf, type Pass } from "../pass.ts";
import { isCandidate } from "../peers/admit.ts";
import { judgePeer } from "../peers/status.ts";
import { carriedTables, WHOLE } from "../selection.ts";
import { failureOf } from "./failure.ts";
import { progressOf } from "./progress.ts";

/** A worker that ended is started again within this time. */
const RECONNECT_MS = 12_000;

type Verdict = Pick<GroupMemberStatus, "state"> & Partial<GroupMemberStatus>;

function withoutLink(pass: Pass, member: Member, entry: RecordedMember | undefined): Verdict {
  const [blocker] = joinBlockers(pass, member);
  const blocked = blocker && `on ${blocker.member}: ${blocker.message} ${blocker.fix}`;
  if (!entry)
    return blocked ? { state: "Blocked", message: blocked } : { state: "Waiting", message: joinWait(pass, member) };
  const resync = `kubectl pgbaton resync ${pass.group.name} ${member.name}`;
  const fenced = member.live?.standing?.fenced ? " It is fenced." : "";
  return {
    state: entry.phase === "Lost" ? "SlotLost" : entry.phase,
    message: `${entry.why ?? "it has no link"}.${fenced} To replace its data with the writer's, run: ${resync}`,
  };
}

async function withLink(
  pass: Pass,
  member: Member,
  live: Live,
  entry: RecordedMember,
  link: Link,
  report?: LinkReport,
): Promise<Verdict> {
  const upstream = liveOf(pass, link.upstream);
  const task = pass.memory.task(taskName(entry));
  if (task?.state === "failed")
    return { state: "Failing", message: `its schema could not be made: ${task.error}. This is tried again.` };
  if (!upstream) return { state: "Waiting", message: `its upstream ${link.upstream} cannot be reached.` };
  const name = linkName(pass.group, link.id);
  const slot = upstream.slots.find((one) => one.name === name);
  if (entry.phase === "Schema") {
    const slow = pass.memory.heldMs(taskName(entry), slot?.confirmed === 0) > RECONNECT_MS;
    return {
      state: "CopyingSchema",
      ...(slow && { message: `its slot waits for every transaction that was open on ${link.upstream}.` }),
    };
  }
  if (!report || !slot) return { state: "Starting" };

  const { lagBytes, lagSeconds } = slotFigures(slot, name, pass.lag);
  const wanted = report.tables.filter((one) => one.wanted ?? one.held);
  const tablesReady = wanted.filter(isReady).length;
  const whole = wanted.filter((one) => isReady(one) && one.wanted?.stamp === WHOLE).length;
  const complete = whole === carriedTables(pass.group.spec, await upstream.tables()).length;
  Object.assign(pass.memory.lastSeen.get(member.name) ?? {}, { complete });
  const figures = {
    lagBytes,
    lagSeconds,
    tables: wanted.length,
    tablesReady,
    ...(await progressOf(pass, upstream, name, wanted)),
  };
  const warning = retentionWarning(slot);

  const subscription = live.subscriptions.find((one) => one.name === name);
  const connected = Boolean(subscription?.connected) && slot.activePid !== null;
  const silentMs = pass.memory.heldMs(`silent ${name}`, !connected && Boolean(subscription?.enabled));
  if (member.spec.paused) return { ...figures, state: "Paused", message: warning };
  if (task?.state === "running") return { ...figures, state: "Indexing" };
  const failure = await failureOf(pass, live, upstream, name);
  if (failure) return { ...figures, state: "Failing", ...failure };
  if (silentMs > RECONNECT_MS)
    return {
      ...figures,
      state: "Failing",
      message: `it does not stay connected to ${link.upstream}. Its server's log says why.`,
    };
  if (report.problems.length > 0)
    return { ...figures, state: "Failing", message: report.problems.slice(0, 5).join(" ") };
  if (!connected) return { ...figures, state: "Starting" };
  const upstreamEntry = recorded(pass.record, link.upstream);
  if (!upstreamEntry?.link && upstreamEntry?.phase !== "Leading" && upstreamEntry?.phase !== "Writing")
    return { ...figures, state: "Waiting", message: `its upstream ${link.upstream} does not follow the writer.` };
  return {
    ...figures,
    state: entry.phase === "Data" || tablesReady < wanted.length ? "Copying" : "Streaming",
    message: warning,
  };
}

async function judge(pass: Pass, member: Member, report: LinkReport | undefined): Promise<Verdict> {
  const { name, live, lack } = member;
  const entry = recorded(pass.record, name);
  const error = pass.errors.get(name);
  if (!live)
    return {
      state: "Unreachable",
      message: [lack?.problem, entry?.why && `Also, ${entry.why}.`].filter(Boolean).join(" "),
    };
  if (error) return { state: "Failing", message: `${error.replace(/\.$/, "")}.` };
  if (entry?.phase === "Parting") return { state: "Parting" };
  if (isPeer(pass.record, name)) return judgePeer(pass, name);
  if (name === pass.record.writer) return { state: "Writer" };
  return entry?.link ? withLink(pass, member, live, entry, entry.link, report) : withoutLink(pass, member, entry);
}

export async function memberStatus(
  pass: Pass,
  member: Member,
  report: LinkReport | undefined,
  wait?: string,
): Promise<GroupMemberStatus> {
  const { name, spec, live } = member;
  const upstream = recorded(pass.record, name)?.link?.upstream;
  let verdict = await judge(pass, member, report);
  // It works, but is not yet the writer or follower that the spec asks for.
  const joins = verdict.state === "Streaming" && isCandidate(pass, name);
  if (joins || (verdict.state === "Starting" && wait)) {
    const message = wait && `before it ${joins ? "takes writes" : "follows"}: ${wait}.`;
    verdict = { ...verdict, state: wait ? "Waiting" : "Starting", message };
  }
  return { name, role: spec.role, location: spec.location, version: live?.version, upstream, ...verdict };
}
