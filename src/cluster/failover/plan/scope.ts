// A group's commit scope, in the record of the cluster that is its writer. Every primary of the cluster enforces it.
import { SCOPE_LEVEL } from "../../../api/agent-protocol.ts";
import type { ServerScope } from "../../../api/commit-scope.ts";
import type { ClusterRecord } from "../../../api/record.ts";
import { reportOf, type ObservedCluster } from "./observed.ts";

/** The record with this scope. Undefined if it has that already. A string says why it cannot have it. */
export function withScope(
  { record, pods }: Pick<ObservedCluster, "record" | "pods">,
  wanted: ServerScope,
): ClusterRecord | string | undefined {
  const held = record.scope;
  const isOwn = held?.holder === wanted.holder;
  if (isOwn && held.sequence > wanted.sequence) return "another operator has acted on a newer record";
  if (wanted.copies === 0 && (!isOwn || held.copies === 0)) return undefined;
  if (!isOwn && held?.copies) return `its commits wait for ReplicationGroup ${held.group}, and can wait for only one`;
  if (isOwn && held.epoch === wanted.epoch && held.copies === wanted.copies) return undefined;
  // It would acknowledge commits that no other member has, should it become the primary.
  const unaware = record.members.filter(({ id }) => (reportOf({ pods }, id)?.level ?? SCOPE_LEVEL) < SCOPE_LEVEL);
  if (wanted.copies > 0 && unaware.length > 0)
    return `the agent of ${unaware.map(({ name }) => name).join(", ")} is of an earlier release: run kubectl pgbaton restart on the cluster`;
  return { ...record, sequence: record.sequence + 1, scope: wanted };
}
