import { Exposition } from "../../runtime/exposition.ts";
import type { PushResult } from "../client/protocol.ts";

const HELP = {
  requests_total: "Requests that were answered, by path and status code.",
  pushed_changes_total: "Changes that clients have pushed, by result. A push that was sent again counts once.",
  restarts_total: "Times that a client was told to start again from a snapshot.",
  open_requests: "Requests that are open.",
  waiting_requests: "Live requests that wait for a change.",
  connected: "Whether the pod reaches the writer.",
  consumer: "Whether the pod is the one that reads the slot.",
  comparisons_total: "Comparisons of the changelog with the tables that this pod has begun.",
  resident_memory_bytes: "The pod's resident memory.",
};

type Figures = Partial<Record<keyof typeof HELP, number | boolean>>;

export class GatewayMetrics {
  readonly #requests = new Map<string, { path: string; code: string; count: number }>();
  readonly #changes = { applied: 0, conflict: 0, rejected: 0 };

  countRequest(path: string, status: number): void {
    const key = `${path} ${status}`;
    const counter = this.#requests.get(key) ?? { path, code: String(status), count: 0 };
    counter.count += 1;
    this.#requests.set(key, counter);
  }

  countPush({ repeated, results }: PushResult): void {
    if (!repeated) for (const { status } of results) this.#changes[status] += 1;
  }

  text(figures: Figures): string {
    const metrics = new Exposition("pgbaton_gateway_", HELP);
    for (const { path, code, count } of this.#requests.values()) metrics.add({ path, code }, { requests_total: count });
    for (const [result, count] of Object.entries(this.#changes))
      metrics.add({ result }, { pushed_changes_total: count });
    metrics.add({}, { ...figures, resident_memory_bytes: process.memoryUsage.rss() });
    return metrics.text();
  }
}
