// Starts the promotion that is due, if any.
import { peersOf } from "../../../api/group-record.ts";
import { annotations } from "../../../api/names.ts";
import { annotationOf, promotionRequestOf } from "../../model/group.ts";
import { isClosed } from "../../model/scope.ts";
import { databaseOf, type Attempt, type Snapshot } from "../../model/snapshot.ts";
import { forceLeader, moveLeader } from "../multi-writer/leader.ts";
import { clock, endVerify, type Plan } from "../plan.ts";
import { FURTHEST_AHEAD, planMoves, type StatusSnapshot } from "./eligibility.ts";
import { force, successors } from "./forced.ts";
import { promote } from "./planned.ts";
import { outcomeStatus } from "./report.ts";

/** Each try to move a follower may hold writes. */
const MOVE_AGAIN_MS = 300_000;

/** The annotation may have outlived the promotion that it asked for. */
function isForcedAlready(snapshot: Snapshot): boolean {
  const { record, status, group } = snapshot;
  const id = annotationOf(group, annotations.promoteId);
  if (record.forcedTerm !== record.term || status.lastPromotion?.request !== id) return false;
  return id === undefined ? databaseOf(snapshot, record.writer) !== undefined : id !== "";
}

function* forceOnRequest(snapshot: Snapshot, accepted: string): Plan {
  const from = snapshot.record.writer;
  const wanted = accepted === FURTHEST_AHEAD ? undefined : accepted;
  if (from === wanted || isForcedAlready(snapshot)) return;
  const refusal = databaseOf(snapshot, from)
    ? `${from} can be reached, so nothing need be lost: promote without force.`
    : yield* force(snapshot, { candidates: successors(snapshot, wanted), wanted });
  if (refusal)
    yield {
      do: "writeStatus",
      status: yield* outcomeStatus({ from, to: wanted ?? from, result: "Refused", message: refusal }),
    };
}

/** Brings the followers to the upstreams that the spec asks for. True if it tried. */
function* moveFollowers(snapshot: Snapshot, shown: StatusSnapshot): Plan<boolean> {
  const { group, record, memory } = snapshot;
  const moves = planMoves(shown, record.writer);
  if (moves.moving.length === 0) return false;
  const attempt: Attempt = `move followers ${JSON.stringify([promotionRequestOf(group), record.term, moves.moving])}`;
  const failed = memory.backoffs.get(attempt);
  if (failed) {
    yield {
      do: "reportProblem",
      reason: "MoveAborted",
      message: `A follower could not move to its upstream. ${failed.why}`,
    };
    return false;
  }
  const why = yield* promote(snapshot, record.writer, moves);
  if (why) yield { do: "backOff", attempt, why, until: (yield* clock()).now + MOVE_AGAIN_MS };
  return true;
}

/** The member that spec.writer asks for, if it can take over now and that has not been tried in vain. */
function dueTarget({ group, record }: Snapshot, shown: StatusSnapshot): string | undefined {
  const wanted = shown.members.find(({ name }) => name === group.spec.writer && name !== record.writer);
  return wanted && !wanted.promotionBlocker && record.answered !== promotionRequestOf(group) ? wanted.name : undefined;
}

/** True if it acted, so that what this pass has seen is out of date. */
export function* decidePromotion(snapshot: Snapshot, shown: StatusSnapshot): Plan<boolean> {
  const { group, record } = snapshot;
  const hasPeers = peersOf(record).length > 0;
  const accepted = annotationOf(group, annotations.acceptDataLoss);
  if (accepted !== undefined) {
    yield* hasPeers ? forceLeader(snapshot, accepted) : forceOnRequest(snapshot, accepted);
    yield { do: "removeAnnotation", name: annotations.acceptDataLoss };
    return true;
  }
  const target = dueTarget(snapshot, shown);
  if (hasPeers) return target !== undefined && (yield* moveLeader(snapshot, target));

  if (isClosed(record) && target === undefined) return false;
  if (shown.members.find(({ name }) => name === record.writer)?.state !== "Writer") return false;
  if (target === undefined) return yield* moveFollowers(snapshot, shown);
  yield* endVerify();
  yield* promote(snapshot, target, planMoves(shown, target));
  return true;
}
