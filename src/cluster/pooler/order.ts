import { POOLER_TIMEOUT_MS, PoolerConfig, type PoolerOrder } from "../../api/pooler-protocol.ts";
import { PLATFORM_LEVEL } from "../../api/agent-protocol.ts";
import { labels, names } from "../../api/names.ts";
import { LOOKUP_ROLE } from "../../api/own-roles.ts";
import { splitPoolerParameters } from "../../api/pooler-parameters.ts";
import { memberOf, nameOf, preparationOf, type ClusterRecord } from "../../api/record.ts";
import { stretch } from "../../api/timing.ts";
import { parseDuration } from "../../api/units.ts";
import { underWay } from "../../api/upgrade-record.ts";
import { isPodReady, secretText, type Pod } from "../../kube/kinds.ts";
import { parseJson } from "../../runtime/json.ts";
import { silentMembers } from "./reachability.ts";
import { podOf, reportsOf, servingPrimary, type ObservedCluster } from "../failover/plan/observed.ts";
import { membersTls } from "../tls/trust.ts";
import type { Cluster, OperatorContext } from "../context.ts";

/** If no operator is left to go on after the drain, the primary still serves, and its clients are let through. */
const HOLD_GRACE_MS = 10_000;

/** How long a pooler that is being drained waits for its open transactions before it answers. */
export const DRAIN_MS = 100;

/** It follows from the record, so that operators agree. One that does not see the primary serve leaves it as it is. */
export function pauseOf(seen: ObservedCluster, drainTimeoutMs: number): Pick<PoolerOrder, "paused" | "expiresMs"> {
  const { record } = seen;
  if (record.phase.kind !== "leading") return { paused: true };
  if (preparationOf(record)?.stage === "holding") return { paused: true, expiresMs: drainTimeoutMs + HOLD_GRACE_MS };
  const routed = podOf(seen, record.primary)?.address === memberOf(record, record.primary)?.address;
  return servingPrimary(seen) && routed ? { paused: false } : {};
}

/** Of an upgrade's era. No cluster's record has as many changes as lie between two of these. */
export const firstSequenceOf = (era: number): number => era * 2 ** 32;

/** During an upgrade, orders come from two records in turn. The upgrade's own record then says which is the newer. */
export function placeOf(cluster: Cluster, record: ClusterRecord): Pick<PoolerOrder, "source" | "sequence" | "term"> {
  const upgrade = underWay(cluster.upgrade);
  const sequence = firstSequenceOf(upgrade?.era ?? 0) + record.sequence;
  return { source: upgrade?.id ?? record.cluster, sequence, term: record.term };
}

/** A failover cuts every connection, since the dead primary will end none. */
export const epochOf = (record: ClusterRecord, offset = 0): number => (record.failover?.term ?? 0) + offset;

function configFor(context: OperatorContext, cluster: Cluster, seen: ObservedCluster, host: string | undefined) {
  const { namespace, name, spec } = cluster;
  const lookup = context.caches.secrets.get({ namespace, name: names.roleSecret(name, LOOKUP_ROLE) });
  if (!spec.pooler) return undefined;
  const { mode, poolSize, maxClients } = spec.pooler;
  const logins = parseJson(
    secretText(context.caches.secrets.get({ namespace, name: names.poolerSecret(name) }), "logins"),
  );
  const ca = membersTls(context, cluster).serverCas;
  const passage = {
    host,
    databases: spec.databases.map((one) => one.name),
    logins,
    lookupPassword: secretText(lookup, "password"),
    // A standby cluster cannot make the role, and under an older agent spec.pgHba can shut it out.
    listsLogins:
      seen.record.following !== undefined || reportsOf(seen.pods).some(({ level = 0 }) => level < PLATFORM_LEVEL),
  };
  // By address no name can be checked.
  const config = PoolerConfig.safeParse({
    routes: [],
    passage,
    mode,
    sslmode: "verify-ca",
    ca,
    poolSize,
    maxClients,
    timeoutMs: stretch(POOLER_TIMEOUT_MS, seen.policy.afterMs),
    parameters: splitPoolerParameters(spec).usable,
  }).data;
  return ca ? config : undefined;
}

export function poolerOrder(
  context: OperatorContext,
  cluster: Cluster,
  seen: ObservedCluster,
): PoolerOrder | undefined {
  const { record } = seen;
  const config = configFor(context, cluster, seen, memberOf(record, record.primary)?.address);
  if (!config) return undefined;
  return {
    ...placeOf(cluster, record),
    config,
    epoch: epochOf(record, cluster.upgrade?.epochOffset),
    // An upgrade's hold does not expire, since no side may be taking writes.
    ...(cluster.upgrade?.holding
      ? { paused: true, drainMs: DRAIN_MS }
      : pauseOf(seen, parseDuration(cluster.spec.pooler?.drainTimeout ?? "0s"))),
  };
}

/** It leads to the standbys that the -ro Service does. While there is none, its clients wait. */
export function readPoolerOrder(
  context: OperatorContext,
  cluster: Cluster,
  seen: ObservedCluster,
  members: Pod[],
): PoolerOrder | undefined {
  const { record } = seen;
  const barred = [nameOf(record, record.primary), ...silentMembers(seen)];
  const hosts = members
    .filter(
      (pod) =>
        pod.metadata.labels[labels.readable] === "true" && isPodReady(pod) && !barred.includes(pod.metadata.name),
    )
    .flatMap(({ status }) => status.podIP ?? [])
    .sort();
  const config = configFor(context, cluster, seen, hosts.join(",") || memberOf(record, record.primary)?.address);
  return (
    config && { ...placeOf(cluster, record), config, paused: hosts.length === 0 || cluster.upgrade?.holding === true }
  );
}
