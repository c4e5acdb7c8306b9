// A member's way out: it keeps its data, and nothing of pgbaton's.
import { followersOf, peersOf, recorded, unlinked, type RecordedMember } from "../../api/group-record.ts";
import { databaseOf, heldMs, type Member, type Snapshot } from "../model/snapshot.ts";
import { cutLink } from "./links.ts";
import { partPeer } from "./multi-writer/parting.ts";
import { event, latest, survivable, warning, writeMember, writeRecord, type Plan } from "./plan.ts";
import { pruneLinks, prunePeer } from "./pruning.ts";

const DRAIN_MS = 5000;
/** After this a member that does not answer is given up, so that no deletion hangs. */
export const GIVE_UP_MS = 60_000;

/** What cannot be carried must not keep it from leaving. */
function* carryAtParting(member: string): Plan {
  try {
    yield { do: "carryAll", member, final: false };
  } catch (error) {
    yield warning(
      "Parted",
      `Member ${member} leaves without the writer's latest roles and large objects: ${survivable(error)}.`,
    );
  }
}

/** It leaves with all that was written until now, and can hand out ids. */
function* unlink(snapshot: Snapshot, { name, database }: Member, entry: RecordedMember): Plan {
  if (entry.phase === "Following" && database?.installed && databaseOf(snapshot, snapshot.record.writer)?.installed) {
    yield { do: "passMarker", to: [name], timeoutMs: DRAIN_MS };
    yield { do: "copySequences", member: name };
    yield* carryAtParting(name);
  }
  yield* writeMember(unlinked(entry, "Parting"));
  if (entry.link) yield* pruneLinks(entry.link.upstream);
}

function* clear({ name: member, database, leaving }: Member): Plan {
  yield* pruneLinks(member);
  yield* prunePeer(member);
  if (database?.installed) yield { do: "uninstall", member };
  yield { do: "dropRoles", member, onlyLinkRole: !leaving };
  if (leaving) yield event("Parted", `Member ${member} has left, with its data.`);
}

function leftBehind({ name, unreachable }: Member) {
  const fix =
    "drop its subscriptions, slots and publications named pgbaton_g_… or pgbaton_p_…, and run: drop schema pgbaton_group cascade";
  return warning(
    "LeftBehind",
    `Member ${name} could not be reached: ${unreachable?.problem ?? ""} If it returns, ${fix}`,
  );
}

export function* part(snapshot: Snapshot, member: Member): Plan {
  const { record } = snapshot;
  const { name, database, unreachable } = member;
  const entry = recorded(record, name);
  const isAlone = record.members.length === 1;
  // A closed scope needs the writer's fence.
  if (!entry || (entry.phase === "Leading" && (!isAlone || record.scope))) return;
  // Without its fence, a member's wait for the scope could not be ended safely.
  if (database?.scope !== undefined) return;
  const isGivenUp = heldMs(snapshot, `absent ${name}`) > GIVE_UP_MS || unreachable?.cause === "gone";

  // Its followers move to another upstream first, while they can.
  const followers = followersOf(record, name);
  const canStillFeed =
    !isGivenUp && peersOf(record).length < 2 && (entry.link !== undefined || entry.phase === "Leading");
  if (followers.length > 0 && canStillFeed) return;
  for (const follower of followers) yield* cutLink(follower.name, `its upstream ${name} left the group`);

  if (entry.peer && !entry.link) {
    if (!isAlone) yield* partPeer(member, { ...entry, peer: entry.peer }, isGivenUp);
    return;
  }
  if (entry.phase !== "Leading" && entry.phase !== "Parting") yield* unlink(snapshot, member, entry);
  if (database) yield* clear(member);
  else if (isGivenUp) yield leftBehind(member);
  else return;
  const parted = (yield* latest()).record;
  yield* writeRecord({ ...parted, members: parted.members.filter((one) => one.name !== name) });
}

/** The last member is cleared too, so that a group of one leaves its database as it found it. */
export const partIfDue = (wasAlone: boolean) =>
  function* (snapshot: Snapshot, member: Member): Plan {
    if (member.leaving || wasAlone || recorded(snapshot.record, member.name)?.phase === "Parting")
      yield* part(snapshot, member);
  };
