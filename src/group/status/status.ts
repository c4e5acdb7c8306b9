// A group's status, as a pure function of the snapshot.
import { peersOf, recorded } from "../../api/group-record.ts";
import type { GroupStatus } from "../../api/group-status.ts";
import type { Problem } from "../../api/problem.ts";
import { fails, toConditions, unknown } from "../../kube/conditions.ts";
import { generationOf } from "../model/group.ts";
import { isClosed } from "../model/scope.ts";
import type { Snapshot } from "../model/snapshot.ts";
import { NO_VITALS } from "../model/vitals.ts";
import { writeDelayMs } from "../plan/lag-control.ts";
import { leaderBlocker } from "../plan/multi-writer/leader.ts";
import { promotionBlocker, type StatusSnapshot } from "../plan/promotion/eligibility.ts";
import { reserveFindings } from "../plan/reserves.ts";
import { groupConditions } from "./conditions.ts";
import type { MemberStatus } from "./member-states.ts";
import { memberStatus } from "./members.ts";
import { peerConditions } from "./peers.ts";
import { siteStatus } from "./site.ts";

function blockerOf({ record, memory, report }: Snapshot, shown: StatusSnapshot, name: string): string | undefined {
  if (name === record.writer) return undefined;
  if (peersOf(record).length > 0) return leaderBlocker(shown, name, record);

  const isIncomplete = memory.lastSeen.get(name)?.complete === false;
  const isUnchecked = report.problems.some(({ reason }) => reason === "CheckFailed");
  return promotionBlocker(shown, name, isIncomplete) ?? (isUnchecked ? "the check could not be run" : undefined);
}

/** What status is about to show. Promotions are decided on this, so that they agree with what users see. */
export function statusSnapshotOf(snapshot: Snapshot): Omit<StatusSnapshot, "members"> & { members: MemberStatus[] } {
  const { group, record, report } = snapshot;
  const members = [...snapshot.members.values()]
    .filter(({ name, leaving }) => !leaving || recorded(record, name))
    .map((member) => memberStatus(snapshot, member));
  const shown = {
    spec: group.spec,
    writer: record.writer,
    members,
    findings: report.findings,
    copies: isClosed(record) ? group.spec.commitScope?.copies : record.scope?.sync.copies,
  };
  return {
    ...shown,
    members: members.map((one) => ({ ...one, promotionBlocker: blockerOf(snapshot, shown, one.name) })),
  };
}

export function buildStatus(snapshot: Snapshot, time: string): GroupStatus {
  const { group, record, status, vitals } = snapshot;
  const { members, findings } = statusSnapshotOf(snapshot);
  const conditions = { ...groupConditions(snapshot, members), ...peerConditions(snapshot) };
  return {
    ...siteStatus(snapshot, [...findings, ...reserveFindings(snapshot)]),
    conditions: toConditions(conditions, status.conditions, generationOf(group), time),
    members,
    writeDelayMs: group.spec.lagControl && Math.ceil(writeDelayMs(group, record, vitals ?? NO_VITALS)),
  };
}

/** Nothing is claimed of the members while no pass gets to them. */
export function stalledStatus(
  { reason, message }: Problem,
  before: GroupStatus,
  generation: number,
  time: string,
): GroupStatus {
  const conditions = {
    Ready: fails(reason, message),
    PromotionReady: fails(reason, message),
    FailoverReady: fails(reason, message),
    Progressing: unknown(reason, message),
  };
  return {
    observedGeneration: generation,
    conditions: toConditions(conditions, before.conditions, generation, time),
    members: undefined,
  };
}
