// Keeps one user from taking what the others need. The limits are each pod's own.
import { now } from "../../runtime/wait.ts";
import type { Settings } from "../model/settings.ts";
import { HttpRefusal, unavailable } from "./refusal.ts";

interface Usage {
  open: number;
  /** Requests that may be made at once. It is below zero while live requests wait for their turn. */
  allowance: number;
  countedAt: number;
}

const SWEEP_EVERY_MS = 10_000;

export class Limits {
  readonly #users = new Map<string, Usage>();
  #open = 0;
  #sweptAt = now();

  constructor(private readonly limits: Settings["limits"]) {}

  get open(): number {
    return this.#open;
  }

  /**
   * Counts a request in, or throws. A live request that is over the rate is delayed instead, because a client asks again
   * whenever it is sent a change, and so does not choose its pace.
   */
  admit(user: string, isLive: boolean): { delayMs: number; release: () => void } {
    const { connections, connectionsPerUser, requestsPerSecond } = this.limits;
    const time = now();
    this.#sweep(time);
    if (this.#open >= connections)
      throw unavailable(`This pod has its limit of ${connections} open requests. Try again.`);
    const usage = this.#users.get(user) ?? { open: 0, allowance: requestsPerSecond, countedAt: time };
    this.#users.set(user, usage);
    usage.allowance = Math.min(
      requestsPerSecond,
      usage.allowance + ((time - usage.countedAt) * requestsPerSecond) / 1000,
    );
    usage.countedAt = time;
    if (usage.open >= connectionsPerUser)
      throw new HttpRefusal("TooManyRequests", `A user may have ${connectionsPerUser} requests open. Close some.`);
    // Live requests leave half of the allowance to the others, or a busy table would shut its user's pushes out.
    const spare = usage.allowance - 1 - (isLive ? Math.floor(requestsPerSecond / 2) : 0);
    if (spare < (isLive ? -connectionsPerUser : 0))
      throw new HttpRefusal("TooManyRequests", `A user may make ${requestsPerSecond} requests a second. Slow down.`);
    usage.allowance -= 1;
    usage.open += 1;
    this.#open += 1;
    const release = () => {
      usage.open -= 1;
      this.#open -= 1;
    };
    return { delayMs: (Math.max(0, -spare) * 1000) / requestsPerSecond, release };
  }

  #sweep(time: number): void {
    if (time - this.#sweptAt < SWEEP_EVERY_MS) return;
    this.#sweptAt = time;
    for (const [user, { open, countedAt }] of this.#users)
      if (open === 0 && time - countedAt > SWEEP_EVERY_MS) this.#users.delete(user);
  }
}
