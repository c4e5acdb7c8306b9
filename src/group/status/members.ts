// What status says of each member.
import { isPeer, recorded, type Link, type RecordedMember } from "../../api/group-record.ts";
import { linkName } from "../model/names.ts";
import { isCandidate } from "../model/peers.ts";
import { databaseOf, heldMs, type Member, type Snapshot } from "../model/snapshot.ts";
import { joinTask } from "../model/tasks.ts";
import { joinBlocker, joinWait } from "../plan/join.ts";
import { saveTask } from "../plan/rejoin.ts";
import { linkHealth, RECONNECT_MS } from "./link-health.ts";
import type { Health, MemberStatus } from "./member-states.ts";
import { peerHealth } from "./peers.ts";
import { progressOf, catchUpSeconds } from "./progress.ts";

const PROBLEMS_SHOWN = 5;

function beforeJoin(snapshot: Snapshot, member: Member): Health {
  const blocker = joinBlocker(snapshot, member);
  if (blocker) return { state: "Blocked", message: `on ${blocker.member}: ${blocker.message} ${blocker.fix}` };
  return { state: "Waiting", message: joinWait(snapshot, member) };
}

function rejoining({ record, tasks }: Snapshot, entry: RecordedMember): Health {
  const task = tasks.get(saveTask(entry));
  if (task?.state === "failed")
    return { state: "Failing", message: `what it alone holds could not be saved: ${task.error}. This is tried again.` };
  const lost = record.members.find((one) => one !== entry && one.rejoin?.wasWriter);
  return {
    state: "Rejoining",
    message: lost && `it may have to wait until ${lost.name} has returned, or has left the spec.`,
  };
}

function withoutLink(snapshot: Snapshot, { name, database }: Member, entry: RecordedMember): Health {
  if (entry.rejoin) return rejoining(snapshot, entry);
  const { group } = snapshot;
  const { phase, why } = entry;
  const fenced = database?.installed?.fenced ? " It is fenced." : "";
  const fix = `To replace its data with the writer's, run: kubectl pgbaton resync ${group.name} ${name}`;
  const state = phase === "Diverged" || phase === "Detached" ? phase : "SlotLost";
  return { state, message: `${why ?? "it has no link"}.${fenced} ${fix}` };
}

function isFed({ record }: Snapshot, name: string): boolean {
  const entry = recorded(record, name);
  return entry?.link !== undefined || entry?.phase === "Leading" || entry?.phase === "Writing";
}

function following(snapshot: Snapshot, { name, spec, database }: Member, entry: RecordedMember, link: Link): Health {
  const report = snapshot.report.links.get(name);
  const slot = databaseOf(snapshot, link.upstream)?.slots.find((one) => one.name === linkName(snapshot.group, link.id));
  if (!report || !slot) return { state: "Starting" };
  const subscription = database?.subscriptions.find((one) => one.name === slot.name);
  const { lag, connected, failure, warning } = linkHealth(snapshot, {
    from: link.upstream,
    to: name,
    slot,
    subscription,
  });
  const figures = { ...lag, catchUpSeconds: catchUpSeconds(snapshot, name), ...progressOf(snapshot, link.id, report) };

  if (spec.paused) return { ...figures, state: "Paused", message: warning };
  if (snapshot.tasks.get(joinTask(entry))?.state === "running") return { ...figures, state: "Indexing" };
  if (failure) return { ...figures, state: "Failing", ...failure };
  if (report.problems.length > 0)
    return { ...figures, state: "Failing", message: report.problems.slice(0, PROBLEMS_SHOWN).join(" ") };
  // Its subscription runs only while changes are due, and it learns of a new table that much later.
  if (spec.applyDelay && entry.phase === "Following") return { ...figures, state: "Delayed", message: warning };
  if (!connected) return { ...figures, state: "Starting" };
  if (!isFed(snapshot, link.upstream))
    return { ...figures, state: "Waiting", message: `its upstream ${link.upstream} does not follow the writer.` };
  const isCopying = entry.phase === "Data" || figures.tablesReady !== figures.tables;
  return { ...figures, state: isCopying ? "Copying" : "Streaming", message: warning };
}

function withLink(snapshot: Snapshot, member: Member, entry: RecordedMember, link: Link): Health {
  const task = snapshot.tasks.get(joinTask(entry));
  if (task?.state === "failed")
    return { state: "Failing", message: `its schema could not be made: ${task.error}. This is tried again.` };
  if (!databaseOf(snapshot, link.upstream))
    return { state: "Waiting", message: `its upstream ${link.upstream} cannot be reached.` };
  if (entry.phase !== "Schema") return following(snapshot, member, entry, link);
  if (heldMs(snapshot, `slot pending ${joinTask(entry)}`) <= RECONNECT_MS) return { state: "CopyingSchema" };
  return { state: "CopyingSchema", message: `its slot waits for every transaction that was open on ${link.upstream}.` };
}

function healthOf(snapshot: Snapshot, member: Member): Health {
  const { record, report } = snapshot;
  const { name, database, unreachable } = member;
  const entry = recorded(record, name);
  const error = report.errors.get(name);
  if (!database) {
    const sentences = [unreachable?.problem, entry?.why && `Also, ${entry.why}.`];
    return { state: "Unreachable", message: sentences.filter(Boolean).join(" ") };
  }
  if (error) return { state: "Failing", message: `${error.replace(/\.$/, "")}.` };
  if (entry?.phase === "Parting") return { state: "Parting" };
  if (isPeer(record, name)) return peerHealth(snapshot, name);
  if (name === record.writer) return { state: "Writer" };
  if (!entry) return beforeJoin(snapshot, member);
  return entry.link ? withLink(snapshot, member, entry, entry.link) : withoutLink(snapshot, member, entry);
}

/** A member may work, and yet not be the writer or follower that the spec asks for. */
function withRoleChange(snapshot: Snapshot, name: string, health: Health): Health {
  const wait = snapshot.report.waits.get(name);
  if (health.state === "Streaming" && isCandidate(snapshot, name))
    return { ...health, state: wait ? "Waiting" : "Starting", message: wait && `before it takes writes: ${wait}.` };
  if (health.state === "Starting" && wait)
    return { ...health, state: "Waiting", message: `before it follows: ${wait}.` };
  return health;
}

export function memberStatus(snapshot: Snapshot, member: Member): MemberStatus {
  const { name, spec, database } = member;
  const upstream = recorded(snapshot.record, name)?.link?.upstream;
  const health = withRoleChange(snapshot, name, healthOf(snapshot, member));
  return { name, role: spec.role, location: spec.location, version: database?.version, upstream, ...health };
}
