// SIMULATION_RUNS and SIMULATION_SEED give a longer or a different search.
import fc from "fast-check";
import { expect, test } from "vitest";
import { play, scenarios, scopedScenarios } from "./scenario.ts";

const usualRuns = Number(process.env.SIMULATION_RUNS ?? 60);
/** Few scenarios need a feed. */
const runsForFeeds = Math.max(usualRuns, 150);
const seed = Number(process.env.SIMULATION_SEED ?? 1);
const timeout = 60_000 + runsForFeeds * 1500;

function simulate(arbitrary, numRuns = usualRuns) {
  const total = { promotions: 0, reportedLosses: 0, feeds: 0, recovered: 0, commits: 0 };
  const property = fc.property(arbitrary, (scenario) => {
    const counts = play(scenario);
    for (const name of Object.keys(total)) total[name] += counts[name];
  });
  fc.assert(property, { numRuns, seed, includeErrorInReport: true });
  // A search in which little happens proves little.
  expect(total.promotions).toBeGreaterThan(numRuns / 3);
  expect(total.recovered).toBeGreaterThan(numRuns * 0.75);
  return total;
}

const oneMode = { without: ["changeDurability"] };

test.for(["Quorum", "QuorumIfAvailable"])("under %s no acknowledged commit is lost", { timeout }, (durability) => {
  const { reportedLosses, feeds } = simulate(scenarios(durability, oneMode), runsForFeeds);
  expect(reportedLosses).toBe(0);
  expect(feeds).toBeGreaterThan(0);
});

test("under Async commits are lost, and every loss is reported", { timeout }, () => {
  expect(simulate(scenarios("Async", oneMode)).reportedLosses).toBeGreaterThan(0);
});

test("changing the durability in the midst of faults loses nothing unreported", { timeout }, () => {
  expect(simulate(scenarios("Quorum")).commits).toBeGreaterThan(usualRuns);
});

test("as the writer of a commit scope, it loses no commit, and no primary acknowledges one alone", { timeout }, () => {
  expect(simulate(scopedScenarios("Quorum")).reportedLosses).toBe(0);
});
