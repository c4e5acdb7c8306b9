import { expect, test } from "vitest";
import { sleep } from "../../src/runtime/wait.ts";
import { expectRows, useGroupEnvironment } from "../harness/local/group.ts";
import { eventually, pgVersion } from "../harness/local/processes.ts";
import { createSync, TASKS } from "../harness/local/sync.ts";

const environment = useGroupEnvironment(2);

/** Adds tasks of Ann's and of Bob's until it is stopped, through whatever fails. */
function keepWriting(run) {
  const writer = { acknowledged: 0, isStopped: false };
  const writing = (async () => {
    for (let n = 1; !writer.isStopped; n++) {
      const sql = `insert into tasks (id, user_id, title) values (${n}, 'ann', 'x'), (-${n}, 'bob', 'x')`;
      await run(sql).then(
        () => writer.acknowledged++,
        () => undefined,
      );
      await sleep(20);
    }
  })();
  return {
    async more() {
      const before = writer.acknowledged;
      await eventually("commits", () => writer.acknowledged > before + 10);
    },
    stop: () => Object.assign(writer, { isStopped: true }) && writing,
  };
}

/** It has had each of Ann's rows exactly once, from one snapshot. */
async function expectNoGap(shape, handle, run) {
  const ids = (await run("select id from tasks where user_id = 'ann' order by id::int")).map(({ id }) => id);
  await shape.has(ids);
  expect(shape.changes().map(({ headers }) => headers.operation)).toEqual(ids.map(() => "insert"));
  expect(shape.restarts()).toBe(0);
  expect(shape.stream.shapeHandle).toBe(handle);
  return ids;
}

test("Electric's client follows its rows through a failover and a switchover, with no gap and no new snapshot [core]", async () => {
  const shop = await environment.createShop({ instances: 3 });
  await shop.app(TASKS);
  const sync = await createSync(environment, { cluster: "shop" }, { instances: 2 }, { namespace: shop.namespace });
  const shape = sync.shape("ann", "tasks");
  await shape.has([]);
  const handle = shape.stream.shapeHandle;
  const writer = keepWriting(shop.app);
  await writer.more();
  const hasSlot = async (pod) =>
    (await pod.sql("select from pg_replication_slots where slot_type = 'logical' and not temporary")).length === 1;
  if (pgVersion >= 17)
    for (const pod of await shop.members()) await eventually("the slot to be synced", () => hasSlot(pod));

  const old = await shop.primary();
  await old.powerOff();
  await eventually("a new primary", async () => (await shop.primary()) !== old);
  await writer.more();
  old.powerOn();
  await shop.healthy({ term: 2 });
  await eventually("a switchover", () => shop.pgbaton("promote", "shop", old.name));
  await writer.more();
  await writer.stop();
  const ids = await expectNoGap(shape, handle, shop.app);
  await sync.ready();
  if (pgVersion < 17) return;
  expect(shape.changes().map(({ value }) => value.id)).toEqual(ids);
  expect(await sync.comparisons()).toBe(1);
});

test("it follows them through a group's promotion and back, and a push is not applied again on the new writer [core]", async () => {
  const old = await environment.database(0, TASKS);
  const next = await environment.database(1);
  const group = await environment.createGroup({ old, next });
  await group.settled();
  const sync = await createSync(environment, { group: "move" }, { instances: 2 }, { namespace: group.namespace });
  const shape = sync.shape("ann", "tasks");
  await shape.has([]);
  const handle = shape.stream.shapeHandle;
  let client;
  const run = async (sql) => {
    client ??= await group.connect();
    return (await client.query(sql)).rows;
  };
  const writer = keepWriting(run);
  await writer.more();
  const push = {
    clientId: "phone",
    sequence: 1,
    changes: [{ table: "tasks", operation: "insert", values: { id: "0", title: "pushed" } }],
  };
  expect((await sync.request("ann", "/sync/push", push)).body.repeated).toBe(false);

  for (const [target, former] of [
    ["next", old],
    ["old", next],
  ]) {
    await group.succeeds("promote", "move", target);
    await writer.more();
    const seen = shape.changes().length;
    await eventually("changes from the new writer", () => shape.changes().length > seen + 20);
    await eventually("the push to be known", async () => (await sync.request("ann", "/sync/push", push)).body.repeated);
    await expectRows(former, "select slot_name from pg_replication_slots where slot_name ~ '^pgbaton_sync'", []);
    await group.settled(target);
  }
  await writer.stop();
  await expectNoGap(shape, handle, run);
  await group.succeeds("verify", "move");

  await sync.remove();
  for (const member of [old, next])
    await expectRows(
      member,
      "select polname as name from pg_policy union all select nspname from pg_namespace where nspname = 'pgbaton_sync'",
      [],
    );
  await group.settled("old");
});

test("a promotion that loses commits makes the clients that saw them start again", async () => {
  const old = await environment.database(0, TASKS);
  const next = await environment.database(1);
  const group = await environment.createGroup({ old, next });
  await group.settled();
  const sync = await createSync(environment, { group: "move" }, {}, { namespace: group.namespace, name: "lossy" });
  await old.app("insert into tasks (id, user_id, title) values ('kept', 'ann', 'x')");
  await expectRows(next, "select count(*)::int from pgbaton_sync.changes", [{ count: 1 }]);
  const early = await sync.pull("ann", "tasks");
  const shape = sync.shape("ann", "tasks");
  await group.setMembers({ old, next: { database: next, paused: true } });
  await group.member("next", "Paused");
  await old.app("insert into tasks (id, user_id, title) values ('lost', 'ann', 'x')");
  await shape.has(["kept", "lost"]);

  await old.server.crash();
  try {
    await group.setMembers({ old, next });
    await eventually("a forced promotion", () => group.succeeds("promote", "move", "next", "--force", "--yes"));
    await next.sql("insert into tasks (id, user_id, title) values ('new1', 'ann', 'x'), ('new2', 'ann', 'x')");
    await shape.has(["kept", "new1", "new2"]);
  } finally {
    await old.server.start();
  }
  expect(shape.restarts()).toBe(1);
  expect((await sync.pull("ann", "tasks", early)).changes.map(({ value }) => value.id).sort()).toEqual([
    "new1",
    "new2",
  ]);
});

test.for(["base backup", "snapshot"])(
  "a restore from a %s makes clients start again, and they keep their own changes",
  async (kind) => {
    const database = await environment.database(
      0,
      `${TASKS}; insert into tasks (id, user_id, title) values ('kept', 'ann', 'x')`,
    );
    const sync = await createSync(environment, database);
    const shape = sync.shape("ann", "tasks");
    const device = sync.device("ann");
    await device.synced();
    const restore = await database.server.backUp(kind);
    await database.app("insert into tasks (id, user_id, title) values ('lost', 'ann', 'x')");
    await shape.has(["kept", "lost"]);
    await device.synced();
    const asleep = await sync.pull("ann", "tasks");
    device.isOnline = false;
    device.db.exec("insert into tasks (id, title) values ('offline', 'x')");

    await restore();
    // These take the positions that the lost changes had.
    await database.app("insert into tasks (id, user_id, title) select n, 'bob', 'x' from generate_series(1, 50) n");
    await eventually("Bob's rows", async () => (await sync.pull("bob", "tasks")).changes.length === 50);
    expect((await sync.pull("ann", "tasks", asleep)).status).toBe(409);
    device.isOnline = true;
    await device.synced();
    expect(device.all("select id from tasks order by id")).toEqual([{ id: "kept" }, { id: "offline" }]);
    await shape.has(["kept", "offline"]);
    expect(shape.restarts()).toBe(1);
  },
);

test("a consumer that is frozen is replaced, and a slot that is dropped is bridged", async () => {
  const database = await environment.database(0, TASKS);
  const sync = await createSync(environment, database, { instances: 2 });
  const frozen = await sync.consumer();
  const other = await eventually("the other pod", () => sync.pods().find((pod) => pod !== frozen && pod.ready));
  const shape = sync.shape("ann", "tasks", { url: `http://${other.address}:8080/v1/shape` });
  await shape.has([]);
  const handle = shape.stream.shapeHandle;
  const writer = keepWriting(database.app);
  await writer.more();
  frozen.signal("SIGSTOP");
  await eventually("the other pod to take over", async () => (await other.metric("consumer")) === 1);
  frozen.signal("SIGCONT");
  await writer.more();
  expect(await sync.comparisons()).toBe(1);

  const slot = "from pg_replication_slots where database = current_database()";
  await eventually("the slot to be dropped", () =>
    database.sql(
      `select pg_terminate_backend(active_pid, 1000) ${slot}; select pg_drop_replication_slot(slot_name) ${slot}`,
    ),
  );
  await writer.more();
  await writer.stop();
  await expectNoGap(shape, handle, database.app);
});

test("a synced database moves through a group, and no push goes to a member that has left", async () => {
  const old = await environment.database(0, TASKS);
  const next = await environment.database(1);
  const sync = await createSync(environment, old, {}, { name: "moving" });
  const shape = sync.shape("ann", "tasks");
  const add = (id) =>
    eventually("a push", () => sync.push("ann", { table: "tasks", operation: "insert", values: { id, title: "x" } }));
  const group = await environment.createGroup({ old, next }, {}, { namespace: sync.namespace, exists: true });
  await group.settled();
  await sync.edit({ source: { secretRef: null, group: "move" } });
  await sync.ready();
  await add("1");
  await group.succeeds("promote", "move", "next");
  await add("2");
  await shape.has(["1", "2"]);
  await group.settled("next");
  await group.remove();
  await sync.condition("Ready", "SourceMissing", /name its last writer/);

  // Both now take writes, and the pods choose again.
  await next.server.crash();
  await eventually("the pod to notice", async () => (await sync.pods()[0].metric("connected")) === 0);
  expect((await sync.request("ann", "/sync/register", { clientId: "c" })).status).toBe(503);
  await next.server.start();
  await add("3");
  await sync.edit({ source: { group: null, secretRef: { name: "next" } } });
  await sync.ready();
  await shape.has(["1", "2", "3"]);
  expect(shape.restarts()).toBe(0);
  expect(
    await old.sql(
      "select id from tasks where id = '3' union all select slot_name from pg_replication_slots where database = current_database()",
    ),
  ).toEqual([]);
});

test("it is not installed where a group's member could not apply its DDL", async () => {
  const old = await environment.database(0, TASKS);
  const next = await environment.database(1);
  const group = await environment.createGroup({ old, next }, { schemaChanges: { enabled: false } });
  await group.settled();
  const where = { namespace: group.namespace, name: "refused", waits: false };
  const sync = await createSync(environment, old, {}, where);
  await sync.condition("Ready", "InstallRefused", /Set spec.source to that group/);
  await sync.edit({ source: { secretRef: null, group: "move" } });
  await sync.condition("Ready", "InstallRefused", /does not replicate DDL to next/);
  expect(await old.sql("select from pg_namespace where nspname = 'pgbaton_sync'")).toEqual([]);
});
