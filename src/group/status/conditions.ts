import type { Problem } from "../../api/problem.ts";
import { fails, holds, unknown, type ConditionState } from "../../kube/conditions.ts";
import { promotionRequestOf } from "../model/group.ts";
import { namesOf, stayingPeers } from "../model/peers.ts";
import type { Snapshot } from "../model/snapshot.ts";
import { ineligibility } from "../plan/promotion/eligibility.ts";
import { rowsAgree } from "./comparison.ts";
import { scopeProblem, failoverReady } from "./failover.ts";
import { isSettled, isUnderWay, reasonFor, type MemberStatus } from "./member-states.ts";

const sentence = ({ name, state, message }: MemberStatus) => `${name} is ${state}${message ? `: ${message}` : "."}`;

/** The writer's first, and what passes by itself last. */
function memberProblems(writer: string, members: MemberStatus[]): Problem[] {
  const urgency = ({ name, state }: MemberStatus) => {
    if (name === writer) return 2;
    return isUnderWay(state) ? 0 : 1;
  };
  return members
    .filter(({ state, message }) => !isSettled(state) || message)
    .sort((a, b) => urgency(b) - urgency(a))
    .map((member) => ({ reason: reasonFor(member.state, member.name === writer), message: sentence(member) }));
}

function ready(snapshot: Snapshot, members: MemberStatus[]): ConditionState {
  const { group, record, report } = snapshot;
  const problems = [...report.problems, ...memberProblems(record.writer, members)];
  const rows = stayingPeers(snapshot).length > 1 ? rowsAgree(snapshot) : undefined;
  if (rows?.status === "False") problems.push(rows);
  const scope = scopeProblem(snapshot);
  // Closed, it is why clients are refused.
  if (scope) problems.splice(scope.reason === "ScopeClosed" ? 0 : problems.length, 0, scope);
  if (report.endpointProblem) problems.push(report.endpointProblem);
  if (problems[0]) return fails(problems[0].reason, problems.map(({ message }) => message).join(" "));
  const who = group.spec.mode === "MultiWriter" ? "Every Data member" : record.writer;
  const paused = namesOf(members.filter(({ state }) => state === "Paused"));
  const exceptions = paused.length > 0 ? ` Paused: ${paused.join(", ")}.` : "";
  return holds("Replicating", `${who} takes writes, and every member follows.${exceptions}`);
}

/** Of the requested writer, or else of every member that may lead. */
function promotionReady({ group: { spec }, record }: Snapshot, members: MemberStatus[]): ConditionState {
  const mayLead = spec.members.filter((one) => one.name !== record.writer && !ineligibility(one));
  const names = spec.writer === record.writer ? namesOf(mayLead) : [spec.writer];
  if (names.length === 0) return fails("NoCandidate", "No other member may lead.");
  const blockers = members.flatMap(({ name, promotionBlocker }) =>
    names.includes(name) && promotionBlocker ? [`${name} cannot take over: ${promotionBlocker}.`] : [],
  );
  if (blockers.length > 0) return fails("NotReady", blockers.join(" "));
  return holds("CaughtUp", `${names.join(" or ")} can take over with nothing lost.`);
}

function requestedPromotion({ group, record, status }: Snapshot, members: MemberStatus[]): ConditionState {
  const wanted = group.spec.writer;
  const calledOff = record.answered === promotionRequestOf(group) ? status.lastPromotion?.message : undefined;
  if (calledOff)
    return fails("PromotionAborted", `${calledOff} To try again, run: kubectl pgbaton promote ${group.name} ${wanted}`);
  const blocker = members.find(({ name }) => name === wanted)?.promotionBlocker;
  const when = blocker ? `once it can: ${blocker}` : "once it can";
  return holds("AwaitingPromotion", `spec.writer is ${wanted}, which takes over from ${record.writer} ${when}.`);
}

function progressing(snapshot: Snapshot, members: MemberStatus[]): ConditionState {
  const { group, record, report } = snapshot;
  if (group.spec.writer !== record.writer) return requestedPromotion(snapshot, members);
  const listed = namesOf(group.spec.members);
  const changing = members.filter(({ name, state }) => isUnderWay(state) || !listed.includes(name));
  if (changing.length > 0) return holds("MembersChanging", changing.map(sentence).join(" "));
  if (report.underWay.length > 0) return holds("WritersChanging", report.underWay.join(" "));
  if (report.reserving.length > 0)
    return holds("ReservingLinks", `Reserve links are being made for ${[...new Set(report.reserving)].join(", ")}.`);
  const upgrades = [...report.upgradeWaits].map(
    ([name, why]) => `${name} has the SQL of another release of pgbaton: ${why}.`,
  );
  if (upgrades.length > 0) return holds("UpgradingSql", upgrades.join(" "));
  return fails("Settled", "Nothing is under way.");
}

function verified({ status }: Snapshot): ConditionState {
  const {
    result = "Scheduled",
    message = "No comparison has been due yet.",
    time = "",
  } = status.lastVerification ?? {};
  if (result === "Scheduled") return unknown("NotCompared", message);
  if (result === "Failed") return unknown("NotCompared", `At ${time}: ${message}`);
  return result === "Equal"
    ? holds("NoneFound", `At ${time}: ${message}`)
    : fails("MembersDiffer", `At ${time}: ${message}`);
}

export const groupConditions = (snapshot: Snapshot, members: MemberStatus[]): Record<string, ConditionState> => ({
  Ready: ready(snapshot, members),
  PromotionReady: promotionReady(snapshot, members),
  FailoverReady: failoverReady(snapshot),
  Progressing: progressing(snapshot, members),
  ...(snapshot.group.spec.verify && { Verified: verified(snapshot) }),
});
