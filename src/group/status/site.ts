// The parts of a group's status that are about this site, and the status of a site that does not steer.
import { peersOf } from "../../api/group-record.ts";
import type { GroupFinding, GroupStatus } from "../../api/group-status.ts";
import type { Problem } from "../../api/problem.ts";
import { fails, toConditions, unknown, type ConditionState } from "../../kube/conditions.ts";
import { generationOf } from "../model/group.ts";
import { servingOf } from "../model/peers.ts";
import { liveSites } from "../model/sites.ts";
import type { Snapshot } from "../model/snapshot.ts";

function specFindings({ sites, group }: Snapshot): GroupFinding[] {
  if (!sites?.differences.length) return [];
  const fields = sites.differences.map((field) => `spec.${field}`).join(", ");
  const message = `This Kubernetes cluster's ${fields} is not what is in force, which another site has set.`;
  const fix = "Give every site the same spec. Of each field, the last edit at any site holds.";
  return [{ member: group.witness?.name ?? "", code: "SpecDiffers", blocks: "Nothing", message, fix }];
}

/** `findings` may be another site's. */
export function siteStatus(snapshot: Snapshot, findings: GroupFinding[] = []): GroupStatus {
  const { group, record, sites, memory } = snapshot;
  const all = [...findings.filter(({ code }) => code !== "SpecDiffers"), ...specFindings(snapshot)];
  return {
    observedGeneration: generationOf(group),
    endpoint: peersOf(record).length > 1 ? (memory.routes?.writer ?? servingOf(record)) : undefined,
    readers: group.spec.endpoint.readers && [...(memory.routes?.readers ?? [])],
    findings: all.length > 0 ? all : undefined,
    witness: sites &&
      group.witness && {
        name: group.witness.name,
        reachable: !sites.problem,
        steers: sites.steers,
        operators: sites.problem ? 0 : liveSites(sites).length + 1,
      },
  };
}

/** Nothing is promoted or degraded meanwhile, and nobody's word for the members can be had. */
function withoutWitness(snapshot: Snapshot, { reason, message }: Problem): Record<string, ConditionState> {
  const failure = fails(reason, `${message} ${snapshot.record.writer} stays the writer meanwhile.`);
  return { Ready: failure, PromotionReady: failure, FailoverReady: failure, Progressing: unknown(reason, message) };
}

/** What the operator that steers has left in the Witness, with the state of this site's own endpoint. */
export function mirroredStatus(snapshot: Snapshot, time: string): GroupStatus {
  const { group, status, sites, report } = snapshot;
  const generation = generationOf(group);
  const own = siteStatus(snapshot, status.findings);
  if (sites?.problem) {
    const conditions = toConditions(withoutWitness(snapshot, sites.problem), status.conditions, generation, time);
    return { ...own, conditions, members: undefined };
  }
  // The other operator has yet to see the last edit.
  const observedGeneration = sites?.isCurrent ? generation : (status.observedGeneration ?? 0);
  const problem = report.endpointProblem ?? report.problems[0];
  const conditions = status.conditions?.map((one) =>
    one.type === "Ready" && one.status === "True" && problem
      ? { ...one, ...fails(problem.reason, problem.message), observedGeneration }
      : { ...one, observedGeneration },
  );
  return { ...own, observedGeneration, conditions };
}
