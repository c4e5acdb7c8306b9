// Moves the tables under Disjoint from the log to plain rows, and back. A receiver takes both at any time, so each sender
// changes over by itself, once every subscription knows the table.
import { quoteName } from "../../postgres/session.ts";
import { all } from "../../runtime/parallel.ts";
import { alterSubscription } from "../link/subscription.ts";
import { peerPublication } from "../names.ts";
import type { Pass } from "../pass.ts";
import { carriedTables } from "../selection.ts";
import { isCandidate } from "./admit.ts";
import { exchange } from "./beats.ts";
import { nameOfLink } from "./links.ts";
import type { LivePeer } from "./mesh.ts";
import { ruleOf, type Rules } from "./rules.ts";
import { readShared, type SharedTable } from "./tables.ts";

const LEVEL_MS = 1000;

interface Sender {
  peer: LivePeer;
  tables: SharedTable[];
}

async function wantedIds(pass: Pass, senders: Sender[], leader: Sender): Promise<Set<string>> {
  const joining = [...pass.members.values()].flatMap(({ name, live }) =>
    live && isCandidate(pass, name) ? [live] : [],
  );
  const members = [...senders.map(({ peer }) => peer), ...joining];
  // A merge sends rows by their versions, and so does a join's last step.
  if (members.some(({ version }) => version < 16) || joining.length > 0 || pass.group.spec.mode !== "MultiWriter")
    return new Set();
  const tables = await leader.peer.tables();
  const fit = carriedTables(pass.group.spec, tables).filter((table) => {
    const { policy, key, local, counters } = ruleOf(leader.peer.peer.rules as Rules, table, tables);
    return (
      policy === "Disjoint" &&
      !(key ?? local ?? counters) &&
      table.generated.length === 0 &&
      (table.keys.length > 0 || table.comparable)
    );
  });
  const isAlike = ({ id, name, shape }: SharedTable) =>
    senders.every((sender) =>
      sender.tables.some((one) => one.id === id && one.oid !== null && one.name === name && one.shape === shape),
    );
  return new Set(
    leader.tables
      .filter((one) => fit.some(({ oid }) => oid === one.oid) && (one.pinned || isAlike(one)))
      .map(({ id }) => id),
  );
}

async function setNative(
  { group }: Pass,
  { session }: LivePeer,
  tables: SharedTable[],
  native: boolean,
): Promise<void> {
  for (const { id } of tables)
    await session.query("select pgbaton_group.peer_set_native($1, $2, $3)", [
      id,
      native,
      peerPublication(group, "plain"),
    ]);
}

async function setPinned({ group }: Pass, { peer }: Sender, tables: SharedTable[], pinned: boolean): Promise<void> {
  for (const { id, name, oid } of tables.filter((one) => one.pinned !== pinned)) {
    const listing = `alter publication ${quoteName(peerPublication(group, "known"))} ${pinned ? "add" : "drop"} table only ${name}`;
    await peer.session.query(
      `${oid === null ? "" : listing}; update pgbaton_group.peer_tables set pinned = ${String(pinned)} where id = ${id}`,
    );
  }
}

/** With every writer at hand. Returns whether anything is left to do. */
export async function keepPlainRows(pass: Pass, peers: LivePeer[]): Promise<boolean> {
  const senders = await all(peers.map(async (peer) => ({ peer, tables: await readShared(peer.session) })));
  const leader = senders.find(({ peer }) => peer.name === pass.record.writer);
  if (!leader?.tables.some(({ policy, pinned }) => policy === "Disjoint" || pinned)) return false;
  const wanted = await wantedIds(pass, senders, leader);
  const due = ({ tables }: Sender) => tables.filter(({ id, native }) => wanted.has(id) && !native);
  const over = ({ tables }: Sender) => tables.filter(({ id, pinned }) => !wanted.has(id) && pinned);
  const others = senders.filter((sender) => sender !== leader);

  if (senders.some((sender) => over(sender).length > 0)) {
    for (const sender of senders) await setNative(pass, sender.peer, over(sender), false);
    // Once no plain row is on its way, the table may change again. The leader says so last.
    const arrived =
      senders.every((sender) => over(sender).every(({ native }) => !native)) &&
      (await exchange(peers, peers, LEVEL_MS)).length === 0;
    if (arrived) for (const sender of [...others, leader]) await setPinned(pass, sender, over(sender), false);
    return true;
  }
  if (senders.every((sender) => due(sender).length === 0) || peers.some(({ peer }) => !peer.calm)) return false;
  for (const sender of [leader, ...others]) await setPinned(pass, sender, due(sender), true);
  // A schema change from before the pin may still be on its way.
  if ((await exchange(peers, peers, LEVEL_MS)).length > 0) return true;
  for (const sender of senders.filter((one) => due(one).length > 0)) {
    for (const to of peers.filter((peer) => peer !== sender.peer))
      await alterSubscription(
        to.session,
        nameOfLink(pass.group, sender.peer, to),
        "refresh publication with (copy_data = false)",
      );
    await setNative(pass, sender.peer, due(sender), true);
  }
  return true;
}
