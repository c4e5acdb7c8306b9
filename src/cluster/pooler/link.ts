import { POOLER_TIMEOUT_MS, type PoolerOrder } from "../../api/pooler-protocol.ts";
import type { PoolerClient, PoolerResponse } from "../../pooler/client.ts";
import { Bell, now } from "../../runtime/wait.ts";
import { DRAIN_MS } from "./order.ts";

/** Repeating the order reaches a pooler that has restarted, and shows whether it is still there. */
const REPEAT_MS = 2000;
const RETRY_MS = 250;
/** The share of its timeout after which an order is overdue: 200 ms by default. */
const OVERDUE_AT = 1 / 15;

export interface PoolerAnswer extends PoolerResponse {
  order: PoolerOrder;
  at: number;
}

/** Keeps one PgBouncer pod at the latest order. */
export class PoolerLink {
  answer: PoolerAnswer | undefined;
  /** The order that is under way should have been answered by now. */
  overdue = false;
  readonly #closed = new AbortController();
  readonly #bell = new Bell();

  constructor(
    private readonly client: PoolerClient,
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
      const body = { ...order, drainMs: order.expiresMs === undefined ? (order.drainMs ?? 0) : DRAIN_MS };
      const timeoutMs = order.config?.timeoutMs ?? POOLER_TIMEOUT_MS;
      const alarm = setTimeout(() => {
        this.overdue = true;
        this.onAnswer();
      }, timeoutMs * OVERDUE_AT);
      const response = await this.client.send(this.address, body, timeoutMs, signal);
      const answer = { ...response, order, at: now() };
      clearTimeout(alarm);
      const isNews = this.overdue || order !== before?.order || answer.transactions !== before.transactions;
      this.answer = answer;
      this.overdue = false;
      if (isNews) this.onAnswer();
      await this.#bell.wait(answer.error ? RETRY_MS : answer.transactions ? 1 : REPEAT_MS, signal);
    }
  }
}
