import type { Credentials } from "../../api/agent-client.ts";
import { identities } from "../../api/agent-protocol.ts";
import type { GroupRecord } from "../../api/group-record.ts";
import type { PoolerOrder, PoolerConfig } from "../../api/pooler-protocol.ts";
import type { OperatorContext } from "../../cluster/context.ts";
import type { Ref } from "../../kube/client.ts";
import { isPodReady, type Pod } from "../../kube/kinds.ts";
import { PoolerClient } from "../../pooler/client.ts";
import type { PoolerAnswer } from "../plan/steps.ts";

const ANSWER_MS = 3000;

/** The pods behind one of a group's Services. `label` is the one that has the group's name on them. */
export class Poolers {
  readonly #client = new PoolerClient(identities.member);

  constructor(
    private readonly operator: OperatorContext,
    private readonly group: Ref,
    private readonly label: string,
  ) {}

  useCredentials(credentials: Credentials): void {
    this.#client.useCredentials(credentials);
  }

  order(
    { sequence, term, forcedTerm: epoch }: GroupRecord,
    desired: Pick<PoolerOrder, "paused" | "config" | "drainMs">,
    signal: AbortSignal,
  ): Promise<PoolerAnswer[]> {
    return this.#send(() => ({ sequence, term, epoch, ...desired }), signal);
  }

  /** Gives each pod one of the routes. A change of writer means nothing to readers, so they are told of no term. */
  spread({ sequence }: GroupRecord, configs: PoolerConfig[], signal: AbortSignal): Promise<PoolerAnswer[]> {
    return this.#send(
      (index) => ({ sequence, term: 0, paused: false, config: configs[index % configs.length] }),
      signal,
    );
  }

  #send(orderFor: (index: number) => PoolerOrder, signal: AbortSignal): Promise<PoolerAnswer[]> {
    const isGoing = ({ metadata }: Pod) => Number(metadata.deletionTimestamp !== undefined);
    const pods = this.operator.caches.pods
      .labelled(this.group, this.label)
      .filter(({ status }) => status.podIP)
      .toSorted((a, b) => isGoing(a) - isGoing(b) || a.metadata.name.localeCompare(b.metadata.name));
    return Promise.all(
      pods.map(async (pod, index) => {
        const order = orderFor(index);
        const serving = isPodReady(pod) && !pod.metadata.deletionTimestamp;
        // One that is going, or whose node is, must not hold up the others for long.
        const timeoutMs = serving ? ANSWER_MS + (order.drainMs ?? 0) : ANSWER_MS / 3;
        const response = await this.#client.send(pod.status.podIP ?? "", order, timeoutMs, signal);
        return { pod: pod.metadata.name, serving, ...response };
      }),
    );
  }

  close(): void {
    this.#client.close();
  }
}
