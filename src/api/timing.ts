// The time limits that follow from spec.failover.after. Raising it says that the nodes or the network may be slow.
import type { ClusterRecord } from "./record.ts";

const DEFAULT_AFTER_MS = 3000;
const MOST_STRETCH = 20;

/** A limit that suits the default failover.after, grown in proportion to a longer one, up to 60 s. It never shrinks. */
export function stretch(limitMs: number, afterMs = DEFAULT_AFTER_MS): number {
  const factor = Math.min(MOST_STRETCH, Math.max(1, afterMs / DEFAULT_AFTER_MS));
  return Math.round(limitMs * factor);
}

/** Members that are well, but idle, hear each other more often than this. */
const LONGEST_QUIET_MS = 2000;

/** A silence this long is reported at once, a second before it causes a failover. */
export const doubtAfterMs = (afterMs: number): number => Math.min(afterMs, Math.max(LONGEST_QUIET_MS, afterMs - 1000));

/** For an order, a heartbeat, or a request that the failover loop makes of the API server. */
export const requestTimeoutMs = (afterMs: number | undefined): number => stretch(2000, afterMs);

/** For a question that status waits for, which would stand still meanwhile. */
export const briefTimeoutMs = (limitMs: number, afterMs: number): number => Math.min(10_000, stretch(limitMs, afterMs));

/** The fence timeout of a record that names none, and the only one that the first release knows. */
export const BASE_FENCE_TIMEOUT_MS = 5000;
/** The liveness probe restarts an agent that stalls for this long, and a forced promotion has to wait it out. */
const MOST_FENCE_TIMEOUT_MS = 90_000;
/** A confirmation is already a heartbeat old when a stall begins. */
const HEARTBEAT_SLACK_MS = 2000;

/** A primary outlasts any stall that is too short for a failover. */
export const wantedFenceTimeoutMs = (afterMs: number): number =>
  Math.min(MOST_FENCE_TIMEOUT_MS, Math.max(BASE_FENCE_TIMEOUT_MS, afterMs + HEARTBEAT_SLACK_MS));

/** How long a confirmation lets the primary of this record run, from when it was asked for. */
export const fenceTimeoutMs = ({ fence }: Pick<ClusterRecord, "fence">): number =>
  fence?.timeoutMs ?? BASE_FENCE_TIMEOUT_MS;

/** By then a primary that nobody confirms has stopped itself. The fifth that is added is for a slow agent to act. */
export const fenceWaitMs = ({ fence }: Pick<ClusterRecord, "fence">): number =>
  Math.round((fence?.longestMs ?? BASE_FENCE_TIMEOUT_MS) * 1.2);
