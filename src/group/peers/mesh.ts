// The writers of a group, as one pass sees them.
import { peersOf, type Peer } from "../../api/group-record.ts";
import { isMeantToWrite } from "../../api/group-spec.ts";
import type { Live } from "../observe.ts";
import { liveOf, type Pass } from "../pass.ts";
import type { PeerState } from "./state.ts";

export type LivePeer = Live & Peer & { peer: PeerState };

/** Undefined unless it answers, and is the database that the record means. */
export function livePeer(pass: Pass, name: string | undefined): LivePeer | undefined {
  const [entry, live] = [peersOf(pass.record).find((one) => one.name === name), liveOf(pass, name)];
  return entry && live?.peer?.id === entry.peer.id ? { ...live, ...entry.peer, peer: live.peer } : undefined;
}

/** All but one that is parting. */
export const stayingPeers = ({ record }: Pass) => peersOf(record).filter(({ phase }) => phase !== "Parting");

export const livePeers = (pass: Pass): LivePeer[] =>
  stayingPeers(pass).flatMap(({ name }) => livePeer(pass, name) ?? []);

/** Why not every writer can take part in a step, if one cannot. */
export function absence(pass: Pass): string | undefined {
  const away = stayingPeers(pass).find(({ name }) => !livePeer(pass, name) || pass.members.get(name)?.spec.paused);
  return away && `${away.name} is paused, or cannot be reached`;
}

/** Why the set of writers cannot change now, if it cannot. */
export function unrest(pass: Pass): string | undefined {
  const parting = peersOf(pass.record).find(({ phase }) => phase === "Parting");
  const busy = livePeers(pass).find(({ peer }) => peer.offering.length + peer.stale.length > 0);
  const holding = livePeers(pass).find(({ peer }) => peer.parked > 0);
  return (
    absence(pass) ??
    (parting && `${parting.name} is parting`) ??
    (busy && `${busy.name} is sending rows to the others`) ??
    (holding && `${holding.name} holds parked changes: see kubectl pgbaton conflicts ${pass.group.name}`)
  );
}

export function isWanted({ group, members, record }: Pass, name: string): boolean {
  const member = members.get(name);
  return name === record.writer || (member !== undefined && !member.leaving && isMeantToWrite(group.spec, member.spec));
}

/** The same members through other sessions. */
export const through = (peers: LivePeer[], sessions: Live["session"][]): LivePeer[] =>
  peers.map((peer, index) => ({ ...peer, session: sessions[index] ?? peer.session }));
