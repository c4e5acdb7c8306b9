// What users, servers and operators do to a group with one writer, and what must hold afterwards.
import fc from "fast-check";
import { servedLinks } from "../../../src/group/plan/pruning.ts";
import { annotations } from "../../../src/api/names.ts";
import { Violation } from "./member.ts";
import { Model, NAMES } from "./model.ts";
import { Operator } from "./operator.ts";
import { LOCATIONS } from "./site.ts";

const STEP_MS = 5;
const IDLE_STEP_MS = 200;
const SETTLE_MS = 300_000;

const listed = (name, more = {}) => ({
  name,
  secretRef: { name },
  location: LOCATIONS[name],
  overwrite: true,
  ...more,
});
const pick = (list, n) => list[n % list.length];

class Simulation {
  #started = 0;
  #requests = 0;

  constructor({ seed, failover, pace = 0.3, commitScope, hasWitness }) {
    const spec = {
      writer: "a",
      members: ["a", "b", "c"].map((name) => listed(name)),
      failover: { enabled: failover, after: "5s" },
      commitScope,
    };
    this.model = new Model(seed, spec, pace, hasWitness);
    this.operators = [];
    for (const site of this.model.sites) this.startOperator(site);
  }

  get leader() {
    return this.operators.findLast(({ site }) => site.steers) ?? this.operators.at(-1);
  }

  startOperator(site) {
    this.operators.push(new Operator(site, `${site.location ?? "operator"}-${++this.#started}`));
  }

  /** Does something to the operator that steers, and starts another at its site. */
  replaceLeader(harm) {
    const { leader } = this;
    harm(leader);
    this.startOperator(leader.site);
  }

  edit(changes) {
    this.model.edit(changes);
    for (const operator of this.operators) operator.wake();
  }

  request(annotate) {
    Object.assign(this.model.metadata.annotations, annotate(String(++this.#requests)));
    for (const operator of this.operators) operator.wake();
  }

  tick() {
    const { model } = this;
    const woken = model.sites.filter((site) => site.tick());
    const running = this.operators.filter(({ site }) => !site.isDown);
    for (const operator of running) if (woken.includes(operator.site) && model.random() < 0.1) operator.wake();
    const awake = running.filter(({ isAwake }) => isAwake);
    model.now += awake.length > 0 ? STEP_MS : IDLE_STEP_MS;
    awake[Math.floor(model.random() * awake.length)]?.advance();
    for (const operator of running) operator.advanceTasks();
    this.operators = this.operators.filter(({ hasEnded }) => !hasEnded);
    model.tick();
  }

  run(ticks) {
    for (let tick = 0; tick < ticks; tick++) this.tick();
  }

  runUntil(isDone, mostMs) {
    const deadline = this.model.now + mostMs;
    while (!isDone() && this.model.now < deadline) this.tick();
    return isDone();
  }

  get isSettled() {
    const { status, metadata } = this.model;
    const reasons = status.conditions?.map(({ reason }) => reason) ?? [];
    return (
      status.observedGeneration === metadata.generation &&
      reasons.includes("Replicating") &&
      reasons.includes("Settled")
    );
  }
}

const others = ({ model }) =>
  model.spec.members.filter(({ name }) => name !== model.record.writer).map(({ name }) => name);

/** The spec must always name its writer, and each upstream. */
const isNeeded = ({ spec }, name) => spec.writer === name || spec.members.some(({ upstream }) => upstream === name);

function promote(simulation, n) {
  const writer = pick(others(simulation), n);
  if (!writer) return;
  simulation.edit({ writer });
  simulation.request((id) => ({ [annotations.promoteId]: id }));
}

function resync(simulation, name) {
  simulation.request((id) => ({ [annotations.action]: JSON.stringify({ id, verb: "resync", name }) }));
}

/** Each takes the simulation and a number that chooses among its possibilities. */
const FAULTS = {
  killOperator: (simulation) =>
    simulation.replaceLeader((leader) => simulation.operators.splice(simulation.operators.indexOf(leader), 1)),
  stopOperator: (simulation) => simulation.replaceLeader((leader) => (leader.stepsLeft = 0)),
  overlapOperators: (simulation, n) => simulation.replaceLeader((leader) => (leader.stepsLeft = 10 * n)),
  freezeOperator: (simulation, n) =>
    simulation.replaceLeader((leader) => {
      leader.freeze(100 * n);
      leader.stepsLeft = 1 + (n % 30);
    }),
  loseMember: ({ model }, n) => (model.members.get(pick(NAMES, n)).state = pick(["down", "hidden", "cut off"], n)),
  loseWriter: ({ model }, n) => (model.members.get(model.record.writer).state = pick(["down", "cut off", "hidden"], n)),
  loseSlot({ model }, n) {
    const { slots } = model.members.get(model.record.writer);
    const name = pick([...slots.keys()], n);
    if (name && n % 2 === 0) slots.delete(name);
    else if (name) slots.get(name).invalid = true;
  },
  failWrite: ({ model }, n) => (model.nextWrite = pick(["refused", "lost"], n)),
};

const EVENTS = {
  ...FAULTS,
  promote,
  heal({ model }) {
    model.members.forEach((member) => (member.state = "up"));
    model.isSplit = false;
    for (const site of model.sites) Object.assign(site, { isDown: false, reachesWitness: true });
  },
  join(simulation, n) {
    const { members } = simulation.model.spec;
    const name = pick(
      NAMES.filter((one) => !members.some((member) => member.name === one)),
      n,
    );
    if (name) simulation.edit({ members: [...members, listed(name, { onSlotLost: pick(["Stop", "Resync"], n) })] });
  },
  part(simulation, n) {
    const { model } = simulation;
    const { name } = pick(model.spec.members, n);
    if (!isNeeded(model, name) && model.spec.members.length > 2)
      simulation.edit({ members: model.spec.members.filter((member) => member.name !== name) });
  },
  cascade(simulation, n) {
    const { members } = simulation.model.spec;
    const direct = members.map((member) => ({ ...member, upstream: undefined }));
    const follower = pick(direct, n);
    if (!members.some(({ upstream }) => upstream)) follower.upstream = pick(direct, n + 1).name;
    simulation.edit({ members: direct });
  },
  resync: (simulation, n) => resync(simulation, pick(others(simulation), n)),
  force(simulation, n) {
    FAULTS.loseWriter(simulation, n);
    simulation.request((id) => ({ [annotations.promoteId]: id, [annotations.acceptDataLoss]: "*" }));
  },
  /** A promotion is over in some fifty steps, which faults at random times would seldom hit. */
  interruptPromotion(simulation, n, { fault, after }) {
    promote(simulation, n);
    simulation.runUntil(() => simulation.model.record.promoting !== undefined, 5000);
    simulation.run(after);
    FAULTS[fault](simulation, n);
  },
};

const writersLocation = ({ model }) => LOCATIONS[model.record.writer];

/** A site that was down goes on where it was, which is harder on the others than if it had started afresh. */
function loseRegion({ model }, location) {
  for (const [name, member] of model.members) if (LOCATIONS[name] === location) member.state = "down";
  for (const site of model.sites) if (site.location === location) site.isDown = true;
}

function cutOff({ model }, location) {
  model.isSplit = true;
  for (const site of model.sites) if (site.location === location) site.reachesWitness = false;
}

const REGION_FAULTS = {
  loseWritersRegion: (simulation) => loseRegion(simulation, writersLocation(simulation)),
  loseOtherRegion: (simulation) => loseRegion(simulation, writersLocation(simulation) === "east" ? "west" : "east"),
  cutOffWritersRegion: (simulation) => cutOff(simulation, writersLocation(simulation)),
  splitRegions: ({ model }) => (model.isSplit = true),
  loseWitness({ model }, n) {
    for (const site of pick([model.sites, model.sites.slice(1), model.sites.slice(0, 1)], n))
      site.reachesWitness = !site.location;
  },
};

const SCOPES = ["2s", "4s", undefined].flatMap((degradeAfter) => [
  { copies: 1, in: "OtherLocation", degradeAfter },
  { copies: 1, in: "Any", degradeAfter },
  { copies: 2, in: "Any", degradeAfter },
]);

const REGION_EVENTS = {
  ...REGION_FAULTS,
  changeScope: (simulation, n) => simulation.edit({ commitScope: pick([...SCOPES, undefined], n) }),
  recover(simulation) {
    EVENTS.heal(simulation);
    simulation.runUntil(() => simulation.isSettled, 30_000);
  },
  /** A failover is over in some twenty steps. The writer is back for the operator that comes in between. */
  interruptFailover(simulation, n, { fault, after }) {
    REGION_EVENTS.recover(simulation);
    pick([REGION_FAULTS.cutOffWritersRegion, FAULTS.loseWriter], n)(simulation, n);
    simulation.runUntil(() => simulation.model.record.promoting !== undefined, 10_000);
    simulation.run(after % 20);
    FAULTS[fault](simulation, n);
    if (n % 3 > 0) EVENTS.heal(simulation);
  },
};

const WEIGHTS = { interruptPromotion: 6, promote: 2, heal: 4, join: 2, part: 2, force: 2 };

const REGION_WEIGHTS = {
  recover: 10,
  loseSlot: 3,
  interruptFailover: 6,
  loseWritersRegion: 3,
  cutOffWritersRegion: 3,
  splitRegions: 2,
  loseOtherRegion: 2,
};

const eventOf = (events, weights, mostTicks) =>
  fc.record({
    kind: fc.constantFrom(...Object.keys(events).flatMap((kind) => Array(weights[kind] ?? 1).fill(kind))),
    n: fc.nat(200),
    fault: fc.constantFrom(...Object.keys(FAULTS)),
    after: fc.nat(55),
    /** How long the simulation runs afterwards. */
    ticks: fc.nat(mostTicks),
  });

export const scenarios = fc.noBias(
  fc.record({
    seed: fc.nat(),
    failover: fc.boolean(),
    pace: fc.constantFrom(0.3, 0.12),
    events: fc.array(eventOf(EVENTS, WEIGHTS, 600), { minLength: 1, maxLength: 16, size: "max" }),
  }),
);

/** Under a commit scope, mostly with a Witness and an operator in each location. */
export const regionScenarios = fc.noBias(
  fc.record({
    seed: fc.nat(),
    failover: fc.constant(true),
    hasWitness: fc.constantFrom(true, true, false),
    commitScope: fc.constantFrom(...SCOPES),
    events: fc.array(eventOf({ ...EVENTS, ...REGION_EVENTS }, REGION_WEIGHTS, 1200), {
      minLength: 1,
      maxLength: 16,
      size: "max",
    }),
  }),
);

/** What a person would do once the faults are over: accept a failover, and copy again whoever asks for that. */
function recover(simulation) {
  const { model } = simulation;
  const { spec, record, status } = model;
  const stranded = status.members?.find(({ state }) => ["SlotLost", "Diverged", "Detached"].includes(state));
  const isListed = spec.members.some(({ name }) => name === record.writer);
  if (!isListed) simulation.edit({ members: [...spec.members, listed(record.writer)] });
  else if (spec.writer !== record.writer || spec.members.some(({ upstream }) => upstream))
    simulation.edit({
      writer: record.writer,
      members: spec.members.map((member) => ({ ...member, upstream: undefined })),
    });
  else if (stranded) resync(simulation, stranded.name);
  else if (spec.commitScope && spec.members.length < NAMES.length) EVENTS.join(simulation, 0);
}

function checkOutcome(simulation) {
  const { model } = simulation;
  EVENTS.heal(simulation);
  model.nextWrite = undefined;
  simulation.runUntil(() => simulation.operators.length === model.sites.length, SETTLE_MS);
  // The status may be from before the last fault.
  model.edit({});
  const deadline = model.now + SETTLE_MS;
  while (!simulation.runUntil(() => simulation.isSettled, 4000)) {
    if (model.now > deadline)
      throw new Violation(`the group did not settle: ${JSON.stringify(model.status.conditions)}`);
    recover(simulation);
  }

  model.drain();
  const writer = model.members.get(model.record.writer);
  const [missing] = model.missingOn(writer.name);
  if (missing) throw new Violation(`an acknowledged commit was lost unreported: ${writer.name} lacks ${missing}`);
  const isRouted = () => model.sites.every(({ endpoint }) => !endpoint.paused && endpoint.member === writer.name);
  if (!simulation.runUntil(isRouted, model.sites.length > 1 ? 5000 : 0))
    throw new Violation("the group is Ready, and its endpoint does not reach the writer");
  model.drain();
  for (const { name } of model.spec.members) {
    const { rows, slots } = model.members.get(name);
    if (rows.size !== writer.rows.size || [...rows].some((row) => !writer.rows.has(row)))
      throw new Violation(`${name} is shown as Streaming, and its rows are not the writer's`);
    if (slots.size > servedLinks(model.record, name).length)
      throw new Violation(`${name} keeps a slot that nobody reads`);
  }
}

/** Throws if a check fails. Returns how much happened. */
export function play(scenario) {
  const simulation = new Simulation(scenario);
  const { model } = simulation;
  try {
    if (!simulation.runUntil(() => simulation.isSettled, SETTLE_MS)) throw new Violation("the group did not form");
    for (const one of scenario.events) {
      model.log(`EVENT ${JSON.stringify(one)}`);
      (EVENTS[one.kind] ?? REGION_EVENTS[one.kind])(simulation, one.n, one);
      simulation.run(one.ticks);
    }
    checkOutcome(simulation);
  } catch (error) {
    error.message += `\n${model.trace.slice(-Number(process.env.SIMULATION_TRACE ?? 60)).join("\n")}`;
    throw error;
  }
  return model.counts;
}
