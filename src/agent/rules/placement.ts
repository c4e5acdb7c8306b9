// A copy of a volume holds the original's record, with the original's addresses, and its pod may have the original's
// certificates. So an agent in a new pod speaks to no member, and starts no Postgres, until an operator has placed it.
import type { Order } from "../../api/agent-protocol.ts";
import { memberOf } from "../../api/record.ts";
import { hasGoneBack } from "../../api/volume-trace.ts";
import type { Member, Stored } from "./member.ts";

/** A container that has only been restarted goes on without the operator. */
export function isInSamePod({ record, id, restored }: Stored, addresses: string[]): boolean {
  return !record || (restored === undefined && addresses.includes(memberOf(record, id)?.address ?? ""));
}

/** What to store of an order before acting on it. */
export function placement({ stored, trace, boot, placed, ordered }: Member, order: Order): Partial<Stored> {
  const { record, volume } = order;
  const hasData = stored.data !== "none";
  // An order that has gone astray must not turn a member of the original into one of the copy.
  const joinsCopy =
    hasData &&
    record.copy !== undefined &&
    record.copy.of === stored.record?.cluster &&
    (!placed || stored.restored !== undefined);
  if (joinsCopy) return { record, restored: boot, claim: volume?.claim?.uid };
  if (hasData && record.cluster !== stored.record?.cluster) return {};
  return {
    ...(hasData && !ordered && volume && hasGoneBack(trace, volume) && { restored: boot }),
    ...(volume && volume.claim?.uid !== stored.claim && { claim: volume.claim?.uid }),
  };
}

/** Call once the order is stored. */
export function noteOrdered(member: Member, { record }: Order): void {
  if (record.cluster === member.stored.record?.cluster) member.placed = member.ordered = true;
}
