// With several writers: which takes the schema changes, and which the endpoint reaches. Neither move can lose a row.
import { isPeer, recorded, withMember, type GroupRecord } from "../../api/group-record.ts";
import type { GroupMember } from "../../api/group-spec.ts";
import { annotations } from "../../api/names.ts";
import { parseDuration } from "../../api/units.ts";
import { routesTo } from "../endpoint/routes.ts";
import { commit, endVerify, liveOf, type Pass } from "../pass.ts";
import { FURTHEST_AHEAD, type Scene } from "../promotion/plan.ts";
import { requestOf, Steps } from "../promotion/report.ts";
import { liftFence } from "../standing.ts";
import { exchange } from "./beats.ts";
import { isWanted, livePeer, livePeers, type LivePeer } from "./mesh.ts";

/** A failover inside a PostgresReplication is mostly over by then. */
const SILENT_MS = 5000;
const [NEAR_MS, AGAIN_MS] = [500, 30_000];

export const servingOf = ({ serving, writer }: GroupRecord): string => serving ?? writer;

/** The leader, then by priority. */
export function endpointOrder(members: GroupMember[], leader: string): string[] {
  const rank = ({ name, priority }: GroupMember) => (name === leader ? Infinity : priority);
  const fit = members.filter((member) => !member.fenced && !member.paused && rank(member) > 0);
  return fit.toSorted((a, b) => rank(b) - rank(a)).map(({ name }) => name);
}

const choices = (pass: Pass): LivePeer[] =>
  endpointOrder(pass.group.spec.members, pass.record.writer)
    .flatMap((name) => (isWanted(pass, name) && livePeers(pass).find((one) => one.name === name)) || [])
    .filter(({ standing }) => !standing?.fenced);

/** Clients are held until the next has all that they wrote. False if it did not get that in time. */
async function handOver(pass: Pass, from: LivePeer, to: LivePeer): Promise<boolean> {
  const { poolers, record, signal, group } = pass;
  if ((await exchange([from], [to], NEAR_MS)).length > 0) return false;
  const drainMs = parseDuration(group.spec.promotion.timeout);
  const answers = await poolers.order(record, { paused: true, drainMs }, signal);
  const drained = answers.every(({ serving, error, transactions }) => !(serving && error) && !transactions);
  return drained && (await exchange([from], [to], drainMs)).length === 0;
}

/** It comes before the poolers get their orders, which end any pause. */
export async function chooseServing(pass: Pass): Promise<void> {
  const { record, memory } = pass;
  const serving = servingOf(record);
  const [from, [to]] = [livePeer(pass, serving), choices(pass)];
  const silentMs = memory.heldMs(`endpoint lost ${record.term}`, !liveOf(pass, serving));
  if (!isPeer(record, record.writer) || !to || to.name === serving) return;
  const term = record.term + 1;
  const next = { ...record, term, serving: to.name === record.writer ? undefined : to.name };
  if (!from) {
    pass.busy = true;
    if (silentMs < SILENT_MS && recorded(record, serving)) return;
    await commit(pass, { ...next, forcedTerm: term });
    pass.announce("EndpointMoved", `The endpoint reaches ${to.name}, since ${serving} does not answer.`, true);
    return;
  }
  await routesTo(pass, to);
  const usable = choices(pass).some(({ name }) => name === serving);
  const level = await memory.cached("endpoint move", `${term} ${to.name} ${String(usable)}`, AGAIN_MS, () =>
    handOver(pass, from, to),
  );
  if (level) memory.forget("endpoint move");
  if (!level && usable) return;
  await commit(pass, next);
  pass.announce("EndpointMoved", `The endpoint reaches ${to.name}, and no longer ${serving}.`);
}

/** The new leader takes schema changes only once the others refuse them, and all have those that they made. */
export async function keepLeader(pass: Pass): Promise<void> {
  const { writer, sequence } = pass.record;
  const peers = livePeers(pass);
  // The lock waits for a schema change that is under way.
  const tell = ({ session }: LivePeer) =>
    session.query(
      "with held as (select from pgbaton_group.peer for update) update pgbaton_group.peer set leader = $1 from held",
      [writer],
    );
  for (const peer of peers) if (peer.name !== writer && peer.peer.leader !== writer) await tell(peer);
  const leader = peers.find(({ name }) => name === writer);
  if (!leader || leader.peer.leader === writer) return;
  pass.underWay.push(`${writer} is about to take the schema changes.`);
  const former = peers.filter(({ name }) => name === leader.peer.leader);
  if ((await exchange(former, peers, NEAR_MS)).length > 0) return;
  // For its markers, which must outrank those of the last leader.
  await liftFence(leader, sequence);
  await tell(leader);
}

export function leadBlocker({ members, writer, spec }: Scene, name: string, record: GroupRecord): string | undefined {
  const stateOf = (member: string) => members.find((one) => one.name === member)?.state ?? "unknown";
  if (recorded(record, name)?.phase !== "Writing") return "it is not one of the writers";
  // One that has left the spec is not waited for.
  if (!spec.members.some((member) => member.name === writer)) return undefined;
  if (stateOf(writer) === "Unreachable")
    return `the writer ${writer} cannot be reached, and may be taking a schema change`;
  // One that lags could apply the two leaders' changes in the wrong order.
  const lagging = record.members.find((one) => one.phase === "Writing" && stateOf(one.name) !== "Writer");
  return lagging && `${lagging.name} is ${stateOf(lagging.name)}`;
}

async function moveLead(pass: Pass, to: string): Promise<void> {
  const { record } = pass;
  const [from, target] = [recorded(record, record.writer), recorded(record, to)];
  if (!from || !target) return;
  const members = withMember(withMember(record, { ...from, phase: "Writing" }), { ...target, phase: "Leading" });
  const serving = servingOf(record) === to ? undefined : servingOf(record);
  const message = `${to} takes the schema changes, and no longer ${from.name}.`;
  await endVerify(pass);
  await commit(
    pass,
    { ...members, writer: to, serving, term: record.term + 1 },
    { lastPromotion: new Steps(pass, from.name, to).outcome("Succeeded", message) },
  );
  pass.announce("Promoted", message);
}

/** As `decide`, for a group with several writers. */
export async function decideLead(pass: Pass, scene: Scene): Promise<boolean> {
  const { group, record, world, store } = pass;
  const forced = group.object.metadata.annotations[annotations.acceptDataLoss];
  if (forced !== undefined) {
    const to = choices(pass).find(({ name }) => name !== record.writer && [name, FURTHEST_AHEAD].includes(forced));
    const refusal = liveOf(pass, record.writer)
      ? `${record.writer} can be reached: promote without force.`
      : "No such writer can be reached.";
    if (to && !liveOf(pass, record.writer)) await moveLead(pass, to.name);
    else if (forced !== record.writer)
      await store.write({
        lastPromotion: new Steps(pass, record.writer, to?.name ?? forced).outcome("Refused", refusal),
      });
    world.groups.offer(
      await world.kube.patch(world.groups.kind, group, {
        metadata: { annotations: { [annotations.acceptDataLoss]: null } },
      }),
    );
    return true;
  }
  const wanted = scene.members.find(({ name }) => name === group.spec.writer && name !== record.writer);
  if (!wanted || wanted.promotionBlocker || record.answered === requestOf(group) || !livePeer(pass, wanted.name))
    return false;
  await moveLead(pass, wanted.name);
  return true;
}
