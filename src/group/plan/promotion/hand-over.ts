// The work of a planned promotion that comes before its record. All of it can be undone.
import type { GroupRecord } from "../../../api/group-record.ts";
import type { PoolerConfig } from "../../../api/pooler-protocol.ts";
import { listSome } from "../../../logical/names.ts";
import { clock, take, type Plan } from "../plan.ts";
import { pauseFailure } from "../routing.ts";
import type { NewLink } from "../steps.ts";
import { timed, type Timings } from "./report.ts";

/** A marker that takes longer would make the pause longer by as much. */
const QUICK_MS = 100;
const CATCH_UP_MS = 60_000;
const CATCH_UP_TRIES = 5;
/** Each step has its own time limit, whose error says more. The watchdog is for a member that has stopped answering. */
const WATCHDOG_GRACE_MS = 500;

export interface HandOver {
  /** The record that announces the promotion. Its writer is the old one. */
  record: GroupRecord;
  /** The old writer itself, if only followers move. */
  target: string;
  links: NewLink[];
  /** Everyone who must be at the marker. */
  followers: string[];
  /** The writer captures its DDL, so its schema cannot change unnoticed. */
  captures: boolean;
  timings: Timings;
}

function* passMarker({ followers }: HandOver, timeoutMs: number): Plan {
  const late = yield* take({ do: "passMarker", to: followers, timeoutMs });
  if (late.length > 0) throw new Error(`${late.join(", ")} did not catch up in time`);
}

const fingerprint = ({ followers }: HandOver): Plan<string> => take({ do: "readFingerprint", followers });

function* assertCanLead({ record, target }: HandOver): Plan {
  if (target === record.writer) return;
  const { schemaDifferences, lackingTables } = yield* take({ do: "compareWithWriter", member: target });
  if (schemaDifferences.length > 0)
    throw new Error(`the schema of ${target} is not the writer's: ${listSome(schemaDifferences)}`);
  if (lackingTables.length > 0) throw new Error(`${target} does not have all of ${listSome(lackingTables)}`);
}

function* carryAll({ record, target }: HandOver, final: boolean): Plan {
  if (target === record.writer) return;
  const [obstacle] = yield* take({ do: "carryAll", member: target, final });
  if (obstacle && final) throw new Error(`on ${target}, ${obstacle}`);
}

/** Does all that it can while writes go on. Returns the routes to the target, and the fingerprint that the links fit. */
export function* prepare(handOver: HandOver): Plan<{ preparedFor: string; config: PoolerConfig }> {
  const preparedFor = yield* fingerprint(handOver);
  yield* passMarker(handOver, CATCH_UP_MS);
  yield* carryAll(handOver, false);
  const config = yield* take({ do: "prepareRoutes", member: handOver.target });
  yield { do: "prepareLinks", links: handOver.links, again: false };
  try {
    yield* assertCanLead(handOver);
  } catch (error) {
    // It fails while a schema change is on its way. That changes the fingerprint, and it runs again.
    if (preparedFor === (yield* fingerprint(handOver))) throw error;
  }
  return { preparedFor, config };
}

export function* catchUp(handOver: HandOver): Plan {
  const deadline = (yield* clock()).now + CATCH_UP_MS;
  for (let tries = 0; tries < CATCH_UP_TRIES; tries++) {
    const started = (yield* clock()).now;
    yield* passMarker(handOver, deadline - started);
    if ((yield* clock()).now - started <= QUICK_MS) return;
  }
}

function* pause({ record }: HandOver, timeoutMs: number): Plan {
  const unheld = record.witness && (yield* take({ do: "holdSites", record, timeoutMs }));
  if (unheld) throw new Error(unheld);
  const answers = yield* take({ do: "orderPoolers", record, paused: true, drainMs: Math.floor(timeoutMs) });
  const failure = pauseFailure(answers);
  if (failure) throw new Error(failure);
}

function* compare(handOver: HandOver, preparedFor: string): Plan {
  const hasChanged = preparedFor !== (yield* fingerprint(handOver));
  if (hasChanged || !handOver.captures) yield* assertCanLead(handOver);
  if (hasChanged) yield { do: "prepareLinks", links: handOver.links, again: true };
}

function* moveSequences({ record, target }: HandOver): Plan {
  if (target === record.writer) return;
  const unmoved = yield* take({ do: "moveSequences", member: target });
  if (unmoved.length > 0) throw new Error(`${target} cannot take the value of sequence ${listSome(unmoved)}`);
}

/** Everything that is done while writes are held, but for the record. It leaves the followers with all that the writer has. */
export function* quiesce(handOver: HandOver, preparedFor: string, timeoutMs: number): Plan {
  const { record, links, timings } = handOver;
  const deadline = (yield* clock()).now + timeoutMs;
  function* step(name: string, work: (leftMs: number) => Plan): Plan {
    const leftMs = Math.max(1, deadline - (yield* clock()).now);
    yield* timed(timings, name, work(leftMs));
  }

  yield { do: "armWatchdog", afterMs: timeoutMs + WATCHDOG_GRACE_MS };
  try {
    yield* step("pause", (leftMs) => pause(handOver, leftMs));
    yield* step("fence", (leftMs) =>
      take({ do: "raiseFence", member: record.writer, sequence: record.sequence, timeoutMs: leftMs }),
    );
    yield* step("marker", (leftMs) => passMarker(handOver, leftMs));
    yield* step("compare", () => compare(handOver, preparedFor));
    yield* step("carry", () => carryAll(handOver, true));
    yield* step("sequences", () => moveSequences(handOver));
    yield* step("slots", (leftMs) =>
      take({ do: "startLinks", links, lockTimeoutMs: Math.ceil(leftMs), stopOld: true }),
    );
  } finally {
    yield { do: "disarmWatchdog" };
  }
}
