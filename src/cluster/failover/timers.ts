import type { ClusterRecord } from "../../api/record.ts";
import { needed, revokedStandbys, type ObservedPod } from "./observed.ts";

/** When this operator first saw things. A restarted operator starts them again, which only makes it wait longer. */
export interface Timers {
  phase: string;
  phaseAt: number;
  revokedAt?: number;
}

export function advanceTimers(
  previous: Timers | undefined,
  record: ClusterRecord | undefined,
  pods: ObservedPod[],
  now: number,
): Timers {
  const phase = JSON.stringify([record?.term, record?.phase]);
  const timers = previous?.phase === phase ? previous : { phase, phaseAt: now };
  const revoked = record && revokedStandbys({ record, pods }).length >= needed(record);
  return revoked ? { revokedAt: now, ...timers } : timers;
}

export const elapsed = (timers: Timers, now: number) => ({
  phaseMs: now - timers.phaseAt,
  revokedMs: now - (timers.revokedAt ?? now),
});
