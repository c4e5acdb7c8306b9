// The end of an online upgrade. The shadow cluster's record moves to the cluster, so that the members of both are one
// cluster, with one quorum and one failover loop. The lead then comes home by an ordinary switchover, which keeps slots
// and backups as any other does.
import { names, podNames } from "../../api/names.ts";
import { nameOf, preparationOf, type ClusterRecord } from "../../api/record.ts";
import type { Cluster } from "../../cluster/context.ts";
import { mayLead, servingPrimary, type ObservedCluster } from "../../cluster/failover/plan/observed.ts";
import { obstacle } from "../../cluster/failover/plan/switchover.ts";
import { hasJoined } from "../../cluster/failover/plan/zones.ts";
import { cachedRecord, freshRecord, swapRecord } from "../../cluster/failover/record-store.ts";
import { neighbour } from "../../cluster/standby/neighbours.ts";
import { failpoint, steered, type UpgradeContext } from "../context.ts";
import { trouble, type OnlineFacts, type Wait } from "../plan/facts.ts";

/**
 * Two loops must never both steer by a record of their own. So the shadow's is first marked, by compare-and-swap, after which
 * no loop acts on it. Only a marked record is then copied.
 */
export async function adoptRecord(context: UpgradeContext): Promise<void> {
  const { operator, cluster, store } = context;
  const { namespace, name } = cluster;
  const { to: version, newCluster } = store.record;
  const shadow = neighbour(operator, cluster, names.shadow(name, version));
  const site = operator.site();
  const stored = shadow && (await freshRecord(operator, shadow));
  if (!shadow || !stored?.record || site === undefined) throw new Error("the shadow cluster's record is missing");
  let { record } = stored;
  if (!record.guests) {
    if (record.phase.kind !== "leading" || preparationOf(record)) return;
    const guests = { cluster: shadow.name, instances: shadow.spec.instances, version };
    record = { ...record, sequence: record.sequence + 1, guests, home: { site, namespace, name } };
    if (!(await swapRecord(operator, shadow, stored, record))) return;
  }
  await failpoint(context, "mark");
  const own = await freshRecord(operator, cluster);
  if (own.record?.cluster !== newCluster) await swapRecord(operator, cluster, own, record);
}

export async function changeGuests(
  { operator, cluster }: UpgradeContext,
  to: "alone" | "leaving" | "gone",
): Promise<void> {
  const stored = await freshRecord(operator, cluster);
  const { record } = stored;
  if (!record?.guests || (to === "gone" && hasGuestMembers(cluster, record))) return;
  const primary = nameOf(record, record.primary);
  // After a failover, one of the cluster's own may lead already.
  const pod = isOwn(cluster, primary) ? names.pod(record.guests.cluster, 0) : primary;
  const changes = to === "alone" ? { last: { pod, since: new Date().toISOString() } } : { leaving: true };
  const guests = to === "gone" ? undefined : { ...record.guests, ...changes };
  await swapRecord(operator, cluster, stored, { ...record, sequence: record.sequence + 1, guests });
}

const isOwn = ({ name }: Cluster, pod: string) => /^-\d+$/.test(pod.replace(name, ""));

const hasGuestMembers = (cluster: Cluster, { members }: ClusterRecord) =>
  members.some(({ name }) => !isOwn(cluster, name));

/** Until the cluster's own members could do without the guests. */
function awaitOwnMembers(cluster: Cluster, seen: ObservedCluster | undefined): Wait | undefined {
  const serving = seen && servingPrimary(seen);
  if (!seen || !serving) return trouble("No primary is seen to serve.");
  const { record, policy } = seen;
  const voters = podNames(cluster.name, cluster.spec.instances)
    .filter((name) => !policy.outside.includes(name))
    .map((name) => ({ name, report: seen.pods.find((pod) => pod.name === name)?.report }));
  const isBacking = (id = "") =>
    id === record.primary ||
    (hasJoined(record, id) && serving.standbys.some((view) => view.id === id && view.streaming));
  const absent = voters.filter(({ report }) => !isBacking(report?.id));
  if (absent.length > 0) {
    const why = `The cluster's own members clone the new version: ${absent.map(({ name, report }) => `${name} is ${report?.activity ?? "not running"}`).join(", ")}.`;
    return { why, isTrouble: absent.some(({ report }) => report?.activity !== "Cloning") };
  }
  const candidates = voters.flatMap(({ report }) => (report && mayLead(seen, report.id) ? [report.id] : []));
  const obstacles = candidates.map((id) => (id === record.primary ? undefined : obstacle(seen, id)));
  return obstacles.includes(undefined)
    ? undefined
    : trouble(`No member of the cluster's own can take the lead yet. ${obstacles[0] ?? ""}`);
}

export function observeGuests(context: UpgradeContext): OnlineFacts["guests"] {
  const { operator, cluster } = context;
  const { record } = cachedRecord(operator, cluster);
  if (!record?.guests) return undefined;
  return {
    aloneSince: record.guests.last?.since,
    isLeaving: record.guests.leaving === true,
    areMembers: hasGuestMembers(cluster, record),
    unready: awaitOwnMembers(cluster, steered(context)?.seen),
  };
}
