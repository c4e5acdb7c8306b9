// From a member's source to a way in. Everything is looked up in the group's own namespace.
import type { RecordedMember } from "../../api/group-record.ts";
import { names, ports } from "../../api/names.ts";
import { underWay } from "../../api/upgrade-record.ts";
import { membersTls } from "../../cluster/tls/trust.ts";
import { findDatabase, readUserSecret } from "../../cluster/databases/sources.ts";
import { endpointOf, parseConnectionString } from "../../postgres/connection-string.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { GroupContext } from "../context.ts";
import type { Access } from "../database/sessions.ts";
import type { Unreachable } from "../model/database.ts";
import type { Group } from "../model/group.ts";
import { linkRole } from "../model/names.ts";

/**
 * A database of a PostgresReplication. `front` is the cluster whose certificate and Secrets it has, which for the shadow
 * cluster of an upgrade is its parent.
 */
export function accessToCluster(
  operator: GroupContext,
  group: Group,
  { name, front, dbname }: { name: string; front: string; dbname: string },
  password: string,
  signal: AbortSignal,
): Access | Unreachable {
  const { namespace } = group;
  const primary = operator.primaryConnectionOf({ namespace, name }, signal);
  const hostaddr = operator.caches.services.get({ namespace, name: names.readWrite(name) })?.spec.clusterIP;
  const ca = membersTls(operator, { namespace, name: front }).serverCas;
  if (!primary || !hostaddr || !ca) return { problem: `no primary of ${name} is seen to serve.`, cause: "silent" };
  const host = `${names.readWrite(front)}.${namespace}.svc`;
  const user = linkRole(group);
  return {
    endpoint: { ...primary.endpoint, database: dbname },
    remote: { host, hostaddr, port: ports.postgres, user, password, dbname, sslmode: "verify-full", ca },
    managed: { ...primary, cluster: front },
  };
}

function fromCluster(
  operator: GroupContext,
  group: Group,
  name: string,
  database: string | undefined,
  password: string,
  signal: AbortSignal,
): Access | Unreachable {
  const found = findDatabase(operator, { namespace: group.namespace, name }, database);
  if ("problem" in found) return { problem: found.problem, cause: found.missing ? "gone" : "refused" };
  // Before the cutover, it is the upgrade that waits for the group.
  if (underWay(found.cluster.upgrade)?.serving === "new")
    return { problem: `${name} can join once its upgrade has ended.`, cause: "refused" };
  return accessToCluster(operator, group, { name, front: name, dbname: found.dbname }, password, signal);
}

export async function accessTo(
  operator: GroupContext,
  group: Group,
  { cluster, database, secretRef }: RecordedMember["source"],
  linkPassword: string,
  signal: AbortSignal,
): Promise<Access | Unreachable> {
  if (cluster !== undefined) return fromCluster(operator, group, cluster, database, linkPassword, signal);
  if (!secretRef) return { problem: "another site's spec has it, and this one's does not: add it.", cause: "refused" };
  const secret = await readUserSecret(operator, group.namespace, secretRef);
  if (secret.value === undefined) return { problem: secret.problem, cause: "gone" };
  try {
    const remote = parseConnectionString(secret.value, secret.ca);
    return { endpoint: endpointOf(remote), remote };
  } catch (error) {
    return { problem: `the connection string in Secret ${secretRef.name}: ${messageOf(error)}.`, cause: "refused" };
  }
}
