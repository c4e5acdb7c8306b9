// The record that a pass starts from: the one in status, or the members' copy if status was lost or is older.
import { recorded, type GroupRecord, type RecordedMember } from "../../api/group-record.ts";
import type { Problem } from "../../api/problem.ts";
import { isDeleted, sourceOf } from "../model/group.ts";
import { isNewer } from "../model/record.ts";
import type { Sites } from "../model/sites.ts";
import type { Observation } from "../model/snapshot.ts";
import { withArbiter, copiesOf, hasChangedArbiter } from "./arbiter.ts";

function recovered({ members }: Observation, copy: GroupRecord): GroupRecord | Problem {
  const absent = [...members.values()].find(({ name, database }) => !database && recorded(copy, name));
  if (!absent) return copy;
  const message = `The group's record was lost, and ${absent.name} may hold the last copy: ${absent.unreachable?.problem ?? ""}`;
  return { reason: "RecordLost", message: `${message} Remove it from the spec if it is gone for good.` };
}

function continued({ group, members }: Observation, stored: GroupRecord): GroupRecord | Problem {
  // Pointing the endpoint at a member that has not joined would lose everything.
  if (!members.has(stored.writer) && !isDeleted(group)) {
    const message = `${stored.writer} is the writer, and no member has joined it. Put it back in the spec, or create the group again.`;
    return { reason: "WriterRemoved", message };
  }
  const withSource = (one: RecordedMember) => ({ ...one, source: members.get(one.name)?.source ?? one.source });
  // An undecided promotion was another operator's. Writing this keeps that one from deciding it.
  const next = { ...stored, members: stored.members.map(withSource), promoting: undefined };
  return JSON.stringify(next) === JSON.stringify(stored) ? stored : next;
}

function first({ group, members, endpointDefaults: endpoint }: Observation): GroupRecord | Problem {
  const { writer } = group.spec;
  if (endpoint) return { version: 1, sequence: 0, term: 1, writer, links: 0, members: [], endpoint };
  const problem = members.get(writer)?.unreachable?.problem ?? "";
  return { reason: "WriterUnreachable", message: `${writer} is Unreachable: ${problem}` };
}

/** Any record but the very one in status has yet to be written. A problem is what the group waits for. */
export function startingRecord(observation: Observation): GroupRecord | Problem {
  const stored = observation.status.record;
  if (observation.sites?.steers === false) return newestKnown(observation) ?? awaitedRecord(observation.sites);
  const found = ownRecord(observation);
  if ("reason" in found) return found;
  const record = withArbiter(observation, found);
  const { witness } = observation.group;
  const wanted = witness && { name: witness.name, source: sourceOf(witness) };
  return record === stored && JSON.stringify(wanted) === JSON.stringify(stored.witness)
    ? stored
    : { ...record, witness: wanted };
}

const awaitedRecord = ({ problem }: Sites): Problem =>
  problem ?? { reason: "AwaitingRecord", message: "Another site's operator steers, and has yet to write a record." };

function newestKnown(observation: Observation): GroupRecord | undefined {
  const stored = observation.status.record;
  const copies = copiesOf(observation).concat(observation.mirrored ?? []);
  const newest = copies.reduce((best, copy) => (isNewer(copy, best) ? copy : best), stored);
  // A member refuses a lower sequence than it has seen, whatever the term.
  const sequence = Math.max(0, ...copies.map((copy) => copy.sequence));
  return newest && newest.sequence < sequence ? { ...newest, sequence } : newest;
}

function ownRecord(observation: Observation): GroupRecord | Problem {
  const stored = observation.status.record;
  const newest = newestKnown(observation);
  // The new arbiter decides nothing until the members that are away have been seen.
  if (newest && hasChangedArbiter(observation)) return continued(observation, newest);
  if (newest && newest !== stored) return recovered(observation, newest);
  return stored ? continued(observation, stored) : first(observation);
}
