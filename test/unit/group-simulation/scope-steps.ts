// What the steps and tasks of commit scopes, reserve links and sites do to the model.
import { linkName } from "../../../src/group/model/names.ts";
import { ownSubscription, reach, reachInstalled, reachWriter, stopLink } from "./steps.ts";

/** The result of a task that has not ended. */
export const GOES_ON = Symbol("goes on");

const nameOf = ({ snapshot }, id) => linkName(snapshot.group, id);

function proveScope(context, { members, copies }) {
  const marker = reachWriter(context).writeMarker();
  context.model.drain();
  if (members.filter((name) => reach(context, name).marker >= marker).length < copies)
    throw new Error("too few have the marker");
}

function makeReserve(context, { reserve }) {
  const { group } = context.snapshot;
  const keeper = reachInstalled(context, reserve.upstream);
  keeper.publish(group, reserve.id);
  reachInstalled(context, reserve.member).subscribe(group, reserve);
  keeper.createSlot(nameOf(context, reserve.id));
  return { from: keeper.subscription(ownSubscription(context, reserve.upstream)).applied };
}

function advanceReserves(context, { upstream, reserves }) {
  const keeper = reachInstalled(context, upstream);
  const writer = reachWriter(context);
  const own = keeper.subscription(ownSubscription(context, upstream));
  if (!keeper.installed.fenced || nameOf(context, keeper.installed.link) !== ownSubscription(context, upstream))
    throw new Error(`${upstream} does not follow`);
  for (const { id, member } of reserves) {
    const hasIt =
      member === writer.name || writer.slots.get(ownSubscription(context, member))?.confirmed >= own.applied;
    const slot = keeper.slots.get(nameOf(context, id));
    if (hasIt && slot) slot.confirmed = keeper.wal.length;
  }
  return GOES_ON;
}

function saveTail(context, { member, rejoin, undoes }) {
  const lost = reachInstalled(context, member);
  if (lost.slots.get(nameOf(context, rejoin.oldLink))?.invalid !== false) return {};
  const rows = lost.wal.slice(rejoin.lostAt).flatMap(({ row }) => row ?? []);
  for (const row of undoes ? rows : []) lost.rows.delete(row);
  return { tail: { transactions: rows.length, changes: rows.length, savedIn: [] } };
}

export const SCOPE_JOBS = { proveScope, makeReserve, advanceReserves, saveTail };

export const SCOPE_STEPS = {
  // No member of the model goes back in time.
  markLinks: () => undefined,
  setScope(context, { member, scope }) {
    const server = reach(context, member);
    if (server.givenScope?.sequence > scope.sequence) throw new Error("another operator has acted on a newer record");
    server.givenScope = scope;
  },
  awaitScope: (context, { member }) => reach(context, member).label,
  secureFence: (context, { member }) => void reach(context, member),
  probeLink: (context, { member }) => void reach(context, member),
  readLoggedLinks: (context, { member }) => (reach(context, member), []),
  readPosition: (context, { member }) => reach(context, member).wal.length,
  stopOldLink: (context, { member, link }) => stopLink(context, member, nameOf(context, link)),

  levelLink(context, { member, upstream, rejoin, lsn }) {
    const name = nameOf(context, rejoin.reserve.id);
    const { slots, wal } = reach(context, upstream);
    const follower = reach(context, member);
    const slot = slots.get(name);
    if (!slot || slot.invalid || slot.confirmed > rejoin.startsAt || !follower.subscriptions.has(name)) return false;
    const had = wal.slice(slot.confirmed, rejoin.startsAt).findLastIndex(({ origin }) => origin <= lsn) + 1;
    follower.noteRecord(context.snapshot.record.sequence);
    follower.subscription(name).applied = lsn === rejoin.lostAt ? rejoin.startsAt : slot.confirmed + had;
    if (lsn < rejoin.lostAt) context.model.counts.levelled += 1;
    return true;
  },

  reportSite: ({ operator }, { report }) => void (operator.site.report = report),

  /** The other site holds its clients when it next looks, so here it may be late. The fence is what keeps commits safe. */
  holdSites({ model, operator }, { record, timeoutMs }) {
    if (!operator.site.reachesWitness) throw new Error("the Witness does not answer");
    model.hold = { sequence: record.sequence, until: model.now + timeoutMs };
  },
};
