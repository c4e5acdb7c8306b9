import { connect } from "node:net";
import { expect, test } from "vitest";
import { useGroupEnvironment } from "../harness/local/group.ts";
import { eventually } from "../harness/local/processes.ts";
import { createSync, TASKS, tokenFor } from "../harness/local/sync.ts";

const environment = useGroupEnvironment(1);

const insert = (table, values) => ({ table, operation: "insert", values });
const update = (table, id, values, base) => ({ table, operation: "update", key: { id }, values, base });
const remove = (table, id, base) => ({ table, operation: "delete", key: { id }, base });
const applied = { status: "applied" };
const refused = (status, pattern) => ({ status, message: expect.stringMatching(pattern) });

test("a push applies once however often it is sent, with a result for each change", async () => {
  const database = await environment.database(
    0,
    `${TASKS}; alter table tasks add check (title <> ''), add rank int default 5;
     create table notes (id serial primary key, user_id text, body text);
     create table audit (user_id text, task text);
     create function audit() returns trigger language plpgsql as
       $$ begin insert into audit values (current_setting('pgbaton.user_id', true), new.id); return null; end $$;
     create trigger audit after insert or update on tasks for each row execute function audit()`,
  );
  const tables = [
    { name: "tasks", owner: "user_id", deletedAt: "deleted_at", protectedColumns: ["rank"] },
    { name: "comments", ownedVia: "task_id" },
    { name: "categories", readOnly: true },
    { name: "notes", owner: "user_id" },
  ];
  const sync = await createSync(environment, database, { tables, instances: 2 });
  const early = await sync.request("ann", "/sync/push", {
    clientId: "c",
    sequence: 1,
    changes: [insert("tasks", { id: "a", title: "x" })],
  });
  expect(early).toMatchObject({
    status: 503,
    body: { message: expect.stringMatching(/permission denied for table audit/) },
  });
  await database.app(`grant insert on audit to ${(await sync.get()).status.role}`);

  const changes = [
    insert("tasks", { id: "a", title: "paint'; drop table tasks; --" }),
    insert("tasks", { id: "b", title: "" }),
    insert("comments", { id: "c", task_id: "a", body: "blue" }),
    update("tasks", "a", { done: "t" }),
    update("tasks", "a", { rank: "1" }),
    update("tasks", "a", { id: "z" }),
    update("tasks", "a", { colour: "red" }),
    update("tasks", "a", { title: "\u0000" }),
    update("tasks", "nowhere", { title: "x" }),
    insert("categories", { id: "1", name: "mine" }),
    insert("audit\ud800", { task: "x" }),
    insert("notes", { id: "1" }),
    insert("notes", { body: "first" }),
    remove("comments", "nowhere"),
  ];
  const push = { clientId: "phone", sequence: 1, changes };
  const answers = await Promise.all(Array.from({ length: 6 }, () => sync.request("ann", "/sync/push", push)));
  expect(answers.filter(({ body }) => !body.repeated)).toHaveLength(1);
  for (const { body } of answers)
    expect(body.results).toEqual([
      applied,
      refused("rejected", /violates check constraint/),
      applied,
      applied,
      refused("rejected", /Column rank is protected/),
      refused("rejected", /key cannot change/),
      refused("rejected", /no column colour/),
      refused("rejected", /invalid byte sequence/),
      refused("conflict", /gone/),
      refused("rejected", /read-only/),
      refused("rejected", /is not synced/),
      refused("rejected", /Leave the key out/),
      { status: "applied", key: { id: "1" } },
      applied,
    ]);
  expect(await database.app("select id, user_id, done, rank from tasks")).toEqual([
    { id: "a", user_id: "ann", done: true, rank: 5 },
  ]);
  expect(await database.app("table audit")).toEqual(Array(2).fill({ user_id: "ann", task: "a" }));

  expect((await sync.request("ann", "/sync/push", { ...push, changes: [] })).body.code).toBe("StaleSequence");
  expect(
    (await sync.request("ann", "/sync/push", { ...push, sequence: 5, changes: [remove("tasks", "a")] })).body.results,
  ).toEqual([applied]);
  expect((await sync.request("ann", "/sync/push", push)).status).toBe(409);
  expect((await sync.request("ann", "/sync/register", { clientId: "phone" })).body).toEqual({
    user: "ann",
    sequence: 5,
    lastEdit: null,
  });
  expect(await database.app("select deleted_at is not null as gone from tasks")).toEqual([{ gone: true }]);
  expect(
    await sync.push("ann", update("tasks", "a", { title: "x" }), insert("tasks", { id: "a", title: "back" })),
  ).toEqual([refused("conflict", /gone/), applied]);
  expect(await database.app("select title, deleted_at from tasks")).toEqual([{ title: "back", deleted_at: null }]);

  // A lock is no fault of the change, so nothing of the push is applied, and it can be sent again.
  const holder = await database.connect("app");
  await holder.query("begin; update tasks set title = 'held'");
  const blocked = {
    clientId: "phone",
    sequence: 6,
    changes: [insert("notes", { body: "second" }), update("tasks", "a", { done: "f" })],
  };
  expect((await sync.request("ann", "/sync/push", blocked)).status).toBe(503);
  await holder.query("commit");
  expect((await sync.request("ann", "/sync/push", blocked)).body).toMatchObject({
    repeated: false,
    results: [applied, applied],
  });
  expect(await database.app("select body from notes order by id")).toEqual([{ body: "first" }, { body: "second" }]);
});

test("the last writer wins a column, or the server does", async () => {
  const columns = "(id int primary key, user_id text, a text, price numeric(6, 2), doc json)";
  const database = await environment.database(
    0,
    `create table last ${columns}; create table server ${columns};
     insert into last values (1, 'ann', 'theirs', 1, '{}'); insert into server table last`,
  );
  const tables = [
    { name: "last", owner: "user_id" },
    { name: "server", owner: "user_id", onConflict: "ServerWins" },
  ];
  const sync = await createSync(environment, database, { tables });
  const edits = (table) => [
    update(table, "1", { a: "mine" }, { a: "original" }),
    update(table, "1", { price: "1.5", doc: "[]" }, { price: "1.00", doc: "{}" }),
    update(table, "1", { price: "2" }, { price: "1.5" }),
    insert(table, { id: "1", doc: "[1]" }),
  ];
  expect(await sync.push("ann", ...edits("last"))).toEqual(Array(4).fill(applied));
  expect(
    await sync.push(
      "ann",
      ...edits("server"),
      remove("server", "1", { a: "original" }),
      update("server", "1", { a: "x" }),
    ),
  ).toEqual([
    refused("conflict", /changed on the server/),
    applied,
    applied,
    refused("conflict", /exists/),
    refused("conflict", /changed on the server/),
    refused("rejected", /base must have/),
  ]);
  expect(await database.app("select a, price, doc from last union all select a, price, doc from server")).toEqual([
    { a: "mine", price: "2.00", doc: [1] },
    { a: "theirs", price: "2.00", doc: [] },
  ]);
});

test("limits refuse at once, and one user's excess or slowness holds up no other", async () => {
  const database = await environment.database(0, TASKS);
  await database.app(
    "insert into tasks (id, user_id, title) select n, 'slow', repeat(md5(n::text), 30000) from generate_series(1, 12) n",
  );
  const limits = { bodySize: "4Ki", batchSize: 3, connectionsPerUser: 12, requestsPerSecond: 30 };
  const sync = await createSync(environment, database, { limits });
  const push = (changes) => sync.request("ann", "/sync/push", { clientId: "c", sequence: 1, changes });
  const refusal = (status, pattern) => ({ status, body: { message: expect.stringMatching(pattern) } });
  expect(await push(Array(4).fill(remove("tasks", "a")))).toMatchObject(refusal(413, /may have 3 changes/));
  expect(await push([insert("tasks", { title: "x".repeat(5000) })])).toMatchObject(refusal(413, /may have 4 KiB/));
  expect(await push([{ table: "tasks", operation: "merge" }])).toMatchObject(refusal(400, /changes\[0\].operation/));
  expect(await sync.request("ann", "/sync/push", "{")).toMatchObject(refusal(400, /not JSON/));
  expect(await sync.request("ann", "/nowhere")).toMatchObject(refusal(404, /GET \/v1\/shape/));

  const statuses = [];
  for (let sent = 0; sent < 2000 && !statuses.includes(429); sent++)
    statuses.push((await sync.request("eager", "/v1/shape")).status);
  expect(new Set(statuses.slice(0, 30))).toEqual(new Set([400]));
  expect(statuses.at(-1)).toBe(429);

  // Some never read their answers, and the others never end their requests.
  const head = `HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer ${await tokenFor("slow")}\r\nContent-Type: application/json\r\n`;
  const [pod] = sync.pods();
  const sockets = [];
  const send = (text) => sockets[sockets.push(connect(8080, pod.address).pause()) - 1].write(text);
  send(`GET /v1/shape?table=tasks&offset=-1 ${head}\r\n`.repeat(10));
  await eventually("the slow user's limit", async () => {
    send(`POST /sync/push ${head}Content-Length: 100\r\n\r\n{`);
    return /12 requests open/.test((await sync.request("slow", "/sync/tables")).body.message);
  });
  const tasks = sync.shape("ann", "tasks");
  expect((await push([insert("tasks", { id: "a", title: "x" })])).body.results).toEqual([applied]);
  await tasks.has(["a"]);
  for (const socket of sockets) socket.destroy();
  await eventually(
    "the slow user to be let in",
    async () => (await sync.request("slow", "/sync/tables")).status === 200,
  );
  tasks.stop();
  await eventually("no request to be counted", async () => (await pod.metric("open_requests")) === 0);
});
