// Slows the writer while its followers fall behind. The delay follows the lag, so it settles where they keep pace.
import { followersOf, type GroupRecord } from "../../api/group-record.ts";
import { parseQuantity, parseDuration } from "../../api/units.ts";
import { promotionRequestOf, type Group } from "../model/group.ts";
import { databaseOf, isDue, type Snapshot } from "../model/snapshot.ts";
import { isKind, type TaskId } from "../model/tasks.ts";
import type { Vitals } from "../model/vitals.ts";
import { endTasks, type Plan } from "./plan.ts";

/** The delay begins at this share of the lag that is allowed, and is greatest at the second. */
const GENTLEST = 0.5;
const HARSHEST = 1.5;
/** A follower that applies nothing is not helped by a slower writer. */
const STUCK_MS = 30_000;

/** The lag of the last of the `copies` best followers, among those that could catch up. */
function governingLag({ spec }: Group, record: GroupRecord, vitals: Vitals, copies: number): number {
  const lags = followersOf(record, record.writer).flatMap(({ name, phase, link }) => {
    const member = spec.members.find((one) => one.name === name);
    const seen = vitals.links.get(link?.id ?? 0);
    const isCounted = member?.role === "Data" && !member.paused && phase === "Following";
    return isCounted && seen?.isConnected && seen.stuckMs < STUCK_MS && !vitals.silentMs.has(name)
      ? [seen.behindBytes]
      : [];
  });
  return (
    lags
      .toSorted((a, b) => a - b)
      .slice(0, copies)
      .at(-1) ?? 0
  );
}

export function writeDelayMs(group: Group, record: GroupRecord, vitals: Vitals): number {
  const { lagControl, mode } = group.spec;
  if (!lagControl || mode === "MultiWriter") return 0;
  const share = governingLag(group, record, vitals, lagControl.copies) / Math.max(1, parseQuantity(lagControl.maxLag));
  const excess = Math.min(1, Math.max(0, (share - GENTLEST) / (HARSHEST - GENTLEST)));
  // The first milliseconds take away the most throughput.
  return parseDuration(lagControl.maxDelay) * excess ** 2;
}

export function* controlLag(snapshot: Snapshot): Plan {
  const { group, record } = snapshot;
  const writer = databaseOf(snapshot, record.writer);
  const isWanted = group.spec.lagControl && group.spec.mode === "SingleWriter" && writer?.installed && !writer.outdated;
  const task: TaskId = `throttle ${record.sequence} ${promotionRequestOf(group)}`;
  yield* endTasks((other) => isKind(other, "throttle") && (other !== task || !isWanted));
  if (isWanted && isDue(snapshot, task, 1000)) yield { do: "startTask", task, job: { kind: "throttleWriter" } };
}
