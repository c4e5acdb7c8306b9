// How a new writer comes to take writes under a commit scope. Its first commit must wait, and must not wait long.
import { recorded } from "../../../api/group-record.ts";
import { membersIn } from "../../model/scope.ts";
import { databaseOf, requireDatabase } from "../../model/snapshot.ts";
import { liftFence } from "../fences.ts";
import { reconcileSubscription } from "../links.ts";
import { latest, forWriter, forMember, type Plan } from "../plan.ts";
import { pruneLinks } from "../pruning.ts";
import { enforceScope } from "./enforce.ts";

/** The writer's setting comes first, since all else only frees members to confirm. */
export function* enforceScopes(): Plan {
  const { record, members } = yield* latest();
  yield* forWriter(enforceScope);
  for (const name of members.keys()) if (name !== record.writer) yield* forMember(name, enforceScope);
}

/** Starts the links that commits will wait for, ahead of all that a pass does for a follower. */
export function* startCountedLinks(): Plan {
  const snapshot = yield* latest();
  const { record } = snapshot;
  if (!record.scope || !databaseOf(snapshot, record.writer)?.installed?.fenced) return;
  for (const name of membersIn(record, record.scope.sync))
    yield* forMember(name, function* (_, { database, spec }) {
      const link = recorded(record, name)?.link;
      if (!link || !database?.installed || database.installed.link === link.id) return;
      yield* pruneLinks(name);
      const pruned = yield* latest();
      yield* reconcileSubscription(pruned, name, requireDatabase(pruned, name), link, !spec.paused);
    });
}

/** With the scope not yet in force, the fence stays until a later pass. */
export function* openUnderScope(): Plan {
  yield* enforceScopes();
  yield* startCountedLinks();
  yield* forWriter(liftFence);
}
