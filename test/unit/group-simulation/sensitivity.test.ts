// Faults are planted in the real planner, and the simulation must find each.
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { play, scenarios } from "./scenario.ts";

const planted = vi.hoisted(() => ({ fault: undefined }));

vi.mock("../../../src/group/plan/promotion/hand-over.ts", async (importOriginal) => {
  const real = await importOriginal();
  const { without } = await import("./planting.ts");
  const skipped = { "fences nobody": "raiseFence", "waits for no marker": "passMarker" };
  return { ...real, quiesce: (...args) => without(real.quiesce(...args), skipped[planted.fault], []) };
});

vi.mock("../../../src/group/plan/starting-record.ts", async (importOriginal) => {
  const real = await importOriginal();
  const startingRecord = (observation) =>
    planted.fault === "lets another operator go on deciding" && observation.status.record?.promoting
      ? observation.status.record
      : real.startingRecord(observation);
  return { startingRecord };
});

test.for([
  ["fences nobody", /^(two members are unfenced|. acknowledged a commit|an acknowledged commit was lost)/],
  ["waits for no marker", /^an acknowledged commit was lost/],
  [
    "lets another operator go on deciding",
    /^(two members are unfenced|. acknowledged a commit|an acknowledged commit was lost)/,
  ],
])("the simulation finds the fault in a promotion that %s", ([fault, violation]) => {
  planted.fault = fault;
  const property = fc.property(scenarios, (scenario) => void play(scenario));
  const result = fc.check(property, { numRuns: 400, seed: 1, endOnFailure: true });
  expect(result.errorInstance?.message).toMatch(violation);
});
