import { expect, test } from "vitest";
import { expectRows, pgbaton, useGroupEnvironment } from "../harness/local/group.ts";
import { eventually, pgEnv } from "../harness/local/processes.ts";
import { createSync, TASK_TABLES, TASKS } from "../harness/local/sync.ts";

const environment = useGroupEnvironment(1);

const LEFTOVERS = `
  select slot_name::text as name from pg_replication_slots union all select pubname from pg_publication union all select polname from pg_policy
  union all select nspname from pg_namespace where nspname ~ 'pgbaton' union all select rolname from pg_roles where rolname ~ '^sync_'
  union all select relname from pg_class where relrowsecurity`;

test("each table that cannot be synced is named with its fix, and the rest are served", async () => {
  const database = await environment.database(
    0,
    `${TASKS}; create table keyless (user_id text); create table folders (id int primary key, parent int references folders);
     create table loose (id int primary key, task_id text); create table outside (id int primary key);
     create table strays (id int primary key, outside_id int references outside); create table below (id int primary key, stray_id int references strays);
     create table labels (id int primary key, category_id int references categories); create view overview as table tasks;
     create table dormant (id int primary key, user_id text); create policy nobody on dormant using (false)`,
  );
  const broken = [
    [{ name: "keyless", owner: "user_id" }, /no primary key/],
    [{ name: "missing", owner: "user_id" }, /no such table/],
    [{ name: "overview", owner: "user_id" }, /not a table/],
    [{ name: "folders", ownedVia: "parent" }, /circle/],
    [{ name: "loose", ownedVia: "task_id" }, /task_id has no foreign key/],
    [{ name: "strays", ownedVia: "outside_id" }, /public.outside, which is not in spec.tables/],
    [{ name: "below", ownedVia: "stray_id" }, /public.strays, which cannot be synced/],
    [{ name: "labels", ownedVia: "category_id" }, /whose rows have no owner/],
    [{ name: "dormant", owner: "user_id" }, /bring policy nobody into force/],
    [{ name: "public.tasks", owner: "title" }, /listed twice/],
    [{ name: "pgbaton_sync.rows", readOnly: true }, /own tables/],
  ];
  const sync = await createSync(
    environment,
    database,
    { tables: [...TASK_TABLES, ...broken.map(([table]) => table)] },
    { waits: false },
  );
  await sync.condition("Ready", "TableRefused", /Table keyless: it has no primary key/);
  await eventually("the sound tables", async () => (await sync.get()).status.tables[0].state === "Synced");
  expect((await sync.get()).status.tables.slice(3)).toEqual(
    broken.map(([{ name }, message]) => ({ name, state: "Refused", message: expect.stringMatching(message) })),
  );
  expect((await sync.pull("ann", "keyless")).status).toBe(503);
  await database.app(
    "insert into keyless values ('ann'); update keyless set user_id = user_id; alter table keyless add id serial primary key",
  );
  await sync.shape("ann", "keyless").has([{ id: 1 }]);

  // A hidden column that is renamed must not come into view.
  await database.app("insert into tasks (id, user_id, title) values ('a', 'ann', 'hush')");
  await sync.edit({ tables: [{ ...TASK_TABLES[0], hiddenColumns: ["title"] }] });
  await sync.ready();
  expect((await sync.pull("ann", "comments")).status).toBe(400);
  expect(await database.sql("select relname from pg_class where relrowsecurity")).toEqual([{ relname: "tasks" }]);
  await database.app("alter table tasks rename title to titles");
  await sync.condition("TablesReady", "TableRefused", /no column title. Did you mean titles\?/);
  await eventually("the table to be withheld", async () => {
    const answer = await sync.pull("ann", "tasks");
    expect(JSON.stringify(answer)).not.toContain("hush");
    return answer.status === 503;
  });
});

test("the application's roles work as before, drift is put back, and deletion leaves nothing", async () => {
  const database = await environment.database(
    0,
    `${TASKS}; insert into tasks (id, user_id, title) values ('a', 'ann', 'paint')`,
  );
  await database.sql("create role worker login password 'worker'; grant all on tasks to worker");
  const sync = await createSync(environment, database);
  const worker = await database.connect("worker");
  const count = async () =>
    (await worker.query({ name: "kept", text: "select count(*)::int from tasks" })).rows[0].count;
  expect(await count()).toBe(1);
  expect(JSON.stringify((await worker.query("explain select * from tasks")).rows)).not.toContain("Filter");
  await expect(worker.query("table pgbaton_sync.rows")).rejects.toThrow(/permission denied/);
  // A policy of the application's own is in force at once.
  await database.app("create policy none on tasks using (false)");
  expect(await count()).toBe(0);
  await database.app("drop policy none on tasks");

  const second = await createSync(
    environment,
    database,
    {},
    { namespace: sync.namespace, name: "other", waits: false },
  );
  await second.condition("Ready", "SourceTaken", /PostgresSync test-\d+\/app serves this database/);
  await second.remove();

  const tasks = sync.shape("ann", "tasks");
  await tasks.has(["a"]);
  await database.sql(`
    alter publication pgbaton_sync drop table tasks; update tasks set title = 'unseen'; alter publication pgbaton_sync add table tasks;
    alter role sync_app password 'other'; revoke insert on comments from sync_app; alter table comments disable row level security`);
  await tasks.has([{ title: "unseen" }]);
  await expectRows(
    database,
    "select relrowsecurity, has_table_privilege('sync_app', oid, 'insert') as may from pg_class where relname = 'comments'",
    [{ relrowsecurity: true, may: true }],
  );
  const status = await sync.ready();
  expect(status).toMatchObject({ role: "sync_app", readyInstances: 1, url: `http://app-sync.${sync.namespace}.svc` });
  expect(status.changelogBytes).toBeGreaterThan(0);
  expect(await sync.push("ann", { table: "comments", operation: "insert", values: { id: "c", task_id: "a" } })).toEqual(
    [{ status: "applied" }],
  );

  // A masked copy must not take the changelog, which has the rows unmasked.
  const copy = await environment.database(0);
  const { code, text } = await pgbaton(
    ["copy", "--from", database.uri, "--to", copy.uri, "--schema-first", "--to-safe"],
    pgEnv,
  );
  expect(code, text).toBe(0);
  await sync.remove();
  expect(await database.sql(LEFTOVERS)).toEqual([]);
  expect(await copy.sql(LEFTOVERS)).toEqual([]);
  expect(await copy.sql("select id from tasks")).toEqual([{ id: "a" }]);
  expect(await count()).toBe(1);
});

test("a login that is no superuser will do, and is told what it lacks", async () => {
  const database = await environment.database(0, TASKS);
  await database.sql(`create role admin login password 'admin' in role app`);
  const sync = await createSync(
    environment,
    { ...database, uri: database.server.uri(database.name, "admin") },
    {},
    { waits: false },
  );
  await sync.condition("Ready", "InstallRefused", /needs CREATEROLE/);
  await database.sql("alter role admin createrole");
  await sync.condition("Ready", "InstallRefused", /ALTER ROLE "sync_app_log" REPLICATION/);
  await database.sql("alter role sync_app_log replication; alter role admin replication");
  await sync.ready();
  await sync.push("ann", { table: "tasks", operation: "insert", values: { id: "a", title: "paint" } });
  await sync.shape("ann", "tasks").has(["a"]);
  await sync.remove();
  expect(await database.sql(LEFTOVERS)).toEqual([]);
});

test("a comparison waits for open transactions, and gives way to a migration", async () => {
  const database = await environment.database(
    0,
    `${TASKS}; insert into tasks (id, user_id, title) values ('a', 'ann', 'paint')`,
  );
  const sync = await createSync(environment, database);
  const tasks = sync.shape("ann", "tasks");
  await tasks.has(["a"]);
  // A trigger of the test's makes the comparison slow.
  await database.sql(`
    create function slow() returns trigger language plpgsql as $$ begin
      if current_setting('transaction_isolation') = 'repeatable read' and (select count(*) from pg_class where relname = 'quick') = 0 then perform pg_sleep(600); end if;
      return null; end $$;
    create trigger slow after update on pgbaton_sync.rows execute function slow()`);
  const long = await database.connect("app");
  await long.query("begin; update tasks set title = 'long'");
  await database.app("truncate comments");
  await sync.condition("Ready", "Comparing", /transactions that were writing/);
  await long.query("commit");
  await expectRows(database, "select count(*)::int from pg_stat_activity where wait_event = 'PgSleep'", [{ count: 1 }]);
  await database.app("set lock_timeout = '20s'; create table quick (); alter table tasks alter title set default ''");
  await tasks.has([{ title: "long" }]);
  expect(tasks.restarts()).toBe(0);
});
