// Lag control, routing, delayed Subscribers, hooks, scheduled comparisons, filters, and statistics.
import { expect, onTestFinished, test } from "vitest";
import { kinds, secretText } from "../../src/kube/kinds.ts";
import { expectRows, expectSameContents, useGroupEnvironment } from "../harness/local/group.ts";
import { eventually } from "../harness/local/processes.ts";

const environment = useGroupEnvironment();

async function createGroup(spec, { setup = "", ...fields } = {}) {
  const old = await environment.database(0, `create table items (id int primary key); ${setup}`);
  const fresh = await environment.database(1);
  const other = fields.third && (await environment.database(1));
  const members = {
    old: { database: old, ...fields.old },
    new: { database: fresh, ...fields.new },
    ...(other && { third: { database: other, ...fields.third } }),
  };
  const group = await environment.createGroup(members, spec);
  return { old, fresh, other, members, group };
}

/** Keeps the member from applying anything to `items`, until the function that it returns is called. */
async function block(database) {
  const session = await database.connect();
  await session.query("begin; lock table items");
  return () => session.query("rollback");
}

test("lag control delays each writing transaction once, and not for a member that is gone", async () => {
  const { old, fresh, members, group } = await createGroup({ lagControl: { maxLag: "100Ki", maxDelay: "5s" } });
  await group.settled();
  const unblock = await block(fresh);
  await old.app("insert into items select generate_series(1, 20000)");
  await group.until("the full delay", ({ writeDelayMs }) => writeDelayMs === 5000);

  const client = await old.connect("app");
  const sleeping = `select count(l.pid)::int as locks from pg_stat_activity a left join pg_locks l on l.pid = a.pid and locktype = 'transactionid'
    where usename = 'app' and wait_event = 'PgSleep' group by a.pid`;
  const delayed = client.query("begin; delete from items where id = 1");
  await expectRows(old, sleeping, [{ locks: 0 }]);
  await delayed;
  await client.query("set local statement_timeout = '4s'; delete from items where id = 2; commit");

  await unblock();
  await group.setMembers({ ...members, new: { ...members.new, paused: true } });
  await group.member("new", "Paused");
  await old.app("insert into items select generate_series(20001, 40000)");
  await group.member("new", "Paused", ({ lagBytes }) => lagBytes > 1_000_000);
  expect((await group.status()).writeDelayMs).toBe(0);
  await client.query("set statement_timeout = '4s'; delete from items where id = 3");
});

test("reads go to the members within the lag, those in the endpoint's location first, and cannot write", async () => {
  const endpoint = { instances: 1, location: "west", readers: { maxLag: "2s", instances: 2 } };
  const { old, fresh, other, group } = await createGroup(
    { endpoint },
    { old: { location: "east" }, new: { location: "west" }, third: { location: "west" } },
  );
  await group.settled();
  const readers = [await group.connect(0, "app", { reader: true }), await group.connect(1, "app", { reader: true })];
  const expectReached = (...databases) =>
    eventually(`reads to reach ${databases.map(({ name }) => name).join()}`, async () => {
      const names = await Promise.all(
        readers.map(async (client) => (await client.query("select current_database()")).rows[0].current_database),
      );
      return (
        [...new Set(names)].sort().join() ===
        databases
          .map(({ name }) => name)
          .sort()
          .join()
      );
    });
  await expectReached(fresh, other);
  const secret = await environment.api.kube.get(kinds.secret, { namespace: group.namespace, name: "move-app" });
  expect(secretText(secret, "reader-uri")).toContain(`@move-reader.${group.namespace}.svc:5432/`);

  const unblock = [await block(fresh)];
  await old.app("insert into items values (1)");
  await expectReached(other);
  unblock.push(await block(other));
  await old.app("insert into items values (2)");
  await expectReached(old);
  await expect(readers[0].query("insert into items values (3)")).rejects.toThrow(/read-only transaction/);
  for (const release of unblock) await release();
  await expectReached(fresh, other);
  await group.until("status to name them", (status) => status.readers.join() === "new,third");

  await group.edit({ endpoint: { readers: null } });
  await eventually(
    "the Service to go",
    async () => !(await environment.api.kube.get(kinds.service, { namespace: group.namespace, name: "move-reader" })),
  );
});

test("with several writers, an endpoint prefers the one in its location [long]", async () => {
  const { old, fresh, members, group } = await createGroup(
    { mode: "MultiWriter", endpoint: { instances: 1, location: "west" } },
    { old: { location: "east" }, new: { location: "west" } },
  );
  await group.settled();
  const client = await group.connect();
  const expectReached = async (name, database) => {
    await group.until(`the endpoint to reach ${name}`, ({ endpoint }) => endpoint === name);
    expect((await client.query("select current_database()")).rows).toEqual([{ current_database: database.name }]);
  };
  await expectReached("new", fresh);
  await group.setMembers({ ...members, new: { ...members.new, fenced: true } });
  await expectReached("old", old);
  await client.query("insert into items values (1)");
  await group.setMembers(members);
  await expectReached("new", fresh);
  await expectSameContents(old, fresh);
});

test("a delayed Subscriber applies nothing early, with or without an operator, and lets WAL go", async () => {
  const DELAY_MS = 5000;
  const setup = "alter table items add at timestamptz default clock_timestamp()";
  const { old, fresh, members, group } = await createGroup(
    {},
    { setup, new: { role: "Subscriber", applyDelay: `${DELAY_MS}ms` } },
  );
  await group.member("new", "Delayed");
  await group.settled();
  const ageOnArrival = async (id) =>
    (
      await eventually(
        `row ${id}`,
        async () =>
          (
            await fresh.sql(
              `select date_part('epoch', clock_timestamp() - at) * 1000 as ms from items where id = ${id}`,
            )
          )[0],
      )
    ).ms;

  await old.app("insert into items values (1); create table more as select generate_series(1, 5000) as n");
  expect(await ageOnArrival(1)).toBeGreaterThanOrEqual(DELAY_MS);
  const [{ lsn }] = await old.sql("select pg_current_wal_lsn() as lsn");
  await environment.stopOperators("SIGKILL");
  await old.app("insert into items values (2)");
  await environment.killOperator();
  expect(await ageOnArrival(2)).toBeGreaterThanOrEqual(DELAY_MS);
  await expectRows(
    old,
    `select confirmed_flush_lsn >= '${lsn}' as passed from pg_replication_slots where database = current_database()`,
    [{ passed: true }],
  );
  await expectSameContents(old, fresh);

  await group.setMembers({ ...members, new: { ...members.new, applyDelay: "1h" } });
  await group.member("new", "Delayed");
  await old.app("drop table more");
  await group.setMembers({ ...members, new: { database: fresh, role: "Subscriber" } });
  await group.member("new", "Streaming");
  await expectSameContents(old, fresh);
});

test("hooks run around a join and after a promotion, with their role's rights, and one that fails is reported", async () => {
  const hook = (key) => ({ configMapRef: { name: "hooks", key }, role: "app" });
  const hooks = { beforeJoin: hook("before"), afterJoin: hook("after"), afterPromotion: hook("promoted") };
  const { old, fresh, group } = await createGroup(
    { hooks, exclude: ["local"] },
    { setup: "insert into items values (1); create table local (note text)" },
  );
  await group.member("new", "Failing", ({ message }) =>
    /spec\.hooks\.beforeJoin failed on new: there is no ConfigMap hooks/.test(message),
  );
  const scripts = (promoted) =>
    environment.api.kube.apply(kinds.configMap, {
      metadata: { namespace: group.namespace, name: "hooks" },
      data: {
        before:
          "create table if not exists local (note text); insert into local select 'items: ' || (to_regclass('items') is not null);",
        after: "begin; insert into local select 'rows: ' || count(*) from items; commit;",
        promoted,
      },
    });
  await scripts("reset role; create role intruder");
  await group.settled();
  expect(await fresh.sql("table local")).toEqual([{ note: "items: false" }, { note: "rows: 1" }]);

  await group.succeeds("promote", "move", "new");
  await group.condition("Ready", "HookFailed", /afterPromotion failed on new: cannot set parameter/);
  await scripts("create table promoted as select current_user as who; insert into items values (2)");
  await group.settled("new");
  await expectRows(old, "select who, (select count(*)::int from items) from promoted", [{ who: "app", count: 2 }]);
});

test("a schedule compares the members, and the condition Verified gives the result [long]", async () => {
  const { fresh, group } = await createGroup(
    { verify: { schedule: "61 3 * * *" } },
    { setup: "insert into items values (1)" },
  );
  await group.condition("Ready", "InvalidConfig", /spec\.verify, in UTC: .*61/);
  await group.member("new", "Streaming");
  await fresh.sql("set session_replication_role = replica; delete from items");
  await group.edit({ verify: { schedule: "* * * * *" } });
  await group.condition("Verified", "NotCompared");
  await eventually(
    "the first comparison",
    async () => (await group.status()).lastVerification.result === "Different",
    90_000,
  );
  await group.condition(
    "Verified",
    "MembersDiffer",
    /1 difference\(s\) were found\. The report is in Secret move-pgbaton-verify/,
  );
});

test("a set has its own filters of schema changes, and one transaction can be kept from replicating", async () => {
  const sets = [
    { name: "lean", allTables: true, schemaChanges: { exclude: [{ tag: "create index" }, { query: "secret_" }] } },
  ];
  const { old, fresh, other, group } = await createGroup(
    { sets, skipReplication: true },
    { setup: "insert into items select generate_series(1, 5)", third: { role: "Subscriber" } },
  );
  await group.settled();
  await old.app(
    "create index by_id on items (id); create view secret_view as select 1; alter table items add note text",
  );
  const objects =
    "select to_regclass('by_id')::text as index, to_regclass('secret_view')::text as view, count(note)::int as notes from items";
  await expectRows(fresh, objects, [{ index: "by_id", view: "secret_view", notes: 0 }]);
  await expectRows(other, objects, [{ index: null, view: null, notes: 0 }]);

  expect(await group.succeeds("verify", "move")).toContain("the schema, whose changes are filtered");

  const local = await old.connect("app");
  await expect(local.query("select pgbaton_group.skip_replication(); create table unsent ()")).rejects.toThrow(
    /cannot change the schema/,
  );
  await local.query(
    "begin; delete from items where id = 1; select pgbaton_group.skip_replication(), pgbaton_group.skip_replication()",
  );
  await local.query("delete from items where id in (2, 3); insert into items select generate_series(100, 5000)");
  await old.app("insert into items values (6)");
  await local.query("commit; delete from items where id = 4");
  await local.query(
    "begin; select pgbaton_group.skip_replication(); delete from items; rollback; insert into items values (7)",
  );
  await expect(
    local.query("begin; select pgbaton_group.skip_replication(); set constraints all immediate"),
  ).rejects.toThrow(/cannot set its constraints/);
  await local.query("rollback");
  for (const follower of [fresh, other])
    await expectRows(follower, "select array_agg(id order by id) as ids from items", [{ ids: [2, 3, 5, 6, 7] }]);
  await old.sql("create role visitor login password 'visitor'");
  onTestFinished(() => old.sql("drop role visitor"));
  await expect(old.server.sql("select pgbaton_group.skip_replication()", old.name, "visitor")).rejects.toThrow(
    /only the owner of the database/,
  );
});

test("a skipped transaction stays whole on the writer, however large it is, with what its deferred triggers write [long]", async () => {
  const setup = `insert into items select generate_series(1, 50000); create table audit (id int primary key);
    create function note() returns trigger language plpgsql as 'begin insert into audit values (old.id); return null; end';
    create constraint trigger note after delete on items initially deferred for each row when (old.id = 1) execute function note()`;
  const { old, fresh, group } = await createGroup({}, { setup });
  await group.settled();
  await old.sql(`alter database ${old.name} set logical_decoding_work_mem = '64kB'`);
  const local = await old.connect("app");
  await expect(local.query("select pgbaton_group.skip_replication()")).rejects.toThrow(/is not ready/);
  await group.edit({ skipReplication: true });
  await eventually("it to be allowed", () => local.query("select pgbaton_group.skip_replication()"));
  await old.sql(
    "select pg_terminate_backend(active_pid) from pg_replication_slots where database = current_database()",
  );

  await local.query("begin; select pgbaton_group.skip_replication()");
  for (let part = 1; part <= 10; part++) {
    await local.query(`delete from items where id between 1 and ${part * 5000}`);
    await old.app(`insert into items values (${-part})`);
    await expectRows(fresh, `select from items where id = ${-part}`, [{}]);
  }
  await local.query("commit; insert into items values (0)");
  await expectRows(fresh, "select count(*)::int, (select count(*)::int from audit) as noted from items", [
    { count: 50_011, noted: 0 },
  ]);
});

test("status estimates the time to catch up, and stats counts each table's changes [long]", async () => {
  const { old, fresh, group } = await createGroup();
  await group.settled();
  await fresh.sql(`set session_replication_role = replica;
    create function slowly() returns trigger language plpgsql as 'begin perform pg_sleep(0.01); return new; end';
    create trigger pgbaton_test before insert on items for each row execute function slowly(); alter table items enable replica trigger pgbaton_test`);
  await old.app("do 'begin for n in 1..3000 loop insert into items values (n); commit; end loop; end'");
  const { catchUpSeconds } = await group.member("new", "Streaming", (member) => member.catchUpSeconds !== undefined);
  expect(catchUpSeconds).toBeGreaterThan(0);
  await fresh.sql("set session_replication_role = replica; drop function slowly cascade");
  await old.app("delete from items where id <= 10");
  await eventually("the counts", async () => {
    const { members } = JSON.parse(await group.succeeds("stats", "move", "new", "-o", "json"));
    return (
      expect(members).toMatchObject([
        { name: "new", tables: [{ table: "public.items", inserted: 3000, deleted: 10 }] },
      ]) ?? true
    );
  });
  expect(await group.succeeds("stats", "move")).toMatch(/^old.*:\nTABLE +INSERTED.*\npublic\.items +3000 +0 +10 /);
});
