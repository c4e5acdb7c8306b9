// A sync beside an application's own habits: its policies, triggers, dumps and migrations.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { expectRows, useGroupEnvironment } from "../harness/local/group.ts";
import { eventually, pgBin, pgVersion } from "../harness/local/processes.ts";
import { createSync, TASK_TABLES, TASKS } from "../harness/local/sync.ts";
import { run } from "../harness/run.ts";

const environment = useGroupEnvironment(1);

const insert = (table, values) => ({ table, operation: "insert", values });
const applied = { status: "applied" };

test.skipIf(pgVersion < 18)("a table whose updates Postgres would refuse once published is not published", async () => {
  const database = await environment.database(
    0,
    `create table notes (id int primary key, user_id text, size int generated always as (length(user_id)) stored);
     alter table notes replica identity full; insert into notes values (1, 'ann')`,
  );
  const sync = await createSync(
    environment,
    database,
    { tables: [{ name: "notes", owner: "user_id" }] },
    { waits: false },
  );
  await sync.condition(
    "Ready",
    "TableRefused",
    /generated column. Run: ALTER TABLE public.notes REPLICA IDENTITY DEFAULT/,
  );
  expect(await database.app("update notes set user_id = 'bob' returning size")).toEqual([{ size: 3 }]);
});

test("its policies, triggers and time zone hold for pushes", async () => {
  const database = await environment.database(
    0,
    `create table projects (id int primary key, user_id text, joined int default 0, made timestamp default now(), due timestamptz);
     create table members (id int primary key, project_id int references projects, likes int);
     alter table projects enable row level security;
     create policy shared on projects using (exists (select from members where project_id = projects.id));
     create policy kept on projects as restrictive for delete using (false);
     create function count_like() returns trigger language plpgsql as $$ begin
       if new.likes < 0 then raise insufficient_privilege using message = 'no dislikes'; end if;
       update projects set joined = joined + 1 where id = new.likes; return null; end $$;
     create trigger counts after insert on members for each row execute function count_like();
     insert into projects (id, user_id, made) values (9, 'bob', null)`,
  );
  await database.sql(`alter database ${database.name} set timezone = 'Asia/Tokyo'`);
  const members = { name: "members", ownedVia: "project_id" };
  const sync = await createSync(
    environment,
    database,
    { tables: [{ name: "projects", owner: "user_id" }, members] },
    { waits: false },
  );
  await sync.condition("Ready", "TableRefused", /row security of its own.*readOnly: false/);
  await sync.edit({ tables: [{ name: "projects", owner: "user_id", readOnly: false }, members] });
  await sync.ready();
  expect(
    await sync.push(
      "ann",
      insert("projects", { id: "1", due: "2030-01-01 12:00:00" }),
      insert("members", { id: "1", project_id: "1", likes: "9" }),
      insert("members", { id: "2", project_id: "1", likes: "-1" }),
      insert("members", { id: "3", project_id: "9" }),
    ),
  ).toEqual([
    applied,
    applied,
    { status: "rejected", message: "no dislikes" },
    { status: "rejected", message: "The row would not be yours." },
  ]);
  expect(await sync.push("ann", { table: "projects", operation: "delete", key: { id: "1" } })).toMatchObject([
    { status: "rejected" },
  ]);
  const facts =
    "select joined, made > localtimestamp - interval '1h' as is_local, due = '2030-01-01 12:00Z' as is_utc from projects order by id";
  expect(await database.app(facts)).toEqual([
    { joined: 0, is_local: true, is_utc: true },
    { joined: 1, is_local: null, is_utc: null },
  ]);
});

test("its owner can dump, and its other roles get their rows back after the sync's schema is dropped", async () => {
  const database = await environment.database(
    0,
    `${TASKS}; insert into tasks (id, user_id, title) values ('a', 'ann', 'x')`,
  );
  await database.sql("create role reader; grant select on tasks to reader; create table secrets (id int primary key)");
  const sync = await createSync(environment, database);
  const dump = () =>
    run(join(pgBin, "pg_dump"), [database.server.uri(database.name, "app"), "--exclude-table=secrets"]);
  expect(await dump()).toContain("COPY public.tasks");
  await sync.edit({ tables: [...TASK_TABLES, { name: "secrets", readOnly: true }] });
  await sync.ready();
  await expect(dump()).rejects.toThrow(/permission denied for schema pgbaton_sync/);

  const shape = sync.shape("ann", "tasks");
  await shape.has(["a"]);
  await database.sql("drop schema pgbaton_sync cascade");
  await expectRows(database, "set role reader; select id from tasks", [{ id: "a" }]);
  await database.app("update tasks set title = 'y'");
  await shape.has([{ title: "y" }]);

  // A long report delays the deletion, but not that of the slot.
  const report = await database.connect("app");
  await report.query("begin; table tasks");
  const removing = sync.remove();
  await sync.condition("Ready", "Deleting", /policies on public.tasks could not be dropped yet/);
  expect(await database.sql("select slot_name from pg_replication_slots")).toEqual([]);
  await report.query("commit");
  await removing;
  expect(await database.sql("select relname from pg_class where relrowsecurity")).toEqual([]);
});

test("a migration or an edit of the spec costs a device neither a change nor a table", async () => {
  const database = await environment.database(0, "create table tasks (id text primary key, user_id text, title text)");
  const table = { name: "tasks", owner: "user_id" };
  const sync = await createSync(environment, database, { tables: [table] });
  const device = sync.device("ann");
  await device.synced();
  // While this is open, no comparison can begin.
  const long = await database.connect("app");
  await long.query("begin; select pg_current_xact_id()");
  await sync.edit({ tables: [{ ...table, onConflict: "ServerWins" }] });
  await sync.ready();
  expect(await sync.comparisons()).toBe(1);

  await database.app(
    "create table next (like tasks including all, note text); drop table tasks; alter table next rename to tasks",
  );
  device.db.exec("insert into tasks (id, title) values ('a', 'during')");
  const push = { clientId: "newer", sequence: 1, changes: [insert("tasks", { id: "b", note: "new" })] };
  expect((await sync.request("ann", "/sync/push", push)).status).toBe(503);
  await sync.edit({ tables: [{ ...table, hiddenColumns: ["nothing"] }] });
  await long.query("commit");
  await eventually(
    "the table to be withheld",
    async () => (await sync.request("ann", "/sync/tables")).body.withheld.length === 1,
  );
  await eventually(
    "the device to know",
    () =>
      device.errors.some(({ message }) => /not ready/.test(message)) ||
      device.all("select * from pgbaton_outbox").length === 0,
  );
  expect(device.all("select id from tasks")).toEqual([{ id: "a" }]);

  await sync.edit({ tables: [table] });
  await sync.ready();
  expect((await sync.request("ann", "/sync/push", push)).body.results).toEqual([applied]);
  await eventually("both rows", () => device.all("select * from tasks where user_id = 'ann'").length === 2);
  expect(device.refused).toEqual([]);
});

test("a push to a table that has just been replaced stays on the device until a pull has its row", async () => {
  const database = await environment.database(0, "create table tasks (id text primary key, user_id text)");
  const sync = await createSync(environment, database, { tables: [{ name: "tasks", owner: "user_id" }] });
  const device = sync.device("ann");
  await device.synced();
  // While this is open, no comparison can begin.
  const long = await database.connect("app");
  await long.query("begin; select pg_current_xact_id()");

  // The stream has the record of the push, and nothing of the new table.
  await database.app(
    `create table next (like tasks including all); alter table tasks rename to former; alter table next rename to tasks;
     grant all on tasks to sync_app`,
  );
  device.db.exec("insert into tasks (id) values ('a')");
  await expectRows(database, "select id from tasks", [{ id: "a" }]);
  await sync.condition("Ready", "Comparing");
  expect(device.all("select id from tasks")).toEqual([{ id: "a" }]);

  await long.query("commit");
  await device.synced();
  expect(device.all("select * from tasks")).toEqual([{ id: "a", user_id: "ann" }]);
});

test("a filter means what it does in SQL", async () => {
  const database = await environment.database(
    0,
    `create type mood as enum ('sad', 'ok'); create table things (id int primary key, at timestamptz, m mood, tags text[]);
     insert into things values (1, '2022-09-10 10:00Z', 'ok', '{a}'), (2, '2022-09-09 10:00Z', 'sad', '{a,b}'), (10, null, null, null)`,
  );
  const sync = await createSync(environment, database, { tables: [{ name: "things", readOnly: true }] });
  for (const where of [
    "at < '2022-09-10 20:00'::date",
    "10 > 9",
    "id > 1.5",
    "id = any(array[1, 2])",
    "m = 'ok'::mood",
    "tags @> array['b']",
    "not (id between -1 and 2)",
    "m is distinct from 'sad'",
  ]) {
    const { changes, body } = await sync.pull("ann", { table: "things", where });
    const wanted = await database.app(`set timezone = 'UTC'; select id::text from things where ${where} order by 1`);
    expect(changes?.map(({ value }) => value.id).sort() ?? body, where).toEqual(wanted.map(({ id }) => id));
  }
});

const chinook = process.env.CHINOOK_SQL ?? "";

test.skipIf(!existsSync(chinook))(
  "a customer of Chinook has their invoices and lines (needs CHINOOK_SQL)",
  async () => {
    const database = await environment.database(0);
    await run(join(pgBin, "psql"), ["-Xq", "-v", "ON_ERROR_STOP=1", database.server.uri(database.name, "app")], {
      input: readFileSync(chinook, "utf8").replace(/^(\\c|(CREATE|DROP) DATABASE) .*$/gm, ""),
    });
    const tables = [
      { name: "invoice_line", ownedVia: "invoice_id" },
      { name: "invoice", ownedVia: "customer_id" },
      { name: "customer", owner: "customer_id" },
      { name: "track", readOnly: true },
    ];
    const device = (await createSync(environment, database, { tables })).device("5");
    await database.app(
      "update invoice set customer_id = 11 - customer_id where customer_id in (5, 6) and invoice_id % 2 = 0",
    );
    const query =
      "select invoice_line_id, name from invoice_line join invoice using (invoice_id) join track using (track_id)";
    const wanted = await database.app(`${query} where customer_id = 5 order by 1`);
    expect(wanted.length).toBeGreaterThan(0);
    await eventually("the lines", () => expect(device.all(`${query} order by 1`)).toEqual(wanted) ?? true);
  },
);
