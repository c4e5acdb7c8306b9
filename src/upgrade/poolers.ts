// The failover loop of the side that serves steers the poolers by the upgrade's record. This waits for their answers.
import { parseDuration } from "../api/units.ts";
import type { PoolerAnswer } from "../cluster/pooler/link.ts";
import { firstSequenceOf } from "../cluster/pooler/order.ts";
import { now, sleep } from "../runtime/wait.ts";
import type { Steered, UpgradeContext } from "./context.ts";

const ANSWER_MS = 3000;

/** Resolves with false if some pooler's answer to the record's era is not yet as wanted after that time. */
async function awaitAnswers(
  { cluster, store, signal }: UpgradeContext,
  { loop }: Steered,
  isDone: (answer: PoolerAnswer) => boolean,
  timeoutMs: number,
): Promise<boolean> {
  const deadline = now() + timeoutMs;
  const answers = () => loop.poolers.answersFrom(cluster, firstSequenceOf(store.record.era));
  while (!answers().every((answer) => answer !== undefined && isDone(answer))) {
    signal.throwIfAborted();
    if (now() > deadline) return false;
    await sleep(1);
  }
  return true;
}

/** Whether their open transactions have ended. A session holds its connection for good, so those are not waited for. */
export function awaitDrain(context: UpgradeContext, side: Steered): Promise<boolean> {
  const { mode, drainTimeout = "0s" } = context.cluster.spec.pooler ?? {};
  const isDrained = ({ transactions = 0 }: PoolerAnswer) => transactions === 0 || mode === "session";
  return awaitAnswers(context, side, isDrained, Math.max(ANSWER_MS, parseDuration(drainTimeout)));
}

export const awaitResume = (context: UpgradeContext, side: Steered): Promise<boolean> =>
  awaitAnswers(context, side, () => true, ANSWER_MS);
