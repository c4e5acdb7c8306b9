import Database from "better-sqlite3";
import { expect, test } from "vitest";
import { expectRows, useGroupEnvironment } from "../harness/local/group.ts";
import { eventually } from "../harness/local/processes.ts";
import { createSync, TASK_TABLES, TASKS } from "../harness/local/sync.ts";

const environment = useGroupEnvironment(1);

test("an application writes plain SQL offline, and its changes merge with the server's", async () => {
  const database = await environment.database(
    0,
    `${TASKS}; alter table tasks add check (title <> ''), add rank int default 5`,
  );
  await database.app(
    "insert into categories values (1, 'home'); insert into tasks (id, user_id, title) values ('a', 'ann', 'paint'), ('g', 'ann', 'goes')",
  );
  const sync = await createSync(environment, database, {
    tables: [{ ...TASK_TABLES[0], protectedColumns: ["rank"] }, ...TASK_TABLES.slice(1)],
  });
  const changed = new Set();
  const device = sync.device("ann", { onChange: (tables) => tables.forEach((table) => changed.add(table)) });
  const { db } = device;
  await device.client.ready();
  expect(device.all("select * from categories")).toEqual([{ id: 1, name: "home" }]);
  expect([...changed].sort()).toEqual(["categories", "comments", "tasks"]);

  // It starts with no server.
  device.isOnline = false;
  await device.client.stop();
  await device.start().client.ready();
  db.exec(`
    create index by_rank on tasks (rank); create index by_title on tasks (title);
    update tasks set done = true;
    insert into tasks (id, title) values ('n', 'new'), ('bad', '');
    insert or replace into comments values ('c', 'n', 'first'); insert or replace into comments values ('c', 'n', 'second')`);
  for (const [sql, message] of [
    ["update categories set name = 'x'", /read-only/],
    ["update tasks set rank = 1", /column rank is protected/],
    ["update tasks set id = id || 'x'", /key cannot change/],
  ])
    expect(() => db.exec(sql)).toThrow(message);
  expect(await device.client.pending()).toBe(6);
  await database.app(
    "update tasks set title = 'paint blue' where id = 'a'; update tasks set user_id = 'bob' where id = 'g'",
  );

  device.isOnline = true;
  await device.synced();
  const wanted = [
    { id: "a", user_id: "ann", title: "paint blue", done: 1, rank: 5 },
    { id: "n", user_id: "ann", title: "new", done: 0, rank: 5 },
  ];
  expect(device.all("select id, user_id, title, done, rank from tasks order by id")).toEqual(wanted);
  expect(
    await database.app("select id, user_id, title, done::int, rank from tasks where user_id = 'ann' order by id"),
  ).toEqual(wanted);
  expect(await database.app("select body from comments")).toEqual([{ body: "second" }]);
  expect(device.refused).toMatchObject([
    { status: "conflict", operation: "update", key: { id: "g" } },
    { status: "rejected", message: expect.stringMatching(/check constraint/), row: { id: "bad", title: "" } },
  ]);
  expect(device.all("select status from pgbaton_refused")).toHaveLength(2);
  expect(device.all("select * from pgbaton_server_rows")).toEqual([]);

  // A migration keeps the changes that wait, and those of its indexes that still can be.
  device.isOnline = false;
  db.exec("update tasks set title = 'during' where id = 'n'; delete from tasks where id = 'a'");
  await sync.edit({ tables: TASK_TABLES });
  await sync.ready();
  await database.app("alter table tasks drop rank, add due date default '2030-01-02'");
  await eventually("the new column", async () =>
    JSON.stringify((await sync.request("ann", "/sync/tables")).body).includes('"due"'),
  );
  device.isOnline = true;
  await device.synced();
  expect(device.all("select id, title, due from tasks")).toEqual([{ id: "n", title: "during", due: "2030-01-02" }]);
  expect(device.all("select name from sqlite_master where name like 'by%'")).toEqual([{ name: "by_title" }]);
});

test("values make the round trip unchanged, through an asynchronous driver too", async () => {
  const database = await environment.database(
    0,
    `create schema "my app"; create table "my app"."it's" (
       id uuid, flag bool, user_id int8, big int8, f float8, bytes bytea, doc jsonb, list text[], "a""b" text, primary key (id, flag));
     create table notes (id serial primary key, user_id int8)`,
  );
  const tables = [
    { name: "my app.it's", owner: "user_id" },
    { name: "notes", owner: "user_id" },
  ];
  const sync = await createSync(environment, database, { tables });
  const one = sync.device("7");
  const db = new Database(":memory:");
  let turn = Promise.resolve();
  const execute = async (sql, parameters) => {
    const statement = db.prepare(sql);
    return statement.reader ? statement.all(...parameters) : statement.run(...parameters) && [];
  };
  const transaction = (work) => {
    const result = turn.then(async () => {
      db.exec("begin");
      return Promise.resolve(work(execute)).finally(() => db.exec("commit"));
    });
    turn = result.catch(() => undefined);
    return result;
  };
  const other = sync.device("7", { db, driver: { transaction } });
  await one.client.ready();
  expect(() => one.db.exec("insert into notes (id) values (1)")).toThrow(/a sequence gives this table's keys/);

  const table = `"my app.it's"`;
  const id = "0B0E6C3E-54F5-4D7C-9F55-3C1F1D2F0A11";
  const insert = one.db.prepare(`insert into ${table} values (?, ?, null, ?, ?, ?, json(?), ?, ?)`);
  insert.run(id, 1n, 9007199254740993n, 0.1 + 0.2, Buffer.from([0, 255]), '{"a": 1}', "{x,NULL}", "\u{1F600}'\"\\\n");
  insert.run(id, 0n, null, -Infinity, Buffer.alloc(0), null, null, "");
  await one.synced();
  await other.synced();
  const common = { id: id.toLowerCase(), user_id: 7n };
  for (const device of [one, other])
    expect(device.db.prepare(`select * from ${table} order by flag`).safeIntegers().all()).toEqual([
      { ...common, flag: 0n, big: null, f: -Infinity, bytes: Buffer.alloc(0), doc: null, list: null, 'a"b': "" },
      {
        ...common,
        flag: 1n,
        big: 9007199254740993n,
        f: 0.1 + 0.2,
        bytes: Buffer.from([0, 255]),
        doc: '{"a": 1}',
        list: "{x,NULL}",
        'a"b': "\u{1F600}'\"\\\n",
      },
    ]);
  expect([...one.errors, ...other.errors, ...one.refused]).toEqual([]);
});

test("it splits what is too large, and bears a copied database and another user's token", async () => {
  const database = await environment.database(0, TASKS);
  const sync = await createSync(environment, database, { limits: { bodySize: "2Ki", batchSize: 4 } });
  const device = sync.device("ann");
  await device.synced();
  const add = ({ db }, id, title = "x") => db.prepare("insert into tasks (id, title) values (?, ?)").run(id, title);
  for (let n = 0; n < 20; n++) add(device, `t${n}`, "x".repeat(n === 9 ? 3000 : 40 * n));
  await device.synced();
  expect(device.refused).toMatchObject([
    { key: { id: "t9" }, status: "rejected", message: expect.stringMatching(/2 KiB/) },
  ]);

  // As when a phone is set up from another's backup. Both then use the next number.
  const twin = sync.device("ann", { db: new Database(device.db.serialize()) });
  add(device, "first");
  await device.synced();
  add(twin, "second");
  await twin.synced();
  await expectRows(database, "select count(*)::int from tasks", [{ count: 21 }]);
  expect(twin.refused).toEqual([]);

  await device.client.stop();
  add(device, "private");
  const intruder = sync.device("bob", { db: device.db });
  await eventually("both loops to refuse", () => new Set(intruder.errors.map(({ message }) => message)).size === 2);
  expect(intruder.errors.map(({ code }) => code)).toEqual(intruder.errors.map(() => "WrongUser"));
  expect(await database.app("select id from tasks where user_id = 'bob'")).toEqual([]);
  expect(await intruder.client.pending()).toBe(1);
});

test("a restored backup replays nothing that its original has pushed, and loses nothing of its own", async () => {
  const database = await environment.database(0, TASKS);
  const sync = await createSync(environment, database);
  const device = sync.device("ann");
  await device.synced();
  device.isOnline = false;
  device.db.exec("insert into tasks (id, title) values ('a', 'old')");
  await eventually("the push to be sealed", () => device.errors.length > 0);
  device.db.exec("insert into tasks (id, title) values ('b', 'old')");
  const backup = device.db.serialize();
  device.isOnline = true;
  await device.synced();
  device.db.exec("update tasks set title = 'new' where id = 'a'; delete from tasks where id = 'b'");
  await device.synced();

  // It is edited before the client has started, behind a proxy with a limit of its own.
  const db = new Database(backup);
  db.exec(
    "with recursive n (i) as (select 1 union all select i + 1 from n where i < 40) insert into tasks (id, title) select 'c' || i, 'fresh' from n",
  );
  const proxy = (url, request) =>
    request.body?.length > 1000 ? new Response("", { status: 413 }) : fetch(url, request);
  const restored = sync.device("ann", { db, fetch: proxy });
  await restored.synced();
  expect(restored.refused.map(({ status, key }) => `${status} ${key.id}`)).toEqual(["unknown a", "unknown b"]);
  expect(
    await database.app("select title, count(*)::int from tasks where deleted_at is null group by 1 order by 1"),
  ).toEqual([
    { title: "fresh", count: 40 },
    { title: "new", count: 1 },
  ]);
});

test("the application's own triggers, pragmas and transactions do no harm, and it never conflicts with itself", async () => {
  const database = await environment.database(
    0,
    `${TASKS}; insert into tasks (id, user_id, title) values ('a', 'ann', 'x'); insert into comments values ('c', 'a', 'x')`,
  );
  const sync = await createSync(environment, database, {
    tables: [{ name: "tasks", owner: "user_id", onConflict: "ServerWins" }, TASK_TABLES[1]],
  });
  const db = new Database(":memory:");
  db.exec("pragma recursive_triggers = on; begin");
  const device = sync.device("ann", { db });
  db.exec("commit");
  await device.synced();
  db.exec(`
    create table drafts (id text primary key);
    insert into drafts values ('a');
    create trigger noted after insert on tasks begin insert into drafts select new.id where new.id not in (select id from drafts); end;
    create trigger trimmed after insert on tasks when new.title <> trim(new.title) begin update tasks set title = trim(title) where id = new.id; end;
    insert into tasks (id, title) values ('b', ' pad '), ('gone', 'x');
    update tasks set done = 1 where id = 'b';
    delete from tasks where id = 'gone';
    insert or ignore into tasks (id, title) values ('a', 'ignored');
    insert or replace into tasks (id, title) values ('a', 'replaced');
    insert into tasks (id, title) values ('a', 'x') on conflict do update set done = 1`);
  await device.synced();
  expect(device.refused).toEqual([]);
  const wanted = [
    { id: "a", title: "replaced", done: 1 },
    { id: "b", title: "pad", done: 1 },
  ];
  expect(await database.app("select id, title, done::int from tasks order by id")).toEqual(wanted);
  expect(await database.app("select id from comments")).toEqual([{ id: "c" }]);

  // A new snapshot deletes and inserts only what differs.
  db.exec(
    "create trigger tidy after delete on tasks begin delete from drafts where id = old.id; end; create table inserted (id); create trigger counted after insert on tasks begin insert into inserted values (new.id); end",
  );
  await database.app("alter table tasks add due date; delete from tasks where id = 'b'");
  await eventually("the new column", () => device.all("select due from tasks").length === 1);
  expect(device.all("select id from drafts order by id")).toEqual([{ id: "a" }, { id: "gone" }]);
  expect(device.all("select * from inserted union all select key from pgbaton_server_rows")).toEqual([]);
  expect(device.errors).toEqual([]);
});
