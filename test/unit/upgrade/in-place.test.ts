// The planner of an upgrade in place, against a model in which the Job can fail at any point, the new primary may never start,
// and any write of the record may be lost.
import fc from "fast-check";
import { expect, test } from "vitest";
import { hasEnded, stopsMembers, underWay } from "../../../src/api/upgrade-record.ts";
import { changed } from "../../../src/upgrade/plan/facts.ts";
import { PATIENCE_MS, planInPlace } from "../../../src/upgrade/plan/in-place.ts";
import { planCommon } from "../../../src/upgrade/plan/plan.ts";
import { commonFacts, FROM, runs, TO, unless } from "./facts.ts";

const newWorld = (instances) => ({
  version: TO,
  ms: 0,
  pods: ["shop-0"],
  recordId: "former",
  jobs: {},
  /** By claim, the version whose data it holds. On the primary's, pg_upgrade may have left neither's. */
  data: instances > 1 ? { primary: FROM, standby: FROM } : { primary: FROM },
  instances,
});

const jobName = ({ record }) => (record?.conversion ? "convert" : "rehearse");
const versionOf = ({ recordId }) => (recordId === "next" ? TO : FROM);
const isRunning = (world) => world.jobs[jobName(world)]?.state === "running";
/** One that has not started by the time that it is given up is removed before it can convert anything. */
const isAtWork = (world) => isRunning(world) && world.record.phase !== "Undoing";

function progress(world) {
  const { record, data } = world;
  world.ms += 1000;
  if (isAtWork(world)) {
    world.jobs[jobName(world)] = { state: "succeeded", leftOver: [] };
    if (record.conversion) data.primary = TO;
  }
  const isStopped = underWay(record) && stopsMembers(record);
  world.serves = !isStopped && world.pods.length > 0 && Object.values(data).includes(versionOf(world));
  world.pods = isStopped ? [] : ["shop-0"];
  if (world.serves && Object.keys(data).length < world.instances) data[`clone ${world.ms}`] = versionOf(world);
}

/** A Job that fails by itself takes back what an earlier one began. */
const failJob = (volume) => (world) => {
  if (!isAtWork(world)) return;
  if (world.record.conversion && volume !== "untouched") world.data.primary = volume === "intact" ? FROM : "half";
  world.jobs[jobName(world)] = { state: "failed", error: "it broke", uid: String(++world.ms), volume };
};

const EVENTS = {
  progress,
  "fail the Job": failJob("intact"),
  "fail its init container": failJob("untouched"),
  "kill the Job": failJob("unknown"),
  "hang for long": (world) => (world.ms += PATIENCE_MS),
  "raise the version": (world) => (world.version = TO),
  "lower the version": (world) => (world.version = FROM),
  retry: (world) => (world.request = { id: String(world.ms), verb: "retry" }),
};

const STEPS = {
  "start the job"(world) {
    if (world.record.conversion) expect(world.pods).toEqual([]);
    world.jobs[jobName(world)] = { state: "running", hasStarted: false };
  },
  "remove the jobs": (world) => (world.jobs = {}),
  quiesce: (world) => (world.record = changed(world.record, { phase: "Stopping" }, new Date(world.ms).toISOString())),
  "install the record"(world, { which }) {
    expect([world.pods, isRunning(world)]).toEqual([[], false]);
    world.recordId = which;
  },
  "remove claims"(world, { uids }) {
    world.data = Object.fromEntries(Object.entries(world.data).filter(([uid]) => !uids.includes(uid)));
  },
};

function factsOf(world) {
  const { data, serves, instances } = world;
  const claims = Object.keys(data);
  const [primary, ...standbyClaims] = claims;
  return {
    ...commonFacts({ ...world, claims }, "InPlace"),
    job: world.jobs[jobName(world)] ?? { state: "absent" },
    lingering: [],
    hasJobs: Object.keys(world.jobs).length > 0,
    unhealthy: unless(serves && claims.length === instances && claims.every((uid) => data[uid] === versionOf(world))),
    conversion: {
      former: { cluster: "former" },
      canFallBack: instances > 1,
      next: { cluster: "next" },
      primaryClaims: [primary],
      standbyClaims,
    },
    primary: { serves: Boolean(serves), isLoaded: Boolean(serves), state: "" },
  };
}

/** The first of the claims is the primary's. */
function nameClaims(world) {
  const [primary, standby] = Object.values(world.data);
  world.data = { primary, ...(standby && { standby }) };
}

function simulate(instances, events, planner = planInPlace) {
  const world = newWorld(instances);
  for (const event of [...events, ...Array(30).fill(["progress", "pass"]).flat()]) {
    if (!event.startsWith("pass")) EVENTS[event](world);
    else {
      if (!underWay(world.record)) nameClaims(world);
      const facts = factsOf(world);
      const plan = planCommon(world.record, facts) ?? planner(world.record, facts);
      if (plan.do === "record" && event === "pass") world.record = plan.record;
      if (plan.step) STEPS[plan.step.do](world, plan.step);
    }
    const { record, data } = world;
    expect(Object.keys(data)).not.toEqual([]);
    // Once the new version may have taken a commit, there is no way back. Until then, standbys keep one.
    if (record?.serving === "new") expect([world.recordId, data.primary]).toEqual(["next", TO]);
    else if (instances > 1) expect(Object.values(data)).toContain(FROM);
    if (!record?.holding && record?.serving !== "new") expect(world.recordId).toBe("former");
  }
  const { record, data, serves } = world;
  expect([!record || hasEnded(record.phase), Boolean(record?.holding), serves]).toEqual([true, false, true]);
  expect(Object.values(data)).toEqual(Array(instances).fill(record?.phase === "Succeeded" ? TO : FROM));
}

const event = fc.oneof(
  { weight: 4, arbitrary: fc.constantFrom("pass", "pass", "progress") },
  { weight: 1, arbitrary: fc.constantFrom("pass, and lose the write", ...Object.keys(EVENTS)) },
);
const property = (planner?) =>
  fc.property(fc.constantFrom(1, 2), fc.array(event, { maxLength: 100, size: "max" }), (instances, events) =>
    simulate(instances, events, planner),
  );

test("an upgrade in place ends with one version serving on all members, whatever fails", () => {
  fc.assert(property(), runs);
});

test.for([
  ["takes a killed Job's volume for intact", (facts) => ({ ...facts, job: { ...facts.job, volume: "intact" } })],
  ["starts the Job beside running members", (facts) => ({ ...facts, pods: [] })],
])("the model finds a planner that %s", ([, blind]) => {
  expect(
    fc.check(
      property((record, facts) => planInPlace(record, blind(facts))),
      { ...runs, endOnFailure: true },
    ).failed,
  ).toBe(true);
});
