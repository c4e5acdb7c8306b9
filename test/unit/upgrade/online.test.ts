// The planner of an online upgrade, against a model in which anything may be slow or broken, the user may change their mind,
// a cutover may be cut short, and any write of the record may be lost. The cutover's own steps are tested on real servers.
import fc from "fast-check";
import { expect, test } from "vitest";
import { hasEnded, isReversible, stopsMembers, underWay } from "../../../src/api/upgrade-record.ts";
import { changed } from "../../../src/upgrade/plan/facts.ts";
import { planOnline } from "../../../src/upgrade/plan/online.ts";
import { planCommon } from "../../../src/upgrade/plan/plan.ts";
import { commonFacts, FROM, runs, TO, unless } from "./facts.ts";

const newWorld = () => ({
  version: FROM,
  isManual: false,
  ms: 0,
  pods: ["shop-0"],
  claims: ["old"],
  recordId: "old",
  hasShadow: false,
  /** The commits on the old members' volumes, on the shadow's, and on the members' new ones. */
  commits: { old: 0, shadow: undefined, rebuilt: undefined },
  acknowledged: 0,
});

const leader = ({ record, isHome }) => (record?.serving !== "new" ? "old" : isHome ? "rebuilt" : "shadow");

/** What Kubernetes, the members and the links do next, under the record. */
function progress(world) {
  const { commits, guests } = world;
  const record = underWay(world.record);
  Object.assign(world, { isBroken: false, isBlocked: false, ms: world.ms + 40_000 });
  if (!record) return;
  const { phase, serving } = record;
  if (["Copying", "Verifying", "Ready"].includes(phase)) {
    world.isVerified = commits.shadow !== undefined;
    if (world.hasShadow) commits.shadow = commits.old;
    world.hasShadow = world.isLinked = true;
  }
  if (phase === "Keeping" && serving === "new") commits.old = commits.shadow;
  if (phase === "Retiring" || phase === "Undoing") world.isLinked = false;
  world.pods = stopsMembers(record) ? [] : ["shop-0"];
  if (phase !== "Rebuilding" || !guests) return;
  if (world.isHome) guests.areMembers = false;
  else commits.rebuilt = commits.shadow;
  Object.assign(world, { claims: ["new"], isHome: guests.isLeaving });
}

const EVENTS = {
  progress,
  commit(world) {
    if (!world.record?.holding) world.acknowledged = ++world.commits[leader(world)];
  },
  "raise the version": (world) => (world.version = TO),
  // The CRD's rule goes by the status, which may be behind.
  "lower the version": (world) => (world.version = FROM),
  "switch the cutover": (world) => (world.isManual = !world.isManual),
  "ask for the cutover": (world) => (world.request = { id: String(world.ms), verb: "cutover" }),
  unlink: (world) => (world.isLinked &&= world.record.phase !== "Retiring"),
  "break a link": (world) => (world.isBroken = true),
  "make a finding": (world) => (world.isBlocked = true),
  "lose the copy"(world) {
    const { record, commits } = world;
    if (record?.serving !== "old") return;
    commits.shadow = undefined;
    world.isVerified = false;
  },
};

function factsOf(world) {
  const { commits, guests, record, isBroken } = world;
  return {
    ...commonFacts(world, "Online"),
    hasShadow: world.hasShadow,
    copying: unless(commits.shadow !== undefined),
    verifying: unless(world.isVerified || record?.serving === "new"),
    obstacle: unless(!isBroken),
    closed: unless(!isBroken),
    linked: unless(!world.isLinked),
    guests: guests && { ...guests, unready: unless(commits.rebuilt !== undefined && !isBroken) },
  };
}

function cutOver(world, diesAfter) {
  const { record, commits } = world;
  const time = new Date(world.ms).toISOString();
  const isForward = record.serving === "old";
  expect([world.version, Boolean(world.isBroken || world.isBlocked)]).toEqual([isForward ? TO : FROM, false]);
  if (isForward) expect([world.isVerified, !world.isManual || record.released]).toEqual([true, true]);
  world.record = changed(record, { holding: true }, time);
  if (diesAfter === "hold") return;
  commits[isForward ? "shadow" : "old"] = commits[leader(world)];
  const decision = isForward
    ? { serving: "new", phase: "Keeping", cutoverTime: time, newCluster: "new" }
    : { serving: "old" };
  world.record = changed(world.record, { ...decision, holding: diesAfter === "decision" }, time);
}

const STEPS = {
  "cut over": cutOver,
  "remove claims"(world) {
    world.claims = [];
    world.commits.old = undefined;
  },
  "adopt the record"(world) {
    expect([world.pods, world.isLinked]).toEqual([[], false]);
    Object.assign(world, { recordId: "new", guests: { isLeaving: false, areMembers: true } });
  },
  "dismiss the guests' standbys": (world) => (world.guests.aloneSince = new Date(world.ms).toISOString()),
  "dismiss the guests": (world) => (world.guests.isLeaving = true),
  "forget the guests": (world) => (world.guests = undefined),
  "remove the shadow"(world) {
    Object.assign(world, { hasShadow: false, isVerified: false });
    world.commits.shadow = undefined;
  },
};

function pass(world, fault, planner) {
  const facts = factsOf(world);
  const plan = planCommon(world.record, facts) ?? planner(world.record, facts);
  if (plan.do === "record" && fault !== "write") world.record = plan.record;
  if (plan.step) STEPS[plan.step.do](world, fault);
}

function simulate(events, planner = planOnline) {
  const world = newWorld();
  const happen = (event) => {
    const { era = 0, id, serving, holding } = world.record ?? {};
    if (event.startsWith("pass")) pass(world, event.split(": ")[1], planner);
    else EVENTS[event](world);
    expect(world.commits[leader(world)]).toBe(world.acknowledged);
    if (id === world.record?.id && (serving !== world.record?.serving || holding !== world.record?.holding))
      expect(world.record.era).toBeGreaterThan(era);
  };
  for (const event of ["raise the version", ...events]) happen(event);
  world.isManual = false;
  const canGoBack = !world.record || world.record.serving === "old" || isReversible(world.record);
  for (let round = 0; round < 40; round++) for (const event of ["progress", "commit", "pass"]) happen(event);
  expect([!world.record || hasEnded(world.record.phase), world.hasShadow, Boolean(world.isLinked)]).toEqual([
    true,
    false,
    false,
  ]);
  expect(leader(world)).toBe(world.version === FROM && canGoBack ? "old" : "rebuilt");
}

const event = fc.oneof(
  { weight: 5, arbitrary: fc.constantFrom("pass", "pass", "progress") },
  { weight: 1, arbitrary: fc.constantFrom("pass: write", "pass: hold", "pass: decision", "commit") },
  { weight: 1, arbitrary: fc.constantFrom(...Object.keys(EVENTS)) },
);
const property = (planner?) =>
  fc.property(fc.array(event, { maxLength: 120, size: "max" }), (events) => simulate(events, planner));

test("an online upgrade ends on the version that was asked for, and the side that serves always has every commit", () => {
  fc.assert(property(), runs);
});

test.for([
  ["cuts over to a copy that is not verified", (facts) => ({ ...facts, verifying: undefined })],
  ["removes the shadow while its members lead", (facts) => ({ ...facts, guests: undefined })],
  ["adopts the shadow's record while old pods run", (facts) => ({ ...facts, pods: [] })],
])("the model finds a planner that %s", ([, blind]) => {
  expect(
    fc.check(
      property((record, facts) => planOnline(record, blind(facts))),
      { ...runs, endOnFailure: true },
    ).failed,
  ).toBe(true);
});
