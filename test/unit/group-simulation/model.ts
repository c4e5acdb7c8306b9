// The API server, the endpoint, the members and their clients, and the checks that know every acknowledged commit.
import { annotations } from "../../../src/api/names.ts";
import { seededRandom } from "../../harness/random.ts";
import { Member, Violation } from "./member.ts";
import { LOCATIONS, Site } from "./site.ts";

export const NAMES = ["a", "b", "c", "d"];

export class Model {
  now = 1_000_000;
  members = new Map(NAMES.map((name) => [name, new Member(name, this)]));
  metadata = { namespace: "default", name: "move", uid: "1", generation: 1, annotations: {} };
  /** With a Witness, as that has it. */
  status = {};
  /** The site that holds the Witness's lease, and its request that all endpoints hold their clients. */
  steering = undefined;
  hold = undefined;
  /** The two locations do not reach each other. */
  isSplit = false;
  /** What happens to the next write of the record: it is "refused", or it lands and its answer is "lost". */
  nextWrite = undefined;
  /** By former writer, as `deposed`, after a failover that lost nothing. It may commit, and must not acknowledge. */
  outvoted = new Map();
  /** Every acknowledged commit whose loss has not been reported. */
  acknowledged = new Set();
  /** By former writer: the sequence of the record that deposed it by force. It may take writes until it has seen that. */
  deposed = new Map();
  counts = {
    commits: 0,
    joins: 0,
    partings: 0,
    planned: 0,
    aborted: 0,
    forced: 0,
    reportedLosses: 0,
    lostSlots: 0,
    superseded: 0,
    levelled: 0,
    failovers: 0,
    degradations: 0,
    closings: 0,
    rejoins: 0,
    takeOvers: 0,
  };
  trace = [];

  /** `pace` is the chance that a follower applies some changes in a tick. */
  constructor(seed, spec, pace, hasWitness) {
    this.sites = (hasWitness ? ["east", "west"] : [undefined]).map((location) => new Site(this, location));
    this.pace = pace;
    this.random = seededRandom(seed);
    this.spec = spec;
    this.members.get(spec.writer).filled = true;
  }

  get record() {
    return this.status.record;
  }

  areApart(a, b) {
    return this.isSplit && LOCATIONS[a] !== LOCATIONS[b];
  }

  log(text) {
    this.trace.push(`${this.now} ${text}`);
  }

  edit(changes) {
    this.spec = { ...this.spec, ...changes };
    this.metadata.generation += 1;
  }

  writeStatus(changes) {
    const before = this.record;
    this.status = JSON.parse(JSON.stringify({ ...this.status, ...changes }));
    if (before && before.writer !== this.record.writer) this.#checkPromotion(before);
    if (changes.conditions?.some(({ type, status }) => type === "FailoverReady" && status === "True"))
      this.#checkPromise();
  }

  /** Replication goes a little further, and clients try the endpoint, and any member by its own address. */
  tick() {
    for (const member of this.members.values()) if (this.random() < this.pace) member.replicate(this.members, 3);
    for (const { endpoint, isDown } of this.sites)
      if (this.random() < 0.2 && !endpoint.paused && !isDown) this.#commitOn(this.members.get(endpoint.member));
    const direct = this.members.get(NAMES[Math.floor(this.random() * NAMES.length)]);
    if (this.random() < 0.3 && direct.installed) this.#commitOn(direct);
    for (const member of this.members.values()) {
      if (member.state === "down") member.waiting = [];
      // An agent takes a moment.
      if (this.random() < 0.3) member.scope = member.givenScope;
      for (const row of member.release()) this.#acknowledge(member, row);
    }
    this.#checkFences();
  }

  drain() {
    while ([...this.members.values()].some((member) => member.replicate(this.members, Infinity) > 0));
  }

  missingOn(name) {
    const { rows } = this.members.get(name);
    return [...this.acknowledged].filter((row) => !rows.has(row));
  }

  #commitOn(member) {
    if (!member || member.state === "down" || member.installed?.fenced) return;
    // A pool has only so many sessions.
    if (member.waiting.length < 5) member.commit(++this.counts.commits);
  }

  #acknowledge(member, row) {
    // The report of a forced promotion says that the old writer may still take writes.
    if (this.deposed.has(member.name)) return;
    if (
      member.name !== this.record.writer &&
      !(this.outvoted.has(member.name) && this.members.get(this.record.writer).rows.has(row))
    )
      throw new Violation(`${member.name} acknowledged a commit, and is not the writer`);
    this.acknowledged.add(row);
  }

  #checkFences() {
    for (const former of [this.deposed, this.outvoted])
      for (const [name, sequence] of former) {
        const { installed } = this.members.get(name);
        if (installed?.fenced && installed.sequence >= sequence) former.delete(name);
      }
    const unfenced = NAMES.filter(
      (name) => this.members.get(name).isUnfenced && !this.deposed.has(name) && !this.outvoted.has(name),
    );
    if (unfenced.length > 1) throw new Violation(`two members are unfenced: ${unfenced.join(" and ")}`);
  }

  /** The condition says that the writer's location could be lost. */
  #checkPromise() {
    const elsewhere = NAMES.filter((name) => LOCATIONS[name] !== LOCATIONS[this.record.writer]);
    const alone = [...this.acknowledged].find((row) => !elsewhere.some((name) => this.members.get(name).rows.has(row)));
    if (alone) throw new Violation(`FailoverReady is True, and commit ${alone} is in one location only`);
  }

  #checkPromotion({ writer: from, scope }) {
    const { writer, sequence, term, forcedTerm } = this.record;
    const missing = this.missingOn(writer);
    const { to, dataLoss, result } = this.status.lastPromotion ?? {};
    const isReported = to === writer && result === "Succeeded" && dataLoss === "Possible";
    if (missing.length > 0 && !isReported)
      throw new Violation(`an acknowledged commit was lost unreported: ${writer} lacks ${missing[0]}`);
    if (isReported && scope && !(annotations.acceptDataLoss in this.metadata.annotations))
      throw new Violation("a failover that may lose commits needed no person");
    for (const row of missing) this.acknowledged.delete(row);
    if (isReported) this.deposed.set(from, sequence);
    else if (forcedTerm === term) this.outvoted.set(from, sequence);
    this.counts[isReported ? "forced" : forcedTerm === term ? "failovers" : "planned"] += 1;
    this.counts.reportedLosses += missing.length;
  }
}
