// A promotion with the writer at hand. Until the new writer is recorded, anything that fails puts things back; an operator
// that finds one undecided does the same, and starts again. After the record, every pass only goes forward.
import { recorded, unlinked, withMember, type GroupRecord } from "../../../api/group-record.ts";
import type { GroupStatus } from "../../../api/group-status.ts";
import type { PoolerConfig } from "../../../api/pooler-protocol.ts";
import { parseDuration } from "../../../api/units.ts";
import { messageOf } from "../../../runtime/errors.ts";
import { promotionRequestOf } from "../../model/group.ts";
import { isClosed } from "../../model/scope.ts";
import { requireDatabase, databaseOf, type Snapshot } from "../../model/snapshot.ts";
import { clock, event, take, warning, writeRecord, latest, type Plan } from "../plan.ts";
import { openUnderScope } from "../scope/opening.ts";
import { withScopeOfTerm } from "../scope/quorum.ts";
import { StepFailed } from "../steps.ts";
import type { Moves } from "./eligibility.ts";
import { catchUp, prepare, quiesce, type HandOver } from "./hand-over.ts";
import { numberMoves, withWriter } from "./new-record.ts";
import { outcomeStatus, statusDuring, timed } from "./report.ts";

const isHeldBySpec = ({ members }: Snapshot, name: string) => members.get(name)?.spec.fenced ?? false;

const onlyMovesFollowers = ({ record, target }: HandOver) => target === record.writer;

const describeLinks = ({ links }: Pick<HandOver, "links">) =>
  links.map(({ name, upstream }) => `${name} follows ${upstream}`).join(", ");

/** When only followers move, the report of the last promotion is left alone. */
function* outcome(
  handOver: HandOver,
  result: "Succeeded" | "Aborted",
  message: string,
  pausedAt?: number,
): Plan<GroupStatus> {
  if (onlyMovesFollowers(handOver)) return {};
  const { record, target, timings } = handOver;
  const pauseMs = pausedAt === undefined ? undefined : Math.round((yield* clock()).now - pausedAt);
  return yield* outcomeStatus({ from: record.writer, to: target, result, message, steps: timings, pauseMs });
}

/** Records that a promotion is under way, and reserves the ids of its links. */
export function* begin(snapshot: Snapshot, target: string, moves: Moves): Plan<HandOver> {
  const { writer } = snapshot.record;
  const links = numberMoves(snapshot.record, moves.moving);
  const concerned = new Set([target, ...links.flatMap(({ name, upstream }) => [name, upstream])]);
  const followers = [...concerned].filter((name) => name !== writer);
  for (const name of followers) requireDatabase(snapshot, name);
  const captures = requireDatabase(snapshot, writer).installed?.captures ?? false;

  const begun = { ...snapshot.record, promoting: target, links: snapshot.record.links + links.length };
  const message =
    target === writer
      ? `Links are moving, so that ${describeLinks({ links })}.`
      : `${target} is taking over from ${writer}.`;
  const record = yield* writeRecord(begun, yield* statusDuring(begun, message));
  return { record, target, links, followers, captures, timings: [] };
}

/** It needs neither the API server nor the lease: only this attempt could have recorded its target. */
function* resumeWrites(snapshot: Snapshot, { record }: HandOver): Plan {
  try {
    if (!isClosed(record))
      yield { do: "liftFence", member: record.writer, sequence: record.sequence, evenIfStopping: true };
    yield { do: "orderPoolers", record, paused: isHeldBySpec(snapshot, record.writer), evenIfStopping: true };
  } catch (error) {
    yield warning("ResumeDelayed", `Writes stay held until the next pass lifts the fence: ${messageOf(error)}`);
  }
}

function* callOff({ group }: Snapshot, handOver: HandOver, why: string, pausedAt?: number): Plan<string> {
  const { record } = handOver;
  const message = `It was called off: ${why}. ${record.writer} is still the writer.`;
  const answered = onlyMovesFollowers(handOver) ? record.answered : promotionRequestOf(group);
  yield* writeRecord(
    { ...record, promoting: undefined, answered },
    yield* outcome(handOver, "Aborted", message, pausedAt),
  );
  yield warning(onlyMovesFollowers(handOver) ? "MoveAborted" : "PromotionAborted", message);
  return message;
}

export function decided({ record, target, links }: HandOver, { detached }: Moves): GroupRecord {
  const next = withWriter(record, target, links);
  const old = recorded(next, detached ?? "");
  return old ? withMember(next, unlinked(old, "Detached", `it has not followed since ${target} took over`)) : next;
}

/** The point of no return. It writes the answer too, so that an operator which dies from here on still leaves one. */
function* decide(snapshot: Snapshot, handOver: HandOver, next: GroupRecord, status: GroupStatus): Plan<GroupRecord> {
  try {
    return yield* writeRecord(next, status);
  } catch (error) {
    // If the write may yet land, writes stay held until the API server answers.
    if (error instanceof StepFailed && error.certainlyNotWritten) yield* resumeWrites(snapshot, handOver);
    throw error;
  }
}

/** Returns why it was called off, if it was. With the writer as the target, only followers move. */
export function* promote(snapshot: Snapshot, target: string, moves: Moves): Plan<string | undefined> {
  const handOver = yield* begin(snapshot, target, moves);
  const { timings } = handOver;
  let config: PoolerConfig;
  let pausedAt: number | undefined;
  try {
    const prepared = yield* timed(timings, "prepare", prepare(handOver));
    config = prepared.config;
    yield* timed(timings, "catch up", catchUp(handOver));
    pausedAt = (yield* clock()).now;
    yield* quiesce(handOver, prepared.preparedFor, parseDuration(snapshot.group.spec.promotion.timeout));
  } catch (error) {
    if (pausedAt !== undefined) yield* resumeWrites(snapshot, handOver);
    return yield* callOff(snapshot, handOver, messageOf(error), pausedAt);
  }

  const moved = decided(handOver, moves);
  const next = onlyMovesFollowers(handOver)
    ? moved
    : withScopeOfTerm(snapshot, moved, "too few members follow the new writer");
  const message = onlyMovesFollowers(handOver)
    ? `Now ${describeLinks(handOver)}.`
    : `${target} has taken over from ${handOver.record.writer}.`;
  const status = {
    ...(yield* statusDuring(next, message)),
    ...(yield* outcome(handOver, "Succeeded", message, pausedAt)),
  };
  const record = yield* timed(timings, "record", decide(snapshot, handOver, next, status));
  const opening = record.scope
    ? openUnderScope()
    : take({ do: "liftFence", member: target, sequence: record.sequence });
  yield* timed(timings, "open", opening);
  const paused = isHeldBySpec(snapshot, target) || (databaseOf(yield* latest(), target)?.installed?.fenced ?? false);
  yield* timed(timings, "route", take({ do: "orderPoolers", record, config, paused }));

  const heldMs = Math.round((yield* clock()).now - pausedAt);
  yield event(onlyMovesFollowers(handOver) ? "Moved" : "Promoted", `${message} Writes were held for ${heldMs} ms.`);
  yield { do: "writeStatus", status: yield* outcome(handOver, "Succeeded", message, pausedAt) };
  return undefined;
}
