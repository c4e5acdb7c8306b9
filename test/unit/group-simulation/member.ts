// A model of what a group relies on in one Postgres: its WAL, slots, subscriptions, and the fence. It has one table.
import { channels, linkName, publicationName } from "../../../src/group/model/names.ts";

export class Violation extends Error {}

export class Member {
  /** Down, it does nothing. Hidden, only the operators cannot reach it. Cut off, only its clients can. */
  state = "up";
  rows = new Set();
  /** What it has committed or applied, each as `{ row }` or `{ marker }`, with its time and its `origin` upstream. A position is an index. */
  wal = [];
  marker = 0;
  /** The table has been copied, or was there from the start. */
  filled = false;
  installed = undefined;
  slots = new Map();
  publications = new Set();
  subscriptions = new Map();

  /** The commit scope that it was last given, the one that is in force, and the commits that wait for that. */
  givenScope = undefined;
  scope = undefined;
  waiting = [];

  constructor(name, model) {
    this.name = name;
    this.model = model;
  }

  get isUnfenced() {
    return this.installed !== undefined && !this.installed.fenced;
  }

  get label() {
    return this.scope?.copies > 0 ? { epoch: this.scope.epoch } : undefined;
  }

  get replicates() {
    return this.state === "up" || this.state === "hidden";
  }

  commit(row) {
    this.rows.add(row);
    this.wal.push({ row, at: this.model.now });
    this.waiting.push({ row, position: this.wal.length });
  }

  /** Returns the rows whose commits are acknowledged now. */
  release() {
    const { links = [], copies = 0 } = this.scope ?? {};
    const isConfirmed = ({ position }) =>
      links.filter((name) => this.slots.get(name)?.confirmed >= position).length >= copies;
    const released = this.waiting.filter(isConfirmed);
    this.waiting = this.waiting.filter((commit) => !isConfirmed(commit));
    return released.map(({ row }) => row);
  }

  /** As the guard in the steps that must not come from an older record. */
  noteRecord(sequence) {
    if (!this.installed) throw new Error("there is no schema pgbaton_group");
    if (sequence < this.installed.sequence) throw new Error("another operator has acted on a newer record");
    this.installed.sequence = sequence;
  }

  writeMarker() {
    this.marker += 1;
    this.wal.push({ marker: this.marker, at: this.model.now });
    return this.marker;
  }

  /** As pgbaton_group.set_fence. */
  setFence(fenced, sequence) {
    this.noteRecord(sequence);
    this.installed.fenced = fenced;
    if (fenced) return void (this.waiting = []);
    this.installed.link = null;
    this.marker = Math.max(this.marker, sequence * 1024);
  }

  publish(group, id) {
    for (const channel of channels) this.publications.add(publicationName(group, id, channel));
  }

  createSlot(name) {
    if (this.slots.has(name)) throw new Error(`slot ${name} exists`);
    this.slots.set(name, { confirmed: this.wal.length, invalid: false, readAt: this.model.now });
  }

  subscribe(group, { id, upstream }) {
    const name = linkName(group, id);
    if (this.subscriptions.has(name)) throw new Error(`subscription ${name} exists`);
    this.subscriptions.set(name, { upstream, enabled: false, applied: undefined, copiedAt: 0 });
  }

  subscription(name) {
    if (!this.subscriptions.has(name)) throw new Error(`there is no subscription ${name}`);
    return this.subscriptions.get(name);
  }

  /** The slot that this subscription streams from, if it does. */
  streamOf(name, members) {
    const { enabled, upstream } = this.subscriptions.get(name);
    const slot = members.get(upstream).slots.get(name);
    const isLinked = this.replicates && members.get(upstream).replicates && !this.model.areApart(this.name, upstream);
    return enabled && isLinked && slot && !slot.invalid ? slot : undefined;
  }

  /** Applies up to `most` entries on each link, and passes them on. Returns how many. */
  replicate(members, most) {
    let count = 0;
    for (const [name, subscription] of this.subscriptions) {
      const slot = this.streamOf(name, members);
      if (slot)
        Object.assign(slot, { readAt: this.model.now, confirmed: Math.max(slot.confirmed, subscription.applied ?? 0) });
      const entries = slot ? members.get(subscription.upstream).wal.slice(slot.confirmed, slot.confirmed + most) : [];
      for (const entry of entries) {
        if (entry.marker !== undefined) this.marker = entry.marker;
        const isNew = entry.row !== undefined && this.filled && slot.confirmed >= subscription.copiedAt;
        if (isNew && this.rows.has(entry.row)) throw new Violation(`${this.name} was sent commit ${entry.row} twice`);
        if (isNew) this.rows.add(entry.row);
        subscription.applied = ++slot.confirmed;
        if (isNew || entry.marker !== undefined) this.wal.push({ ...entry, origin: subscription.applied });
      }
      count += entries.length;
    }
    return count;
  }

  /** As src/group/observe/database.ts would read it. */
  observe(members) {
    const isRead = (name) =>
      [...members.values()].some((one) => one.subscriptions.has(name) && one.streamOf(name, members));
    const slots = [...this.slots].map(([name, { confirmed, invalid }]) => ({
      name,
      invalid,
      failover: true,
      // Positions start above zero, which means a slot that is still being made.
      confirmed: confirmed + 1,
      current: this.wal.length + 1,
      activePid: isRead(name) ? 1 : null,
      headroom: null,
      lagSeconds: 0,
    }));
    const subscriptions = [...this.subscriptions].map(([name, { enabled }]) => ({
      name,
      enabled,
      connected: this.streamOf(name, members) !== undefined,
    }));
    return {
      version: 17,
      installed: structuredClone(this.installed),
      outdated: false,
      scope: this.label,
      slots,
      subscriptions,
      publications: [...this.publications],
      peerLinks: { slots: [], subscriptions: [], publications: [] },
    };
  }
}
