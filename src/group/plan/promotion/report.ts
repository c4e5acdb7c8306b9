// What all kinds of promotion share: their timed steps, and the status that they leave.
import { recorded, type GroupRecord } from "../../../api/group-record.ts";
import type { GroupMemberStatus, GroupPromotion, GroupStatus } from "../../../api/group-status.ts";
import { annotations } from "../../../api/names.ts";
import { fails, holds, toConditions } from "../../../kube/conditions.ts";
import { annotationOf, generationOf } from "../../model/group.ts";
import { clock, latest, type Plan } from "../plan.ts";

export type Timings = NonNullable<GroupPromotion["steps"]>;

/** Adds the time that it takes to `timings`, also if it fails. */
export function* timed<T>(timings: Timings, name: string, work: Plan<T>): Plan<T> {
  const started = (yield* clock()).now;
  let result: T;
  try {
    result = yield* work;
  } finally {
    timings.push({ name, ms: Math.round((yield* clock()).now - started) });
  }
  yield { do: "failpoint", after: name };
  return result;
}

type Outcome = Pick<GroupPromotion, "from" | "to" | "result" | "message"> & Partial<GroupPromotion>;

/** The status that answers the present request. */
export function* outcomeStatus({ steps = [], ...outcome }: Outcome): Plan<GroupStatus> {
  const request = annotationOf((yield* latest()).group, annotations.promoteId);
  const { time } = yield* clock();
  return { lastPromotion: { request, time, dataLoss: "None", steps: [...steps], ...outcome } };
}

/** Until the next pass has looked, nothing is claimed of the members that a new record concerns. */
export function* statusDuring(record: GroupRecord, message: string): Plan<GroupStatus> {
  const { status, group } = yield* latest();
  const { time } = yield* clock();
  const conditions = {
    Ready: fails("Promoting", message),
    PromotionReady: fails("Promoting", message),
    FailoverReady: fails("Promoting", message),
    Progressing: holds("Promoting", message),
  };
  const unobserved = ({ name, role, location, version }: GroupMemberStatus) => {
    const upstream = recorded(record, name)?.link?.upstream;
    return { name, role, location, version, upstream, state: name === record.writer ? "Writer" : "Starting" };
  };
  return {
    conditions: toConditions(conditions, status.conditions, generationOf(group), time),
    members: status.writer === record.writer ? status.members : status.members?.map(unobserved),
  };
}
