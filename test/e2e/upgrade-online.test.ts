// A major upgrade by spec.version, under load. The tests of one version go on from each other.
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { get, kubectl } from "../harness/cluster/kubectl.ts";
import { deleteNamespace } from "../harness/cluster/shop.ts";
import { psql } from "./checks.ts";
import { UNHARMED } from "./recovery.ts";
import { loadImages, shopSpec, UNNOTICED, upgrading } from "./upgrading.ts";

beforeAll(() => loadImages(15, 16, 18), 1_800_000);

describe.for([15, 16, 17])("from Postgres %i", (from) => {
  const namespace = `e2e-upgrade-${from}`;
  const shop = upgrading(namespace);
  const { edit, phase, askIn, condition, command } = shop;
  const version = async () => Number(await askIn("app", "select current_setting('server_version_num')::int / 10000"));
  const now = () => askIn("app", `select to_char(clock_timestamp(), 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')`);
  const identity = async () => ({
    objects: await shop.objects(),
    secrets: await Promise.all(["shop-app", "shop-slot-cdc", "shop-pgbaton-ca"].map(shop.secret)),
    addresses: (await get(["services", "-n", namespace])).items.map(({ spec }) => spec.clusterIP),
  });
  const moments = {};
  let before;

  async function underLoad(work) {
    let clients;
    expect(await shop.underPgbench("shop", async () => (clients = await shop.underClients(work)))).toEqual(UNHARMED);
    expect(clients).toEqual(UNNOTICED);
  }

  beforeAll(async () => {
    await shop.createShop(shopSpec(from));
    before = await identity();
  });
  beforeEach(shop.explainFailure);
  afterAll(() => deleteNamespace(namespace));

  test("it goes to 18 and back, and no client of the pooler notices", async () => {
    await underLoad(async () => {
      await edit("shop", { version: 18 });
      await condition("shop", "Upgraded", "KeepingOld");
      expect(await version()).toBe(18);
      await shop.until("shop", "the old version to follow", ({ upgrade }) =>
        upgrade.databases?.every(({ state }) => state === "Streaming"),
      );
      await edit("shop", { version: from });
      console.log((await phase("Cancelled")).upgrade.pauses);
    });
    expect(await version()).toBe(from);
    expect(await identity()).toEqual(before);
    expect(await askIn("app", "select count(*) from pg_namespace where nspname = 'pgbaton_group'")).toBe("0");
  });

  test("it goes to 18 for good, and ends with the names, passwords and CA that it had", async () => {
    await askIn("app", "create table moments as select 'before' as name");
    moments.before = await now();
    await underLoad(async () => {
      await edit("shop", { version: 18, upgrade: { keepOldFor: "0s" } });
      await condition("shop", "Upgraded", "KeepingOld|UpToDate");
      expect(await askIn("rentals", "select count(*) > 0 from pg_stats where tablename = 'customer'")).toBe("t");
      console.log((await phase("Succeeded")).upgrade.pauses);
    });
    expect((await shop.statusOf("shop")).primary).toMatch(/^shop-\d$/);
    expect(await version()).toBe(18);
    expect(await identity()).toEqual(before);
    await condition("shop", "BackupReady", "Recoverable");
    await condition("shop", "LogicalReady", "AsDeclared");
    expect(await askIn("postgres", "select count(*) from pg_roles where rolname ~ '^pgbaton_link'")).toBe("0");
    await expect(edit("shop", { version: from })).rejects.toThrow(/cannot be lowered/);
  });

  test.runIf(from === 15)("a moment from before is restored on 15, and one from after on 18", async () => {
    await askIn("app", "insert into moments values ('after')");
    moments.after = await now();
    await askIn("app", "insert into moments values ('later')");
    for (const [name, at] of Object.entries(moments))
      await command("restore", "shop", "--as", name, "--at", at, "--apply");
    for (const name of Object.keys(moments)) {
      await edit(name, { instances: 1 });
      await condition(name, "Ready", "Serving");
    }
    const held = "select current_setting('server_version_num')::int / 10000, string_agg(name, ' ') from moments";
    expect(await psql(namespace, (await shop.statusOf("before")).primary, held, "-d", "app")).toBe("15|before");
    expect(await psql(namespace, (await shop.statusOf("after")).primary, held, "-d", "app")).toBe("18|before after");
    await kubectl(["delete", "-n", namespace, "pgr/before", "pgr/after"]);
  });
});
