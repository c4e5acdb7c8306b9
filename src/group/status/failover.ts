// The condition FailoverReady: whether the writer's location could be lost now, with no acknowledged commit.
import type { Problem } from "../../api/problem.ts";
import { fails, holds, type ConditionState } from "../../kube/conditions.ts";
import { isInForce, membersIn, isSameQuorum, NO_QUORUM, stopsNeeded, isInScope } from "../model/scope.ts";
import { locationOf, liveSites } from "../model/sites.ts";
import { databaseOf, type Snapshot } from "../model/snapshot.ts";
import { unawareMembers } from "../plan/arbiter.ts";
import { hasGoneBack } from "../plan/continuity.ts";
import { scopeObstacle, slowMs } from "../plan/scope/quorum.ts";

/** A member with no location counts as one of its own. */
function isElsewhere({ members, record }: Snapshot, name: string): boolean {
  const { location } = members.get(name)?.spec ?? {};
  return location === undefined || location !== members.get(record.writer)?.spec.location;
}

/** Why the scope does not do what the spec asks, if it does not. */
export function scopeProblem(snapshot: Snapshot): Problem | undefined {
  const { group, record } = snapshot;
  const { scope, writer } = record;
  const spec = group.spec.commitScope;
  if (!spec) return undefined;
  const obstacle = scopeObstacle(snapshot);
  const unsupported = obstacle && `On ${obstacle.member}: ${obstacle.message} ${obstacle.fix}`;
  if (scope?.state === "Closed") {
    const fix = "It opens once enough members follow. To let it write alone, set spec.commitScope.degradeAfter.";
    return {
      reason: "ScopeClosed",
      message: `${writer} takes no writes, since ${scope.why ?? ""}. ${fix}${unsupported ? ` ${unsupported}` : ""}`,
    };
  }
  if (unsupported) return { reason: "ScopeUnsupported", message: unsupported };
  const waits = `Commits wait for ${scope?.sync.copies ?? 0} of the ${spec.copies} member(s) that spec.commitScope asks for`;
  if (scope?.state === "Degraded") {
    const still = isInForce(snapshot) ? "" : ` The server of ${writer} has yet to take that setting.`;
    const message = `${waits}, since ${scope.why ?? ""} at ${scope.since}. Nothing is promoted without a person.${still}`;
    return { reason: "ScopeDegraded", message };
  }
  if (!scope || scope.sync.copies < spec.copies)
    return { reason: "ScopeStarting", message: `${waits}, until enough have caught up.` };
  const confirming = scope.sync.links.filter((id) => (snapshot.vitals?.links.get(id)?.waitedMs ?? 0) < slowMs(spec));
  if (confirming.length < scope.sync.copies)
    return {
      reason: "CommitsWaiting",
      message: `Commits are waiting for ${membersIn(record, scope.sync).join(", ")}.`,
    };
  if (!isInForce(snapshot) || !isSameQuorum(scope.quorum, scope.sync))
    return { reason: "ScopeChanging", message: "What commits wait for is changing." };
  return undefined;
}

/** Why a member that commits wait for could not serve in a failover. */
function unfitness(snapshot: Snapshot, name: string): string | undefined {
  const { spec, database } = snapshot.members.get(name) ?? {};
  if (!isElsewhere(snapshot, name)) return `${name} is in the writer's location`;
  if (!database) return `${name} cannot be reached`;
  if (spec?.fenced || spec?.paused) return `${name} is ${spec.fenced ? "fenced" : "paused"}`;
  if (hasGoneBack(snapshot, name)) return `${name} has gone back in time`;
  return snapshot.memory.lastSeen.get(name)?.lacking === false ? undefined : `${name} does not have every table`;
}

function hasOperatorElsewhere(snapshot: Snapshot): boolean {
  const { group, record, members, sites } = snapshot;
  const writer = members.get(record.writer);
  const isAway = (location: string | undefined) => location === undefined || location !== writer?.spec.location;
  if (writer?.source.cluster === undefined && isAway(locationOf(group.spec))) return true;
  return liveSites(sites).some(({ manages, location }) => !manages.includes(record.writer) && isAway(location));
}

/** Some successor would be left with too few members to confirm its commits. */
function wouldClose({ group: { spec }, record }: Snapshot): boolean {
  const { copies = 0, degradeAfter } = spec.commitScope ?? {};
  const left = spec.members.filter(({ name }) => name !== record.writer);
  const isShort = (successor: string) => left.filter((one) => isInScope(spec, one, successor)).length < copies;
  return degradeAfter === undefined && membersIn(record, record.scope?.quorum ?? NO_QUORUM).some(isShort);
}

function consequences(snapshot: Snapshot): string[] {
  const { group, record, report } = snapshot;
  const isAlone = !group.witness && !hasOperatorElsewhere(snapshot);
  return [
    record.scope?.receivedOnly ? "It may be only in memory there." : [],
    isAlone ? "This operator would be lost with the writer: add a Witness and an operator elsewhere." : [],
    group.spec.failover.enabled ? [] : "spec.failover.enabled is false, so a person has to promote.",
    wouldClose(snapshot) ? `Without degradeAfter, a successor takes no writes until ${record.writer} is back.` : [],
    report.findings.filter(({ code }) => code === "OutsideScope").map(({ message }) => message),
  ].flat();
}

export function failoverReady(snapshot: Snapshot): ConditionState {
  const { group, record } = snapshot;
  if (!group.spec.commitScope)
    return fails("Asynchronous", "There is no spec.commitScope, so the last commits would be lost with the writer.");
  if (!databaseOf(snapshot, record.writer)) return fails("WriterUnreachable", `${record.writer} cannot be reached.`);
  if (record.arbiter?.unconfirmed) {
    const awaited = unawareMembers(snapshot, record).join(", ") || "every Data member";
    return fails(
      "WitnessChanging",
      `The Witness has changed. Nothing is promoted or degraded until ${awaited} knows that, or has left the spec.`,
    );
  }
  const problem = scopeProblem(snapshot);
  if (problem) return fails(problem.reason, problem.message);

  const quorum = record.scope?.quorum ?? NO_QUORUM;
  const counted = membersIn(record, quorum);
  const unfit = counted.flatMap((name) => unfitness(snapshot, name) ?? []);
  // The one that is furthest ahead must be able to lead, unless it is lost with the writer.
  const isBarred = (name: string) =>
    isElsewhere(snapshot, name) && databaseOf(snapshot, name) && unfitness(snapshot, name);
  if (counted.length - unfit.length < stopsNeeded(quorum) || counted.some(isBarred)) {
    const needs = `A failover needs ${stopsNeeded(quorum)} of ${counted.join(", ")}`;
    return fails("QuorumMissing", `${needs}, and ${unfit.join(", and ")}.`);
  }
  if (group.witness && !hasOperatorElsewhere(snapshot))
    return fails("NoOperatorElsewhere", "No operator outside the writer's location is in touch with the Witness.");
  const promise = `Every acknowledged commit is on ${quorum.copies} of ${counted.join(", ")}.`;
  return holds("ScopeHolds", [promise, ...consequences(snapshot)].join(" "));
}
