// A change of arbiter: a Witness is added, replaced, emptied or removed. Until the other sites know, they may decide by the
// former one, and this site's copy of the record may be out of date. So nothing is decided without a person until every
// Data member has the new record. Any other site has to reach one of those to decide anything, and finds it there.
import { GroupRecord } from "../../api/group-record.ts";
import type { Problem } from "../../api/problem.ts";
import { isNewer } from "../model/record.ts";
import { siteIdOf } from "../model/sites.ts";
import { databaseOf, type Observation } from "../model/snapshot.ts";

/** The members refuse what another site decides before it has looked at them again. */
const HEAD_START_MS = 60_000;

export const WITNESS_REPLACED: Problem = {
  reason: "WitnessReplaced",
  message:
    "Another site has replaced or removed the Witness. Give every site the same Witness, or delete the group at this one.",
};

const ownArbiter = ({ group, sites }: Observation): string | undefined => (sites ? sites.arbiter : siteIdOf(group));

export function copiesOf({ members }: Observation): GroupRecord[] {
  return [...members.values()].flatMap(({ database }) => GroupRecord.safeParse(database?.installed?.record).data ?? []);
}

/** Whether a person has pointed this site at another arbiter than its last record had. */
export function hasChangedArbiter(observation: Observation): boolean {
  const last = observation.mirrored ?? observation.status.record;
  if (!last) return false;
  return last.arbiter ? last.arbiter.id !== ownArbiter(observation) : observation.sites?.arbiter !== undefined;
}

/** A site that another has left behind stands by. One with a Witness goes on from a site that has decided alone. */
export function withArbiterChecked(observation: Observation): Observation {
  const { sites, status, mirrored } = observation;
  const last = mirrored ?? status.record;
  if (!last?.arbiter || sites?.problem || hasChangedArbiter(observation)) return observation;
  const { id, changes } = last.arbiter;
  const outranks = (copy: GroupRecord) =>
    copy.arbiter !== undefined &&
    copy.arbiter.id !== id &&
    (copy.arbiter.changes > changes || (copy.arbiter.changes === changes && !sites && isNewer(copy, last)));
  if (!copiesOf(observation).some(outranks)) return observation;
  const alone = { others: [], isCurrent: true, differences: [] };
  return { ...observation, sites: { ...alone, ...sites, steers: false, hold: undefined, problem: WITNESS_REPLACED } };
}

/** The Data members that do not have a record of this arbiter. */
export function unawareMembers(observation: Observation, { members, arbiter }: GroupRecord): string[] {
  const knows = (name: string) =>
    GroupRecord.safeParse(databaseOf(observation, name)?.installed?.record).data?.arbiter?.id === arbiter?.id;
  const matters = (name: string) => {
    const member = observation.members.get(name);
    return member?.spec.role === "Data" && !member.leaving;
  };
  return members.map(({ name }) => name).filter((name) => matters(name) && !knows(name));
}

/** The very same record, if it is right. */
export function withArbiter(observation: Observation, record: GroupRecord): GroupRecord {
  const { arbiter, sequence } = record;
  const id = ownArbiter(observation);
  if (id === undefined || (!arbiter && !observation.sites)) return record;
  if (arbiter?.id === id) {
    const isConfirmed = arbiter.unconfirmed && unawareMembers(observation, record).length === 0;
    return isConfirmed ? { ...record, arbiter: { id, changes: arbiter.changes } } : record;
  }
  if (sequence === 0) return { ...record, arbiter: { id, changes: 0 } };
  const known = [record, ...copiesOf(observation)].map((one) => one.arbiter?.changes ?? 0);
  return {
    ...record,
    sequence: Math.max(sequence, Date.parse(observation.time)) + HEAD_START_MS,
    arbiter: { id, changes: Math.max(...known) + 1, unconfirmed: true },
  };
}
