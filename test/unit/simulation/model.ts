// The API server, the StatefulSet, and the checker that knows every acknowledged commit.
import { scopeLabelOf } from "../../../src/api/commit-scope.ts";
import { withScope } from "../../../src/cluster/failover/plan/scope.ts";
import { podNames } from "../../../src/api/names.ts";
import { nameOf } from "../../../src/api/record.ts";
import { replicasFor } from "../../../src/cluster/manifests/stateful-set.ts";
import { Network } from "./network.ts";
import { Node } from "./node.ts";
import { Operator } from "./operator.ts";

export const MOST_INSTANCES = 5;

export class Model {
  records = 0;
  /** By member id, lost ones included. */
  volumes = new Map();
  acked = [];
  /** The latest promotion is checked once its primary acknowledges a commit. */
  #isCheckPending = false;
  /** The pod that has priority 0 or is fenced. */
  barred;
  generation = 1;
  story = [];
  counts = { promotions: 0, reportedLosses: 0, feeds: 0, selfFences: 0, restores: 0 };
  #version = 0;
  #addresses = 0;
  #replicas = 0;
  #stored;

  constructor({ seed, instances, durability, afterMs = 3000, oldAgents = [], zones = [], acrossZones = false }) {
    Object.assign(this, { net: new Network(seed), instances, durability, afterMs, acrossZones });
    this.nodes = podNames("shop", MOST_INSTANCES).map((name, n) => new Node(this, name, oldAgents.includes(n)));
    for (const [n, zone] of zones.entries()) this.nodes[n].zone = zone;
    this.operators = ["operator-0", "operator-1"].map((name) => new Operator(this, name));
  }

  /** What the API server holds. */
  get record() {
    return this.#stored;
  }

  nodeAt(address) {
    return this.nodes.find((node) => node.exists && node.powered && node.address === address);
  }

  log(text) {
    this.story.push(`${(this.net.now / 1000).toFixed(2)} ${text}`);
  }

  violate(text) {
    throw new Error(`${text}\n${this.story.slice(-40).join("\n")}`);
  }

  snapshot() {
    const { instances, durability, request, afterMs } = this;
    const names = podNames("shop", instances);
    const { name, fenced } = names.includes(this.barred?.name) ? this.barred : {};
    const members = fenced ? { [name]: { fenced } } : undefined;
    const bars = { priorities: name ? { [name]: 0 } : {}, outside: fenced ? [name] : [] };
    return {
      config: { source: "uid", generation: this.generation, failoverAfterMs: afterMs, members },
      at: this.net.now + this.#version / 1e6,
      version: this.#version,
      record: this.#stored,
      request,
      policy: {
        names,
        durability,
        enabled: true,
        afterMs,
        maxLagBytes: 10_000,
        pooled: true,
        acrossZones: this.acrossZones,
        ...bars,
      },
      pods: this.nodes
        .filter((node) => node.exists && !node.unlisted)
        .map(({ name, address, zone, member }) => ({
          name,
          address,
          zone,
          terminating: member?.leavingAt !== undefined,
        })),
    };
  }

  loseRecord() {
    this.#stored = undefined;
    this.#version += 1;
  }

  swap(version, { record, reason, message }) {
    if (version !== this.#version) return this.snapshot();
    this.#version += 1;
    this.#stored = this.latest = record;
    this.log(`${record.term}.${record.sequence} ${reason}: ${message}`);
    if (reason === "FeedStarted") this.counts.feeds += 1;
    if (reason.startsWith("Promoted")) {
      this.counts.promotions += 1;
      // No operator can know of a restore since the member's last report. That member must then never take a write.
      const { restoredAt = -Infinity } =
        this.nodes.find(({ volume }) => volume === this.volumes.get(record.primary)) ?? {};
      this.#isCheckPending = this.net.now - restoredAt < 500;
      if (!this.#isCheckPending) this.#checkPromotion(record);
    }
    return this.snapshot();
  }

  #checkPromotion(record) {
    const { wal } = this.volumes.get(record.primary);
    const kept = this.acked.filter(({ position, value }) => wal[position - 1] === value);
    if (kept.length === this.acked.length) return;
    // When every volume that is left is a restored one, no choice could keep the later commits.
    const survives = this.nodes.some(
      ({ volume: { stored, wal: held } }) =>
        stored.data === "ready" && this.acked.every(({ position, value }) => held[position - 1] === value),
    );
    const isBeyondSaving = record.accepted !== undefined && !survives;
    if (isBeyondSaving && record.lastPromotion.dataLoss === "Possible") {
      this.acked = kept;
      return;
    }
    if (!record.async || record.lastPromotion.dataLoss !== "Possible") {
      this.violate(`an acknowledged commit was lost: ${nameOf(record, record.primary)} lacks it`);
    }
    this.counts.reportedLosses += 1;
    this.acked = kept;
  }

  /** Whatever the checks at each promotion have let pass, the primary of a healthy cluster holds every commit. */
  checkAcknowledged() {
    const { wal } = this.volumes.get(this.latest.primary);
    if (this.acked.some(({ position, value }) => wal[position - 1] !== value))
      this.violate(`an acknowledged commit was lost: ${nameOf(this.latest, this.latest.primary)} lacks it in the end`);
  }

  acknowledge(node, position) {
    if (this.#isCheckPending && node.volume === this.volumes.get(this.latest.primary)) {
      this.#isCheckPending = false;
      this.#checkPromotion(this.latest);
    }
    const value = node.volume.wal[position - 1];
    // A deposed primary that wakes from a stall may still acknowledge what its successor holds.
    if (this.volumes.get(this.latest.primary).wal[position - 1] !== value) {
      // The limit that the docs state: under Async only its own agent stops a primary.
      const stalled = node.agentFrozen || node.justWoke;
      if (stalled && node.postgres.replication.sync.acks === 0 && node.member.stored.record.async) return;
      this.violate(`an acknowledged commit was lost: ${node.name} acknowledged it after its successor was chosen`);
    }
    if (this.otherMember?.isAwaited && !this.otherMember.holds.has(value))
      this.violate(`a commit was acknowledged outside the scope: ${node.name} did not wait for the other member`);
    this.acked.push({ position, value });
  }

  /** As a group's controller would. It relies on the scope once a primary shows it, and until just before it ends it. */
  #steerScope() {
    const { otherMember, record } = this;
    if (!otherMember || !record || this.net.chance(0.8)) return;
    const copies = Number(otherMember.isWanted);
    const { epoch } = otherMember;
    const scope = { group: "move", holder: "east", sequence: epoch, epoch, links: ["link"], copies };
    const next = withScope({ record, pods: [] }, scope);
    if (next) this.swap(this.#version, { record: next, reason: "Scope", message: `${copies} in epoch ${epoch}` });
    const { postgres } = this.nodes.find(({ volume }) => volume === this.volumes.get(record.primary)) ?? {};
    const isShown = scopeLabelOf(postgres?.replication.scope?.standbyNames ?? "")?.epoch === epoch;
    if (copies > 0 && isShown && postgres.role === "primary" && record.phase.kind === "leading")
      otherMember.isAwaited = true;
  }

  tick() {
    this.#steerScope();
    this.net.tick();
    this.#replicas = replicasFor(this.instances, this.#stored, this.#replicas);
    this.nodes.forEach((node, ordinal) => {
      if (ordinal >= this.#replicas && node.member) node.member.leavingAt ??= this.net.now;
      if (ordinal >= this.#replicas && !node.member) node.exists = false;
      if (ordinal < this.#replicas && !node.exists && this.net.chance(0.1)) {
        Object.assign(node, { exists: true, address: `address-${++this.#addresses}` });
      }
      node.tick();
    });
    for (const operator of this.operators) operator.tick();
  }

  run(ms, done = () => false) {
    const end = this.net.now + ms;
    while (this.net.now < end && !done()) this.tick();
    return done();
  }
}
