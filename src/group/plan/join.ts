// A member's way into the group: Schema, Data, Following. Each phase can be begun again after any interruption.
import { followersOf, recorded, unlinked, withMember, type Link, type RecordedMember } from "../../api/group-record.ts";
import type { GroupFinding } from "../../api/group-status.ts";
import type { LinkReport } from "../model/link.ts";
import { linkName } from "../model/names.ts";
import { wantedUpstreams } from "../model/scope.ts";
import { databaseOf, heldMs, isDue, type Member, type Snapshot } from "../model/snapshot.ts";
import { joinTask } from "../model/tasks.ts";
import { event, latest, take, warning, writeMember, writeRecord, type Plan } from "./plan.ts";
import { isReady } from "./tables.ts";

/** A role that a schema change needs arrives sooner than this. */
const STUCK_MS = 8000;

const CAN_BE_COPIED: RecordedMember["phase"][] = ["Leading", "Following", "Writing"];

function upstreamFor({ group, record }: Snapshot, { spec }: Member): string {
  const wanted = wantedUpstreams(group.spec, spec, record.writer);
  return wanted.find((name) => recorded(record, name)?.phase === "Following") ?? wanted[0] ?? record.writer;
}

/** Only a database that the group has filled, unless told. A member's source may have been pointed at another. */
export const mayReplace = ({ record }: Snapshot, { name, spec, database }: Member): boolean =>
  spec.overwrite || (recorded(record, name) !== undefined && database?.installed !== undefined);

export function joinBlocker(snapshot: Snapshot, member: Member): GroupFinding | undefined {
  const concerned = [member.name, upstreamFor(snapshot, member), snapshot.record.writer];
  return snapshot.report.findings.find((one) => one.blocks === "Join" && concerned.includes(one.member));
}

/** Why it cannot begin now, if it cannot. */
export function joinWait(snapshot: Snapshot, member: Member): string | undefined {
  const { record } = snapshot;
  const upstream = upstreamFor(snapshot, member);
  const phase = recorded(record, upstream)?.phase;
  if (upstream !== record.writer && !(phase && CAN_BE_COPIED.includes(phase)))
    return `its upstream ${upstream} does not follow yet.`;
  const absent = [record.writer, upstream].find((name) => !databaseOf(snapshot, name));
  return absent && `${absent} cannot be reached.`;
}

/** Gives it a new link. Whoever follows it has missed what is dropped here. */
export function* beginJoin(member: Member, replace: boolean): Plan {
  const snapshot = yield* latest();
  let { record } = snapshot;
  const writer = snapshot.members.get(record.writer);
  if (writer && !recorded(record, writer.name))
    record = withMember(record, { name: writer.name, source: writer.source, phase: "Leading" });
  for (const follower of followersOf(record, member.name))
    record = withMember(record, unlinked(follower, "Lost", `its upstream ${member.name} was copied again`));
  const link = { id: record.links + 1, upstream: upstreamFor(snapshot, member) };
  const joining: RecordedMember = { name: member.name, source: member.source, phase: "Schema", link, replace };
  yield* writeRecord(withMember({ ...record, links: link.id }, joining));
}

function wantsToJoin({ record }: Snapshot, { name, spec, leaving }: Member): boolean {
  const entry = recorded(record, name);
  if (leaving) return false;
  if (!entry) return name !== record.writer;
  return entry.phase === "Lost" && !entry.rejoin && (spec.onSlotLost === "Resync" || entry.replace === true);
}

/** Nothing is installed in the writer until some member may join it. */
export function* admit(snapshot: Snapshot, member: Member): Plan {
  const { record } = snapshot;
  if (!member.database || !wantsToJoin(snapshot, member)) return;
  if (joinWait(snapshot, member) ?? joinBlocker(snapshot, member)) return;
  if (!databaseOf(snapshot, record.writer)?.installed && !recorded(record, record.writer))
    yield { do: "install", member: record.writer, asWriter: true };
  yield* beginJoin(member, mayReplace(snapshot, member));
  yield event("Joining", `Member ${member.name} is being copied from ${upstreamFor(snapshot, member)}.`);
}

/** Records what the joins' tasks have finished. */
export function* collectJoins({ record, tasks }: Snapshot): Plan {
  for (const entry of record.members) {
    const task = tasks.get(joinTask(entry));
    if (task?.state !== "done") continue;
    if (task.again) yield { do: "endTasks", tasks: [joinTask(entry)] };
    else if (entry.phase === "Schema") yield* writeMember({ ...entry, phase: "Data" });
    else {
      yield* writeMember({ ...entry, phase: "Following", replace: undefined });
      yield event("Joined", `Member ${entry.name} has joined.`);
    }
  }
}

export function* continueSchemaPhase(
  snapshot: Snapshot,
  { name, database }: Member,
  entry: RecordedMember,
  link: Link,
): Plan {
  const { errors } = snapshot.report;
  if (!database || !databaseOf(snapshot, link.upstream)?.installed || !isDue(snapshot, joinTask(entry))) return;
  if (errors.has(link.upstream) || errors.has(name) || database.outdated) return;
  // The subscription is made last, so the rest is done.
  if (database.subscriptions.some((one) => one.name === linkName(snapshot.group, link.id)))
    yield* writeMember({ ...entry, phase: "Data" });
  else
    yield {
      do: "startTask",
      task: joinTask(entry),
      job: { kind: "copySchema", member: name, link, replace: entry.replace ?? false },
    };
}

export function* continueDataPhase(
  snapshot: Snapshot,
  member: Member,
  entry: RecordedMember,
  link: Link,
  report: LinkReport,
): Plan {
  const task = joinTask(entry);
  if (!databaseOf(snapshot, link.upstream)?.installed || member.spec.paused || member.leaving) return;
  if (heldMs(snapshot, `stuck ${task}`) > STUCK_MS) {
    const message = `Member ${member.name} starts again, since a schema change does not apply to a half-made copy.`;
    yield warning("JoinRestarted", message);
    yield* beginJoin(member, entry.replace ?? false);
    return;
  }
  const isCopied = !report.pending && report.tables.every((one) => one.published.length === 0 || isReady(one));
  if (!isCopied || !isDue(snapshot, task)) return;
  const history = yield* take({ do: "awaitSchemaChanges", member: member.name, upstream: link.upstream });
  if (history !== undefined)
    yield { do: "startTask", task, job: { kind: "buildIndexes", member: member.name, link, history } };
}
