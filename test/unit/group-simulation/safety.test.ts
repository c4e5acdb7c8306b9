import fc from "fast-check";
import { expect, test } from "vitest";
import { play, regionScenarios, scenarios } from "./scenario.ts";

// SIMULATION_RUNS and SIMULATION_SEED give a longer or a different search.
const numRuns = Number(process.env.SIMULATION_RUNS ?? 100);
const seed = Number(process.env.SIMULATION_SEED ?? 1);
const limits = { timeout: 60_000 + numRuns * 1000 };

/** A search in which little happens proves little, so each of the `expected` must have come up. */
function simulate(arbitrary, expected) {
  const total = {};
  const property = fc.property(arbitrary, (scenario) => {
    for (const [name, count] of Object.entries(play(scenario))) total[name] = (total[name] ?? 0) + count;
  });
  fc.assert(property, { numRuns, seed, includeErrorInReport: true, endOnFailure: true });
  for (const name of expected) expect(total[name], name).toBeGreaterThan(numRuns / 20);
  return total;
}

test(
  "outside a forced promotion a group never has two unfenced writers, and no acknowledged commit is lost unreported",
  limits,
  () => {
    const expected = [
      "joins",
      "partings",
      "aborted",
      "forced",
      "reportedLosses",
      "lostSlots",
      "superseded",
      "levelled",
    ];
    expect(simulate(scenarios, expected).planned).toBeGreaterThan(numRuns / 2);
  },
);

test(
  "under a commit scope no failover loses an acknowledged commit, and two writers never both acknowledge",
  limits,
  () => {
    const expected = ["planned", "degradations", "closings", "rejoins", "takeOvers", "superseded"];
    expect(simulate(regionScenarios, expected).failovers).toBeGreaterThan(numRuns / 2);
  },
);
