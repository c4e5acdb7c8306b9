// Who takes writes. All fences are raised before any is lifted, and neither needs anything else to work.
import { isPeer, recorded } from "../../api/group-record.ts";
import { answeringPeer, isLostInTime, isWantedAsWriter } from "../model/peers.ts";
import { isClosed, isInForce } from "../model/scope.ts";
import type { Member, Snapshot } from "../model/snapshot.ts";
import { warning, type Plan } from "./plan.ts";

const FENCE_MS = 5000;

function mayWrite(snapshot: Snapshot, { name, leaving }: Member): boolean {
  if (isLostInTime(snapshot, name)) return false;
  if (name === snapshot.record.writer) return !isClosed(snapshot.record);
  if (!answeringPeer(snapshot, name)) return false;
  // One of several writers that leaves the group goes on by itself.
  return leaving || (isWantedAsWriter(snapshot, name) && recorded(snapshot.record, name)?.phase === "Writing");
}

export function* raiseFence(snapshot: Snapshot, member: Member): Plan {
  const { record } = snapshot;
  const { name, database, leaving } = member;
  if (!database?.installed || database.installed.fenced || mayWrite(snapshot, member)) return;
  if (leaving && database.peer) return;
  yield { do: "raiseFence", member: name, sequence: record.sequence, timeoutMs: FENCE_MS };
  if (!isPeer(record, name) && name !== record.writer)
    yield warning("Fenced", `Member ${name} took writes although ${record.writer} is the writer, and has been fenced.`);
}

export function* liftFence(snapshot: Snapshot, member: Member): Plan {
  const awaitsScope = Boolean(snapshot.record.scope?.sync.copies) && !isInForce(snapshot);
  if (member.database?.installed?.fenced && mayWrite(snapshot, member) && !awaitsScope)
    yield { do: "liftFence", member: member.name, sequence: snapshot.record.sequence };
}
