// An online upgrade goes on, and never has two writers, whatever fails meanwhile.
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { get, kubectl } from "../harness/cluster/kubectl.ts";
import { allowFailpoints, replaceExitedOperators, waitForOperator } from "../harness/cluster/operator.ts";
import { deleteNamespace } from "../harness/cluster/shop.ts";
import { waitFor } from "../harness/wait.ts";
import { UNHARMED } from "./recovery.ts";
import { loadImages, shopSpec, UNNOTICED, upgrading } from "./upgrading.ts";

const LONG = { timeout: 1_400_000 };

beforeAll(() => loadImages(15, 18), 1_200_000);

describe("with the operator killed", () => {
  const namespace = "e2e-upgrade-killed";
  const shop = upgrading(namespace);
  const annotate = (step) => kubectl(["annotate", "-n", namespace, "pgr/shop", `pgbaton.io/failpoint=${step}`]);
  const isArmed = async () => (await get(["pgr/shop", "-n", namespace])).metadata.annotations?.["pgbaton.io/failpoint"];

  /** The operator takes a step off the list before it exits there, so none is passed while the next is being set. */
  async function killedAfter(steps, trigger) {
    await annotate(steps.join(","));
    await trigger();
    const hasDiedAtEach = () => replaceExitedOperators().then(async () => !(await isArmed()));
    await waitFor(`the operator to die after ${steps}`, hasDiedAtEach, { timeoutMs: 600_000, intervalMs: 1000 });
    await waitForOperator();
  }

  beforeAll(async () => {
    await allowFailpoints(true);
    await shop.createShop(shopSpec(15));
  });
  beforeEach(shop.explainFailure);
  afterAll(async () => {
    await allowFailpoints(false);
    await deleteNamespace(namespace);
  });

  test("after each step forth, back and forth again, no client of the pooler gets an error", LONG, async () => {
    let clients;
    const upgrade = async () => {
      const undecided = ["prepare", "hold", "drain", "fence", "marker", "consumers"];
      await killedAfter(["Checking", "Copying", "Verifying", "Ready", ...undecided, "record"], () =>
        shop.edit("shop", { version: 18 }),
      );
      await shop.condition("shop", "Upgraded", "KeepingOld");
      await killedAfter(["fence", "consumers", "record", "Undoing"], () => shop.edit("shop", { version: 15 }));
      await shop.phase("Cancelled");
      const afterwards = ["Retiring", "Adopting", "mark", "Rebuilding", "Finishing"];
      await killedAfter(["open", ...afterwards], () =>
        shop.edit("shop", { version: 18, upgrade: { keepOldFor: "0s" } }),
      );
      await shop.phase("Succeeded");
    };
    expect(await shop.underPgbench("shop", async () => (clients = await shop.underClients(upgrade)))).toEqual(UNHARMED);
    expect(clients).toEqual(UNNOTICED);
  });
});

describe.for([15, 17])("from Postgres %i, with failovers", (from) => {
  const namespace = `e2e-upgrade-failing-${from}`;
  const shop = upgrading(namespace);
  const { edit, phase, failOver, awaitsCutover } = shop;
  // Before 17, a failover loses the slot whether or not there is an upgrade.
  const consumes = from >= 17;
  const following = () => phase("Keeping", ({ message }) => message.endsWith("goes back."));

  /** Then no failover may lose the consumer's slot. */
  async function failOverBoth() {
    for (const cluster of ["shop", "shop-v18"]) {
      if (consumes) await shop.condition("shop", "FailoverReady", "QuorumPresent");
      await shop.awaitStandbys(cluster);
      await failOver(cluster);
    }
  }

  /** Kills this side's primary while a cutover holds the clients. */
  async function failOverInHold(cluster, trigger) {
    await shop.awaitStandbys(cluster);
    const side = (await shop.record()).serving;
    const { ended } = await shop.holdUpCutover(side === "old" ? "shop" : "shop-v18");
    await trigger();
    await waitFor("the poolers to be held", async () => (await shop.record()).holding, {
      intervalMs: 50,
      timeoutMs: 120_000,
    });
    expect((await shop.record()).serving).toBe(side);
    await failOver(cluster);
    await ended;
  }

  beforeAll(() =>
    shop.createShop(
      shopSpec(from, consumes ? {} : { databases: [{ name: "app" }, { name: "rentals", owner: "app" }] }),
    ),
  );
  beforeEach(shop.explainFailure);
  afterAll(() => deleteNamespace(namespace));

  test("of either side in each phase, no commit is lost and no id is given out twice", LONG, async () => {
    const { errors, ...outcome } = await shop.underClients(
      async () => {
        await edit("shop", { version: 18, upgrade: { cutover: "Manual" } });
        await phase("Copying", ({ databases }) => databases !== undefined);
        await failOverBoth();
        await awaitsCutover();
        await failOverBoth();
        await awaitsCutover();
        await failOverInHold("shop", () => edit("shop", { upgrade: { cutover: "Automatic" } }));
        await following();
        await failOverBoth();
        await following();
        await failOverInHold("shop", () => edit("shop", { version: from, upgrade: { cutover: "Manual" } }));
        await phase("Cancelled");

        await edit("shop", { version: 18 });
        await phase("Verifying");
        await failOverBoth();
        await awaitsCutover();
        await failOverInHold("shop-v18", () => edit("shop", { upgrade: { cutover: "Automatic" } }));
        await following();
        await edit("shop", { upgrade: { keepOldFor: "0s" } });
        await phase("Retiring");
        await failOver("shop-v18");
        await phase("Rebuilding");
        await failOver("shop");
        await phase("Succeeded");
      },
      { consumes },
    );
    expect({ ...outcome, errors: errors.filter((line) => /duplicate key|takes no writes/.test(line)) }).toEqual(
      UNNOTICED,
    );
    expect(await shop.askIn("app", "show server_version")).toMatch(/^18/);
  });
});
