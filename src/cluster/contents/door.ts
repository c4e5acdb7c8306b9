import type { Members } from "../../logical/pass.ts";
import type { Endpoint } from "../../postgres/session.ts";
import type { FailoverLoop } from "../failover/loop.ts";
import { servingPrimary } from "../failover/observed.ts";
import { cachedRecord } from "../failover/record-store.ts";
import { superuserOn } from "../trust.ts";
import type { World } from "../world.ts";
import { membersOf } from "./members.ts";

export interface Door extends Pick<Members, "trust" | "applyErrors" | "hasSynced"> {
  endpoint: Endpoint;
}

/** Undefined unless a primary takes writes. */
export function doorOf(
  world: World,
  loop: FailoverLoop,
  trusted: Map<string, string>,
  signal: AbortSignal,
): Door | undefined {
  const { record, inherited } = cachedRecord(world, loop.cluster);
  if (record?.phase.kind !== "leading" || record.following || inherited || record.copy?.detached === false)
    return undefined;
  const observe = () => ({ ...loop.observe(cachedRecord(world, loop.cluster)), record });
  if (!servingPrimary(observe())) return undefined;
  const members = membersOf({ world, loop, observe, passwords: new Map(), trusted, signal });
  return { ...members, endpoint: superuserOn(world, loop.cluster, record) };
}
