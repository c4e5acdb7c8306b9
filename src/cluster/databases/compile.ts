// From a resource to the declarations that logical/ works with.
import { databasesOf } from "../../api/cluster-spec.ts";
import { METRICS_ROLE } from "../../api/own-roles.ts";
import type { Problem } from "../../api/problem.ts";
import type { ClusterRecord } from "../../api/record.ts";
import { clientFunctionsOf } from "../../logical/client-functions/install.ts";
import { withConsumerTables } from "../../logical/consumer-tables.ts";
import type { Declared, DeclaredDatabase, DeclaredRole } from "../../logical/declared.ts";
import type { Cluster, OperatorContext } from "../context.ts";
import { hooksOf } from "./hooks.ts";
import { isScratch, slotRole, type Login } from "./logins.ts";
import { resolveSubscription } from "./sources.ts";

export interface Accounts {
  logins: Login[];
  /** By role. One whose Secret could not be read or written has none. */
  passwords: Map<string, string>;
}

const PLAIN = {
  createDatabase: false,
  createRole: false,
  replication: false,
  bypassRowSecurity: false,
  connectionLimit: -1,
};

function rolesOf({ spec }: Cluster, { logins, passwords }: Accounts): DeclaredRole[] {
  const roles = new Map<string, DeclaredRole>();
  for (const { role: name, reads, slot, own } of logins) {
    roles.set(name, {
      name,
      login: true,
      password: passwords.get(name),
      attributes: (reads ?? own) && { ...PLAIN, replication: reads !== undefined },
      awaitsSlot: slot,
      superuser: own === "superuser",
    });
  }
  // It has no password, and logs in only from the agent's own user.
  if (spec.metrics)
    roles.set(METRICS_ROLE, { name: METRICS_ROLE, login: true, attributes: { ...PLAIN, inRoles: ["pg_monitor"] } });
  for (const {
    name,
    login,
    createDatabase,
    createRole,
    replication,
    bypassRowSecurity,
    connectionLimit,
    inRoles,
  } of spec.roles ?? []) {
    const attributes = { createDatabase, createRole, replication, bypassRowSecurity, connectionLimit, inRoles };
    roles.set(name, { name, login, password: passwords.get(name), attributes });
  }
  return [...roles.values()];
}

export async function compile(
  context: OperatorContext,
  cluster: Cluster,
  record: ClusterRecord,
  accounts: Accounts,
): Promise<{ declared: Declared; problems: Problem[]; logicalProblems: Problem[] }> {
  const roles = rolesOf(cluster, accounts);
  // Under another owner, nothing that the ownership records list is pruned. detach.sql hands its role back.
  if (isScratch(cluster))
    return {
      declared: { owner: "restore", cluster: cluster.name, roles, databases: [] },
      problems: [],
      logicalProblems: [],
    };
  const { hooks, problems } = hooksOf(context, cluster, record, accounts.passwords);
  const logicalProblems: Problem[] = [];
  const taken = new Set<string>();
  /** Postgres's log and the commands know a subscription or slot by its name alone. */
  const isFirst =
    (kind: string) =>
    ({ name }: { name: string }) => {
      const first = !taken.has(name);
      taken.add(name);
      if (!first)
        logicalProblems.push({
          reason: "NameConflict",
          message: `${kind} "${name}": another subscription or slot has this name. Rename it.`,
        });
      return first;
    };

  const databases: DeclaredDatabase[] = [];
  for (const { name, owner, extensions = [], grants = [], publications = [], ...rest } of databasesOf(cluster.spec)) {
    const readers = accounts.logins.flatMap((login) =>
      login.reads && login.database === name ? [{ ...login, publications: login.reads }] : [],
    );
    const subscriptions = (rest.subscriptions ?? []).filter(isFirst("subscription"));
    const database = {
      name,
      owner,
      encoding: rest.encoding,
      locale: rest.locale,
      hooks: hooks.filter((hook) => hook.database === name),
      clientFunctions: clientFunctionsOf(cluster.spec),
      extensions,
      grants,
      publications,
      readers,
      subscriptions: await Promise.all(
        subscriptions.map((one) =>
          resolveSubscription(context, cluster, { clusterId: record.cluster, database: name }, one),
        ),
      ),
      slots: (rest.slots ?? []).filter(isFirst("slot")),
      servedSlots: readers.flatMap(({ role, slot }) => (slot === undefined ? [role] : [])),
    };
    databases.push(withConsumerTables(database, slotRole, logicalProblems));
  }
  const declared: Declared = {
    owner: "PostgresReplication",
    cluster: cluster.name,
    roles,
    databases,
  };
  return { declared, problems, logicalProblems };
}
