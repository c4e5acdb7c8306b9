import { stretch } from "../../api/timing.ts";
import type { Member } from "./member.ts";

/** With the 30 s of a fast stop, this fits in the pod's grace period. */
const LONGEST_MS = 25_000;
/** An operator that is there hears of the change, and asks again, well within this. */
const NOTICE_MS = 2000;

/**
 * Whether a primary whose pod is ending should wait for the operator to move its clients. That makes a switchover of
 * every drain, eviction and deletion, with no need to watch nodes.
 */
export function mayLinger({ stored, server, fault, leavingAt = 0, askedAt = -Infinity }: Member, now: number): boolean {
  const { record, id } = stored;
  if (record?.primary !== id || fault) return false;
  const noticeMs = Math.min(LONGEST_MS, stretch(NOTICE_MS, stored.config?.failoverAfterMs));
  if (now - leavingAt > (askedAt >= leavingAt ? LONGEST_MS : noticeMs)) return false;
  switch (record.phase.kind) {
    case "leading":
      return server?.servingSince !== undefined;
    case "handover":
      return record.phase.target !== id || server !== undefined;
    case "election":
      // Its report of its WAL lets the target be promoted without waiting for the other standbys.
      return record.phase.reason === "Switchover";
  }
}
