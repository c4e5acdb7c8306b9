import type { ServerScope } from "../../api/commit-scope.ts";
import type { Members } from "../../logical/context.ts";
import type { Endpoint } from "../../postgres/session.ts";
import type { OperatorContext } from "../context.ts";
import type { FailoverLoop } from "../failover/loop.ts";
import { servingPrimary } from "../failover/plan/observed.ts";
import { cachedRecord } from "../failover/record-store.ts";
import { storeScope } from "../failover/scope.ts";
import { superuserOn } from "../tls/trust.ts";
import { frontOf } from "../upgrading/sides.ts";
import { membersOf } from "./members.ts";

export interface PrimaryConnection extends Pick<Members, "trust" | "applyErrors" | "hasSynced"> {
  endpoint: Endpoint;
  /** A failover inside the cluster may lose commits. */
  isAsynchronous: boolean;
  /** Makes the commits of this and every later primary wait for a group's links, or stop waiting. */
  setScope(scope: ServerScope): Promise<void>;
}

/** Undefined unless a primary takes writes. */
export function primaryConnectionOf(
  context: OperatorContext,
  loop: FailoverLoop,
  trusted: Map<string, string>,
  signal: AbortSignal,
): PrimaryConnection | undefined {
  const { record, inherited } = cachedRecord(context, loop.cluster);
  if (record?.phase.kind !== "leading" || record.following || inherited || record.copy?.detached === false)
    return undefined;
  const observe = () => ({ ...loop.observe(cachedRecord(context, loop.cluster)), record });
  if (!servingPrimary(observe())) return undefined;
  const members = membersOf({ context, loop, observe, passwords: new Map(), trusted, signal });
  return {
    ...members,
    endpoint: superuserOn(context, frontOf(loop.cluster), record),
    isAsynchronous: observe().policy.durability === "Async" && record.members.length > 1,
    setScope: (scope) => storeScope(context, loop, scope),
  };
}
