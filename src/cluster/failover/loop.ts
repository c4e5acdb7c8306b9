import { randomUUID } from "node:crypto";
import type * as z from "zod";
import { AgentClient, type Credentials } from "../../api/agent-client.ts";
import { annotations, names } from "../../api/names.ts";
import type { ClusterRecord } from "../../api/record.ts";
import type { Recovery } from "../../api/recovery-protocol.ts";
import { recordEvent } from "../../kube/events.ts";
import { kinds, type Pod } from "../../kube/kinds.ts";
import { hasStatus } from "../../kube/transport.ts";
import { digest } from "../../runtime/digest.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Logger } from "../../runtime/log.ts";
import { Bell, now, sleep } from "../../runtime/wait.ts";
import { Poolers } from "../pooler/poolers.ts";
import { SIDES } from "../pooler/sides.ts";
import { recoveryOf } from "../backup/access.ts";
import { metricQueriesOf } from "../metrics/objects.ts";
import { handoffTo } from "../standby/neighbours.ts";
import { agentConfig, configForLevel } from "../settings.ts";
import { credentialsOf, superuserOn } from "../tls/trust.ts";
import { frontOf, hasHandedOver, memberPods, recoveryFor, replacesServingShadow, serves } from "../upgrading/sides.ts";
import { requestLimits, type Cluster, type OperatorContext } from "../context.ts";
import { AgentLink } from "./agent-link.ts";
import {
  belongsTo,
  reportsOf,
  type Observation,
  type ObservedCluster,
  type ObservedPod,
  type Plan,
} from "./plan/observed.ts";
import { newerRecord } from "./plan/origin.ts";
import { planFailover } from "./plan/plan.ts";
import { Preparation } from "./preparation.ts";
import { cachedRecord, freshRecord, swapRecord, type StoredRecord } from "./record-store.ts";
import { policyOf, requestOf } from "./request.ts";
import { applyRoutes } from "./routes.ts";
import { SelfFenceEvents } from "./self-fence-events.ts";
import { advanceTimers, elapsed, type Timers } from "./plan/timers.ts";
import { VolumeWitness } from "./volume-witness.ts";

/** Reports and watches wake the loop. The next two are for the rules that wait for time to pass. */
const WAITING_MS = 200;
const IDLE_MS = 5000;
const RETRY_MS = 250;

/** One cluster's failover loop. It runs on every operator replica: the record's compare-and-swap orders them. */
export class FailoverLoop {
  /** Why the last pass failed. */
  error: string | undefined;
  readonly poolers: Poolers;
  readonly #readPoolers: Poolers;
  readonly #preparation = new Preparation(() => this.wake());
  readonly #selfFences: SelfFenceEvents;
  readonly #volumes = new VolumeWitness();
  readonly #bell = new Bell();
  readonly #links = new Map<string, AgentLink>();
  #client: { key: string; agents: AgentClient } | undefined;
  #timers: Timers | undefined;
  #distrustCache = false;
  #stopped = false;
  #routing: Promise<void> | undefined;
  #gist = "";
  #lastNote = "";

  constructor(
    private readonly context: OperatorContext,
    /** The resource's last valid spec. */
    public cluster: Cluster,
    private readonly log: Logger,
    private readonly onChange: () => void,
  ) {
    this.poolers = new Poolers(context, SIDES.primary, () => this.wake());
    this.#readPoolers = new Poolers(context, SIDES.standbys, () => this.wake());
    this.#selfFences = new SelfFenceEvents(context.kube, log);
  }

  wake(): void {
    this.#bell.ring();
  }

  call<T>(pod: string, path: string, answer: z.ZodType<T>, options: Parameters<AgentClient["call"]>[3]): Promise<T> {
    const link = this.#links.get(pod);
    if (!link || !this.#client) throw new Error(`the agent of ${pod} cannot be reached`);
    return this.#client.agents.call(link.address, path, answer, options);
  }

  /** Why the pod's agent does not answer. */
  linkError(pod: string): string | undefined {
    return this.#links.get(pod)?.error;
  }

  /** False while an agent has yet to be tried, when its silence would mean nothing. */
  get informed(): boolean {
    return [...this.#links.values()].every((link) => link.report ?? link.error);
  }

  observe({ record, inherited }: StoredRecord): Observation {
    const pods = this.#observePods(record);
    const front = frontOf(this.cluster);
    const isServing = serves(this.cluster, record);
    this.#timers = advanceTimers(this.#timers, record, pods, now());
    const site = this.context.site();
    const { namespace, name } = this.cluster;
    return {
      policy: policyOf(this.cluster, record),
      request: isServing ? requestOf(front.object) : this.cluster.parent && requestOf(this.cluster.object),
      record,
      inherited,
      home: site === undefined ? undefined : { site, namespace, name },
      pods,
      ...elapsed(this.#timers, now()),
      stageResult: this.#preparation.resultOf(record) ?? (isServing ? this.poolers.drained(front, record) : {}),
      handoff: handoffTo(this.context, this.cluster, record),
      time: new Date().toISOString(),
      freshId: randomUUID(),
    };
  }

  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      try {
        const plan = await this.#pass();
        this.#note(undefined, plan);
        const timed = plan.action === "wait" && this.#links.size > 0;
        if (plan.action !== "record") await this.#bell.wait(timed ? WAITING_MS : IDLE_MS, signal);
      } catch (error) {
        this.#note(messageOf(error));
        await sleep(RETRY_MS, signal);
      }
    }
    this.#stopped = true;
    this.#connect(undefined, []);
    this.#preparation.stop();
    this.#releasePoolers();
    await this.#routing;
  }

  async #pass(): Promise<Plan> {
    const { context } = this;
    let stored = cachedRecord(context, this.cluster);
    const pods = this.#observePods(stored.record);
    this.#selfFences.record(this.cluster.object, reportsOf(pods));
    // Taken before the read: a confirmation runs from when it was asked for.
    const asking = pods.find(({ report }) => report?.wantsConfirmation && report.id === stored.record?.primary);
    if (asking || this.#distrustCache || newerRecord({ ...stored, pods })) {
      stored = await freshRecord(context, this.cluster);
      this.#distrustCache = false;
    }

    const observation = this.observe(stored);
    const { record } = observation;
    // With guests of another version, this replica has yet to see the upgrade's record that goes with them.
    const isBehind = (record?.guests?.version ?? this.cluster.spec.version) !== this.cluster.spec.version;
    if (hasHandedOver(this.cluster, record) || isBehind) {
      this.#releasePoolers();
      return { action: "none" };
    }
    if (record && !stored.inherited) {
      const seen = { ...observation, record };
      const config = agentConfig(this.cluster);
      const { paused } = this.cluster.spec;
      const { reindex } = observation.policy;
      const recovery = this.#recovery(record);
      const queries = metricQueriesOf(context, frontOf(this.cluster));
      for (const [name, link] of this.#links) {
        const confirms = name === asking?.name ? asking.report?.stamp : undefined;
        const { report, volume } = observation.pods.find((pod) => pod.name === name) ?? {};
        if (report && belongsTo(report, record))
          link.deliver({
            record,
            config: configForLevel(config, report.level),
            confirms,
            paused,
            recovery,
            volume,
            reindex,
            queries,
          });
      }
      this.#preparation.follow(seen, () => superuserOn(context, frontOf(this.cluster), record));
      this.#steerClients(seen);
    }

    const plan = planFailover(observation);
    if (plan.action !== "record") return plan;
    if (replacesServingShadow(this.cluster, plan.record))
      throw new Error(
        "its record and its volumes are lost, and it must not begin empty in the place of what has served",
      );
    this.#distrustCache = true;
    if (await swapRecord(context, this.cluster, stored, plan.record)) {
      this.#distrustCache = false;
      recordEvent(context.kube, this.log, kinds.cluster, this.cluster.object, plan);
    }
    return plan;
  }

  #recovery(record: ClusterRecord): Recovery | undefined {
    const front = frontOf(this.cluster);
    const { backup, bootstrap, follow } = front.spec;
    const isUsed = backup ?? bootstrap ?? follow ?? record.following;
    return recoveryFor(this.cluster, isUsed ? recoveryOf(this.context, front) : { version: 1 });
  }

  #steerClients(seen: ObservedCluster): void {
    const { context, cluster } = this;
    const front = frontOf(cluster);
    const steered = serves(cluster, seen.record) ? [this.poolers, this.#readPoolers] : [];
    if (steered.length === 0) this.#releasePoolers();
    for (const poolers of steered) poolers.steer(front, seen, memberPods(context, cluster, seen.record));
    this.#route(async () => {
      await applyRoutes(context, cluster, seen);
      for (const poolers of steered) await poolers.relabel(front, seen);
    });
  }

  #releasePoolers(): void {
    this.poolers.close();
    this.#readPoolers.close();
  }

  /** Beside the loop, so that a slow write never holds up a failover. */
  #route(apply: () => Promise<void>): void {
    this.#routing ??= apply()
      .catch(async (error: unknown) => {
        if (!hasStatus(error, 404, 409)) this.log.warn(`Routing failed: ${messageOf(error)}`);
        await sleep(hasStatus(error, 409) ? 20 : RETRY_MS);
        this.wake();
      })
      .finally(() => (this.#routing = undefined));
  }

  #observePods(record: ClusterRecord | undefined): ObservedPod[] {
    const { caches } = this.context;
    const pods = memberPods(this.context, this.cluster, record).sort((a, b) =>
      a.metadata.name.localeCompare(b.metadata.name),
    );
    this.#connect(
      pods.some(({ status }) => status.podIP) ? credentialsOf(this.context, frontOf(this.cluster)) : undefined,
      this.#stopped ? [] : pods,
    );
    return pods.map((pod) => {
      const { metadata, status } = pod;
      const report = this.#links.get(metadata.name)?.report;
      const claim = caches.claims.get({ namespace: metadata.namespace, name: names.claim(metadata.name) });
      return {
        name: metadata.name,
        terminating: metadata.deletionTimestamp !== undefined,
        condemned: annotations.rebuild in metadata.annotations && !this.cluster.spec.paused,
        address: status.podIP,
        zone: this.context.zones.of(pod, () => this.wake()),
        volume: this.#volumes.factsOf(metadata.name, claim, report),
        report,
      };
    });
  }

  #connect(credentials: Credentials | undefined, pods: Pod[]): void {
    const addresses = new Map(
      pods.flatMap(({ metadata, status }) => (status.podIP ? [[metadata.name, status.podIP]] : [])),
    );
    // If the Secret is deleted, the agents go on trusting what it held.
    const renewed = credentials && addresses.size > 0 && digest(credentials) !== this.#client?.key;
    for (const [name, link] of this.#links) {
      if (!renewed && addresses.get(name) === link.address) continue;
      link.close();
      this.#links.delete(name);
    }
    if (renewed || addresses.size === 0) {
      this.#client?.agents.close();
      this.#client = renewed ? { key: digest(credentials), agents: new AgentClient(credentials) } : undefined;
    }
    const timeoutMs = () => requestLimits(this.cluster).timeoutMs;
    for (const [name, address] of addresses) {
      if (this.#links.has(name) || !this.#client) continue;
      this.#links.set(name, new AgentLink(this.#client.agents, name, address, timeoutMs, () => this.wake()));
    }
  }

  #note(error: string | undefined, plan?: Plan): void {
    this.error = error;
    const problem = error ?? (plan?.action === "wait" ? plan.message : "");
    if (problem && problem !== this.#lastNote) this.log[error ? "warn" : "info"](problem);
    this.#lastNote = problem;
    const reports = [...this.#links].map(([name, { report, error }]) => [
      name,
      report?.stamp.boot,
      report?.revision,
      !error,
    ]);
    const gist = JSON.stringify([problem, reports, this.poolers.available(frontOf(this.cluster))]);
    if (gist !== this.#gist) this.onChange();
    this.#gist = gist;
  }
}
