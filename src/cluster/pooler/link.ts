import type { AgentClient } from "../../api/agent-client.ts";
import { POOLER_ORDER, POOLER_TIMEOUT_MS, PoolerReply, type PoolerOrder } from "../../api/pooler-protocol.ts";
import { messageOf } from "../../runtime/errors.ts";
import { Bell } from "../../runtime/wait.ts";

/** Repeating the order reaches a pooler that has restarted, and shows whether it is still there. */
const [REPEAT_MS, RETRY_MS] = [2000, 250];
const DRAIN_MS = 100;

export interface PoolerAnswer {
  order: PoolerOrder;
  transactions?: number;
  error?: string;
}

/** Keeps one PgBouncer pod at the latest order. */
export class PoolerLink {
  answer: PoolerAnswer | undefined;
  readonly #closed = new AbortController();
  readonly #bell = new Bell();

  constructor(
    private readonly client: AgentClient,
    readonly address: string,
    private order: PoolerOrder,
    private readonly onAnswer: () => void,
  ) {
    void this.#follow();
  }

  give(order: PoolerOrder): void {
    if (order === this.order) return;
    this.order = order;
    this.#bell.ring();
  }

  close(): void {
    this.#closed.abort();
  }

  async #follow(): Promise<void> {
    const { signal } = this.#closed;
    while (!signal.aborted) {
      const { order, answer: before } = this;
      const body = { ...order, drainMs: order.expiresMs === undefined ? 0 : DRAIN_MS };
      const timeoutMs = order.config?.timeoutMs ?? POOLER_TIMEOUT_MS;
      const answer: PoolerAnswer = await this.client
        .call(this.address, POOLER_ORDER, PoolerReply, { body, timeoutMs, signal })
        .then(({ transactions }) => ({ order, transactions }))
        .catch((error: unknown) => ({ order, error: messageOf(error) }));
      this.answer = answer;
      if (order !== before?.order || answer.transactions !== before.transactions) this.onAnswer();
      await this.#bell.wait(answer.error ? RETRY_MS : answer.transactions ? 1 : REPEAT_MS, signal);
    }
  }
}
