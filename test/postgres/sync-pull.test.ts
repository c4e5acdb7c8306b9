import { expect, test } from "vitest";
import { useGroupEnvironment } from "../harness/local/group.ts";
import { eventually } from "../harness/local/processes.ts";
import { createSync, TASKS } from "../harness/local/sync.ts";

const environment = useGroupEnvironment(1);

const summary = (changes) => changes.map(({ headers, value }) => `${headers.operation} ${value.id}`);

test("Electric's client gets a user's rows, and follows them as they change, move and go", async () => {
  const database = await environment.database(0, TASKS);
  await database.app(`
    insert into categories values (1, 'home');
    insert into tasks (id, user_id, title) values ('a1', 'ann', 'paint'), ('b1', 'bob', 'mow');
    insert into tasks (id, user_id, title, deleted_at) values ('a0', 'ann', 'old', now());
    insert into comments values ('c1', 'a1', 'blue'), ('c2', 'b1', 'short')`);
  const sync = await createSync(environment, database);
  const [tasks, comments, categories] = ["tasks", "comments", "public.categories"].map((table) =>
    sync.shape("ann", table),
  );
  const bobs = sync.shape("bob", "comments");
  await tasks.has([{ id: "a1", title: "paint", done: false, category_id: null }]);
  await comments.has(["c1"]);
  await categories.has([{ id: 1, name: "home" }]);
  await bobs.has(["c2"]);
  expect(tasks.changes()[0].key).toBe('"public"."tasks"/"a1"');

  // The transaction that writes first commits last, which a serial cursor would miss.
  const slow = await database.connect("app");
  await slow.query("begin; insert into tasks (id, user_id, title) values ('a2', 'ann', 'late')");
  await database.app("insert into tasks (id, user_id, title) values ('a3', 'ann', 'early')");
  await tasks.has(["a1", "a3"]);
  const { rows } = await slow.query("select pg_current_xact_id()::xid::text::int as xid");
  await slow.query("commit");
  await tasks.has(["a1", "a2", "a3"]);
  expect(tasks.changes().at(-1).headers.txids).toEqual([rows[0].xid]);

  await database.app("update tasks set user_id = 'bob' where id = 'a1'");
  await comments.has([]);
  await bobs.has(["c1", "c2"]);
  await database.app("update tasks set deleted_at = now() where id = 'a2'");
  await database.app("update tasks set deleted_at = null where id = 'a0'");
  await database.app("update tasks set id = 'a4' where id = 'a3'");
  await database.app("delete from tasks where id = 'a1'; update categories set name = 'house'");
  await tasks.has(["a0", "a4"]);
  await bobs.has(["c2"]);
  await categories.has([{ name: "house" }]);
  expect(summary(tasks.changes())).toEqual([
    "insert a1",
    "insert a3",
    "insert a2",
    "delete a1",
    "delete a2",
    "insert a0",
    "delete a3",
    "insert a4",
  ]);

  // Nobody sees a state that was never committed.
  await database.app(`
    insert into tasks (id, user_id, title) values ('x', 'ann', 'secret');
    update tasks set user_id = 'bob' where id = 'x';
    update tasks set title = 'draft' where id = 'a0';
    update tasks set title = 'final' where id = 'a0';
    update tasks set user_id = 'ann' where id = 'b1';
    delete from comments where id = 'c2'`);
  await tasks.has([{ title: "final" }, "a4", "b1"]);
  await bobs.has([]);
  expect(summary(tasks.changes().slice(8))).toEqual(["update a0", "insert b1"]);
  expect(summary(comments.changes())).toEqual(["insert c1", "delete c1"]);
  expect(await sync.comparisons()).toBe(1);
});

test("values arrive alike from a snapshot and from the stream, with large ones that an update leaves out", async () => {
  const database = await environment.database(
    0,
    `create type mood as enum ('sad', 'ok'); create type pair as (a int, b text); create domain small as int2;
     create schema "My App"; alter default privileges grant usage on schemas to public;
     create table "My App"."Odd.Things" (
       id int8, "ké/y" text, owner uuid, big text, flag bool, n numeric, f float8, at timestamptz, span interval, bytes bytea, doc jsonb,
       list int[] not null, m mood, p pair, s small, ip inet, fixed char(4), secret text, twice int8 generated always as (id % 7) stored,
       "__proto__" text, primary key (id, "ké/y")) partition by hash (id);
     create table odd0 partition of "My App"."Odd.Things" for values with (modulus 2, remainder 0);
     create table odd1 (like "My App"."Odd.Things" including generated);
     alter table "My App"."Odd.Things" attach partition odd1 for values with (modulus 2, remainder 1)`,
  );
  await database.sql(
    `alter database ${database.name} set datestyle = 'German'; alter database ${database.name} set timezone = 'Asia/Tokyo'`,
  );
  const ann = "0b0e6c3e-54f5-4d7c-9f55-3c1f1d2f0a11";
  const table = '"My App"."Odd.Things"';
  const insert = (id) =>
    database.app(`
      insert into ${table} values (${id}, E'\\ufeffa"/' || repeat('k', 900), '${ann}', (select string_agg(md5(n::text), '') from generate_series(1, 9000) n),
        true, 1.50, 0.1, '2024-02-29 12:00+00', '1 day 2 hours', '\\x00ff', '{"a": [1]}', '{1,NULL}', 'ok', '(,)', 3, '10.0.0.1', 'ab', 'hush', default, 'p')`);
  await insert("9007199254740993");
  const sync = await createSync(environment, database, {
    tables: [{ name: table, owner: "owner", hiddenColumns: ["secret"] }],
  });
  const first = await sync.pull(ann, table);
  const shape = sync.shape(ann, table);
  await shape.has([
    { flag: true, list: [1, null], doc: { a: [1] }, s: 3, at: "2024-02-29 12:00:00+00", span: "P1DT2H" },
  ]);
  expect(shape.shape.currentRows[0].id).toBe(9007199254740993n);

  await insert(2);
  await database.app(`update ${table} set n = 2 where id = 2`);
  await database.app(`update ${table} set n = 1.50, "ké/y" = "ké/y" || '' where id = 2`);
  await shape.has([{ n: "1.50" }, {}]);
  await eventually("the updates", () => shape.changes().length === 4);
  const { changes } = await sync.pull(ann, table, first);
  const { value } = first.changes[0];
  expect(changes.map((change) => change.value)).toEqual(["1.50", "2", "1.50"].map((n) => ({ ...value, id: "2", n })));
  expect(value.big).toHaveLength(288_000);
  expect(value["ké/y"]).toMatch(/^\ufeffa"/);
  expect(Object.keys(value)).not.toContain("secret");

  // A comparison finds nothing, so its text is the stream's.
  const latest = await sync.pull(ann, table);
  await database.app(`vacuum full ${table}`);
  await eventually("a comparison", async () => (await sync.comparisons()) === 2);
  await database.app(`update ${table} set id = 4 where id = 2`);
  await eventually("the new key", () => shape.shape.currentRows.some(({ id }) => id === 4n));
  const moved = (await sync.pull(ann, table, latest)).changes;
  expect(summary(moved).sort()).toEqual(["delete 2", "insert 4"]);
  expect(moved.find(({ headers }) => headers.operation === "insert").value).toEqual({ ...value, id: "4" });
});

test("a snapshot of many pages stays exact while its rows change, and a filter follows rows in and out", async () => {
  const database = await environment.database(0, TASKS);
  await database.app("insert into tasks (id, user_id, title) select n, 'ann', 'first' from generate_series(1, 3500) n");
  const sync = await createSync(environment, database);
  const page = await sync.request("ann", "/v1/shape?table=tasks&offset=-1");
  expect(page.body).toHaveLength(1000);
  const watcher = sync.shape("ann", "tasks");
  await database.app(`
    update tasks set title = 'second' where id::int % 2 = 0; delete from tasks where id::int % 5 = 0;
    insert into tasks (id, user_id, title) select n, 'ann', 'third' from generate_series(1, 4000) n on conflict do nothing`);
  await eventually(
    "the large transaction",
    () => watcher.shape.currentRows.length === 4000 && watcher.shape.isUpToDate,
  );

  // As a client that applies them with INSERT and UPDATE would.
  const rest = await sync.pull("ann", "tasks", {
    handle: page.headers.get("electric-handle"),
    offset: page.headers.get("electric-offset"),
  });
  const rows = new Map();
  for (const { key, value, headers } of [...page.body, ...rest.changes]) {
    if (headers.operation === "insert") expect(rows.has(key), key).toBe(false);
    if (headers.operation === "delete") rows.delete(key);
    else if (headers.operation === "insert" || rows.has(key)) rows.set(key, `${value.id} ${value.title}`);
  }
  const wanted = await database.app("select id || ' ' || title as row from tasks");
  expect([...rows.values()].sort()).toEqual(wanted.map(({ row }) => row).sort());

  const params = {
    table: "tasks",
    where: "done and title like $1 and id in ('1', '2', '3')",
    params: ["fi%"],
    columns: ["id", "title"],
    replica: "full",
  };
  const filtered = sync.shape("ann", params);
  await filtered.has([]);
  await database.app("update tasks set done = true where id in ('1', '2', '7')");
  await filtered.has([{ id: "1", title: "first" }]);
  expect(Object.keys(filtered.shape.currentRows[0]).sort()).toEqual(["id", "title"]);
  await database.app("update tasks set title = 'fifth' where id = '1'");
  await filtered.has([{ title: "fifth" }]);
  expect(filtered.changes().at(-1)).toMatchObject({ headers: { operation: "update" }, old_value: { title: "first" } });
  await database.app("update tasks set done = false where id = '1'");
  await filtered.has([]);

  const fromNow = await sync.pull("ann", "tasks", { offset: "now" });
  expect(fromNow.changes).toEqual([]);
  for (const [bad, message] of [
    [{ table: "task" }, /Table task is not synced. Did you mean tasks\?/],
    [{ table: "tasks", columns: "title" }, /must include the primary key: id/],
    [{ table: "tasks", where: "done = 'maybe'" }, /does not fit the table: invalid input syntax for type boolean/],
    [{ table: "tasks", where: "title = $1" }, /needs params\[1\]/],
    [{ table: "tasks", subset__limit: "1" }, /subset__limit is not supported/],
  ])
    expect(await sync.pull("ann", bad)).toMatchObject({
      status: 400,
      body: { message: expect.stringMatching(message) },
    });
});

test("old updates are compacted, and a client that is too far behind starts again", async () => {
  const database = await environment.database(
    0,
    `${TASKS}; insert into tasks (id, user_id, title) values ('a', 'ann', '0')`,
  );
  const sync = await createSync(environment, database);
  const start = await sync.pull("ann", "tasks");
  const live = sync.shape("ann", "tasks");
  await live.has(["a"]);
  await database.app("do $$ begin for n in 1..50 loop update tasks set title = n; commit; end loop; end $$");
  await live.has([{ title: "50" }]);
  expect((await sync.pull("ann", "tasks", start)).changes).toHaveLength(50);

  await sync.edit({ compactAfter: "1s" });
  await eventually("compaction", async () => (await sync.pull("ann", "tasks", start)).changes.length < 5);
  expect((await sync.pull("ann", "tasks", start)).changes.at(-1).value.title).toBe("50");

  await sync.edit({ keepChangesFor: "1s" });
  await eventually("expiry", async () => (await sync.pull("ann", "tasks", start)).status === 409);
  const late = sync.shape("ann", "tasks", { handle: start.handle, offset: start.offset });
  await late.has([{ title: "50" }]);
  expect(late.restarts()).toBe(1);
  await database.app("update tasks set title = 'last'");
  await live.has([{ title: "last" }]);
  expect(live.restarts()).toBe(0);
});

test("a schema change reaches clients, and only its table starts again", async () => {
  const database = await environment.database(0, TASKS);
  await database.app(
    "insert into tasks (id, user_id, title) values ('a', 'ann', 'paint'); insert into comments values ('c', 'a', 'blue')",
  );
  const sync = await createSync(environment, database);
  const tasks = sync.shape("ann", "tasks");
  const comments = sync.shape("ann", "comments");
  await tasks.has(["a"]);
  await comments.has(["c"]);

  await database.app("alter table tasks add priority int not null default 7");
  await tasks.has([{ id: "a", priority: 7 }]);
  expect(
    (await sync.request("ann", "/sync/tables")).body.tables.find(({ name }) => name === "tasks").columns.at(-1),
  ).toEqual({
    name: "priority",
    type: "int4",
    isArray: false,
    notNull: true,
    hasDefault: true,
    isProtected: false,
  });
  // No row of these is in the WAL.
  await database.app("alter table comments alter body type text using upper(body)");
  await comments.has([{ body: "BLUE" }]);
  await database.app("truncate comments");
  await comments.has([]);
  await database.app("alter table tasks add x int; update tasks set title = 'sand'; alter table tasks drop x");
  await tasks.has([{ title: "sand" }]);
  await database.app("insert into comments values ('d', 'a', 'again')");
  await comments.has(["d"]);
  expect([tasks.restarts(), comments.restarts()]).toEqual([1, 0]);
});

test("a pull that is not live has the commit that came just before it", async () => {
  const database = await environment.database(0, TASKS);
  const sync = await createSync(environment, database);
  const writer = await database.connect("app");
  let place = await sync.pull("ann", "tasks");
  for (let round = 1; round <= 10; round++) {
    // The other user's rows keep the consumer busy for longer than a request takes.
    await writer.query(
      `insert into tasks (id, user_id, title) select '${round}-' || n, 'bob', 'x' from generate_series(1, 500) n;
       insert into tasks (id, user_id, title) values ('${round}', 'ann', 'x')`,
    );
    const [snapshot, next] = await Promise.all([sync.pull("ann", "tasks"), sync.pull("ann", "tasks", place)]);
    expect(snapshot.changes).toHaveLength(round);
    expect(summary(next.changes)).toEqual([`insert ${round}`]);
    place = next;
  }
});

test("a pull is answered while the consumer cannot commit", async () => {
  const database = await environment.database(0, `${TASKS}; insert into tasks values ('a1', 'ann', 'paint')`);
  const sync = await createSync(environment, database);
  const blocker = await database.connect();
  await blocker.query("begin; select from pgbaton_sync.progress for update");
  await database.app("insert into tasks values ('a2', 'ann', 'mow')");
  const page = await sync.pull("ann", "tasks");
  expect(summary(page.changes)).toEqual(["insert a1"]);
  await blocker.query("commit");
  await sync.shape("ann", "tasks").has(["a1", "a2"]);
});
