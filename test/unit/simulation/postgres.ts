// A model of what failover relies on in Postgres: WAL, streaming through slots, and synchronous commit.
// WAL is a list of unique numbers, and a position is a length.
import { stretch } from "../../../src/api/timing.ts";

export class ModelPostgres {
  slots = [];
  /** By application name, on the upstream. */
  senders = new Map();
  waiting = [];
  receiving = false;
  confirmedByOtherMember = 0;

  constructor(node, role, replication, opensAt) {
    Object.assign(this, { node, role, replication, opensAt });
  }

  get wal() {
    return this.node.volume.wal;
  }

  get isOpen() {
    return this.node.net.now >= this.opensAt;
  }

  write() {
    this.wal.push(++this.node.model.records);
  }

  tick() {
    if (!this.isOpen) return;
    if (this.role === "primary") this.#serve();
    else if (this.promoteAt <= this.node.net.now) {
      this.role = "primary";
      this.write();
    } else this.#receive();
  }

  #serve() {
    const { net, model } = this.node;
    if (net.chance(0.3)) {
      this.write();
      this.waiting.push(this.wal.length);
    }
    const { members, acks } = this.replication.sync ?? { members: [], acks: 1 };
    const { scope } = this.replication;
    this.#feedOtherMember();
    const flushed = (position) =>
      scope
        ? this.confirmedByOtherMember >= position
        : members.filter((name) => this.senders.get(name)?.flushLsn >= position).length >= acks;
    while (this.waiting.length > 0 && flushed(this.waiting[0])) model.acknowledge(this.node, this.waiting.shift());
  }

  /** Through a failover slot, whose sender waits for every standby in synchronized_standby_slots. */
  #feedOtherMember() {
    const { net, model } = this.node;
    if (!model.otherMember?.isUp || !net.open(this.node.name, "api") || net.chance(0.5)) return;
    const flushedIn = (slot) => [...this.senders.values()].find(({ id }) => slot.includes(id))?.flushLsn ?? 0;
    const upTo = Math.min(this.wal.length, ...(this.replication.standbySlots ?? []).map(flushedIn));
    for (const value of this.wal.slice(this.confirmedByOtherMember, upTo)) model.otherMember.holds.add(value);
    this.confirmedByOtherMember = Math.max(this.confirmedByOtherMember, upTo);
  }

  #receive() {
    const { net, model, name } = this.node;
    const { upstream } = this.replication;
    const source = upstream && model.nodeAt(upstream.address)?.postgres;
    const linked = source && net.open(name, source.node.name) && net.open(source.node.name, name);
    this.receiving = Boolean(linked && source.isOpen && source.slots.includes(upstream.slot));
    if (!this.receiving) return;

    // Postgres cannot always tell, since two histories can have the same timeline number.
    if (this.wal.length > source.wal.length || this.wal.at(-1) !== source.wal[this.wal.length - 1]) {
      model.violate(`${name} streams from ${source.node.name}, whose WAL does not continue its own`);
    }
    // A stalled primary keeps the connection and sends nothing.
    if (source.node.ranAt === this.sourceRanAt) return;
    this.sourceRanAt = source.node.ranAt;
    this.heardAt = net.now;
    const { applicationName } = upstream;
    const position = { flushLsn: this.wal.length, replayLsn: this.wal.length };
    source.senders.set(applicationName, { id: applicationName.slice(-8), ...position, at: net.now });
    if (net.chance(this.node.pace)) this.wal.push(...source.wal.slice(this.wal.length));
  }

  sample() {
    const { now } = this.node.net;
    if (!this.isOpen) return undefined;
    const { slots, receiving } = this;
    if (this.role === "standby") {
      const heardAgoMs = this.heardAt === undefined ? undefined : now - this.heardAt;
      return {
        role: "standby",
        slots,
        logicalSlots: [],
        replayLsn: this.wal.length,
        receiving,
        heardAgoMs,
        replay: "waiting",
      };
    }
    const standbys = [...this.senders.values()]
      .filter(({ at }) => now - at < stretch(2000, this.node.model.afterMs))
      .map((sender) => ({ ...sender, streaming: true, replyTime: String(sender.at) }));
    return { role: "primary", slots, logicalSlots: [], lsn: this.wal.length, oldestLsn: 0, standbys };
  }
}
