// A major upgrade by pg_upgrade --link. The tests of one cluster go on from each other.
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { kubectl } from "../harness/cluster/kubectl.ts";
import { deleteNamespace } from "../harness/cluster/shop.ts";
import { psql } from "./checks.ts";
import { BACKUP, loadImages, shopSpec, UNNOTICED, upgrading } from "./upgrading.ts";

const DATA = `set role app;
  create unlogged table cache as select generate_series(1, 1000) as n;
  create table files as select lo_from_bytea(0, convert_to(repeat('large', 100000), 'UTF8')) as id;
  reset role; create extension hstore version '1.4'`;
const HELD = `select current_setting('server_version_num')::int / 10000, (select sum(n) from cache), length(lo_get(id)) from files`;
const databases = [{ name: "app" }, { name: "rentals", owner: "app" }];

beforeAll(() => loadImages(15, 16, 18), 1_200_000);

describe("a cluster of three", () => {
  const namespace = "e2e-upgrade-in-place";
  const shop = upgrading(namespace);
  const { askIn, command, condition } = shop;
  const underClients = (work) => shop.underClients(work, { consumes: false });
  let before;

  beforeAll(async () => {
    await shop.createShop(shopSpec(16, { databases, backup: BACKUP }));
    await askIn("app", DATA);
    before = { objects: await shop.objects(), login: await shop.secret("shop-app") };
  });
  beforeEach(shop.explainFailure);
  afterAll(() => deleteNamespace(namespace));

  test("the check sends its unlogged table to this method", async () => {
    await expect(command("upgrade", "shop", "--to", "18", "--check")).rejects.toThrow(
      /BLOCKS UnloggedTables in database app: public\.cache/,
    );
    expect(await command("upgrade", "shop", "--to", "18", "--check", "--method", "InPlace")).toMatch(
      /shop can be upgraded to 18/,
    );
  });

  test("when pg_upgrade fails, the old version serves again with all that it had", async () => {
    // The new version's catalog lacks this column, so the view cannot be made there.
    await askIn("app", "create view waits as select wal_write_time from pg_stat_wal");
    const outcome = await underClients(async () => {
      await expect(command("upgrade", "shop", "--to", "18", "--method", "InPlace")).rejects.toThrow(
        /pg_upgrade failed.*wal_write_time/s,
      );
      await condition("shop", "Ready", "Serving");
    });
    expect(outcome).toEqual(UNNOTICED);
    await condition("shop", "Upgraded", "UpgradeFailed");
    await condition("shop", "BackupReady", "Recoverable");
    expect(await askIn("app", HELD)).toBe("16|500500|500000");
  });

  test("tried again, it keeps large objects and unlogged tables, and clients of the pooler only wait", async () => {
    await askIn("app", "drop view waits");
    const moment = await askIn("app", `select to_char(clock_timestamp(), 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')`);
    expect(await underClients(() => command("upgrade", "shop", "--to", "18"))).toEqual(UNNOTICED);
    expect(await askIn("app", HELD)).toBe("18|500500|500000");
    expect(
      await askIn(
        "app",
        "select installed_version = default_version from pg_available_extensions where name = 'hstore'",
      ),
    ).toBe("t");
    expect(await askIn("rentals", "select count(*) > 0 from pg_stats where tablename = 'customer'")).toBe("t");
    expect({ objects: await shop.objects(), login: await shop.secret("shop-app") }).toEqual(before);

    await command("restore", "shop", "--as", "before", "--at", moment, "--apply");
    await command("restore", "shop", "--as", "after", "--apply");
    for (const [name, version] of [
      ["before", "16"],
      ["after", "18"],
    ]) {
      await shop.edit(name, { instances: 1 });
      const { primary } = await condition(name, "Ready", "Serving");
      expect(await psql(namespace, primary, HELD, "-d", "app")).toBe(`${version}||500000`);
    }
    await kubectl(["delete", "-n", namespace, "pgr/before", "pgr/after"]);
  });
});

describe("a single instance with a WAL volume", () => {
  const namespace = "e2e-upgrade-alone";
  const shop = upgrading(namespace);

  beforeAll(async () => {
    const spec = { instances: 1, walStorage: { size: "1Gi" }, databases, pooler: undefined, backup: undefined };
    await shop.createShop(shopSpec(15, spec));
    await shop.askIn("app", DATA);
  });
  beforeEach(shop.explainFailure);
  afterAll(() => deleteNamespace(namespace));

  test("an image that lacks Postgres of that version is found out before anything stops", async () => {
    const pods = await shop.incarnations("shop");
    await shop.edit("shop", { version: 17, image: "pgbaton:0.1.0", upgrade: { method: "InPlace" } });
    await shop.condition("shop", "Upgraded", "UpgradeFailed", /no program postgres/);
    expect(await shop.incarnations("shop")).toEqual(pods);
  });

  test("it goes from 15 to 17, although its Job is killed while pg_upgrade runs", async () => {
    await shop.edit("shop", { image: null, upgrade: { ignoreFindings: ["CollationChanges"] } });
    await shop.killConversion();
    await shop.phase("Succeeded");
    await shop.condition("shop", "Ready", "Serving");
    expect(await shop.askIn("app", HELD)).toBe("17|500500|500000");
    expect(
      await kubectl(["exec", "-n", namespace, "shop-0", "--", "sh", "-c", "ls -d /pgwal/wal-* /pgdata/data* | wc -l"]),
    ).toBe("2\n");
  });
});
