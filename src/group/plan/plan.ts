// A plan is a generator of steps. It does no I/O: whoever runs it takes each step, and resumes it with the result or the
// error. Most rules only look at the snapshot and yield what is due. A promotion also reads results, to decide how to go on.
import { withMember, type GroupRecord, type RecordedMember } from "../../api/group-record.ts";
import type { GroupStatus } from "../../api/group-status.ts";
import type { Reason } from "../../api/reasons.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Member, Snapshot } from "../model/snapshot.ts";
import { isKind, type TaskId } from "../model/tasks.ts";
import { StepFailed, type Step, type StepResult } from "./steps.ts";

export type Plan<Outcome = void> = Generator<Step, Outcome, unknown>;

export type MemberRule = (snapshot: Snapshot, member: Member) => Plan;

/** Yields a step whose result is wanted. */
export function* take<S extends Step>(step: S): Plan<StepResult<S["do"]>> {
  return (yield step) as StepResult<S["do"]>;
}

/** The snapshot with all steps so far. */
export const latest = (): Plan<Snapshot> => take({ do: "readSnapshot" });

export const clock = () => take({ do: "readClock" });

export const event = (reason: Reason, message: string): Step => ({
  do: "recordEvent",
  reason,
  message,
  warning: false,
});

export const warning = (reason: Reason, message: string): Step => ({
  do: "recordEvent",
  reason,
  message,
  warning: true,
});

/** The message of an error that the pass can go on after. Any other is thrown again. */
export function survivable(error: unknown): string {
  if (error instanceof StepFailed && error.fatal) throw error;
  return messageOf(error);
}

/** One member's failure is its own status, and holds up no other. */
export function* forMember(name: string, rule: MemberRule): Plan {
  const snapshot = yield* latest();
  const member = snapshot.members.get(name);
  try {
    if (member) yield* rule(snapshot, member);
  } catch (error) {
    yield { do: "reportError", member: name, message: survivable(error) };
  }
}

export function* forEachMember(rule: MemberRule): Plan {
  for (const name of (yield* latest()).members.keys()) yield* forMember(name, rule);
}

export function* forWriter(rule: MemberRule): Plan {
  yield* forMember((yield* latest()).record.writer, rule);
}

/** Returns the record as it was stored. */
export function* writeRecord(record: GroupRecord, status?: GroupStatus): Plan<GroupRecord> {
  yield { do: "writeRecord", record, status };
  return (yield* latest()).record;
}

export function* writeMember(member: RecordedMember): Plan {
  yield* writeRecord(withMember((yield* latest()).record, member));
}

export function* endTasks(isOver: (task: TaskId) => boolean): Plan {
  const tasks = [...(yield* latest()).tasks.keys()].filter(isOver);
  if (tasks.length > 0) yield { do: "endTasks", tasks };
}

/** It compares with one writer, and may be repairing the next. It starts again afterwards. */
export const endVerify = (): Plan => endTasks((task) => isKind(task, "verify", "scheduled-verify"));
