import { databasesOf } from "../api/cluster-spec.ts";
import type { ClusterStatus } from "../api/cluster-status.ts";
import { memberOf } from "../api/record.ts";
import { announce } from "../kube/events.ts";
import { kinds, type ClusterObject } from "../kube/kinds.ts";
import { OwnedObjects } from "../kube/owned.ts";
import { digest } from "../runtime/digest.ts";
import { messageOf } from "../runtime/errors.ts";
import type { Logger } from "../runtime/log.ts";
import { now } from "../runtime/wait.ts";
import { ensureDatabases } from "./databases.ts";
import type { FailoverLoop } from "./failover/loop.ts";
import { servingPrimary, type Note, type Observation } from "./failover/observed.ts";
import { planFailover } from "./failover/plan.ts";
import { cachedRecord } from "./failover/record-store.ts";
import { tendRequest } from "./failover/request.ts";
import { routedPod } from "./failover/routes.ts";
import { ensureObjects } from "./objects.ts";
import { agentConfig, splitParameters } from "./settings.ts";
import { blockedStatus, buildStatus, differs } from "./status/status.ts";
import { parseCluster, type Cluster, type World } from "./world.ts";

const LAG_EVERY_MS = 10_000;
const RESYNC_MS = 300_000;
const UNINFORMED_MS = 200;
const QUIET_MS = 1000;

/** The slow half of a cluster's control, on the leading operator only: objects, databases and status. */
export class Reconciler {
  readonly #objects: OwnedObjects;
  #databases: { key: string; at: number; refusals: string[] } | undefined;
  #statusAt = -Infinity;

  constructor(
    private readonly world: World,
    private readonly log: Logger,
  ) {
    this.#objects = new OwnedObjects(world.kube);
  }

  /** Resolves with the time after which it should run again. */
  async reconcile(object: ClusterObject, loop: FailoverLoop | undefined, signal: AbortSignal): Promise<number> {
    const { world } = this;
    const generation = object.metadata.generation ?? 0;
    const blocked = async (note: Note) => {
      await this.#writeStatus(object, blockedStatus(note, object.status, generation));
      return RESYNC_MS;
    };
    const cluster = parseCluster(object);
    if ("invalid" in cluster) return blocked({ reason: "InvalidSpec", message: cluster.invalid });
    if (!loop) return UNINFORMED_MS;
    let stored;
    try {
      stored = cachedRecord(world, cluster);
    } catch (error) {
      return blocked({ reason: "UnreadableRecord", message: messageOf(error) });
    }

    // A promotion takes about this long. It gets the API server and the new primary to itself.
    const { phaseMs, record } = loop.observe(stored);
    if (record && (record.term > 1 || record.phase.kind !== "leading") && phaseMs < QUIET_MS) return QUIET_MS - phaseMs;

    const { problems, passwords } = await ensureObjects(world, this.#objects, cluster, stored.record);
    let databasesUnchecked: string | undefined;
    try {
      const refusals = await this.#ensureDatabases(cluster, loop, passwords, signal);
      problems.push(...refusals.map((message) => ({ reason: "DatabaseRefused", message })));
    } catch (error) {
      databasesUnchecked = `The operator could not check the databases: ${messageOf(error)}`;
    }
    problems.push(...splitParameters(cluster.spec).refused.map((message) => ({ reason: "InvalidConfig", message })));
    if (loop.error) problems.push({ reason: "FailoverLoopFailing", message: loop.error });

    // Observed last, since the steps above can take seconds.
    const observation = loop.observe(cachedRecord(world, cluster));
    if (!loop.informed || signal.aborted) return UNINFORMED_MS;
    const checked = this.#databases?.key === this.#databasesKey(cluster, observation, passwords);
    if (!checked) databasesUnchecked ??= "The declared databases have not been checked yet.";
    const facts = {
      name: cluster.name,
      observation,
      plan: planFailover(observation),
      pods: new Map(world.caches.pods.labelled(cluster).map((pod) => [pod.metadata.name, pod])),
      linkErrors: new Map(observation.pods.map(({ name }) => [name, loop.linkError(name)])),
      routedPod: routedPod(world, cluster),
      revision: world.caches.statefulSets.get(cluster)?.status?.updateRevision,
      configDigest: digest(agentConfig(cluster)),
      problems,
      databasesUnchecked,
    };
    const written = await this.#writeStatus(object, buildStatus(facts, object.status, generation));
    await tendRequest(world, written, observation.record);

    if (problems.length > 0) return LAG_EVERY_MS;
    if (!observation.pods.some(({ report }) => report)) return RESYNC_MS;
    return checked ? LAG_EVERY_MS : 1000;
  }

  #databasesKey({ spec }: Cluster, { record }: Observation, passwords: Map<string, string>): string {
    return digest([record?.cluster, record?.term, spec.databases, [...passwords]]);
  }

  async #ensureDatabases(cluster: Cluster, loop: FailoverLoop, passwords: Map<string, string>, signal: AbortSignal) {
    const observation = loop.observe(cachedRecord(this.world, cluster));
    const { record, pods } = observation;
    const key = this.#databasesKey(cluster, observation, passwords);
    const last = this.#databases?.key === key ? this.#databases : undefined;
    const address = record && servingPrimary({ record, pods }) && memberOf(record, record.primary)?.address;
    const fresh = last && now() - last.at < (last.refusals.length > 0 ? LAG_EVERY_MS : RESYNC_MS);
    if (fresh || !address || !loop.credentials) return last?.refusals ?? [];

    const databases = databasesOf(cluster.spec).filter(({ owner }) => passwords.has(owner));
    const refusals = await ensureDatabases(address, loop.credentials, { passwords, databases }, signal);
    this.#databases = { key, at: now(), refusals };
    return refusals;
  }

  async #writeStatus(object: ClusterObject, status: ClusterStatus): Promise<ClusterObject> {
    if (!differs(status, object.status, { withLag: now() - this.#statusAt >= LAG_EVERY_MS })) return object;
    const { kube, caches } = this.world;
    const { namespace, name, resourceVersion } = object.metadata;
    const written = await kube.apply(
      kinds.cluster,
      { metadata: { namespace, name, resourceVersion }, status },
      "status",
    );
    this.#statusAt = now();

    const configured = ({ conditions }: ClusterStatus) => conditions?.find(({ type }) => type === "Configured");
    const verdict = configured(status);
    if (verdict?.status === "False" && verdict.message !== configured(object.status)?.message) {
      announce(kube, this.log, kinds.cluster, object, { ...verdict, warning: true });
    }
    return caches.clusters.offer(written);
  }
}
