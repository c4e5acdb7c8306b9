import fc from "fast-check";
import { revocationsNeeded, sameQuorum } from "../../../src/api/quorum.ts";
import { Operator } from "./operator.ts";
import { MOST_INSTANCES, Model } from "./model.ts";

const parties = (model) => [...model.nodes, ...model.operators, { name: "api" }].map(({ name }) => name);

const AFTER_MS = [3000, 2000, 7000, 15_000];

const faults = {
  crashPostgres: (_, node) => node.stopPostgres("a crash"),
  restartNode: (_, node) => node.halt(),
  stopNode(_, node) {
    node.halt();
    node.powered = false;
  },
  startNodes: (model) => model.nodes.forEach((node) => (node.powered = true)),
  deletePod: (model, node) => node.member && (node.member.leavingAt ??= model.net.now),
  bar(model, node, n) {
    model.barred = { name: node.name, fenced: n % 4 === 0 };
    model.generation += 1;
  },
  loseVolume: (_, node) => node.replaceVolume(),
  takeSnapshots: (model) => model.nodes.forEach((node) => node.takeSnapshot()),
  restoreSnapshot: (_, node) => node.restoreSnapshot(),
  freezeAgent: (_, node) => (node.agentFrozen = node.member !== undefined),
  isolate(model, node) {
    for (const other of parties(model)) model.net.cuts.add(`${node.name}>${other}`).add(`${other}>${node.name}`);
  },
  /** Its pod is deleted by force while its node is cut off, so it fails over at once and its processes run on. */
  forceDeletePod(model, node) {
    faults.isolate(model, node);
    node.unlisted = true;
  },
  deafen(model, node) {
    for (const other of parties(model)) model.net.deaf.add(`${other}>${node.name}`);
  },
  cutFromMembers(model, node) {
    for (const { name } of model.nodes) model.net.cuts.add(`${node.name}>${name}`).add(`${name}>${node.name}`);
  },
  cutOneWay(model, node, n) {
    const other = parties(model)[n % parties(model).length];
    model.net.cuts.add(n % 2 ? `${node.name}>${other}` : `${other}>${node.name}`);
  },
  cutOperatorFromApi: (model, _, n) => model.net.cuts.add(`api>operator-${n % 2}`),
  heal(model) {
    model.net.cuts.clear();
    model.net.deaf.clear();
    for (const node of model.nodes) Object.assign(node, { agentFrozen: false, stallMs: 0, unlisted: false });
    for (const operator of model.operators) operator.paused = false;
  },
  delayMessages: (model, _, n) => (model.net.slowMs = [0, 300, 2000, 12_000][n % 4]),
  pauseOperator: (model, _, n) => (model.operators[n % 2].paused = true),
  restartOperator(model, _, n) {
    model.operators[n % 2] = new Operator(model, `operator-${n % 2}`);
  },
  rollBackOperators(model) {
    model.operators = model.operators.map(({ name }) => new Operator(model, name, true));
  },
  upgradeAgent(_, node) {
    node.halt();
    node.old = false;
  },
  slowNode: (_, node, n) => (node.stallMs = [300, 1500, 4000, 12_000][n % 4]),
  changeAfter(model, _, n) {
    model.afterMs = AFTER_MS[n % AFTER_MS.length];
    model.generation += 1;
  },
  loseRecord: (model) => model.loseRecord(),
  scale: (model, _, n) => (model.instances = 2 + (n % (MOST_INSTANCES - 1))),
  switchover: (model, _, n) => (model.request = { key: `${model.net.now}`, target: `shop-${n % model.instances}` }),
  changeDurability: (model, _, n) => (model.durability = ["Quorum", "QuorumIfAvailable", "Async"][n % 3]),
};

/** For a cluster that is the writer of a group with a commit scope. */
const scopeFaults = {
  toggleScope: ({ otherMember }) =>
    Object.assign(otherMember, { isWanted: !otherMember.isWanted, isAwaited: false, epoch: otherMember.epoch + 1 }),
  toggleOtherMember: ({ otherMember }) => (otherMember.isUp = !otherMember.isUp),
};

const common = [
  "crashPostgres",
  "isolate",
  "stopNode",
  "heal",
  "heal",
  "startNodes",
  "startNodes",
  "switchover",
  "bar",
  "changeAfter",
  "restoreSnapshot",
];

export const scenarios = (durability, { without = [], also = [] } = {}) =>
  fc.record({
    seed: fc.integer(),
    instances: fc.constantFrom(3, 3, 2, 4, 5),
    durability: fc.constant(durability),
    afterMs: fc.constantFrom(3000, ...AFTER_MS),
    oldAgents: fc.oneof(fc.constant([]), fc.subarray([0, 1, 2, 3, 4])),
    faults: fc.array(
      fc.record({
        kind: fc.constantFrom(
          ...[...Object.keys(faults), ...common, ...also].filter((kind) => !without.includes(kind)),
        ),
        onPrimary: fc.boolean(),
        n: fc.nat(119),
        thenMs: fc.constantFrom(0, 100, 250, 400, 700, 1500, 3300, 3600, 4500, 11_000, 24_000),
      }),
      { maxLength: 24, size: "max" },
    ),
  });

/** A cluster takes no scope while it has an agent of an earlier release. */
export const scopedScenarios = (durability) =>
  scenarios(durability, { without: ["changeDurability"], also: Object.keys(scopeFaults) }).map((scenario) => ({
    ...scenario,
    oldAgents: [],
    scoped: true,
  }));

export function isHealthy(model) {
  const { record, instances } = model;
  const present = model.nodes.filter((node) => node.exists);
  const activities = present.map((node) => node.member && node.report().activity);
  return (
    record?.phase.kind === "leading" &&
    sameQuorum(record.quorum, record.sync) &&
    record.quorum.members.length === instances - 1 &&
    record.quorum.acks === (model.durability === "Async" ? 0 : Math.floor(instances / 2)) &&
    present.length === instances &&
    present.every((node) => node.member?.stored.record?.term === record.term) &&
    activities.filter((activity) => activity === "Serving").length === 1 &&
    activities.filter((activity) => activity === "Streaming").length === instances - 1
  );
}

/** So much is gone that any choice could lose a commit, or an unbounded number under Async. */
function needsAPerson(model) {
  const { record, nodes, operators } = model;
  const holds = (id) =>
    nodes.some(({ volume: { stored } }) => stored.id === id && stored.data === "ready" && !stored.restored);
  if (!record) {
    const gone = model.latest.members.some(
      ({ id }) => !nodes.some(({ exists, volume }) => exists && volume.stored.id === id && !volume.stored.restored),
    );
    return (gone || model.volumes.size > MOST_INSTANCES) && operators.every(({ plan }) => plan.reason === "RecordLost");
  }
  if (holds(record.primary)) return false;
  const tooFew = record.quorum.members.filter(holds).length < revocationsNeeded(record.quorum, record.async);
  const reasons = [tooFew ? "QuorumMissing" : "LagTooLarge"];
  // The choice between a snapshot and a member that was outside the quorum.
  if (tooFew && record.members.some(({ id }) => holds(id))) reasons.push("Restored");
  return operators.every(({ plan }) => reasons.includes(plan.reason) && plan.message.includes("--force"));
}

/** Throws if an invariant is broken, or if the cluster does not recover once the faults have stopped. */
export function play(scenario) {
  const model = new Model(scenario);
  if (!model.run(30_000, () => isHealthy(model))) model.violate("the cluster did not start");
  faults.takeSnapshots(model);
  if (scenario.scoped) model.otherMember = { isUp: true, isWanted: true, epoch: 1, holds: new Set() };

  for (const { kind, onPrimary, n, thenMs } of scenario.faults) {
    const primary = model.nodes.find(({ volume }) => volume.stored.id === model.latest.primary);
    const node = (onPrimary && primary) || model.nodes[n % model.instances];
    model.log(`-- ${kind} ${node.name} ${n}`);
    (faults[kind] ?? scopeFaults[kind])(model, node, n);
    model.run(thenMs);
  }

  model.log("-- the faults stop");
  if (model.otherMember) model.otherMember.isUp = true;
  faults.heal(model);
  faults.startNodes(model);
  model.operators = model.operators.map((one) => (one.old ? new Operator(model, one.name) : one));
  // With a quorum of the others, priority 0 must not stand in the way. A fence lasts until it is lifted.
  if (model.barred?.fenced || model.instances < 3 || model.volumes.size > MOST_INSTANCES) model.barred = undefined;
  model.generation += 1;
  // Long enough for every delayed message to arrive and do its harm.
  const slowMs = model.net.slowMs;
  model.net.slowMs = 0;
  model.run(slowMs + 1000);
  // Only a person can choose between a barred member and the commits that it alone holds.
  if (model.operators.some(({ plan }) => plan?.reason === "NoCandidate")) model.barred = undefined;
  const recovered = () => {
    const before = model.acked.length;
    return isHealthy(model) && model.run(3000, () => model.acked.length > before + 3);
  };
  let healthy = false;
  for (let round = 0; round < 60 + model.afterMs / 250 && !healthy; round++) healthy = (model.run(1000), recovered());
  if (!healthy && !needsAPerson(model)) {
    const members = model.nodes.map(
      (node) => node.member && `${node.name} ${node.report().activity} ${node.volume.stored.data}`,
    );
    model.violate(`the cluster did not recover: ${JSON.stringify([model.operators[0].plan, members, model.record])}`);
  }
  if (healthy) model.checkAcknowledged();
  return { ...model.counts, recovered: healthy ? 1 : 0, commits: model.acked.length };
}
