import type { Quorum } from "./record.ts";

/**
 * R: how many standbys a failover must revoke. Any acknowledged commit is on at least one of this many, and too few
 * are left to acknowledge another. Without acknowledgements it is a majority of all instances.
 */
export function revocationsNeeded(quorum: Quorum, async: boolean): number {
  const standbys = quorum.members.length;
  return async ? Math.floor((standbys + 1) / 2) + 1 : standbys - quorum.acks + 1;
}

/** Any R standbys include one of this many, so no failover completes while they confirm the primary. */
export const confirmationsNeeded = (quorum: Quorum, async: boolean): number =>
  quorum.members.length - revocationsNeeded(quorum, async) + 1;

export const sameQuorum = (a: Quorum, b: Quorum): boolean =>
  a.acks === b.acks && a.members.length === b.members.length && a.members.every((id) => b.members.includes(id));
