// Every role that a cluster has a Secret for: its owners', its declared ones, and those that pgbaton adds.
import { databasesOf } from "../../api/cluster-spec.ts";
import type { Role } from "../../api/database-spec.ts";
import { labels, names } from "../../api/names.ts";
import { LOOKUP_ROLE, SUPERUSER_ROLE } from "../../api/own-roles.ts";
import { FOLLOWER_ROLE } from "../../api/recovery-protocol.ts";
import type { ClusterObject } from "../../kube/kinds.ts";
import { internalName } from "../../logical/names.ts";
import { followed, streamsFrom } from "../standby/neighbours.ts";
import { parseCluster, type Cluster, type OperatorContext } from "../context.ts";

export interface Login {
  role: string;
  secret: string;
  database: string;
  /** More keys for the Secret. */
  extra?: Record<string, string>;
  passwordSecretRef?: Role["passwordSecretRef"];
  /** For a role that pgbaton adds: what it may read. */
  reads?: string[];
  slot?: string;
  /** For the other roles that pgbaton adds. */
  own?: "superuser" | "lookup";
}

/** The role and slot on the publisher for a subscription of another PostgresReplication. */
export const subscriberRole = (subscriber: string, database: string, subscription: string): string =>
  internalName("sub", [subscriber, subscription], [database]);

export const slotRole = (slot: string): string => internalName("slot", [slot]);

export const sourceDatabase = (named: string | undefined, publisher: Cluster): string =>
  named ?? publisher.spec.databases[0]?.name ?? "app";

/** Undefined if a neighbour's spec cannot be read: its slots must not be taken for abandoned. */
function subscriberLogins({ caches }: OperatorContext, cluster: Cluster): Login[] | undefined {
  const logins: Login[] = [];
  for (const object of caches.clusters.all()) {
    if (object.metadata.namespace !== cluster.namespace) continue;
    const subscriber = parseCluster({ caches }, object);
    if ("invalid" in subscriber) {
      if (JSON.stringify(object.spec).includes(`"cluster":${JSON.stringify(cluster.name)}`)) return undefined;
      continue;
    }
    for (const { name, subscriptions = [] } of subscriber.spec.databases) {
      for (const subscription of subscriptions.filter(({ source }) => source.cluster === cluster.name)) {
        const role = subscriberRole(subscriber.name, name, subscription.name);
        const database = sourceDatabase(subscription.source.database, cluster);
        logins.push({ role, secret: names.roleSecret(cluster.name, role), database, reads: subscription.publications });
      }
    }
  }
  return logins;
}

/** One for all clusters that follow or are cloned from this one. A follower has it too, for a swap. */
function followerLogins({ caches }: OperatorContext, cluster: Cluster): Login[] {
  const isFollower = (object: ClusterObject) => {
    const other = object.metadata.namespace === cluster.namespace ? parseCluster({ caches }, object) : undefined;
    return other !== undefined && !("invalid" in other) && streamsFrom(other) === cluster.name;
  };
  const login = {
    role: FOLLOWER_ROLE,
    secret: names.roleSecret(cluster.name, FOLLOWER_ROLE),
    database: "postgres",
    reads: [],
  };
  return followed(cluster) !== undefined || caches.clusters.all().some(isFollower) ? [login] : [];
}

function ownLogins({ name, spec }: Cluster): Login[] {
  const database = spec.databases[0]?.name ?? "postgres";
  const superuser: Login = { role: SUPERUSER_ROLE, secret: names.superuserSecret(name), database, own: "superuser" };
  const lookup: Login = {
    role: LOOKUP_ROLE,
    secret: names.roleSecret(name, LOOKUP_ROLE),
    database: "postgres",
    own: "lookup",
  };
  return [...(spec.superuser?.enabled ? [superuser] : []), ...(spec.pooler ? [lookup] : [])];
}

/** The scratch cluster of a restore in place. Its data must stay just as it was restored. */
export const isScratch = ({ object }: Cluster): boolean => labels.restoreFor in object.metadata.labels;

export function loginsOf(context: OperatorContext, cluster: Cluster): Login[] | undefined {
  if (isScratch(cluster)) return followerLogins(context, cluster);
  const { name, spec } = cluster;
  const databases = databasesOf(spec);
  const roles = new Map(spec.roles?.map((role) => [role.name, role]));
  const users = [...new Set([...databases.map(({ owner }) => owner), ...roles.keys()])]
    .filter((role) => roles.get(role)?.login ?? true)
    .map((role) => {
      const home =
        databases.find(({ owner }) => owner === role) ??
        databases.find(({ grants }) => grants?.some((grant) => grant.role === role)) ??
        databases[0];
      const { passwordSecretRef } = roles.get(role) ?? {};
      return { role, secret: names.roleSecret(name, role), database: home?.name ?? "postgres", passwordSecretRef };
    });
  const consumers = databases.flatMap(({ name: database, slots = [], publications = [] }) =>
    slots.map(({ name: slot, plugin, publication, heartbeatTable, signalTable }) => {
      const reads = publication === undefined ? publications.map((one) => one.name) : [publication];
      const extra = {
        slot,
        plugin,
        publications: reads.join(","),
        ...(heartbeatTable && { "heartbeat-table": heartbeatTable }),
        ...(signalTable && { "signal-table": signalTable }),
      };
      return { role: slotRole(slot), secret: names.slotSecret(name, slot), database, extra, reads, slot };
    }),
  );
  const subscribers = subscriberLogins(context, cluster);
  return (
    subscribers && [...users, ...consumers, ...subscribers, ...followerLogins(context, cluster), ...ownLogins(cluster)]
  );
}
