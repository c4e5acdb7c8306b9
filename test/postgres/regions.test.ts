// Two regions of three, a Witness, and 20 ms between them.
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFailed, onTestFinished, test } from "vitest";
import { kinds } from "../../src/kube/kinds.ts";
import { pgbaton } from "../harness/local/group.ts";
import { conditionOf } from "../harness/local/operator.ts";
import { pgVersion } from "../harness/local/processes.ts";
import { REGION_FAULTS, REGION_TABLES, startRegionChecker, startRegions } from "../harness/local/regions.ts";
import { ACCOUNTS, expectEachOnce, runTransfers } from "../harness/local/transfers.ts";
import { seededRandom } from "../harness/random.ts";

const UNHARMED = { lost: 0, repeatedIds: 0, miscounted: 0 };
const minutes = Number(process.env.REGION_MINUTES ?? 3);
const LONG = { timeout: 600_000 + minutes * 60_000 };

describe.skipIf(pgVersion < 17)("two regions", () => {
  let regions;
  beforeAll(async () => void (regions = await startRegions({ setup: `${REGION_TABLES}; ${ACCOUNTS}` })), 300_000);
  afterAll(() => regions?.stop());
  beforeEach(() => onTestFailed(() => console.log(regions.logs())));

  async function startChecker() {
    await regions.heal();
    await regions.whole();
    const checker = startRegionChecker(regions);
    onTestFinished(checker.stop);
    await checker.waitForCommits(regions.east, regions.west);
    return checker;
  }

  const versionsIn = (region) => region.sql("select xmin::text from accounts order by id");

  test("the writer's region is killed whole, and comes back with no new copy and no person", LONG, async () => {
    const checker = await startChecker();
    const untouched = await versionsIn(regions.east);
    await REGION_FAULTS["the writer's region is killed whole"](regions, checker);
    expect(await checker.finish()).toEqual(UNHARMED);
    expect(await versionsIn(regions.east)).toEqual(untouched);
    expect(await regions.west.status()).toMatchObject({
      writer: "east",
      term: 3,
      unacknowledged: { member: "east", term: 2 },
    });
  });

  test.for(Object.keys(REGION_FAULTS).slice(1))("no commit is lost when %s [long]", LONG, async (fault) => {
    const checker = await startChecker();
    await REGION_FAULTS[fault](regions, checker);
    expect(await checker.finish()).toEqual(UNHARMED);
  });

  test("a promotion that is asked for in either region fails no transaction in either [long]", LONG, async () => {
    const checker = await startChecker();
    for (const [region, member] of [
      [regions.east, "west"],
      [regions.west, "east"],
    ]) {
      const { code, text } = await pgbaton([`--kubeconfig=${region.api.kubeconfig}`, "promote", "shop-all", member]);
      expect(code, text).toBe(0);
      await regions.until("the new writer", regions.otherThan(region), ({ writer }) => writer === member);
      await regions.whole();
      await checker.waitForCommits(regions.east, regions.west);
    }
    expect(checker.failures).toEqual([]);
    expect(await checker.finish()).toEqual(UNHARMED);
    expect((await regions.west.status()).findings?.map(({ code }) => code) ?? []).not.toContain("SpecDiffers");
    await regions.east.edit({ writer: "east" });
  });

  test(
    "with connections cut around COMMIT and regions lost, 10,000 transfers each happen exactly once [long]",
    LONG,
    async () => {
      const checker = await startChecker();
      const both = [regions.east, regions.west];
      const endpoints = both.map((region) => ({
        login: region.login,
        target: () => ({ host: region.endpoint(), port: 5432 }),
      }));
      const transfers = await runTransfers(endpoints, { count: 10_000, clients: 16 });
      const faults = [
        "the writer's region is killed whole",
        "the writer's primary crashes",
        "the writer's region is cut off",
      ];
      for (const fault of faults) await transfers.during(faults.length, () => REGION_FAULTS[fault](regions, checker));
      await expectEachOnce(transfers, await regions.writer());
      expect(await checker.finish()).toEqual(UNHARMED);
    },
  );

  test("a follower whose own failover could lose commits is not relied on [long]", LONG, async () => {
    const { api } = regions.west;
    const setDurability = (durability) =>
      api.kube.patch(kinds.cluster, { namespace: "default", name: "shop" }, { spec: { durability } });
    await setDurability("Async");
    onTestFinished(() => setDurability(null));
    for (const region of [regions.east, regions.west]) {
      const status = await regions.condition(region, "FailoverReady", "ScopeUnsupported");
      expect(conditionOf(status, "FailoverReady").message).toMatch(/On west: Its cluster's durability is Async/);
    }
  });

  // REGION_MINUTES and REGION_SEED give a longer or a different run.
  test("faults at random lose no commit [long]", LONG, async () => {
    const checker = await startChecker();
    const random = seededRandom(Number(process.env.REGION_SEED ?? 1));
    const faults = Object.keys(REGION_FAULTS);
    for (const end = performance.now() + minutes * 60_000; performance.now() < end;) {
      const fault = faults[Math.floor(random() * faults.length)];
      const since = performance.now();
      await REGION_FAULTS[fault](regions, checker);
      const seconds = (performance.now() - since) / 1000;
      console.log(
        `${fault}: writes paused for ${checker.longestPause(since).toFixed(1)} s, whole after ${seconds.toFixed(0)} s`,
      );
    }
    expect(await checker.finish()).toEqual(UNHARMED);
  });
});
