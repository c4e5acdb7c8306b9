// Starts the promotion that is due, if any.
import { followersOf, peersOf } from "../../api/group-record.ts";
import { annotations } from "../../api/names.ts";
import { parseDuration, parseQuantity } from "../../api/units.ts";
import { endVerify, liveOf, type Pass } from "../pass.ts";
import { decideLead } from "../peers/lead.ts";
import { force, successors } from "./forced.ts";
import { FURTHEST_AHEAD, planMoves, type Scene } from "./plan.ts";
import { promote } from "./planned.ts";
import { requestOf, Steps } from "./report.ts";

/** Each try to move a follower may hold writes. */
const MOVE_AGAIN_MS = 300_000;

/** What the operator alone cannot reach has not failed: some follower must be trying, and none hearing from it. */
function isWriterLost(pass: Pass): boolean {
  const { record, members } = pass;
  const ends = followersOf(record, record.writer).flatMap(({ name }) => liveOf(pass, name)?.subscriptions ?? []);
  const unheard = ends.some(({ enabled }) => enabled) && !ends.some(({ connected }) => connected);
  return members.get(record.writer)?.lack?.cause === "silent" && unheard;
}

async function forceOnRequest(pass: Pass, accepted: string): Promise<void> {
  const { group, world, store, record } = pass;
  const wanted = accepted === FURTHEST_AHEAD ? undefined : accepted;
  const from = record.writer;
  const id = group.object.metadata.annotations[annotations.promoteId];
  // The annotation may have outlived the promotion that it asked for.
  const answered =
    record.forcedTerm === record.term && store.status.lastPromotion?.request === id && (id ?? liveOf(pass, from));
  if (from !== wanted && !answered) {
    const refusal = liveOf(pass, from)
      ? `${from} can be reached, so nothing need be lost: promote without force.`
      : await force(pass, successors(pass), wanted);
    if (refusal)
      await store.write({ lastPromotion: new Steps(pass, from, wanted ?? from).outcome("Refused", refusal) });
  }
  const patch = { metadata: { annotations: { [annotations.acceptDataLoss]: null } } };
  world.groups.offer(await world.kube.patch(world.groups.kind, group, patch));
}

async function failOver(pass: Pass): Promise<boolean> {
  const { failover } = pass.group.spec;
  const lostMs = pass.memory.heldMs(`lost ${pass.record.term}`, isWriterLost(pass));
  if (!failover.enabled || lostMs < parseDuration(failover.after)) return false;
  const lagOf = (name: string) => pass.memory.lastSeen.get(name)?.lagBytes ?? Infinity;
  const near = successors(pass).filter(
    (name) => !pass.members.get(name)?.spec.paused && lagOf(name) <= parseQuantity(failover.maxLag),
  );
  const refusal =
    near.length > 0 ? await force(pass, near) : "No member that may lead is known to be within failover.maxLag.";
  // A writer that is silent may return with every commit, so a forced promotion is never advised.
  const waiting = `Waiting for ${pass.record.writer} to return.`;
  if (refusal) pass.problems.push({ reason: "FailoverRefused", message: `${refusal} ${waiting}` });
  return refusal === undefined;
}

async function moveFollowers(pass: Pass, scene: Scene): Promise<boolean> {
  const moves = planMoves(scene, scene.writer);
  if (moves.moving.length === 0) return false;
  const { sequence, term } = pass.record;
  const key = JSON.stringify([requestOf(pass.group), term, moves.moving]);
  const failure = await pass.memory.cached("move", key, MOVE_AGAIN_MS, () => promote(pass, scene.writer, moves));
  if (!failure) pass.memory.forget("move");
  else pass.problems.push({ reason: "MoveAborted", message: `A follower could not move to its upstream. ${failure}` });
  return pass.record.sequence !== sequence;
}

/** True if it acted, so that what this pass has seen is out of date. */
export async function decide(pass: Pass, scene: Scene): Promise<boolean> {
  const { group, record } = pass;
  if (peersOf(record).length > 0) return decideLead(pass, scene);
  const accepted = group.object.metadata.annotations[annotations.acceptDataLoss];
  if (accepted !== undefined) {
    await forceOnRequest(pass, accepted);
    return true;
  }
  if (await failOver(pass)) return true;
  if (scene.members.find(({ name }) => name === record.writer)?.state !== "Writer") return false;

  const wanted = scene.members.find(({ name }) => name === group.spec.writer && name !== record.writer);
  if (!wanted || wanted.promotionBlocker || record.answered === requestOf(group)) return moveFollowers(pass, scene);
  await endVerify(pass);
  await promote(pass, wanted.name, planMoves(scene, wanted.name));
  return true;
}
