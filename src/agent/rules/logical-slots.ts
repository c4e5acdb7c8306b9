// What keeps logical slots whole across a failover, from Postgres 17.
import { scopeStandbyNames, scopeCommitLevel } from "../../api/commit-scope.ts";
import type { ClusterRecord } from "../../api/record.ts";
import { slotName, type Member, type ReplicationSettings } from "./member.ts";

/**
 * A consumer must never see a commit that a failover could lose, so it waits for at least W standbys. It waits for
 * every slot that is named, so beyond W only live standbys are.
 */
export function standbySlots({ server, stored }: Member, record: ClusterRecord, now: number): string[] {
  const { members, acks } = record.sync;
  const live = members.filter((id) => {
    const standby = server?.standbys.get(id);
    return (
      standby?.streaming &&
      Math.min(now, server?.sampledAt ?? now) - standby.heardAt < (stored.config?.failoverAfterMs ?? 0)
    );
  });
  // In a new cluster the quorum is still empty. Its members to come have slots already.
  const others = record.members.map(({ id }) => id).filter((id) => id !== stored.id);
  const named = [...new Set([...live, ...members, ...others])].slice(0, Math.max(acks, live.length));
  return named.map((id) => slotName(id, record.term));
}

/** Syncing makes queries on a standby hold back vacuum on the primary, so it runs only while there is a slot. */
export function slotsToSync({ server, heartbeat }: Member): string[] | undefined {
  // Only the sync can drop a synced copy, so it goes on while one is held.
  const held = server?.sample?.logicalSlots.map(({ name }) => name) ?? [];
  const slots = heartbeat?.failoverSlots?.length ? heartbeat.failoverSlots : held;
  // A server that has not answered yet may hold one, which needs the feedback.
  return slots.length > 0 || !server?.sample ? slots : undefined;
}

/** A group's links can vouch for the cluster's quorum only if that has enough members for `standbySlots` to name. */
export function scopeSettings({ scope, sync, quorum }: ClusterRecord): ReplicationSettings["scope"] {
  if (!scope || scope.copies === 0 || sync.members.length < sync.acks) return undefined;
  return { standbyNames: scopeStandbyNames(scope, quorum.acks > 0), commitLevel: scopeCommitLevel(scope) };
}
