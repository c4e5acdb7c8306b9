// Turns a link's positions, seen over time, into how long it has kept commits and readers waiting.
import { LagClock } from "../../logical/lag-clock.ts";
import type { LinkVitals } from "../model/vitals.ts";

export interface LinkSighting {
  /** The end of the upstream's WAL, and how far the follower has confirmed it. */
  current: number;
  confirmed: number;
  /** How far the follower says it has come. A busy one confirms seldom. */
  received: number;
  isConnected: boolean;
}

export class LinkClock {
  readonly #lag = new LagClock();
  #first: number | undefined;
  #applied = 0;
  #movedAt: number;
  #connectedAt: number;

  constructor(at: number) {
    this.#movedAt = at;
    this.#connectedAt = at;
  }

  see({ current, confirmed, received, isConnected }: LinkSighting, at: number): LinkVitals {
    const applied = Math.min(current, Math.max(confirmed, received));
    this.#first ??= current;
    if (isConnected) this.#connectedAt = at;
    if (applied > this.#applied || applied === current) this.#movedAt = at;
    this.#applied = applied;
    const behindMs = this.#lag.milliseconds("applied", current, applied, at);
    return {
      waitedMs: Math.max(at - this.#connectedAt, this.#lag.milliseconds("confirmed", current, confirmed, at)),
      // What it lacks may have been written at any time before the first look.
      behindMs: applied >= this.#first ? behindMs : Infinity,
      behindBytes: current - applied,
      stuckMs: at - this.#movedAt,
      isConnected,
    };
  }
}
