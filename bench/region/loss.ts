// How long no client in either region gets a commit, when one region of two is lost.
import { medianAndWorst, rounded, type Figure } from "../figure.ts";
import { loadHarness } from "./harness.ts";

/** The harness's spec.failover.after and degradeAfter. */
const AFTER_SECONDS = 5;

const CASES = [
  { name: "writer-killed", fault: "the writer's region is killed whole" },
  { name: "writer-cut-off", fault: "the writer's region is cut off" },
  { name: "other-killed", fault: "the other region is killed whole" },
];

/** Each has a sequence, which a failover has to move. */
const manyTables = (count: number) =>
  `do $$ begin for n in 1..${count} loop execute format('create table t%s (id bigserial primary key)', n); end loop; end $$`;

async function* withTables(tables: number, cases: typeof CASES, rounds: number): AsyncGenerator<Figure> {
  const { REGION_FAULTS, REGION_TABLES, startRegionChecker, startRegions } = await loadHarness();
  const regions = await startRegions({ setup: `${REGION_TABLES}; ${manyTables(tables)}` });
  const checker = startRegionChecker(regions);
  try {
    for (const { name, fault } of cases) {
      const pauses = [];
      for (let round = 1; round <= rounds; round++) {
        await checker.waitForCommits(regions.east, regions.west);
        const since = performance.now();
        await REGION_FAULTS[fault]?.(regions, checker);
        pauses.push(rounded(checker.longestPause(since)));
        console.error(`${tables} tables, ${fault}, ${round}/${rounds}: ${pauses.at(-1)} s`);
      }
      yield* medianAndWorst(`region.${tables}-tables.${name}`, pauses, AFTER_SECONDS + 2);
    }
    yield {
      name: `region.${tables}-tables.commits-lost`,
      value: (await checker.finish()).lost,
      unit: "commits",
      target: 0,
    };
  } finally {
    await checker.stop();
    await regions.stop();
  }
}

export async function* regionLoss(rounds: number): AsyncGenerator<Figure> {
  yield* withTables(30, CASES, rounds);
  yield* withTables(300, CASES.slice(0, 1), rounds);
}
