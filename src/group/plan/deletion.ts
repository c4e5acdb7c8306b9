// Deleting a group parts every member. The finalizer waits for that, but never for long.
import { followersOf, peersOf, unlinked } from "../../api/group-record.ts";
import { databaseOf, type Member, type Snapshot } from "../model/snapshot.ts";
import { drainPeers } from "./multi-writer/parting.ts";
import { part } from "./parting.ts";
import { forEachMember, forWriter, latest, writeMember, writeRecord, type Plan } from "./plan.ts";
import { pruneLinks, prunePeer } from "./pruning.ts";
import { recordScope } from "./scope/enforce.ts";
import { enforceScopes } from "./scope/opening.ts";

function* separateWriters({ record }: Snapshot): Plan {
  if (peersOf(record).length > 1) yield* forWriter(drainPeers);
  const members = record.members.map((one) =>
    one.phase === "Writing" ? unlinked(one, "Parting") : { ...one, peer: undefined },
  );
  yield* writeRecord({ ...record, members });
}

function* partIfUnfollowed(snapshot: Snapshot, member: Member): Plan {
  if (followersOf(snapshot.record, member.name).length === 0) yield* part(snapshot, member);
}

function* clearRemains(_: Snapshot, { name: member, database }: Member): Plan {
  if (!database) return;
  yield* pruneLinks(member);
  if (database.installed) yield { do: "uninstall", member };
  yield { do: "dropRoles", member, onlyLinkRole: false };
}

/** True once no member that answers makes its commits wait. They would wait for ever without their links. */
export function* endScope(snapshot: Snapshot): Plan<boolean> {
  yield* recordScope(snapshot);
  yield* enforceScopes();
  const { members } = yield* latest();
  return [...members.values()].every(({ database }) => !database?.scope);
}

/** True once nothing is left. Followers go before their upstream. */
export function* dissolve(snapshot: Snapshot): Plan<boolean> {
  if (!(yield* endScope(snapshot))) return false;
  if (snapshot.record.members.some(({ peer }) => peer)) yield* separateWriters(yield* latest());
  yield* forEachMember((_, { name }) => prunePeer(name));
  if ((yield* latest()).report.errors.size > 0) return false;

  let before: number;
  do {
    before = (yield* latest()).record.members.length;
    yield* forEachMember(partIfUnfollowed);
  } while ((yield* latest()).record.members.length < before);

  // One that does not answer must not keep its slot on the others.
  for (const entry of (yield* latest()).record.members) if (entry.link) yield* writeMember(unlinked(entry, "Parting"));
  yield* forEachMember(clearRemains);
  const last = yield* latest();
  return last.report.errors.size === 0 && last.record.members.every(({ name }) => databaseOf(last, name));
}
