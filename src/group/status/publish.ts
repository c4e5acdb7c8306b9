import { isDeepStrictEqual } from "node:util";
import type { GroupStatus } from "../../api/group-status.ts";
import { toConditions, type Verdict } from "../../kube/conditions.ts";
import type { Memory } from "../memory.ts";
import type { Store } from "../store.ts";

const [LAG_EVERY_MS, PROGRESS_EVERY_MS] = [10_000, 2000];
const FIGURES = [
  "lagBytes",
  "lagSeconds",
  "rowsCopied",
  "estimatedRows",
  "percentCopied",
  "secondsLeft",
  "conflicts",
  "clockOffsetMs",
];

const plain = (status: GroupStatus, without: string[]): unknown =>
  JSON.parse(JSON.stringify(status, (key, value: unknown) => (without.includes(key) ? undefined : value)));

/** Writes only what differs, and figures that move only now and then. */
export async function publish(
  store: Store,
  memory: Memory,
  generation: number,
  verdicts: Record<string, Verdict>,
  rest: GroupStatus,
): Promise<void> {
  const conditions = toConditions(verdicts, store.status.conditions, generation, new Date().toISOString());
  const next = { ...store.status, ...rest, observedGeneration: generation, conditions };
  const differs = (without: string[]) => !isDeepStrictEqual(plain(next, without), plain(store.status, without));
  if (!differs([])) return;
  const everyMs = next.members?.some(({ copying }) => copying) ? PROGRESS_EVERY_MS : LAG_EVERY_MS;
  await memory.cached("status", "", differs(FIGURES) ? 0 : everyMs, () => store.write(next));
}
