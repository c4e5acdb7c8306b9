// The check that comes before an upgrade, and again before its cutover.
import { labels, names } from "../../api/names.ts";
import { MiB } from "../../api/units.ts";
import { OldServer, underWay } from "../../api/upgrade-record.ts";
import type { UpgradeMethod } from "../../api/upgrade-spec.ts";
import type { UpgradeCheck } from "../../api/upgrade-status.ts";
import type { Cluster } from "../../cluster/context.ts";
import { imageOf } from "../../cluster/manifests/postgres-pod.ts";
import { followed, neighbour } from "../../cluster/standby/neighbours.ts";
import { sizesInForce } from "../../cluster/storage/plan.ts";
import { claimRefusal } from "../../cluster/storage/volumes.ts";
import { parseGroup } from "../../group/model/group.ts";
import { kinds } from "../../kube/kinds.ts";
import { explain } from "../../postgres/session.ts";
import { resourceOn, type UpgradeOperator } from "../context.ts";
import { trouble, type Checked, type Wait } from "../plan/facts.ts";
import { readFacts, type CheckFacts } from "./facts.ts";
import { findingsOf, type Subject } from "./findings.ts";

/** Modest rates, for an estimate that errs on the long side. docs/benchmarks.md has measured ones. */
const JOINED_PER_SECOND = 25 * MiB;
const CLONED_PER_SECOND = 100 * MiB;
const RELATIONS_PER_SECOND = 100;
const PODS_SECONDS = 30;

export interface Wanted {
  to: number;
  method: UpgradeMethod;
  image: string;
}

export type CheckResult = Checked & Pick<UpgradeCheck, "dataBytes" | "roomBytes" | "seconds">;

const roomFor = ({ spec, object }: Cluster) => {
  const { data, wal = 0 } = sizesInForce(spec, object.status.storage);
  return spec.instances * (data + wal);
};

/** Nothing of the upgrade exists yet, so its name must be free, and there must be room for all of its claims. */
async function roomAndName(operator: UpgradeOperator, cluster: Cluster, to: number) {
  const { caches } = operator;
  const shadow = { namespace: cluster.namespace, name: names.shadow(cluster.name, to) };
  const isTaken = caches.clusters.get(shadow) !== undefined || caches.claims.labelled(shadow).length > 0;
  const { data } = cluster.object.status.storage ?? {};
  const refusalOf = (bytes: number) => data && claimRefusal({ context: operator, cluster }, "data", { ...data, bytes });
  // One claim as large as all of them tries a quota. A limit on the size of each claim does not count against that.
  const refusal = await refusalOf(roomFor(cluster));
  return {
    takenName: isTaken ? shadow.name : undefined,
    claimRefusal: refusal?.includes("quota") ? refusal : undefined,
  };
}

async function subjectOf(
  operator: UpgradeOperator,
  cluster: Cluster,
  { to, method, image }: Wanted,
  isFirst: boolean,
): Promise<Subject> {
  const { namespace, name, declared, spec } = cluster;
  const isHere = ({ metadata }: { metadata: { namespace: string } }) => metadata.namespace === namespace;
  const groups = operator.groups.all().filter(isHere).map(parseGroup);
  const neighbours = operator.caches.clusters
    .all()
    .filter(isHere)
    .flatMap(({ metadata }) => neighbour(operator, cluster, metadata.name) ?? []);
  const services = method === "Online" ? (await operator.kube.list(kinds.service, { namespace })).items : [];
  return {
    spec: declared,
    from: spec.version,
    to,
    method,
    hasSameImage: image === imageOf(operator, cluster),
    groups: groups.flatMap((group) =>
      "spec" in group && group.spec.members.some((one) => one.cluster === name) ? [group.name] : [],
    ),
    followers: neighbours.filter((one) => followed(one) === name).map((one) => one.name),
    services: services
      .filter(
        ({ metadata, spec: { selector } }) =>
          selector[labels.cluster] === name && metadata.labels[labels.managedBy] !== "pgbaton",
      )
      // A headless one is for finding the pods, as a scraper of metrics does.
      .flatMap(({ metadata, spec: { clusterIP } }) => (clusterIP === "None" ? [] : [metadata.name])),
    ...(isFirst && method === "Online" && (await roomAndName(operator, cluster, to))),
  };
}

function estimate({ spec }: Cluster, method: UpgradeMethod, { server, databases }: CheckFacts): number {
  const relations = databases.reduce((sum, one) => sum + one.relations, 0);
  // In place, commits wait until a standby has cloned the primary.
  const perSecond = method === "Online" ? JOINED_PER_SECOND : spec.instances > 1 ? CLONED_PER_SECOND : Infinity;
  return Math.round(PODS_SECONDS + relations / RELATIONS_PER_SECOND + server.dataBytes / perSecond);
}

export async function checkUpgrade(
  operator: UpgradeOperator,
  cluster: Cluster,
  wanted: Wanted,
  signal: AbortSignal,
): Promise<CheckResult | Wait> {
  const upgrade = underWay(cluster.upgrade);
  const isFirst = !upgrade || upgrade.phase === "Checking";
  const name = upgrade?.method === "Online" ? resourceOn(cluster, upgrade, upgrade.serving) : cluster.name;
  if (cluster.spec.follow) {
    const message = "The cluster follows another, whose version it must have.";
    return {
      findings: [{ code: "Following", blocks: true, message, fix: "Upgrade the source, and make this cluster again." }],
    };
  }
  const primary = operator.primaryConnectionOf({ namespace: cluster.namespace, name }, signal);
  if (!primary) return trouble("The check waits for a primary that serves.");
  try {
    const facts = await readFacts(primary, isFirst && wanted.method === "Online", signal);
    const { dataBytes, lsn, xidEpoch } = facts.server;
    const extensions = [...new Set(facts.databases.flatMap((one) => one.extensions))];
    return {
      findings: findingsOf(await subjectOf(operator, cluster, wanted, isFirst), facts),
      // The copy writes about as much WAL as there is data, which then leaves both sides near each other. See server/wal-lead.ts.
      continuation: { lsn: Math.max(0, lsn - dataBytes), xidEpoch: xidEpoch + 1 },
      oldServer: OldServer.parse({ ...facts.server, extensions }),
      dataBytes,
      roomBytes: wanted.method === "Online" ? roomFor(cluster) : 0,
      seconds: estimate(cluster, wanted.method, facts),
    };
  } catch (error) {
    return trouble(`The check could not be run: ${explain(error)}.`);
  }
}
