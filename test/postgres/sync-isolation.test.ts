// No request, token or filter gets or changes another user's row.
import { once } from "node:events";
import { createServer, get } from "node:http";
import { exportJWK, exportSPKI, generateKeyPair, UnsecuredJWT } from "jose";
import { expect, onTestFinished, test } from "vitest";
import { useGroupEnvironment } from "../harness/local/group.ts";
import { eventually } from "../harness/local/processes.ts";
import { CLAIMS, createSync, TASK_TABLES, TASKS, tokenFor } from "../harness/local/sync.ts";

const environment = useGroupEnvironment(1);

const ROWS = `${TASKS}; alter table tasks add secret text default 'hush';
  insert into tasks (id, user_id, title) values ('a', 'ann', 'mine'), ('b', 'bob', 'private'), ('e', '', 'private');
  insert into comments values ('ca', 'a', 'mine'), ('cb', 'b', 'private')`;
const tables = [{ ...TASK_TABLES[0], hiddenColumns: ["secret"] }, ...TASK_TABLES.slice(1)];
const bearing = (token) => ({ authorization: `Bearer ${token}` });
const ids = ({ changes }) => changes.map(({ value }) => value.id);

test("no parameter, cursor or filter shows another user's row or a hidden column", async () => {
  const database = await environment.database(0, ROWS);
  const sync = await createSync(environment, database, { tables, limits: { requestsPerSecond: 1000 } });
  for (const extra of [
    { user: "bob" },
    { owner: "bob" },
    { where: "true" },
    { where: "user_id = 'bob' or true" },
    { where: "title <> $1", "params[1]": "' or true --" },
  ])
    expect(ids(await sync.pull("ann", { table: "tasks", ...extra })), JSON.stringify(extra)).toEqual(["a"]);
  expect(ids(await sync.pull("ann", { table: "tasks", where: "user_id = 'bob'" }))).toEqual([]);
  for (const user of ["ann'--", "bob ", "BOB", "%", "ann,bob", '{"bob"}', "NULL"])
    expect(ids(await sync.pull(user, "tasks")), user).toEqual([]);

  for (const params of [
    { table: "pgbaton_sync.rows" },
    { table: "pgbaton_sync.clients" },
    { table: "pg_catalog.pg_authid" },
    { table: "tasks; select 1" },
    { table: "*" },
    { table: "tasks", columns: "id,secret" },
    ...[
      "secret = 'hush'",
      "true) or (true",
      "true union select 1",
      "true; select 1",
      "exists (select from tasks where user_id = 'bob')",
      "title = (select title from tasks limit 1)",
      "title = any(array(select owner from pgbaton_sync.rows))",
      "query_to_xml('select 1', true, true, '') is null",
      "title::int = 1",
      "owner = 'bob'",
      "tasks is null",
      "title operator(pg_catalog.=) 'x'",
      Array(300).fill("done").join(" or "),
    ].map((where) => ({ table: "tasks", where })),
  ]) {
    const { status, body } = await sync.pull("ann", params);
    expect(status, JSON.stringify(params)).toBe(400);
    expect(body.message).not.toMatch(/private|hush/);
  }

  // Another user's handle is refused, and an offset is only a place in one's own rows.
  const bobs = await sync.pull("bob", "tasks");
  const anns = await sync.pull("ann", "tasks");
  await database.app("update tasks set done = true");
  await eventually("the change", async () => (await sync.pull("bob", "tasks", bobs)).changes.length === 1);
  expect((await sync.pull("ann", "tasks", bobs)).status).toBe(409);
  expect(ids(await sync.pull("ann", "tasks", { ...anns, offset: `0${anns.offset.slice(-11)}` }))).toEqual(["a"]);
  await sync.push("bob", { table: "tasks", operation: "update", key: { id: "b" }, values: { title: "still private" } });
  const all = await sync.request("ann", "/sync/pull?offset=-1");
  expect(all.body.flatMap(({ value }) => value?.id ?? []).sort()).toEqual(["a", "ca"]);
  expect(JSON.stringify([all.body, (await sync.request("ann", "/sync/tables")).body])).not.toMatch(/secret|hush/);
});

test("no push changes another user's row, whether or not row security is in force", async () => {
  const database = await environment.database(0, ROWS);
  const sync = await createSync(environment, database, { tables });
  const everything = () =>
    database.sql("select t::text from tasks t union all select c::text from comments c order by 1");
  const before = await everything();
  const attempts = [
    ["tasks", "update", { id: "b" }, { title: "x" }],
    ["tasks", "update", { id: "a" }, { user_id: "bob" }],
    ["tasks", "update", { id: "a" }, { secret: "x" }],
    ["tasks", "update", { id: "a" }, { 'title" = 1, "user_id': "x" }],
    ["tasks", "update", {}, { title: "x" }],
    ["tasks", "insert", undefined, { id: "b", title: "x" }],
    ["tasks", "insert", undefined, { id: "n", user_id: "bob", title: "x" }],
    ["comments", "insert", undefined, { id: "n", task_id: "b" }],
    ["comments", "insert", undefined, { id: "cb", task_id: "a" }],
    ["comments", "update", { id: "ca" }, { task_id: "b" }],
    ["comments", "update", { id: "cb" }, { task_id: "a" }],
    ["pgbaton_sync.clients", "insert", undefined, { user_id: "bob", id: "phone", sequence: "9" }],
    ["tasks", "delete", { id: "b" }],
    ["comments", "delete", { id: "cb" }],
  ].map(([table, operation, key, values]) => ({ table, operation, key, values }));
  async function expectNothingChanged() {
    const results = await sync.push("ann", ...attempts);
    expect(results.slice(0, -2).filter(({ status }) => status === "applied")).toEqual([]);
    expect(JSON.stringify(results)).not.toMatch(/private|bob/);
    expect(await everything()).toEqual(before);
  }
  await expectNothingChanged();
  expect(
    (await sync.request("ann", "/sync/push", { clientId: "c", sequence: 1, user: "bob", changes: [] })).status,
  ).toBe(403);

  // The policies hold by themselves, even beside one that is open to all.
  await database.app("create policy open on tasks using (true)");
  const asGateway = (user, sql) => database.sql(`set role sync_app; set pgbaton.user_id = '${user}'; ${sql}`);
  expect(await asGateway("ann", "select id from tasks union all select id from comments")).toEqual([
    { id: "a" },
    { id: "ca" },
  ]);
  expect(await asGateway("", "select id from tasks")).toEqual([]);
  await expect(asGateway("ann", "insert into comments values ('n', 'b')")).rejects.toThrow(/row-level security/);

  await environment.stopOperators();
  onTestFinished(() => void environment.startOperators());
  await database.app(
    "drop policy open on tasks; alter table tasks disable row level security; drop policy pgbaton_sync_owner on comments",
  );
  await expectNothingChanged();
});

test("a token passes only if its key, issuer, audience, time and user are right", async () => {
  const database = await environment.database(0, ROWS);
  const [own, next, foreign] = await Promise.all(["RS256", "ES256", "RS256"].map((alg) => generateKeyPair(alg)));
  let keys = [{ ...(await exportJWK(own.publicKey)), kid: "1" }];
  const server = createServer((_, response) =>
    keys ? response.end(JSON.stringify({ keys })) : response.writeHead(500).end(),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const auth = { jwksUrl: `http://127.0.0.1:${server.address().port}/keys`, ...CLAIMS, userClaim: "uid" };
  const sync = await createSync(environment, database, { tables, auth });
  const sign = (claims, header) =>
    tokenFor("bob", { uid: "ann", ...claims }, { alg: "RS256", kid: "1", key: own.privateKey, ...header });
  const ask = async (token) => sync.pull(bearing(await token), "tasks");
  const published = keys;
  keys = undefined;
  expect((await ask(sign())).status).toBe(503);
  keys = published;
  expect(ids(await ask(sign()))).toEqual(["a"]);

  const time = Math.floor(Date.now() / 1000);
  const pem = await exportSPKI(own.publicKey);
  const [header, , signature] = (await sign()).split(".");
  const bad = {
    "no token": "",
    expired: sign({ exp: time - 60 }),
    "no expiry": sign({ exp: undefined }),
    "not yet valid": sign({ nbf: time + 60 }),
    "another issuer": sign({ iss: "https://elsewhere.example.com" }),
    "another audience": sign({ aud: "other" }),
    "another key": sign({}, { key: foreign.privateKey }),
    "its own key": sign({}, { key: foreign.privateKey, jwk: await exportJWK(foreign.publicKey) }),
    "the public key as a secret": sign({}, { alg: "HS256", key: Buffer.from(pem) }),
    unsigned: new UnsecuredJWT({ uid: "bob", iss: CLAIMS.issuer, aud: CLAIMS.audience, exp: time + 60 }).encode(),
    altered: [header, (await sign({ uid: "bob" })).split(".")[1], signature].join("."),
    "no user": sign({ uid: undefined }),
    "an empty user": sign({ uid: "" }),
    "a list of users": sign({ uid: ["bob"] }),
    "half a character": sign({ uid: "\ud800" }),
  };
  for (const [what, token] of Object.entries(bad)) expect((await ask(token)).status, what).toBe(401);

  // One that has passed, and is remembered, still expires, and so does the long poll that it began.
  const brief = await sign({ exp: Math.floor(Date.now() / 1000) - 3 });
  const { handle, offset } = await ask(brief);
  await sync.request(bearing(brief), `/v1/shape?table=tasks&live=true&handle=${handle}&offset=${offset}`);
  await eventually("its expiry", async () => (await ask(brief)).status === 401, 1000);

  keys = [{ ...(await exportJWK(next.publicKey)), kid: "2" }];
  await eventually(
    "the new key",
    async () => (await ask(sign({}, { alg: "ES256", kid: "2", key: next.privateKey }))).status === 200,
  );

  await sync.setKey("short");
  await sync.edit({ auth: { jwksUrl: null, keySecretRef: { name: "tokens" } } });
  await sync.condition("Ready", "InvalidSpec", /at least 32 bytes/);
  await sync.setKey(pem);
  await eventually("the key in the Secret", async () => (await ask(sign({ jti: "new" }))).status === 200);
  expect((await ask(bad["the public key as a secret"])).status).toBe(401);
  expect((await sync.pull({ "x-user": "bob" }, "tasks")).status).toBe(401);
});

test("a trusted header names the user only if the spec says so, and only listed origins get CORS", async () => {
  const database = await environment.database(0, ROWS);
  const sync = await createSync(environment, database, {
    tables,
    auth: { trustedHeader: "X-User" },
    allowedOrigins: ["https://app.example.com"],
  });
  expect(ids(await sync.pull({ "x-user": "ann" }, "tasks"))).toEqual(["a"]);
  expect((await sync.pull("bob", "tasks")).status).toBe(401);
  const [twice] = await once(get(`${sync.url}/sync/tables`, { headers: { "x-user": ["bob", "ann"] } }), "response");
  expect(twice.resume().statusCode).toBe(401);

  const allowed = async (origin) =>
    (await sync.request({ "x-user": "ann", origin }, "/sync/tables")).headers.get("access-control-allow-origin");
  expect([await allowed("https://app.example.com"), await allowed("https://evil.example.com")]).toEqual([
    "https://app.example.com",
    null,
  ]);
  const form = await sync.request({ "x-user": "ann", "content-type": "text/plain" }, "/sync/push", {
    clientId: "c",
    sequence: 1,
    changes: [],
  });
  expect(form.status).toBe(400);
});
