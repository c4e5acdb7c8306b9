// Takes out of a member all that the record gives it no place for. Ids above the record's highest belong to an operator
// that knows more, and are left alone.
import { recorded, type GroupRecord } from "../../api/group-record.ts";
import { linkIdOf, peerIdsOf } from "../model/names.ts";
import { allLinks } from "../model/reserves.ts";
import { databaseOf } from "../model/snapshot.ts";
import { latest, type Plan } from "./plan.ts";

/** The ids of the links that read from this member. */
export const servedLinks = (record: GroupRecord, name: string): number[] =>
  allLinks(record).flatMap(({ id, upstream }) => (upstream === name ? [id] : []));

export function* pruneLinks(member: string): Plan {
  const snapshot = yield* latest();
  const { record, group } = snapshot;
  const database = databaseOf(snapshot, member);
  if (!database) return;
  const own = allLinks(record).flatMap((link) => (link.member === member ? [link.id] : []));
  const served = servedLinks(record, member);
  // Only the link to a lost writer can tell how far a follower came, and what that writer alone holds.
  const { rejoin } = recorded(record, member) ?? {};
  if (rejoin) (rejoin.wasWriter ? served : own).push(rejoin.oldLink);
  const isOver = (name: string, current: number[]) =>
    !current.includes(linkIdOf(group, name)) && linkIdOf(group, name) <= record.links;

  for (const { name } of database.slots) if (isOver(name, served)) yield { do: "dropSlot", member, name };
  for (const { name } of database.subscriptions) if (isOver(name, own)) yield { do: "dropSubscription", member, name };
  for (const name of database.publications) if (isOver(name, served)) yield { do: "dropPublication", member, name };
  if (database.installed) yield { do: "pruneTableLogs", member, served, highest: record.links };
}

export function* prunePeer(member: string): Plan {
  const snapshot = yield* latest();
  const { record, group } = snapshot;
  const database = databaseOf(snapshot, member);
  if (!database) return;
  const { peerLinks, peer } = database;
  const current = record.members.flatMap((one) => one.peer?.id ?? []);
  const isOver = (name: string) => peerIdsOf(group, name).some((id) => id <= record.links && !current.includes(id));

  for (const { name } of peerLinks.subscriptions) if (isOver(name)) yield { do: "dropSubscription", member, name };
  for (const { name } of peerLinks.slots) if (isOver(name)) yield { do: "dropSlot", member, name };
  if (peer && peer.id <= record.links && peer.id !== recorded(record, member)?.peer?.id)
    yield { do: "uninstallPeer", member };
}
