// A failover inside a cluster loses any slot that its standbys have yet to sync. They sync one only once it has moved past
// a snapshot record, and a server writes those only every 15 s.
import { recorded } from "../../api/group-record.ts";
import type { Slot } from "../model/database.ts";
import { linkName } from "../model/names.ts";
import { reservesOf } from "../model/reserves.ts";
import { databaseOf, type Member, type Snapshot } from "../model/snapshot.ts";
import type { Plan } from "./plan.ts";

const isRead = ({ activePid }: Slot) => activePid !== null;

/** A reserve's slot moves with the link by which its member follows. */
function isMoving(snapshot: Snapshot, slot: Slot): boolean {
  const { group, record } = snapshot;
  const reserve = reservesOf(record).find(({ id }) => linkName(group, id) === slot.name);
  if (!reserve || reserve.member === record.writer) return reserve !== undefined || isRead(slot);
  const name = linkName(group, recorded(record, reserve.member)?.link?.id ?? 0);
  return databaseOf(snapshot, record.writer)?.slots.some((one) => one.name === name && isRead(one)) ?? false;
}

export function* hurrySlotSync(snapshot: Snapshot, { name: member, database }: Member): Plan {
  if (!database || !databaseOf(snapshot, snapshot.record.writer)?.installed) return;
  if (![...database.slots, ...database.peerLinks.slots].some((slot) => slot.awaitsSync && isMoving(snapshot, slot)))
    return;
  yield { do: "advanceSlots", member };
  yield { do: "comeBackSoon" };
}
