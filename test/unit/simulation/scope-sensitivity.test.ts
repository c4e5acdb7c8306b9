// Faults are planted in how a cluster enforces a group's commit scope, and the simulation must find each.
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { play, scopedScenarios } from "./scenario.ts";

const planted = vi.hoisted(() => ({ fault: undefined }));

vi.mock("../../../src/agent/rules/logical-slots.ts", async (importOriginal) => {
  const real = await importOriginal();
  return {
    ...real,
    standbySlots: (...args) =>
      planted.fault === "lets the link run ahead of the standbys" ? [] : real.standbySlots(...args),
    scopeSettings: (record) =>
      planted.fault === "forgets the scope in a failover" && record.term > 1 ? undefined : real.scopeSettings(record),
  };
});

test.for([
  ["lets the link run ahead of the standbys", /^an acknowledged commit was lost/],
  ["forgets the scope in a failover", /^a commit was acknowledged outside the scope/],
])("the simulation finds the fault in an agent that %s", ([fault, violation]) => {
  planted.fault = fault;
  const property = fc.property(scopedScenarios("Quorum"), (scenario) => void play(scenario));
  const result = fc.check(property, { numRuns: 200, seed: 1, endOnFailure: true });
  expect(result.errorInstance?.message).toMatch(violation);
});
