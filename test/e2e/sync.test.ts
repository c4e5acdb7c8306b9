import { rmSync } from "node:fs";
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { nodeLoss } from "../harness/cluster/faults.ts";
import { manifest } from "../harness/cluster/group.ts";
import { apply, kubectl } from "../harness/cluster/kubectl.ts";
import { forwardToService } from "../harness/cluster/port-forward.ts";
import { createShop, deleteNamespace, waitForHealthy, waitForNextTerm } from "../harness/cluster/shop.ts";
import { CLAIMS, followShape, openDevice, SECRET, TASK_TABLES, TASKS } from "../harness/local/sync.ts";
import { waitFor } from "../harness/wait.ts";
import { psql } from "./checks.ts";
import { runPage } from "./console-page.ts";
import { inNamespace } from "./recovery.ts";
import { BACKUP, loadImages } from "./upgrading.ts";

test("the quickstart's commands succeed, and print what the page shows", async () => {
  const namespace = "sync-quickstart";
  for (const device of ["phone", "laptop", "bob"]) rmSync(`/tmp/tasks-${device}.db`, { force: true });
  async function before(command) {
    if (command.includes("token.mjs ann")) onTestFinished(await forwardToService(namespace, "tasks-sync", 8080));
  }
  await runPage("docs/sync-quickstart.md", { namespace, mask: (output) => output, before });
});

// These go on from each other.
describe("a sync's clients", () => {
  const namespace = "e2e-sync";
  const url = "http://127.0.0.1:8081";
  const here = inNamespace(namespace, { patienceMs: 300_000 });
  const ready = () => kubectl(["wait", "-n", namespace, "pgsync/app", "--for=condition=Ready", "--timeout=3m"]);
  const ids = async () =>
    JSON.parse(await here.ask("shop", "select coalesce(json_agg(id order by id::int), '[]') from tasks"));
  let stopForwarding;
  let next = 0;

  beforeAll(async () => {
    await loadImages(16, 18);
    await createShop(namespace, { version: 16, backup: BACKUP, pooler: {} });
    await waitForHealthy(namespace);
    await here.ask("shop", `set role app; ${TASKS}`);
    await here.put("Secret", "tokens", { stringData: { key: SECRET } });
    const auth = { keySecretRef: { name: "tokens" }, ...CLAIMS };
    await apply(manifest(namespace, "PostgresSync", "app", { source: { cluster: "shop" }, auth, tables: TASK_TABLES }));
    await ready();
    stopForwarding = await forwardToService(namespace, "app-sync", 8081);
  }, 1_800_000);
  beforeEach(here.explainFailure);
  afterAll(async () => {
    stopForwarding?.();
    await deleteNamespace(namespace);
  });

  /** A device adds tasks all through `work`. Each must reach Postgres, and from there Electric's client, once. */
  async function expectToGoOn(work) {
    const shape = followShape(url, "ann", "tasks", {
      backoffOptions: { initialDelay: 200, maxDelay: 1000, multiplier: 2 },
    });
    const device = openDevice(url, "ann");
    await device.client.ready();
    await shape.has(await ids());
    const add = () => device.db.prepare("insert into tasks (id, title) values (?, 'x')").run(String(++next));
    const adding = setInterval(add, 200);
    await work().finally(() => clearInterval(adding));
    add();
    await device.client.synced(AbortSignal.timeout(150_000));
    const wanted = Array.from({ length: next }, (_, place) => String(place + 1));
    expect(await ids()).toEqual(wanted);
    await shape.has(wanted);
    expect(shape.changes()).toHaveLength(next);
    expect([shape.restarts(), device.refused]).toEqual([0, []]);
    await ready();
  }

  test("go on through an upgrade in place, which their slot does not block", { timeout: 900_000 }, () =>
    expectToGoOn(async () => {
      await here.command("upgrade", "shop", "--to", "17", "--method", "InPlace");
      expect(await here.ask("shop", "show server_version")).toMatch(/^17/);
    }),
  );

  test("go on when the primary's node is lost, and when the pods are replaced", () =>
    expectToGoOn(async () => {
      const primary = await waitForHealthy(namespace);
      await nodeLoss.inject(primary);
      await waitForNextTerm(primary).finally(() => nodeLoss.repair(primary));
      await waitForHealthy(namespace);
      await kubectl(["rollout", "restart", "-n", namespace, "deployment/app-sync"]);
      await kubectl(["rollout", "status", "-n", namespace, "deployment/app-sync", "--timeout=3m"]);
    }));

  test("go on through an online upgrade, and their slot keeps no WAL on the old side", { timeout: 900_000 }, () =>
    expectToGoOn(async () => {
      const { primary: old } = await here.statusOf("shop");
      const slots = () =>
        psql(namespace, old, "select count(*) from pg_replication_slots where slot_name ~ '^pgbaton_sync_'");
      expect(await slots()).toBe("1");
      await here.edit("shop", { version: 18, upgrade: { method: "Online", keepOldFor: "1h" } });
      await here.condition("shop", "Upgraded", "KeepingOld");
      await waitFor("the old side's slot to go", async () => (await slots()) === "0", { intervalMs: 1000 });
      await here.edit("shop", { upgrade: { keepOldFor: "0s" } });
      await here.until("shop", "the upgrade to succeed", ({ upgrade }) => upgrade?.phase === "Succeeded", 600_000);
    }),
  );

  test("start again after a restore", { timeout: 900_000 }, async () => {
    await waitForHealthy(namespace);
    const kept = await ids();
    const moment = await here.ask(
      "shop",
      `select to_char(clock_timestamp() at time zone 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')`,
    );
    await here.ask("shop", "insert into tasks (id, user_id, title) values ('99999', 'ann', 'lost')");
    const shape = followShape(url, "ann", "tasks", {
      backoffOptions: { initialDelay: 200, maxDelay: 1000, multiplier: 2 },
    });
    await shape.has([...kept, "99999"]);
    await waitFor(
      "the restore to be taken",
      () => here.command("restore", "shop", "--in-place", "--yes", "--at", moment),
      { timeoutMs: 400_000 },
    );
    await waitForHealthy(namespace);
    await ready();
    await shape.has(kept);
    expect(shape.restarts()).toBe(1);
  });
});
