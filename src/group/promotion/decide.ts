// Starts the promotion that is due, if any.
import { followersOf } from "../../api/group-record.ts";
import { annotations } from "../../api/names.ts";
import { parseDuration, parseQuantity } from "../../api/units.ts";
import { commit, liveOf, type Pass } from "../pass.ts";
import { force, successors } from "./forced.ts";
import { FURTHEST_AHEAD, planMoves, type Scene } from "./plan.ts";
import { promote } from "./planned.ts";
import { requestOf, Steps } from "./report.ts";

/** What the operator alone cannot reach has not failed. */
function isWriterLost(pass: Pass): boolean {
  const { record, members } = pass;
  const heard = followersOf(record, record.writer).some(({ name }) =>
    liveOf(pass, name)?.subscriptions.some(({ connected }) => connected),
  );
  return members.get(record.writer)?.lack?.cause === "silent" && !heard;
}

async function forceOnRequest(pass: Pass, accepted: string): Promise<void> {
  const { group, world } = pass;
  const wanted = accepted === FURTHEST_AHEAD ? undefined : accepted;
  const from = pass.record.writer;
  if (from !== wanted && pass.record.answered !== `forced ${requestOf(group)}`) {
    // An answer, so that the annotation cannot force a second promotion should it outlive this one.
    await commit(pass, { ...pass.record, answered: `forced ${requestOf(group)}` });
    const refusal = liveOf(pass, from)
      ? `${from} can be reached, so nothing need be lost: promote without force.`
      : await force(pass, successors(pass), wanted);
    if (refusal)
      await pass.store.write({ lastPromotion: new Steps(pass, from, wanted ?? from).outcome("Refused", refusal) });
  }
  const patch = { metadata: { annotations: { [annotations.acceptDataLoss]: null } } };
  world.groups.offer(await world.kube.patch(world.groups.kind, group, patch));
}

async function failOver(pass: Pass): Promise<boolean> {
  const { failover } = pass.group.spec;
  const lostMs = pass.memory.heldMs(`lost ${pass.record.term}`, isWriterLost(pass));
  if (!failover.enabled || lostMs < parseDuration(failover.after)) return false;
  const lagOf = (name: string) => pass.memory.lastSeen.get(name)?.lagBytes ?? Infinity;
  const near = successors(pass).filter((name) => lagOf(name) <= parseQuantity(failover.maxLag));
  const refusal =
    near.length > 0 ? await force(pass, near) : "No member that may lead is known to be within failover.maxLag.";
  if (refusal)
    pass.problems.push({
      reason: "FailoverRefused",
      message: `${refusal} To accept the loss, run: kubectl pgbaton promote ${pass.group.name} --force`,
    });
  return refusal === undefined;
}

/** True if it acted, so that what this pass has seen is out of date. */
export async function decide(pass: Pass, scene: Scene): Promise<boolean> {
  const { group, record } = pass;
  const accepted = group.object.metadata.annotations[annotations.acceptDataLoss];
  if (accepted !== undefined) {
    await forceOnRequest(pass, accepted);
    return true;
  }
  if (await failOver(pass)) return true;
  if (
    record.answered === requestOf(group) ||
    scene.members.find(({ name }) => name === record.writer)?.state !== "Writer"
  )
    return false;

  const wanted = scene.members.find(({ name }) => name === group.spec.writer);
  const target = wanted && wanted.name !== record.writer && !wanted.promotionBlocker ? wanted.name : record.writer;
  const moves = planMoves(scene, target);
  if (target === record.writer && moves.moving.length === 0) return false;
  await promote(pass, target, moves);
  return true;
}
