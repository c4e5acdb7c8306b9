// Every reason that pgbaton gives in a condition or an event. Code can use no other, and docs/reasons.md is generated from
// this list. Users' scripts and alerts match on reasons, so none is ever renamed.
import { clusterReasons } from "./reasons/cluster.ts";
import { copyReasons } from "./reasons/copy.ts";
import { groupReasons } from "./reasons/group.ts";
import { syncReasons } from "./reasons/sync.ts";
import type { ReasonTable } from "./reasons/table.ts";
import { upgradeReasons } from "./reasons/upgrade.ts";

const tables = {
  PostgresReplication: [...clusterReasons, ...upgradeReasons],
  ReplicationGroup: groupReasons,
  PostgresCopy: copyReasons,
  PostgresSync: syncReasons,
};

export const reasonTables: Record<string, readonly ReasonTable[]> = tables;

type ReasonsIn<Table> = Table extends { reasons: infer Reasons } ? keyof Reasons : never;

export type Reason = ReasonsIn<(typeof tables)[keyof typeof tables][number]>;

/** For a reason that comes from an agent, which may be of a later release. */
export const isReason = (text: string): text is Reason =>
  Object.values(reasonTables).some((list) => list.some(({ reasons }) => text in reasons));
