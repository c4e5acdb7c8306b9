// A PostgresSync's status, as a pure function of what a pass has seen.
import { names, serviceHost } from "../../api/names.ts";
import type { Problem } from "../../api/problem.ts";
import type { SyncStatus } from "../../api/sync-spec.ts";
import { fails, holds, toConditions, unknown, type ConditionState } from "../../kube/conditions.ts";
import type { SyncObject } from "../../kube/kinds.ts";
import { listSome } from "../../logical/names.ts";
import { retentionWarning } from "../../logical/slot-health.ts";
import { rolesOf } from "../model/names.ts";
import type { DatabaseState } from "./database.ts";

export interface Seen {
  object: SyncObject;
  /** The names in the spec. */
  tables: string[];
  problems: Problem[];
  database?: DatabaseState;
  lag?: Pick<SyncStatus, "lagBytes" | "lagSeconds" | "retainedWalBytes">;
  readyInstances: number;
}

const MOST_LAG_SECONDS = 60;

function tableStates({ tables, database }: Seen): SyncStatus["tables"] {
  return (
    database &&
    tables.map((name) => {
      const message = database.refusals.get(name);
      if (message !== undefined) return { name, state: "Refused", message };
      return { name, state: database.served.includes(name) ? "Synced" : "Loading" };
    })
  );
}

function tablesCondition(tables: SyncStatus["tables"]): ConditionState {
  if (!tables) return unknown("Unchecked", "The database could not be read.");
  const refused = tables.filter(({ state }) => state === "Refused");
  if (refused.length > 0)
    return fails("TableRefused", refused.map(({ name, message = "" }) => `Table ${name}: ${message}`).join(" "));
  const loading = tables.filter(({ state }) => state === "Loading").map(({ name }) => name);
  return loading.length > 0
    ? fails("TablesLoading", `Still to be read: ${listSome(loading)}.`)
    : holds("TablesSynced", "Clients get every table.");
}

function readiness(
  { problems: [problem], database, lag, readyInstances }: Seen,
  tables: ConditionState,
): ConditionState {
  if (problem) return fails(problem.reason, problem.message);
  if (!database || tables.reason === "TableRefused") return { ...tables, status: "False" };
  if (readyInstances === 0)
    return fails("NoGateway", "No gateway pod is ready. Their logs say if they cannot reach the database.");
  const { consumer, slot } = database;
  const lastError = consumer.error === null ? "" : ` The last error was: ${consumer.error}.`;
  if (consumer.holdsLock && consumer.isComparing)
    return fails(
      "Comparing",
      `The changelog is being compared with the tables. That begins once the transactions that were writing have ended.${lastError}`,
    );
  if (!consumer.holdsLock || !slot?.activePid || consumer.error !== null)
    return fails("ConsumerStopped", `No pod is reading the replication slot.${lastError}`);
  if (tables.status !== "True") return tables;
  const warning = retentionWarning(slot);
  if (warning !== undefined) return fails("WalRetentionHigh", `The changelog is behind: ${warning}`);
  if ((lag?.lagSeconds ?? 0) > MOST_LAG_SECONDS)
    return fails("FallingBehind", `The changelog is more than ${MOST_LAG_SECONDS} s behind.`);
  return holds("Syncing", "Clients get every change.");
}

export function buildStatus(seen: Seen, time: string): SyncStatus {
  const { metadata, status } = seen.object;
  const generation = metadata.generation ?? 0;
  const tables = tableStates(seen);
  const TablesReady = tablesCondition(tables);
  return {
    observedGeneration: generation,
    conditions: toConditions({ Ready: readiness(seen, TablesReady), TablesReady }, status.conditions, generation, time),
    url: `http://${serviceHost(names.syncGateway(metadata.name), metadata.namespace)}`,
    role: rolesOf(metadata.name).gateway,
    readyInstances: seen.readyInstances,
    tables,
    ...seen.lag,
    changelogBytes: seen.database?.changelogBytes,
  };
}
