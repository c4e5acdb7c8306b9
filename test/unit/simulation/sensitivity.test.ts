import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { play, scenarios } from "./scenario.ts";

vi.mock("../../../src/api/quorum.ts", async (importOriginal) => {
  const real = await importOriginal();
  return { ...real, revocationsNeeded: (...args) => Math.max(1, real.revocationsNeeded(...args) - 1) };
});

test("with R lowered by one, the simulation finds a lost commit", () => {
  const property = fc.property(
    scenarios("Quorum", { without: ["changeDurability"] }),
    (scenario) => void play(scenario),
  );
  const result = fc.check(property, { numRuns: 200, seed: 1, endOnFailure: true });
  expect(result.failed).toBe(true);
  expect(result.errorInstance.message).toMatch(/^an acknowledged commit was lost/);
});
