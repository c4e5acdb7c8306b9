// How the group controller changes a cluster's record.
import type { ServerScope } from "../../api/commit-scope.ts";
import type { OperatorContext } from "../context.ts";
import type { FailoverLoop } from "./loop.ts";
import { withScope } from "./plan/scope.ts";
import { freshRecord, swapRecord } from "./record-store.ts";

const TRIES = 5;

/** Resolves once the record has the scope. The failover loop then hands it to the agents. */
export async function storeScope(context: OperatorContext, loop: FailoverLoop, scope: ServerScope): Promise<void> {
  const { cluster } = loop;
  for (let tries = 1; tries <= TRIES; tries++) {
    const stored = await freshRecord(context, cluster);
    const { record } = stored;
    if (!record || stored.inherited) throw new Error(`${cluster.name} has no record of its own yet`);
    const next = withScope({ record, pods: loop.observe(stored).pods }, scope);
    if (typeof next === "string") throw new Error(`${cluster.name} cannot take the commit scope: ${next}`);
    if (next && !(await swapRecord(context, cluster, stored, next))) continue;
    loop.wake();
    return;
  }
  throw new Error(`the record of ${cluster.name} keeps changing`);
}
