// Takes a commit scope from the spec into the record, and from the record into the members' servers.
import type { GroupRecord } from "../../../api/group-record.ts";
import type { LinkQuorum, ScopeRecord } from "../../../api/group-scope-record.ts";
import { fails, toConditions } from "../../../kube/conditions.ts";
import { generationOf } from "../../model/group.ts";
import { membersIn, NO_QUORUM, serverScopeOf, isClosed, isSameQuorum, isInForce } from "../../model/scope.ts";
import { managingSite } from "../../model/sites.ts";
import { databaseOf, isDue, type Snapshot, type Member } from "../../model/snapshot.ts";
import { isKind, type TaskId } from "../../model/tasks.ts";
import { warning, event, writeRecord, endTasks, type Plan } from "../plan.ts";
import type { Step } from "../steps.ts";
import { nextScope } from "./quorum.ts";

const FENCE_MS = 5000;
/** An agent takes a new setting sooner than this, and so does the operator of another site. */
const TAKES_EFFECT_MS = 1500;
const PROVE_AGAIN_MS = 1000;

const describeSync = (record: GroupRecord, sync: LinkQuorum): string =>
  sync.copies === 0 ? "no other member" : `${sync.copies} of ${membersIn(record, sync).join(", ")}`;

function announcement(record: GroupRecord, scope: ScopeRecord | undefined): Step {
  const waits = `Commits wait for ${describeSync(record, scope?.sync ?? NO_QUORUM)}.`;
  if (scope?.state === "Degraded") return warning("ScopeDegraded", `${waits} That is because ${scope.why ?? ""}.`);
  if (scope?.state === "Closed") return warning("ScopeClosed", `${record.writer} takes no writes: ${scope.why ?? ""}.`);
  return event("ScopeChanged", waits);
}

/** No condition may go on claiming what the new record no longer promises. */
function* writeScope(snapshot: Snapshot, scope: ScopeRecord | undefined): Plan {
  const { record, status, group, time } = snapshot;
  const changing = { FailoverReady: fails("ScopeChanging", "What commits wait for is changing.") };
  const [replaced] = toConditions(changing, status.conditions, generationOf(group), time);
  const conditions = status.conditions?.map((one) => (one.type === replaced?.type ? replaced : one));
  yield* writeRecord({ ...record, scope }, { conditions });
}

export function* recordScope(snapshot: Snapshot): Plan {
  const scope = nextScope(snapshot);
  if (scope === snapshot.record.scope) return;
  yield* writeScope(snapshot, scope);
  if (scope?.state !== "Starting") yield announcement(snapshot.record, scope);
}

/**
 * Ending the wait acknowledges every commit that is waiting. Unless the record allows that, the member is fenced first,
 * which ends those sessions.
 */
export function* enforceScope(snapshot: Snapshot, { name: member, database }: Member): Plan {
  const { group, record } = snapshot;
  const scope = serverScopeOf(group, record, member);
  if (!database || database.scope?.epoch === (scope.copies > 0 ? scope.epoch : undefined)) return;
  yield { do: "comeBackSoon" };
  const site = managingSite(snapshot, member);
  if (site?.errors[member]) throw new Error(site.errors[member]);
  if (!site) {
    const mayAcknowledge = (member === record.writer && !isClosed(record)) || !database.installed;
    if (!mayAcknowledge) {
      yield { do: "raiseFence", member, sequence: record.sequence, timeoutMs: FENCE_MS };
      yield { do: "secureFence", member };
    }
    yield { do: "setScope", member, scope };
  }
  yield { do: "awaitScope", member, scope, timeoutMs: site?.isLive === false ? 0 : TAKES_EFFECT_MS };
}

/** Strengthens the quorum, once the setting is seen to hold. */
export function* proveScope(snapshot: Snapshot): Plan {
  const { record, tasks } = snapshot;
  const { scope } = record;
  const task: TaskId = `prove-scope ${scope?.epoch ?? 0}`;
  yield* endTasks((other) => isKind(other, "prove-scope") && other !== task);
  if (!scope || isSameQuorum(scope.quorum, scope.sync) || !isInForce(snapshot)) return;
  const found = tasks.get(task);
  if (found?.state === "done") {
    yield* writeRecord({ ...record, scope: { ...scope, quorum: scope.sync, provenIn: scope.epoch } });
    yield event("ScopeEnforced", `Every acknowledged commit is on ${describeSync(record, scope.sync)}.`);
    return;
  }
  yield { do: "comeBackSoon" };
  const members = membersIn(record, scope.sync).filter((name) => databaseOf(snapshot, name));
  if (members.length < scope.sync.copies || !isDue(snapshot, task, PROVE_AGAIN_MS)) return;
  // Only the checkpointer tells the sessions that commits have begun to wait.
  const checkpoint = scope.quorum.copies === 0 && !databaseOf(snapshot, record.writer)?.scope?.waitedBefore;
  yield { do: "startTask", task, job: { kind: "proveScope", members, copies: scope.sync.copies, checkpoint } };
}
