// Brings back the members that a failover has left behind, with no new copy where a reserve link allows.
import { unlinked, withMember, recorded, type RecordedMember } from "../../api/group-record.ts";
import type { Rejoin } from "../../api/group-scope-record.ts";
import type { GroupStatus } from "../../api/group-status.ts";
import { linkName } from "../model/names.ts";
import { rejoinReserve } from "../model/reserves.ts";
import { requireDatabase, databaseOf, isDue, type Snapshot, type Member } from "../model/snapshot.ts";
import type { TaskId } from "../model/tasks.ts";
import { cutLink } from "./links.ts";
import { writeRecord, event, warning, writeMember, take, type Plan } from "./plan.ts";

const SAVE_AGAIN_MS = 3000;

export const saveTask = ({ name, rejoin }: RecordedMember): TaskId => `save ${name} ${rejoin?.term ?? 0}`;

export const followingBy = (entry: RecordedMember, id: number, upstream: string): RecordedMember => ({
  ...unlinked(entry, "Following"),
  link: { id, upstream, wasReserve: true },
});

/** The reserve, if both of its ends are still there. */
function usableReserve(snapshot: Snapshot, entry: RecordedMember): Rejoin["reserve"] {
  const { group, record } = snapshot;
  const reserve = rejoinReserve(record, entry);
  const name = linkName(group, reserve?.id ?? 0);
  const hasSlot = requireDatabase(snapshot, record.writer).slots.some((slot) => slot.name === name && !slot.invalid);
  return hasSlot && requireDatabase(snapshot, entry.name).subscriptions.some((one) => one.name === name)
    ? reserve
    : undefined;
}

function* follow({ record }: Snapshot, entry: RecordedMember, id: number, status?: GroupStatus): Plan {
  yield* writeRecord(withMember(record, followingBy(entry, id, record.writer)), status);
  yield event("Rejoined", `Member ${entry.name} follows ${record.writer}, with no new copy of the whole database.`);
}

/** Nothing that it alone holds was acknowledged, so no person need be asked. */
function* copyAgain({ record }: Snapshot, entry: RecordedMember, why: string, status?: GroupStatus): Plan {
  yield* writeRecord(withMember(record, { ...unlinked(entry, "Lost", why), replace: true }), status);
  yield warning("CopiedAgain", `Member ${entry.name} is emptied and copied again, since ${why}.`);
}

function* rejoinWriter(snapshot: Snapshot, entry: RecordedMember, rejoin: Rejoin): Plan {
  const { name: member } = entry;
  const { record, tasks, time } = snapshot;
  const task = saveTask(entry);
  const found = tasks.get(task);
  const reserve = usableReserve(snapshot, entry);
  if (found?.state !== "done") {
    // Its own commits would wait for the links that it had.
    if (databaseOf(snapshot, member)?.scope === undefined && isDue(snapshot, task, SAVE_AGAIN_MS))
      yield { do: "startTask", task, job: { kind: "saveTail", member, rejoin, undoes: reserve !== undefined } };
    return;
  }
  if (!found.tail) {
    const why = `what it holds that ${record.writer} lacks cannot be read from its WAL, and so is not saved`;
    yield* writeMember(unlinked(entry, "Lost", why));
    yield warning("SlotLost", `Member ${member} has to be copied again: ${why}. None of that was acknowledged.`);
    return;
  }
  const { needsCopy, ...saved } = found.tail;
  const status = { unacknowledged: { member, term: rejoin.term, time, ...saved } };
  if (saved.transactions > 0) {
    const what = `${saved.transactions} transaction(s) that were never acknowledged, and that ${record.writer} lacks`;
    yield warning(
      "UnacknowledgedSaved",
      `Member ${member} held ${what}. They are saved there, in ${saved.savedIn.join(", ")}.`,
    );
  }
  const step = { do: "levelLink", member, upstream: record.writer, rejoin, lsn: rejoin.lostAt } as const;
  if (reserve && !needsCopy && (yield* take(step))) yield* follow(snapshot, entry, reserve.id, status);
  else yield* copyAgain(snapshot, entry, needsCopy ?? `${record.writer} has no reserve link for it`, status);
}

function* rejoinFollower(
  snapshot: Snapshot,
  { name: member, spec }: Member,
  entry: RecordedMember,
  rejoin: Rejoin,
): Plan {
  const { record } = snapshot;
  const lsn = yield* take({ do: "stopOldLink", member, link: rejoin.oldLink });
  if (lsn === undefined || lsn > rejoin.lostAt) {
    const why = `it may hold commits that ${record.writer} lacks`;
    if (!rejoin.lossFree || spec.role !== "Data") yield* writeMember(unlinked(entry, "Diverged", why));
    // The lost writer has those too, and they are saved from there.
    else if (!record.members.some((one) => one.rejoin?.wasWriter))
      yield* copyAgain(snapshot, entry, `${why}, none of them acknowledged`);
    return;
  }
  const reserve = usableReserve(snapshot, entry);
  const step = { do: "levelLink", member, upstream: record.writer, rejoin, lsn } as const;
  if (reserve && reserve.from <= lsn && (yield* take(step))) yield* follow(snapshot, entry, reserve.id);
  else yield* cutLink(member, `it was behind ${record.writer} when the writer was lost`);
}

export function* rejoinMember(snapshot: Snapshot, member: Member): Plan {
  const { record } = snapshot;
  const entry = recorded(record, member.name);
  if (!entry?.rejoin || member.leaving || !member.database?.installed?.fenced) return;
  if (!databaseOf(snapshot, record.writer) || member.database.outdated) return;
  if (entry.rejoin.wasWriter) yield* rejoinWriter(snapshot, entry, entry.rejoin);
  else yield* rejoinFollower(snapshot, member, entry, entry.rejoin);
}
