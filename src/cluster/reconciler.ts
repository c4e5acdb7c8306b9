import type { ClusterStatus } from "../api/cluster-status.ts";
import { isReason } from "../api/reasons.ts";
import { preparationOf } from "../api/record.ts";
import { librariesOf } from "../api/preload.ts";
import { isUnderWay } from "../api/restore-status.ts";
import { storeDetails } from "../kube/details.ts";
import { recordEvent } from "../kube/events.ts";
import { kinds, type ClusterObject } from "../kube/kinds.ts";
import { unlessRefused } from "../kube/owned.ts";
import type { Result } from "../kube/runner.ts";
import { messageOf } from "../runtime/errors.ts";
import type { Logger } from "../runtime/log.ts";
import { now, sleep } from "../runtime/wait.ts";
import { DatabaseReconciler } from "./databases/reconciler.ts";
import type { FailoverLoop } from "./failover/loop.ts";
import type { Problem } from "../api/problem.ts";
import { planFailover } from "./failover/plan/plan.ts";
import { cachedRecord } from "./failover/record-store.ts";
import { reconcileRequest } from "./failover/request.ts";
import { routedPod } from "./failover/routes.ts";
import { ClusterObjects, type Ensured } from "./objects.ts";
import { reconcileBackups } from "./backup/backups.ts";
import { clearRequests } from "./requests.ts";
import { reconcileExtraMember } from "./rollout/extra-member.ts";
import { flawsOf, loadedTest } from "./settings.ts";
import { PASSING } from "./status/logical.ts";
import { workloadsOf } from "./status/resources.ts";
import { blockedStatus, buildStatus, differs, keptOf } from "./status/status.ts";
import { Rollout } from "./rollout/rollout.ts";
import { upgradeFacts, type UpgradeNews } from "./status/upgrade.ts";
import { hasHandedOver, memberPods, serves } from "./upgrading/sides.ts";
import { DatabaseResults } from "../logical/context.ts";
import { parseCluster, type OperatorContext } from "./context.ts";

const LAG_EVERY_MS = 10_000;
const RESYNC_MS = 300_000;
const UNINFORMED_MS = 200;
const QUIET_MS = 1000;
/** Most passes over the databases end within this, which spares the status a moment of not knowing. */
const PASS_MS = 1000;

const INTENDED = ["RestartNeeded", "Paused", "Hibernated", "Following", "NoBackup", "Reindexing", "Upgrading"];

/** What is declared in a shadow cluster is its parent's to reconcile and to report. */
const OF_SHADOW = { results: new DatabaseResults(), unknown: "" };

export interface Sources {
  loop?: FailoverLoop;
  /** During an online upgrade. */
  shadowLoop?: FailoverLoop;
  upgradeNews?: UpgradeNews;
}

/** The slow half of a cluster's control, on the leading operator only: objects, databases and status. */
export class ClusterReconciler {
  readonly #objects: ClusterObjects;
  readonly #rollout: Rollout;
  readonly databases: DatabaseReconciler;
  #statusAt = -Infinity;
  #heldSince: number | undefined;

  constructor(
    private readonly context: OperatorContext,
    private readonly log: Logger,
    onChange: () => void,
  ) {
    this.databases = new DatabaseReconciler(context, log, onChange);
    this.#objects = new ClusterObjects(context, log);
    this.#rollout = new Rollout(context, log);
  }

  async reconcile(object: ClusterObject, sources: Sources, signal: AbortSignal): Promise<Result> {
    return { requeueAfterMs: await this.#pass(object, sources, signal) };
  }

  /** Resolves with the time after which it should run again. */
  async #pass(
    object: ClusterObject,
    { loop: ownLoop, shadowLoop, upgradeNews }: Sources,
    signal: AbortSignal,
  ): Promise<number> {
    const { context } = this;
    const generation = object.metadata.generation ?? 0;
    const blocked = async (problem: Problem) => {
      await this.#writeStatus(object, blockedStatus(problem, object.status, generation));
      return RESYNC_MS;
    };
    const cluster = parseCluster(context, object);
    if ("invalid" in cluster) return blocked({ reason: "InvalidSpec", message: cluster.invalid });
    if (!ownLoop) return UNINFORMED_MS;
    let stored;
    try {
      stored = cachedRecord(context, cluster);
    } catch (error) {
      return blocked({ reason: "UnreadableRecord", message: messageOf(error) });
    }

    // Objects and restarts are of its own members. Databases, backups and the status are of those that serve its clients.
    const isServedByShadow = !cluster.parent && !serves(cluster, stored.record);
    const loop = (isServedByShadow ? shadowLoop : undefined) ?? ownLoop;
    const served = loop === ownLoop ? cluster : loop.cluster;
    const observe = () => {
      const observation = loop.observe(cachedRecord(context, served));
      return { observation, seen: observation.record && { ...observation, record: observation.record } };
    };
    const observeOwn = () => ownLoop.observe(cachedRecord(context, cluster));

    // A promotion takes about this long. It gets the API server and the new primary to itself.
    const { phaseMs, stageMs, record } = observe().observation;
    if (record && (record.term > 1 || record.phase.kind !== "leading") && phaseMs < QUIET_MS) return QUIET_MS - phaseMs;
    // Clients of the poolers wait from here on.
    if (record && preparationOf(record)?.stage === "holding" && stageMs < QUIET_MS) return QUIET_MS - stageMs;

    const isHolding = cluster.upgrade?.holding === true && cluster.upgrade.method === "Online";
    this.#heldSince = isHolding ? (this.#heldSince ?? now()) : undefined;
    if (now() - (this.#heldSince ?? -Infinity) < QUIET_MS) return QUIET_MS;

    const { paused, hibernated, pooler } = cluster.spec;
    const { problems, accounts, kept }: Ensured = paused
      ? { problems: [] }
      : await this.#objects.ensure(cluster, observeOwn());
    if (hasHandedOver(cluster, stored.record)) {
      const message = `Its pods are members of ${cluster.parent?.name ?? ""}, whose status tells of them.`;
      await blocked({ reason: "Upgrading", message });
      return LAG_EVERY_MS;
    }
    // While the shadow cluster is missing, the side that does not serve must not be taken for the one that does.
    if (isServedByShadow && !shadowLoop) return UNINFORMED_MS;
    const before = observe().seen;
    if (before && accounts && !before.inherited && before.record.copy?.detached !== false) {
      const pass = this.databases.start(cluster, loop, before, accounts, signal);
      if (!this.databases.state(cluster, before).results) await Promise.race([pass, sleep(PASS_MS, signal)]);
    }
    problems.push(...flawsOf(cluster).map((message): Problem => ({ reason: "InvalidConfig", message })));
    problems.push(...loop.poolers.problems(cluster));
    if (loop.error) problems.push({ reason: "FailoverLoopFailing", message: loop.error });

    const backups = cluster.parent
      ? undefined
      : await reconcileBackups(context, cluster, { loop, seen: observe().seen, problems, log: this.log, signal });

    // Observed last, since the steps above can take seconds.
    const { observation, seen } = observe();
    if (!loop.informed || !ownLoop.informed || signal.aborted) return UNINFORMED_MS;
    const own = isServedByShadow ? observeOwn() : observation;
    const isLoaded = loadedTest(served);
    const rollout = this.#rollout.plan(cluster, own, isServedByShadow ? loadedTest(cluster) : isLoaded);
    const { operation } = rollout;
    if (operation) await unlessRefused(`to ${operation.do}`, this.#rollout.carryOut(cluster, own, operation), problems);
    const extraMember = paused
      ? object.status.extraMember
      : await reconcileExtraMember(context, cluster, rollout.wantsExtra);
    const databases = cluster.parent ? OF_SHADOW : this.databases.state(cluster, seen);
    problems.push(...(databases.results?.problems ?? []));
    const libraries = librariesOf(cluster.spec, databases.results?.extensions ?? object.status.preloadedLibraries);
    const facts = {
      name: cluster.name,
      observation,
      plan: planFailover(observation),
      pods: new Map(memberPods(context, served, observation.record).map((pod) => [pod.metadata.name, pod])),
      workloads: workloadsOf(context, cluster),
      linkErrors: new Map(observation.pods.map(({ name }) => [name, loop.linkError(name)])),
      routedPod: routedPod(context, cluster),
      isLoaded,
      rollout,
      paused,
      hibernated: hibernated && !paused,
      readyPoolers: pooler && loop.poolers.available(cluster),
      problems,
      databases,
      backups,
      kept: {
        ...keptOf(object.status),
        ...kept,
        extraMember,
        preloadedLibraries: libraries.length > 0 ? libraries : undefined,
      },
      upgrade: upgradeFacts(cluster, upgradeNews),
      declaresLogical: cluster.spec.databases.some((one) =>
        [one.publications, one.subscriptions, one.slots].some((list) => list?.length),
      ),
    };
    const status = buildStatus(facts, object.status, generation);
    await storeDetails(context.kube, context.caches.secrets, cluster.owner, status).catch((error: unknown) =>
      this.log.warn(`The details of the status were not stored: ${messageOf(error)}`),
    );
    const written = await this.#writeStatus(object, status);
    await reconcileRequest(
      context,
      await clearRequests(context, this.log, written, rollout.awaits.size > 0),
      observation.record,
    );

    if (isUnderWay(status.restore) || status.extraMember?.leaving || cluster.upgrade?.holding) return PASS_MS;
    const running = observation.pods.some(({ report }) => report);
    const awaitsSource = problems.some(({ reason }) => reason === "InvalidSource");
    if (running && (rollout.progress ?? awaitsSource)) return PASS_MS;
    if (running && record?.following) return LAG_EVERY_MS / 2;
    if (running) return paused ? LAG_EVERY_MS : Math.min(LAG_EVERY_MS, this.databases.dueMs || PASS_MS);
    return problems.length > 0 || !hibernated ? LAG_EVERY_MS : RESYNC_MS;
  }

  async #writeStatus(object: ClusterObject, status: ClusterStatus): Promise<ClusterObject> {
    if (!differs(status, object.status, { withLag: now() - this.#statusAt >= LAG_EVERY_MS })) return object;
    const { kube, caches } = this.context;
    const { namespace, name, resourceVersion } = object.metadata;
    const written = await kube.apply(
      kinds.cluster,
      { metadata: { namespace, name, resourceVersion }, status },
      "status",
    );
    this.#statusAt = now();

    const conditionIn = ({ conditions }: ClusterStatus, name: string) => conditions?.find(({ type }) => type === name);
    for (const type of [
      "Configured",
      "LogicalReady",
      "BackupReady",
      "SecondBackupReady",
      "ResourcesRequested",
      "CollationsMatch",
    ]) {
      const condition = conditionIn(status, type);
      if (condition?.status !== "False" || condition.message === conditionIn(object.status, type)?.message) continue;
      const { reason, message } = condition;
      const warning = ![...PASSING, ...INTENDED].includes(reason);
      if (isReason(reason)) recordEvent(kube, this.log, kinds.cluster, object, { reason, message, warning });
    }
    return caches.clusters.offer(written);
  }
}
