// From spec.source to servers. Everything is looked up in the resource's own namespace.
import type { RecordedMember } from "../../api/group-record.ts";
import { names, ports, serviceHost } from "../../api/names.ts";
import type { Problem } from "../../api/problem.ts";
import { findDatabase, readUserSecret } from "../../cluster/databases/sources.ts";
import { cachedRecord } from "../../cluster/failover/record-store.ts";
import { membersTls } from "../../cluster/tls/trust.ts";
import { shadowNameOf, serves } from "../../cluster/upgrading/sides.ts";
import { parseGroup } from "../../group/model/group.ts";
import { endpointOf, parseConnectionString, type Remote } from "../../postgres/connection-string.ts";
import type { Endpoint } from "../../postgres/session.ts";
import { messageOf } from "../../runtime/errors.ts";
import { withLogin } from "../model/settings.ts";
import type { Sync, SyncContext } from "./context.ts";

export interface Server {
  /** How the pods reach it. It has no login. */
  remote: Remote;
  /** How the operator does. Absent while a cluster has no primary. */
  endpoint?: Endpoint;
  /** Only for a PostgresReplication: whether its standbys have a usable copy of the slot. */
  hasSynced?: (slot: string) => boolean;
  /** It is a cluster in a major upgrade, whose two sides are a group of their own. */
  isUpgrading?: boolean;
}

export interface Source {
  writer: Server;
  /** The other members of a group, as far as they are known. */
  others: (Server & { name: string; mayLead: boolean })[];
  group?: { name: string; replicatesDdl: boolean };

  term: number;
  /** The schema may have come from a member on which pgbaton's login is an ordinary role, and then has that owner. */
  wasPromoted: boolean;
}

export interface NoSource extends Problem {
  /** There is nothing left to clean. */
  isGone?: boolean;
}

const NO_LOGIN = { user: "", password: "" };

const missing = (message: string, isGone = false): NoSource => ({
  reason: "SourceMissing",
  message: `spec.source: ${message}`,
  isGone,
});

function clusterServer(
  context: SyncContext,
  namespace: string,
  name: string,
  database: string | undefined,
  signal: AbortSignal,
): Server | NoSource {
  const found = findDatabase(context, { namespace, name }, database);
  if ("problem" in found) return missing(found.problem, found.missing);
  const { cluster, dbname } = found;
  const service = names.readWrite(name);
  // By address, so that the pods do not depend on DNS, which may have been on the node that was lost.
  const hostaddr = context.caches.services.get({ namespace, name: service })?.spec.clusterIP;
  const ca = membersTls(context, cluster).serverCas;
  if (!hostaddr || !ca) return { reason: "SourceUnreachable", message: `${name} has not started yet.` };
  const shadow = cluster.upgrade?.serving === "new" ? shadowNameOf(cluster) : undefined;
  const isHome = shadow === undefined || serves(cluster, cachedRecord(context, cluster).record);
  const primary = context.primaryConnectionOf({ namespace, name: isHome ? name : shadow }, signal);
  return {
    remote: {
      ...NO_LOGIN,
      host: serviceHost(service, namespace),
      hostaddr,
      port: ports.postgres,
      dbname,
      sslmode: "verify-full",
      ca,
    },
    endpoint: primary && { ...primary.endpoint, database: dbname },
    isUpgrading: shadowNameOf(cluster) !== undefined,
    hasSynced: primary && ((slot) => primary.hasSynced(slot)),
  };
}

async function serverOf(
  context: SyncContext,
  namespace: string,
  source: RecordedMember["source"],
  signal: AbortSignal,
): Promise<Server | NoSource> {
  const { cluster = "", database, secretRef } = source;
  if (!secretRef) return clusterServer(context, namespace, cluster, database, signal);
  const secret = await readUserSecret(context, namespace, secretRef);
  if (secret.value === undefined) return missing(secret.problem);
  try {
    const remote = parseConnectionString(secret.value, secret.ca);
    // The options may set a role, which the pods' logins must not take.
    return { remote: withLogin({ ...remote, options: undefined }, NO_LOGIN), endpoint: endpointOf(remote) };
  } catch (error) {
    return missing(`the connection string in Secret ${secretRef.name}: ${messageOf(error)}.`);
  }
}

async function groupSource(
  context: SyncContext,
  namespace: string,
  name: string,
  signal: AbortSignal,
): Promise<Source | NoSource> {
  const object = context.groups.get({ namespace, name });
  if (!object)
    return missing(
      `there is no ReplicationGroup ${name} in namespace ${namespace}. If it has been deleted, name its last writer instead.`,
    );
  const group = parseGroup(object);
  if ("invalid" in group) return missing(`the spec of ${name} is invalid.`);
  if (group.spec.mode === "MultiWriter")
    return missing(`${name} has several writers, and so no one order of commits. Use mode SingleWriter.`);
  const { record } = object.status;
  const candidates = group.spec.members;
  const leader = candidates.find((member) => member.name === record?.writer);
  if (!record || !leader) return { reason: "SourceUnreachable", message: `${name} has no writer yet.` };
  const writer = await serverOf(context, namespace, leader, signal);
  if ("reason" in writer) return { ...writer, isGone: false };
  const others: Source["others"] = [];
  for (const member of candidates.filter((one) => one !== leader)) {
    const server = await serverOf(context, namespace, member, signal);
    if (!("reason" in server)) others.push({ ...server, name: member.name, mayLead: member.role !== "Subscriber" });
  }
  return {
    writer,
    others,
    group: { name, replicatesDdl: group.spec.schemaChanges.enabled },
    term: record.term,
    wasPromoted: record.term > 1,
  };
}

export async function findSource(
  context: SyncContext,
  { namespace, spec }: Sync,
  signal: AbortSignal,
): Promise<Source | NoSource> {
  if (spec.source.group !== undefined) return groupSource(context, namespace, spec.source.group, signal);
  const writer = await serverOf(context, namespace, spec.source, signal);
  return "reason" in writer ? writer : { writer, others: [], term: 0, wasPromoted: false };
}
