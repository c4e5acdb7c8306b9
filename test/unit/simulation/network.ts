// Virtual time, seeded chance, and messages that are delayed, reordered and lost.
export const TICK_MS = 50;

export class Network {
  now = 0;
  /** The longest delay of a slow message. */
  slowMs = 0;
  /** "from>to" pairs, one way each. */
  cuts = new Set();
  /** The same, but only messages are lost: a report that was asked for before still comes back. */
  deaf = new Set();
  #due = new Map();
  #state;

  constructor(seed) {
    this.#state = seed;
  }

  random() {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    let mixed = Math.imul(this.#state ^ (this.#state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32;
  }

  chance(probability) {
    return this.random() < probability;
  }

  open(from, to) {
    return !this.cuts.has(`${from}>${to}`);
  }

  after(ms, action) {
    const at = this.now + Math.max(1, Math.ceil(ms / TICK_MS)) * TICK_MS;
    if (!this.#due.has(at)) this.#due.set(at, []);
    this.#due.get(at).push(action);
  }

  send(from, to, deliver) {
    if (this.open(from, to) && !this.deaf.has(`${from}>${to}`))
      this.after(this.slowMs && this.chance(0.3) ? this.random() * this.slowMs : 0, deliver);
  }

  tick() {
    this.now += TICK_MS;
    for (const action of this.#due.get(this.now) ?? []) action();
    this.#due.delete(this.now);
  }
}
