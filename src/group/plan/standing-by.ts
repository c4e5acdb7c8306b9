// What a site's operator does while another steers, or the Witness cannot be reached: all that only it can do. It writes no
// record, and lifts no fence.
import { peersOf } from "../../api/group-record.ts";
import { linkIdOf } from "../model/names.ts";
import { allLinks } from "../model/reserves.ts";
import { membersIn, NO_QUORUM } from "../model/scope.ts";
import { ownAsynchronous, type SiteReport } from "../model/sites.ts";
import { databaseOf, type Snapshot, type Member } from "../model/snapshot.ts";
import { raiseFence } from "./fences.ts";
import { latest, take, survivable, forEachMember, type Plan } from "./plan.ts";
import { nearWriter, routeReaders } from "./readers.ts";
import { pauseFailure, routeClients } from "./routing.ts";
import { enforceScope } from "./scope/enforce.ts";
import { hurrySlotSync } from "./slot-sync.ts";

/** Of its subscriptions, also those that are not in use yet, so that no change restarts a worker that commits wait for. */
function* setConnections(snapshot: Snapshot, { name: member, database }: Member): Plan {
  const { group, record } = snapshot;
  for (const { name } of database?.subscriptions ?? []) {
    const id = linkIdOf(group, name);
    const upstream = allLinks(record).find((link) => link.id === id)?.upstream ?? record.promoting;
    if (upstream !== undefined && upstream !== member && databaseOf(snapshot, upstream))
      yield { do: "setConnection", member, link: { id, upstream } };
  }
}

function* tendOwnCluster(snapshot: Snapshot, member: Member): Plan {
  if (member.source.cluster === undefined || !member.database?.installed) return;
  if (peersOf(snapshot.record).length === 0) yield* raiseFence(snapshot, member);
  yield* enforceScope(yield* latest(), member);
  yield { do: "ensureLinkRole", member: member.name };
  yield* setConnections(snapshot, member);
  yield* hurrySlotSync(snapshot, member);
}

/** Returns the answer for the operator that steers, if that has asked for the clients to be held. */
function* holdClients({ record, sites }: Snapshot): Plan<SiteReport["hold"]> {
  if (sites?.hold?.sequence !== record.sequence) return undefined;
  const answers = yield* take({ do: "orderPoolers", record, paused: true, drainMs: Math.floor(sites.hold.leftMs) });
  return { sequence: record.sequence, failure: pauseFailure(answers) };
}

/** A login that is made ahead does not lengthen a failover. */
export function* prepareSuccessors(snapshot: Snapshot): Plan {
  const { record } = snapshot;
  for (const member of membersIn(record, record.scope?.sync ?? NO_QUORUM).filter((name) =>
    databaseOf(snapshot, name),
  )) {
    try {
      yield { do: "prepareRoutes", member };
    } catch (error) {
      // It is reported if that member takes over.
      survivable(error);
    }
  }
}

export function* standBy(snapshot: Snapshot): Plan {
  const hold = yield* holdClients(snapshot);
  if (!hold) yield* routeClients(snapshot, nearWriter(snapshot));
  yield* forEachMember(tendOwnCluster);
  const errors = Object.fromEntries((yield* latest()).report.errors);
  yield { do: "reportSite", report: { hold, errors, asynchronous: ownAsynchronous(snapshot) } };
  if (hold) return;
  yield* routeReaders(yield* latest());
  yield* prepareSuccessors(yield* latest());
}
