import { CONFIRMATION_MS, confirmationsNeeded } from "../../api/quorum.ts";
import { leads, type Quorum } from "../../api/record.ts";
import type { Member } from "./member.ts";

/** The operator is asked once the last confirmation is this old. Heartbeats keep it younger. */
const ASK_OPERATOR_AFTER_MS = 2000;

function confirmedAt({ stored: { record }, confirmations }: Member): number {
  if (!record) return -Infinity;
  const byStandbys = (quorum: Quorum) => {
    const needed = confirmationsNeeded(quorum, record.async);
    const times = quorum.members.flatMap((id) => confirmations.standbys.get(id) ?? []).sort((a, b) => b - a);
    return needed === 0 ? Infinity : (times[needed - 1] ?? -Infinity);
  };
  // `sync` may have become the quorum without this agent hearing of it.
  return Math.max(confirmations.operator, Math.min(byStandbys(record.quorum), byStandbys(record.sync)));
}

export const isConfirmed = (member: Member, now: number): boolean => now - confirmedAt(member) < CONFIRMATION_MS;

export function wantsConfirmation(member: Member, now: number): boolean {
  const { record, id } = member.stored;
  return record !== undefined && leads(record, id) && now - confirmedAt(member) > ASK_OPERATOR_AFTER_MS;
}

/** The one decision that an agent takes by itself: a primary stops when it is deposed, or may have been. */
export function mustFence(member: Member, now: number): boolean {
  const { record, id } = member.stored;
  const term = member.server?.leadsIn;
  if (term === undefined) return false;
  return record?.term !== term || !leads(record, id) || !isConfirmed(member, now);
}
