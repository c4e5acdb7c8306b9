// What a group does at certain times: the hook after a promotion, and the comparison on a schedule.
import { cronProblem, nextAfter } from "../../api/cron.ts";
import type { GroupStatus } from "../../api/group-status.ts";
import { promotionRequestOf } from "../model/group.ts";
import { databaseOf, isDue, type Snapshot } from "../model/snapshot.ts";
import { isKind, type TaskId } from "../model/tasks.ts";
import { endTasks, writeRecord, clock, warning, type Plan } from "./plan.ts";

const HOOK_AGAIN_MS = 10_000;

export function* runPromotionHook(snapshot: Snapshot): Plan {
  const { group, record, tasks } = snapshot;
  const task: TaskId = `hook ${record.term} ${promotionRequestOf(group)}`;
  yield* endTasks((other) => isKind(other, "hook") && !other.startsWith(`hook ${record.term} `));
  const isWanted = group.spec.hooks?.afterPromotion !== undefined && group.spec.mode === "SingleWriter";
  const states = [...tasks].flatMap(([id, state]) => (id.startsWith(`hook ${record.term} `) ? [state.state] : []));
  // The writer that is there when the hook is added is not a new one.
  const isOver = record.hookedTerm === undefined || states.includes("done");
  const hookedTerm = isWanted ? (isOver ? record.term : record.hookedTerm) : undefined;
  if (hookedTerm !== record.hookedTerm) yield* writeRecord({ ...record, hookedTerm });
  if (hookedTerm === undefined || hookedTerm === record.term) return;

  const found = tasks.get(task);
  if (found?.state === "failed") yield { do: "reportProblem", reason: "HookFailed", message: `${found.error}.` };
  const isOpen = databaseOf(snapshot, record.writer)?.installed?.fenced === false;
  if (isOpen && !states.includes("running") && isDue(snapshot, task, HOOK_AGAIN_MS))
    yield { do: "startTask", task, job: { kind: "runHook", member: record.writer, hook: "afterPromotion" } };
}

function* noteVerification(result: NonNullable<GroupStatus["lastVerification"]>["result"], message: string): Plan {
  yield { do: "writeStatus", status: { lastVerification: { time: (yield* clock()).time, result, message } } };
  if (result === "Different" || result === "Failed") yield warning("VerificationFailed", message);
}

/** One that was missed is still due, once the writer answers. */
export function* verifyOnSchedule(snapshot: Snapshot): Plan {
  const { group, record, status, tasks, time } = snapshot;
  const { verify } = group.spec;
  const last = status.lastVerification;
  const task: TaskId = `scheduled-verify ${last?.time ?? ""} ${record.term}`;
  yield* endTasks((other) => isKind(other, "scheduled-verify") && (other !== task || !verify));
  if (!verify) {
    if (last) yield { do: "writeStatus", status: { lastVerification: undefined } };
    return;
  }
  const flaw = cronProblem(verify.schedule, verify.timeZone, Date.parse(time));
  const found = tasks.get(task);
  if (flaw)
    yield { do: "reportProblem", reason: "InvalidConfig", message: `spec.verify, in ${verify.timeZone}: ${flaw}.` };
  else if (!last) yield* noteVerification("Scheduled", "No comparison has been due yet.");
  else if (found?.state === "failed") yield* noteVerification("Failed", `${found.error}.`);
  else if (found?.state === "done") yield* noteVerification(found.differs ? "Different" : "Equal", found.message ?? "");
  else if (
    !found &&
    databaseOf(snapshot, record.writer) &&
    ![...tasks.keys()].some((other) => isKind(other, "verify"))
  ) {
    if (nextAfter(verify.schedule, verify.timeZone, Date.parse(last.time)) > Date.parse(time)) return;
    yield { do: "startTask", task, job: { kind: "verify", action: { id: `scheduled ${time}`, verb: "verify" } } };
  }
}
