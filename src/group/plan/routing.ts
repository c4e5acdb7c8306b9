// Points the endpoint's PgBouncer pods at the member that serves.
import type { PoolerConfig } from "../../api/pooler-protocol.ts";
import type { Problem } from "../../api/problem.ts";
import { servingOf } from "../model/peers.ts";
import { isClosed } from "../model/scope.ts";
import type { Snapshot } from "../model/snapshot.ts";
import { survivable, take, type Plan } from "./plan.ts";
import type { PoolerAnswer } from "./steps.ts";

export const failedPooler = (answers: PoolerAnswer[]): PoolerAnswer | undefined =>
  answers.find(({ serving, error }) => serving && error);

export const openTransactions = (answers: PoolerAnswer[]): number =>
  answers.reduce((sum, { transactions = 0 }) => sum + transactions, 0);

/** Why the endpoint is not held and idle, if it is not. */
export function pauseFailure(answers: PoolerAnswer[]): string | undefined {
  const failed = failedPooler(answers);
  if (failed) return `${failed.pod} could not be paused: ${failed.error ?? ""}`;
  const open = openTransactions(answers);
  return open > 0 ? `${open} transaction(s) through the endpoint did not end in time` : undefined;
}

function problemOf(serving: string, paused: boolean, answers: PoolerAnswer[]): Problem | undefined {
  const failed = failedPooler(answers);
  if (paused) return { reason: "WriterFenced", message: `${serving} is fenced, so the endpoint holds its clients.` };
  if (failed)
    return {
      reason: "EndpointFailing",
      message: `Pod ${failed.pod} did not accept its configuration: ${failed.error ?? ""}.`,
    };
  if (!answers.some((answer) => answer.serving))
    return { reason: "EndpointStarting", message: "No pod of the endpoint is ready." };
  return undefined;
}

/** `near` is the one of several writers that this endpoint prefers. */
export function* routeClients({ record, members }: Snapshot, near?: string): Plan {
  const serving = near ?? servingOf(record);
  yield { do: "rememberRoutes", routes: { writer: serving } };
  const { database, spec } = members.get(serving) ?? {};
  let config: PoolerConfig | undefined;
  let refusal: Problem | undefined;
  try {
    if (database) config = yield* take({ do: "prepareRoutes", member: serving });
  } catch (error) {
    refusal = { reason: "EndpointRefused", message: `The endpoint has no route: ${survivable(error)}` };
  }
  // A scope may stay closed for long, so reads go on and writes are refused.
  const paused = Boolean(spec?.fenced) || (Boolean(database?.installed?.fenced) && !isClosed(record));
  const answers = yield* take({ do: "orderPoolers", record, paused, config });
  const problem = refusal ?? problemOf(serving, paused, answers);
  if (problem) yield { do: "reportEndpointProblem", ...problem };
}
