const SAMPLES_KEPT = 200;

/** Turns a slot's position into a time, by remembering when the publisher was first seen at each position. */
export class LagClock {
  readonly #seen = new Map<string, { lsn: number; at: number }[]>();

  seconds(slot: string, current: number, confirmed: number, now = performance.now()): number {
    return Math.floor(this.milliseconds(slot, current, confirmed, now) / 1000);
  }

  milliseconds(slot: string, current: number, confirmed: number, now: number): number {
    let waiting = (this.#seen.get(slot) ?? []).filter(({ lsn }) => lsn > confirmed && lsn <= current);
    if (current > (waiting.at(-1)?.lsn ?? confirmed)) waiting.push({ lsn: current, at: now });
    if (waiting.length > SAMPLES_KEPT) waiting = waiting.filter((_, index) => index % 2 === 0);
    this.#seen.set(slot, waiting);
    return now - (waiting[0]?.at ?? now);
  }
}
