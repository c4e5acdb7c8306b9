import { explain } from "../postgres/session.ts";
import { now } from "../runtime/wait.ts";

const RETRY_MS = 15_000;

export type Outcome =
  { state: "running" } | { state: "done"; value: unknown } | { state: "failed"; error: string; at: number };

/** What was last seen of a link while its upstream answered. */
export interface LastSeen {
  link: number;
  time: string;
  /** The end of the upstream's WAL, and how much of it the follower had not confirmed. */
  lsn: number;
  lagBytes: number;
  /** The follower had every table whole. */
  complete?: boolean;
}

/** What a loop keeps between passes. Losing it costs time, and a failover its knowledge of the lag. */
export class Memory {
  /** By follower. */
  readonly lastSeen = new Map<string, LastSeen>();
  readonly #values = new Map<string, { key: string; at: number; value: unknown }>();
  readonly #since = new Map<string, number>();
  readonly #tasks = new Map<string, { stop: AbortController; outcome: Outcome; ended: Promise<void> }>();

  constructor(private readonly wake: () => void) {}

  /** Runs `make` unless it has for this key, within this time. */
  async cached<T>(slot: string, key: string, maxAgeMs: number, make: () => Promise<T>): Promise<T> {
    const held = this.#values.get(slot);
    if (held?.key === key && now() - held.at < maxAgeMs) return held.value as T;
    const value = await make();
    this.#values.set(slot, { key, at: now(), value });
    return value;
  }

  forget(slot: string): void {
    this.#values.delete(slot);
  }

  /** For how long this has held at every call. */
  heldMs(what: string, holds: boolean): number {
    if (!holds) this.#since.delete(what);
    else if (!this.#since.has(what)) this.#since.set(what, now());
    return now() - (this.#since.get(what) ?? now());
  }

  task(name: string): Outcome | undefined {
    return this.#tasks.get(name)?.outcome;
  }

  /** For work that outlasts a pass. It must not write the record. */
  start(name: string, work: (signal: AbortSignal) => Promise<unknown>): void {
    const stop = new AbortController();
    const ended = work(stop.signal)
      .then(
        (value): Outcome => ({ state: "done", value }),
        (error: unknown): Outcome => ({ state: "failed", error: explain(error), at: now() }),
      )
      .then((outcome) => {
        task.outcome = outcome;
        this.wake();
      });
    const task = { stop, outcome: { state: "running" } as Outcome, ended };
    this.#tasks.set(name, task);
  }

  /** Whether it has not been started, or failed long enough ago. */
  isDue(name: string): boolean {
    const outcome = this.task(name);
    return !outcome || (outcome.state === "failed" && now() - outcome.at > RETRY_MS);
  }

  /** So that it can be started again. A failure is kept until it is due. */
  forgetEnded(name: string): void {
    if (this.task(name)?.state === "done" || this.isDue(name)) this.#tasks.delete(name);
  }

  async endTasks(which: (name: string) => boolean): Promise<void> {
    for (const [name, { stop, ended }] of this.#tasks) {
      if (!which(name)) continue;
      stop.abort();
      await ended;
      this.#tasks.delete(name);
    }
  }
}
