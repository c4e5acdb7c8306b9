// Faults are planted in the planning of commit scopes, and the simulation must find each.
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { play, regionScenarios } from "./scenario.ts";

const planted = vi.hoisted(() => ({ fault: undefined }));

vi.mock("../../../src/group/model/scope.ts", async (importOriginal) => {
  const real = await importOriginal();
  return {
    ...real,
    stopsNeeded: (quorum) => (planted.fault === "stops too few followers" ? 1 : real.stopsNeeded(quorum)),
  };
});

vi.mock("../../../src/group/plan/scope/quorum.ts", async (importOriginal) => {
  const real = await importOriginal();
  function nextScope(snapshot) {
    const held = snapshot.record.scope;
    const next = real.nextScope(snapshot);
    if (
      planted.fault !== "degrades, and keeps its promise in the record" ||
      next?.state !== "Degraded" ||
      next === held
    )
      return next;
    return { ...next, state: "Enforced", quorum: held.quorum, provenIn: -1 };
  }
  return { ...real, nextScope };
});

// It would put the promise of the fault above right.
vi.mock("../../../src/group/plan/scope/enforce.ts", async (importOriginal) => {
  const real = await importOriginal();
  return {
    ...real,
    proveScope: (snapshot) => (snapshot.record.scope?.sync.copies === 0 ? [] : real.proveScope(snapshot)),
  };
});

vi.mock("../../../src/group/plan/standing-by.ts", async (importOriginal) => {
  const real = await importOriginal();
  const { without } = await import("./planting.ts");
  const skipped = () =>
    planted.fault === "frees a lost writer's commits before it is fenced" ? "raiseFence" : undefined;
  return { ...real, standBy: (snapshot) => without(real.standBy(snapshot), skipped()) };
});

const HARM = /^(. acknowledged a commit|an acknowledged commit was lost|FailoverReady is True)/;

test.for([
  "stops too few followers",
  "degrades, and keeps its promise in the record",
  "frees a lost writer's commits before it is fenced",
])("the simulation finds the fault in an operator that %s", (fault) => {
  planted.fault = fault;
  const property = fc.property(regionScenarios, (scenario) => void play(scenario));
  const result = fc.check(property, { numRuns: 100, seed: 1, endOnFailure: true });
  expect(result.errorInstance?.message).toMatch(HARM);
});
