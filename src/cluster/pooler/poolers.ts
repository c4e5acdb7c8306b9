import { identities } from "../../api/agent-protocol.ts";
import { labels } from "../../api/names.ts";
import { POOLER_LEVEL, type PoolerOrder } from "../../api/pooler-protocol.ts";
import type { Problem } from "../../api/problem.ts";
import { preparationOf, type ClusterRecord } from "../../api/record.ts";
import { parseDuration } from "../../api/units.ts";
import { isPodReady, kinds, type Pod } from "../../kube/kinds.ts";
import { PoolerClient } from "../../pooler/client.ts";
import { digest } from "../../runtime/digest.ts";
import { now } from "../../runtime/wait.ts";
import type { Observation, ObservedCluster } from "../failover/plan/observed.ts";
import { stageOf } from "../failover/plan/timers.ts";
import { credentialsOf } from "../tls/trust.ts";
import { requestLimits, type Cluster, type OperatorContext } from "../context.ts";
import { PoolerLink, type PoolerAnswer } from "./link.ts";
import { placeOf, poolerOrder, readPoolerOrder } from "./order.ts";
import { SIDES, sidesOf, type Side } from "./sides.ts";
import { poolersToRelabel, silentMembers, type PoolerPod } from "./reachability.ts";

const isWithdrawn = ({ metadata }: Pod) => metadata.labels[labels.reachable] === "false";

/** The PgBouncer pods of one of a cluster's poolers, steered by its failover loop on every operator. */
export class Poolers {
  readonly #links = new Map<string, PoolerLink>();
  readonly #seenWithdrawnAt = new WeakMap<Pod, number>();
  readonly #client = new PoolerClient(identities.pooler);
  #order: { key: string; order: PoolerOrder } | undefined;
  #hold: { stage?: string; sequence: number; at: number } | undefined;

  constructor(
    private readonly context: OperatorContext,
    private readonly side: Side,
    private readonly onAnswer: () => void,
  ) {}

  steer(cluster: Cluster, seen: ObservedCluster, members: Pod[]): void {
    const { record } = seen;
    if (stageOf(record) !== this.#hold?.stage)
      this.#hold = { stage: stageOf(record), sequence: placeOf(cluster, record).sequence, at: now() };
    if (!sidesOf(cluster).includes(this.side)) {
      this.close();
      return;
    }
    const wanted = (this.side === SIDES.primary ? poolerOrder : readPoolerOrder)(this.context, cluster, seen, members);
    const credentials = credentialsOf(this.context, cluster);
    if (!wanted || !credentials) return;
    if (digest(wanted) !== this.#order?.key) this.#order = { key: digest(wanted), order: wanted };
    if (this.#client.useCredentials(credentials)) this.#closeLinks();

    const { order } = this.#order;
    const addresses = new Map(this.#pods(cluster).map(({ metadata, status }) => [metadata.name, status.podIP]));
    for (const [name, link] of this.#links) {
      if (addresses.get(name) === link.address) continue;
      link.close();
      this.#links.delete(name);
    }
    for (const [name, address] of addresses) {
      if (address && !this.#links.has(name))
        this.#links.set(name, new PoolerLink(this.#client, address, order, this.onAnswer));
      this.#links.get(name)?.give(order);
    }
  }

  /** Once every pooler is held and has no transaction open, cannot be reached, or has had its time. */
  drained(cluster: Cluster, record: ClusterRecord | undefined): Observation["stageResult"] {
    const hold = this.#hold;
    if (!record || preparationOf(record)?.stage !== "holding" || !hold || hold.stage !== stageOf(record))
      return undefined;
    const open = this.answersFrom(cluster, hold.sequence).map((answer) => answer && (answer.transactions ?? 0));
    if (open.every((count) => count === 0)) return {};
    if (now() - hold.at < parseDuration(cluster.spec.pooler?.drainTimeout ?? "0s")) return undefined;
    return { cutTransactions: open.reduce<number>((sum, count) => sum + (count ?? 0), 0) };
  }

  /** For each pod that gets clients, its answer to the order with this sequence or a later one, if it has given one. */
  answersFrom(cluster: Cluster, sequence: number): (PoolerAnswer | undefined)[] {
    return this.#pods(cluster)
      .filter((pod) => pod.status.podIP && !isWithdrawn(pod))
      .map(({ metadata }) => this.#links.get(metadata.name)?.answer)
      .map((answer) => (answer && answer.order.sequence >= sequence ? answer : undefined));
  }

  /** Pods keep their image when the operator is upgraded, since a new pod cuts the clients off. */
  problems({ name, spec }: Cluster): Problem[] {
    const isOld = ({ answer }: PoolerLink) =>
      answer !== undefined && !answer.error && (answer.level ?? 0) < POOLER_LEVEL;
    if (!spec.pooler?.parameters || ![...this.#links.values()].some(isOld)) return [];
    const message = `The pooler's pods are too old for spec.pooler.parameters. To replace them: kubectl pgbaton restart ${name} --pooler`;
    return [{ reason: "RestartNeeded", message }];
  }

  /** How many the Service sends clients to. */
  available(cluster: Cluster): number {
    return this.#pods(cluster).filter((pod) => isPodReady(pod) && !isWithdrawn(pod)).length;
  }

  /** Takes a pooler on a lost node out of the Service, and puts it back once it answers. */
  async relabel(cluster: Cluster, seen: ObservedCluster): Promise<void> {
    const { kube, caches } = this.context;
    if (!sidesOf(cluster).includes(this.side)) return;
    const silentNodes = silentMembers(seen).flatMap(
      (name) => caches.pods.get({ namespace: cluster.namespace, name })?.spec.nodeName ?? [],
    );
    const pods = this.#pods(cluster);
    const names = poolersToRelabel(
      pods.map((pod) => this.#observe(pod)),
      silentNodes,
    );
    for (const pod of pods.filter(({ metadata }) => names.includes(metadata.name))) {
      const { resourceVersion } = pod.metadata;
      const patch = { metadata: { resourceVersion, labels: { [labels.reachable]: String(isWithdrawn(pod)) } } };
      caches.pods.offer(await kube.patch(kinds.pod, pod.metadata, patch, requestLimits(cluster)));
    }
  }

  close(): void {
    this.#closeLinks();
    this.#client.close();
  }

  #closeLinks(): void {
    for (const link of this.#links.values()) link.close();
    this.#links.clear();
  }

  #observe(pod: Pod): PoolerPod {
    const { name } = pod.metadata;
    const withdrawn = isWithdrawn(pod);
    // Another operator may have withdrawn it after it last answered this one.
    if (withdrawn && !this.#seenWithdrawnAt.has(pod)) this.#seenWithdrawnAt.set(pod, now());
    const { answer, overdue } = this.#links.get(name) ?? {};
    const isCurrent = answer !== undefined && answer.at > (this.#seenWithdrawnAt.get(pod) ?? -Infinity);
    const contact = overdue || answer?.error !== undefined ? "silent" : isCurrent ? "answers" : "unknown";
    return { name, node: pod.spec.nodeName, ready: isPodReady(pod), withdrawn, contact };
  }

  #pods(cluster: Cluster): Pod[] {
    return this.context.caches.pods.labelled(cluster, this.side.label);
  }
}
