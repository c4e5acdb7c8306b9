// `skip`, `resync`, `verify`, `stats` and `conflicts`: requests in an annotation, answered in status.
import { recorded } from "../../api/group-record.ts";
import { GroupAction } from "../../api/group-status.ts";
import type { ActionResult } from "../../api/logical-status.ts";
import { annotations } from "../../api/names.ts";
import { parseJson } from "../../runtime/json.ts";
import { annotationOf } from "../model/group.ts";
import { requireDatabase, type Snapshot } from "../model/snapshot.ts";
import { isKind, type TaskId } from "../model/tasks.ts";
import { beginJoin, joinBlocker, joinWait, mayReplace } from "./join.ts";
import { endTasks, survivable, take, warning, writeMember, type Plan } from "./plan.ts";

function* skip(snapshot: Snapshot, { name = "", change }: GroupAction): Plan<string> {
  const { installed } = requireDatabase(snapshot, name);
  if (!change || installed?.failedChange !== change) throw new Error(`${name} is not stopped at that schema change`);
  yield { do: "skipSchemaChange", member: name, change };
  return `${name} passes over that one statement. The rest of its transaction is applied.`;
}

function* resync(snapshot: Snapshot, { name = "", table }: GroupAction): Plan<string> {
  requireDatabase(snapshot, name);
  const member = snapshot.members.get(name);
  const entry = recorded(snapshot.record, name);
  if (!member || name === snapshot.record.writer)
    throw new Error(`${name} is the writer, which the others are copied from`);
  if (!entry || member.leaving)
    throw new Error(`${name} has not joined. To replace what it holds, set its overwrite: true`);

  if (entry.phase === "Writing") {
    if (table !== undefined)
      throw new Error(`${name} is one of several writers. To mend a table, run pgbaton verify with --repair`);
    yield* writeMember({ ...entry, phase: "Parting", replace: true });
    return `${name} takes no more writes. Once its changes have reached the others, it is emptied and copied again.`;
  }
  if (table !== undefined) {
    const tables = yield* take({ do: "recopyTable", member: name, table });
    return `${tables.join(", ")} is emptied on ${name}, and copied again.`;
  }
  const obstacle = joinWait(snapshot, member) ?? joinBlocker(snapshot, member)?.message;
  if (obstacle) throw new Error(obstacle);
  yield* beginJoin(member, mayReplace(snapshot, member));
  return `${name} is emptied, and copied again.`;
}

const verifyTask = ({ record }: Snapshot, { id }: GroupAction): TaskId => `verify ${id} ${record.term}`;

function* verify(snapshot: Snapshot, action: GroupAction): Plan<string | undefined> {
  const task = verifyTask(snapshot, action);
  const found = snapshot.tasks.get(task);
  if (!found) yield { do: "startTask", task, job: { kind: "verify", action } };
  if (found?.state === "failed") throw new Error(found.error);
  return found?.state === "done" ? found.message : undefined;
}

const conflicts = (_: Snapshot, action: GroupAction): Plan<string> => take({ do: "handleConflicts", action });

const stats = (_: Snapshot, action: GroupAction): Plan<string> => take({ do: "reportStats", action });

const VERBS = { skip, resync, verify, conflicts, stats };

/** Returns nothing while it runs. */
function* carryOut(snapshot: Snapshot, action: GroupAction): Plan<ActionResult | undefined> {
  try {
    const message = yield* VERBS[action.verb](snapshot, action);
    return message === undefined ? undefined : { id: action.id, result: "Succeeded", message };
  } catch (error) {
    return { id: action.id, result: "Failed", message: survivable(error) };
  }
}

/** True if it answered one. */
export function* answerAction(snapshot: Snapshot): Plan<boolean> {
  const text = annotationOf(snapshot.group, annotations.action);
  const action = GroupAction.safeParse(parseJson(text)).data;
  const wanted = action && verifyTask(snapshot, action);
  yield* endTasks((task) => isKind(task, "verify") && task !== wanted);
  if (text === undefined) return false;
  if (!action) {
    const message = `The annotation ${annotations.action} is not a request. Use pgbaton skip, resync, verify, stats or conflicts.`;
    yield warning("InvalidAction", message);
  } else if (action.id !== snapshot.status.lastAction?.id) {
    const lastAction = yield* carryOut(snapshot, action);
    if (!lastAction) return false;
    yield { do: "writeStatus", status: { lastAction } };
  }
  yield { do: "removeAnnotation", name: annotations.action, ifValue: text };
  return true;
}
