// A restored volume vouches for no commit. When no other kind is left, the cluster goes on from the one that is furthest
// ahead, and says that commits may be lost.
import { isRelied, type ClusterRecord } from "../../api/record.ts";
import {
  change,
  isReplaced,
  listNames,
  reportOf,
  wait,
  type Note,
  type ObservedCluster,
  type Plan,
} from "./observed.ts";

/** Puts a restored cluster past the terms that it went through after its volumes were copied. */
const TERM_GAP = 100;

export const isRestored = (cluster: ObservedCluster, id: string): boolean =>
  reportOf(cluster, id)?.restored !== undefined;

/** Undefined if no volume is restored, or if a member is known to have the one that it always had. */
export function restoredMembers(cluster: ObservedCluster): { ids: string[]; waiting?: Plan } | undefined {
  const { record } = cluster;
  const relied = record.members.flatMap(({ id }) => (isRelied(record, id) && !isReplaced(cluster, id) ? [id] : []));
  const whole = relied.filter((id) => reportOf(cluster, id)?.data === "ready");
  if (whole.length === 0 || !whole.every((id) => isRestored(cluster, id))) return undefined;
  const silent = relied.filter((id) => !reportOf(cluster, id));
  const message =
    `The volumes of ${listNames(record, whole)} were restored from copies. ` +
    `Waiting for ${listNames(record, silent)}, which may hold later commits.`;
  return { ids: whole, waiting: silent.length > 0 ? wait("Restored", message) : undefined };
}

export function electAmongRestored(record: ClusterRecord, { reason, message }: Note): Plan {
  const changes: Partial<ClusterRecord> = {
    term: record.term + TERM_GAP,
    phase: { kind: "election", reason: "Restored", message },
    prelude: undefined,
  };
  return change(record, changes, { reason, message }, true);
}

/** It is no failover, so neither spec.failover.enabled nor a backoff holds it up. */
export function planRestored(cluster: ObservedCluster): Plan | undefined {
  const { record } = cluster;
  const restored = restoredMembers(cluster);
  // The one that was accepted as the primary has yet to hear of it.
  const isAccepted = record.accepted !== undefined && record.accepted === reportOf(cluster, record.primary)?.restored;
  if (!restored || isAccepted) return undefined;
  const message = "Every volume was restored from a copy.";
  return restored.waiting ?? electAmongRestored(record, { reason: "Restored", message });
}
