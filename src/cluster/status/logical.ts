import type { ClusterStatus } from "../../api/cluster-status.ts";
import { SYNC_SLOT_PREFIX } from "../../api/names.ts";
import { nameOf } from "../../api/record.ts";
import { fails, holds, unknown, type ConditionState } from "../../kube/conditions.ts";
import { currentReport, type ObservedCluster } from "../failover/plan/observed.ts";
import { unsyncedSlots } from "../failover/plan/slots.ts";
import type { StatusFacts } from "./facts.ts";

/** These pass by themselves, so any other problem names the condition. */
export const PASSING = ["Copying", "SubscriptionStarting", "SlotPreparing", "CatchingUp"];

export function logicalReady({ databases, declaresLogical, paused: isPaused }: StatusFacts): ConditionState {
  const { results } = databases;
  const problems = results?.logicalProblems.toSorted(
    (a, b) => Number(PASSING.includes(a.reason)) - Number(PASSING.includes(b.reason)),
  );
  if (problems?.[0]) return fails(problems[0].reason, problems.map(({ message }) => message).join(" "));
  if (!declaresLogical) return holds("NothingDeclared", "No publication, subscription or slot is declared.");
  if (!results) return unknown("Unchecked", isPaused ? "spec.paused is true." : databases.unknown);
  const paused = results.subscriptions.filter(({ state }) => state === "Paused").map(({ name }) => name);
  const problem = paused.length > 0 ? ` Paused: ${paused.join(", ")}.` : "";
  return holds("AsDeclared", `Every publication, subscription and slot is as declared.${problem}`);
}

/** Without findings, the objects are still listed, but nothing is claimed of them. */
export function logicalStatus({ databases }: StatusFacts, previous: ClusterStatus): ClusterStatus {
  const { results, lastAction } = databases;
  const forgotten = (list?: { database: string; name: string; lastLoss?: string }[]) =>
    list?.map(({ database, name, lastLoss }) => ({ database, name, lastLoss, state: "Unknown" }));
  const listed = <T>(list: T[] | undefined) => (list?.length ? list : undefined);
  return {
    publications: listed(results?.publications ?? forgotten(previous.publications)),
    subscriptions: listed(results?.subscriptions ?? forgotten(previous.subscriptions)),
    slots: listed(results?.slots ?? forgotten(previous.slots)),
    lastAction,
  };
}

/** Why a failover would lose a logical slot, if it would. */
export function slotsAtRisk(cluster: ObservedCluster, candidates: string[]): ConditionState | undefined {
  const { record } = cluster;
  const slots = currentReport(cluster, record.primary)?.logicalSlots ?? [];
  const doomed = slots.filter(({ name, survives }) => !survives && !name.startsWith(SYNC_SLOT_PREFIX));
  if (doomed.length > 0) {
    const names = doomed.map(({ name }) => name).join(", ");
    return fails(
      "SlotsWouldBeLost",
      `No commit would be lost, but these slots would: ${names}. Only failover slots, from Postgres 17, survive.`,
    );
  }
  const lacking = candidates.flatMap((id) => {
    const unsynced = unsyncedSlots(cluster, id);
    return unsynced.length > 0 ? [`${nameOf(record, id)} has not synced ${unsynced.join(", ")}.`] : [];
  });
  return lacking.length > 0
    ? fails("SlotsNotSynced", `${lacking.join(" ")} A slot syncs once its consumer has confirmed new WAL.`)
    : undefined;
}
