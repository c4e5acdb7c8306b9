// For how long a primary may run, given who has confirmed that it still leads.
import { FENCE_LEVEL, type SelfFence } from "../../api/agent-protocol.ts";
import { confirmationsNeeded } from "../../api/quorum.ts";
import { leads, nameOf, type ClusterRecord, type Quorum } from "../../api/record.ts";
import { BASE_FENCE_TIMEOUT_MS, fenceTimeoutMs } from "../../api/timing.ts";
import type { Member } from "./member.ts";

/** The operator is asked once only this share of a confirmation is left. Heartbeats keep more than that. */
const ASK_OPERATOR_AT = 0.6;

/**
 * Under Async only time keeps two primaries apart, and an operator of the first release waits out no more than the base
 * timeout. A standby that knows of longer ones makes up the rest (see `reportFor`), so only such a standby grants one.
 */
const grantsFullTimeout = ({ confirmations }: Member, record: ClusterRecord, id: string): boolean =>
  !record.async || (confirmations.standbys.get(id)?.level ?? 0) >= FENCE_LEVEL;

/** The operator's confirmation lasts in full if any R standbys include one that grants as much. */
function operatorTimeoutMs(member: Member, record: ClusterRecord): number {
  const isCovered = (quorum: Quorum) =>
    quorum.members.filter((id) => grantsFullTimeout(member, record, id)).length >=
    confirmationsNeeded(quorum, record.async);
  return isCovered(record.quorum) && isCovered(record.sync) ? fenceTimeoutMs(record) : BASE_FENCE_TIMEOUT_MS;
}

function confirmedUntil(member: Member): number {
  const { confirmations } = member;
  const { record } = member.stored;
  if (!record) return -Infinity;
  const byStandby = (id: string) =>
    (confirmations.standbys.get(id)?.askedAt ?? -Infinity) +
    (grantsFullTimeout(member, record, id) ? fenceTimeoutMs(record) : BASE_FENCE_TIMEOUT_MS);
  const byStandbys = (quorum: Quorum) => {
    const needed = confirmationsNeeded(quorum, record.async);
    const times = quorum.members.map(byStandby).filter(Number.isFinite);
    return needed === 0 ? Infinity : (times.sort((a, b) => b - a)[needed - 1] ?? -Infinity);
  };
  const byOperator = confirmations.operator + operatorTimeoutMs(member, record);
  // `sync` may have become the quorum without this agent hearing of it.
  return Math.max(byOperator, Math.min(byStandbys(record.quorum), byStandbys(record.sync)));
}

export const isConfirmed = (member: Member, now: number): boolean => now < confirmedUntil(member);

export function wantsConfirmation(member: Member, now: number): boolean {
  const { record, id } = member.stored;
  if (!record || !leads(record, id)) return false;
  return confirmedUntil(member) - now < ASK_OPERATOR_AT * operatorTimeoutMs(member, record);
}

/** The one decision that an agent takes by itself: a primary stops when it is deposed, or may have been. */
export function mustFence(member: Member, now: number): boolean {
  const { record, id } = member.stored;
  const term = member.server?.leadsIn;
  if (term === undefined) return false;
  return record?.term !== term || !leads(record, id) || !isConfirmed(member, now);
}

/** Why a primary that must fence itself does so. `record` is the newest that it knows of, stored or not. */
export function explainFence(member: Member, record: ClusterRecord, now: number): Omit<SelfFence, "time"> {
  const { name, confirmations, server, stored } = member;
  if (record.term !== server?.leadsIn || !leads(record, stored.id)) {
    return { reason: "Deposed", message: `${name} stopped its Postgres, because term ${record.term} has begun.` };
  }
  const last = (who: string, askedAt = -Infinity) =>
    `${who} ${Number.isFinite(askedAt) ? `${((now - askedAt) / 1000).toFixed(1)} s ago` : "never"}`;
  const standbys = [...new Set([...record.quorum.members, ...record.sync.members])];
  const confirmers = [
    ...standbys.map((id) => last(nameOf(record, id), confirmations.standbys.get(id)?.askedAt)).sort(),
    last("the operator", confirmations.operator),
  ];
  return {
    reason: "Unconfirmed",
    message:
      `${name} stopped its Postgres, because neither the operator nor enough standbys had confirmed within ` +
      `${operatorTimeoutMs(member, record) / 1000} s that it still leads (last confirmed by: ${confirmers.join(", ")}). ` +
      "It is cut off or starved of CPU, and starts again once it is confirmed. On a slow node, request more CPU in " +
      "spec.resources or raise spec.failover.after.",
  };
}
