import { planElection } from "./election.ts";
import { planFence } from "./fence.ts";
import { planFollow } from "./follow.ts";
import { planHandover, planPrelude, planStopped } from "./handover.ts";
import { planMembers, planQuorum } from "./membership.ts";
import type { Observation, ObservedCluster, Plan } from "./observed.ts";
import { planFirstRecord, planRestore } from "./origin.ts";
import { planClaim } from "./suspicion.ts";
import { planRequest } from "./switchover.ts";

/** `waiting` is the first reason to wait that an earlier rule gave. */
type Rule = (cluster: ObservedCluster, waiting: Plan | undefined) => Plan | undefined;

/** The rules of each phase, most urgent first. */
const rules: Record<ObservedCluster["record"]["phase"]["kind"], Rule[]> = {
  leading: [planClaim, planPrelude, planRequest, planMembers, planQuorum, planFollow, planFence],
  handover: [planStopped, planClaim, planHandover],
  election: [planElection, planRequest, planMembers],
};

/** The next change to the record: the first that a rule asks for, or else the first reason to wait. */
export function planFailover(observation: Observation): Plan {
  const { record } = observation;
  const origin = planRestore(observation);
  if (origin) return origin;
  if (!record) return planFirstRecord(observation);

  const request = observation.request?.key === record.answered ? undefined : observation.request;
  let waiting: Plan | undefined;
  for (const rule of rules[record.phase.kind]) {
    const plan = rule({ ...observation, record, request }, waiting);
    if (plan?.action === "record") return plan;
    waiting ??= plan;
  }
  return waiting ?? { action: "none" };
}
