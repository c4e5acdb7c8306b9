// One pass over a group's several writers: who they are, their links, their tables and sequences.
import { isDeepStrictEqual } from "node:util";
import { peersOf, recorded, withMember } from "../../api/group-record.ts";
import { digest } from "../../runtime/digest.ts";
import { keepLinkRole } from "../endpoint/routes.ts";
import type { LinkReport } from "../link/keep.ts";
import { isReady } from "../link/plan.ts";
import type { Live } from "../observe.ts";
import { commit, commitMember, forEach, liveOf, type Pass } from "../pass.ts";
import { admissionTask, admitWriter, isBeingAdmitted, isCandidate, nextPlace } from "./admit.ts";
import { demoteWriter } from "./demote.ts";
import { installPeer, uninstallPeer } from "./install.ts";
import { keepPeerLink, prunePeerLinks } from "./links.ts";
import { absence, isWanted, livePeer, livePeers, stayingPeers, type LivePeer } from "./mesh.ts";
import { keepPlainRows } from "./plain.ts";
import { rulesFor } from "./rules.ts";
import { furthestStrides, strideAll, strideLike } from "./strides.ts";
import { readShared, refreshShared, shareAll, shareLike } from "./tables.ts";
import { keepUpPeer, nextTicks } from "./upkeep.ts";

const RECHECK_MS = 20_000;

const forEachPeer = (pass: Pass, work: (peer: LivePeer) => Promise<unknown>) =>
  forEach(pass, async ({ name }) => {
    const peer = livePeers(pass).find((one) => one.name === name);
    if (peer) await work(peer);
  });

const hasBadRules = ({ findings }: Pass) => findings.some(({ code }) => code === "BadConflictRule");

/** Takes out of a member all that the record gives it no place for. */
export async function prunePeer(pass: Pass, live: Live): Promise<void> {
  const { record, group } = pass;
  await prunePeerLinks(pass, live);
  if (!live.peer || live.peer.id > record.links || live.peer.id === recorded(record, live.name)?.peer?.id) return;
  await uninstallPeer(live.session, group);
  live.peer = undefined;
}

/** The leader is the first of the writers, and the last. */
async function keepLeaderPlace(pass: Pass): Promise<void> {
  const { record, group } = pass;
  const [entry, live] = [recorded(record, record.writer), liveOf(pass, record.writer)];
  if (!entry || !live?.standing) return;
  const wanted = record.members.some(
    ({ name, peer }) => name !== entry.name && (peer !== undefined || isCandidate(pass, name)),
  );
  // What it has parked may be the last copy.
  if (entry.peer && !wanted && !live.peer?.parked)
    return commit(pass, withMember({ ...record, serving: undefined }, { ...entry, peer: undefined }));
  if (!wanted || pass.findings.some(({ member, blocks }) => member === entry.name && blocks === "Join")) return;
  if (!entry.peer) {
    const peer = nextPlace(pass);
    await commit(pass, withMember({ ...record, links: peer.id }, { ...entry, peer }));
  } else if (!live.peer && peersOf(record).length === 1) {
    await installPeer(live.session, group, entry.peer, entry.name, rulesFor(group.spec));
    pass.busy = true;
  }
}

async function keepTables(pass: Pass, live: LivePeer): Promise<void> {
  const { name, session, peer, standing } = live;
  const { record, group, memory } = pass;
  const leader = livePeer(pass, record.writer);
  const rules = hasBadRules(pass) ? peer.rules : rulesFor(group.spec);
  if (!isDeepStrictEqual(rules, peer.rules))
    await session.query("update pgbaton_group.peer set rules = $1", [JSON.stringify(rules)]);
  peer.rules = rules;
  const theirs = leader && name !== leader.name ? await readShared(leader.session) : [];
  const key = digest([
    peer.id,
    rules,
    group.spec.exclude,
    record.sequence,
    standing?.history,
    theirs.map(({ id }) => id),
  ]);
  await memory.cached(`shared tables ${name}`, key, RECHECK_MS, async () => {
    if (name === record.writer) await shareAll(session, peersOf(record).length > 1).then(() => strideAll(session));
    else await shareLike(session, theirs, true);
    await refreshShared(session);
    const others = livePeers(pass).map((one) => one.session);
    if (leader) await strideLike(session, await furthestStrides(leader.session, others));
  });
}

/** One writer comes or goes at a time. Returns, by member, what holds it up. */
async function keepMembership(
  pass: Pass,
  reports: Map<string, LinkReport | undefined>,
  plainRowsMove: boolean,
): Promise<Map<string, string>> {
  const waits = new Map<string, string>();
  const { sequence } = pass.record;
  await forEach(pass, async ({ name, spec, leaving }) => {
    const [entry, peer, report] = [recorded(pass.record, name), livePeer(pass, name), reports.get(name)];
    if (!entry || pass.record.sequence !== sequence || pass.errors.has(pass.record.writer)) return;
    const reserved = pass.record.members.find((one) => one.peer && one.link);
    let wait: string | undefined;
    if (entry.link && entry.peer && !isCandidate(pass, name)) await commitMember(pass, { ...entry, peer: undefined });
    else if (entry.phase === "Following" && isCandidate(pass, name) && livePeer(pass, pass.record.writer)) {
      const copied =
        report?.problems.length === 0 && !report.pending && report.tables.every((one) => !one.wanted || isReady(one));
      if (reserved && reserved.name !== name) wait = `${reserved.name} comes first`;
      else wait = await admitWriter(pass, name, copied && !spec.paused && !plainRowsMove);
    } else if (peer && entry.phase === "Writing" && !leaving && !isWanted(pass, name))
      wait = await demoteWriter(pass, peer);
    if (wait) waits.set(name, wait);
  });
  return waits;
}

/** Returns, by member, why it does not yet take writes, or follow, as the spec asks. */
export async function keepPeers(
  pass: Pass,
  reports: Map<string, LinkReport | undefined>,
): Promise<Map<string, string>> {
  const { record, memory } = pass;
  const admissions = record.members.map(({ name }) => admissionTask(pass, name));
  await memory.endTasks(
    (task) =>
      (task.startsWith("peers admit ") && !admissions.includes(task)) ||
      (task.startsWith("peers ") && peersOf(record).length === 0),
  );
  await forEach(pass, async ({ name }) => name === record.writer && keepLeaderPlace(pass));
  if (pass.record !== record || peersOf(record).length === 0) return new Map();

  await forEachPeer(pass, (peer) => keepLinkRole(pass, peer).then(() => keepTables(pass, peer)));
  await forEachPeer(pass, async (to) => {
    for (const from of livePeers(pass).filter(({ name }) => name !== to.name)) await keepPeerLink(pass, from, to);
  });
  const admitting = record.members.some(({ name }) => isBeingAdmitted(pass, name));
  const whole = !absence(pass) && stayingPeers(pass).length === peersOf(record).length && !admitting;
  const ticks = whole ? nextTicks(livePeers(pass)) : undefined;
  await forEachPeer(pass, (peer) => keepUpPeer(pass, peer, ticks?.get(peer.id), whole));

  let plainRowsMove = false;
  await forEach(pass, async ({ name }) => {
    if (name === record.writer && whole) plainRowsMove = await keepPlainRows(pass, livePeers(pass));
  });
  pass.underWay.push(...((plainRowsMove as boolean) ? ["Tables are changing over to or from plain rows."] : []));
  return keepMembership(pass, reports, plainRowsMove);
}
