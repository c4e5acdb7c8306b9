import { execFileSync } from "node:child_process";
import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { exactlyOnce } from "../../examples/at-most-once/exactly-once.mjs";
import { secretText } from "../../src/kube/kinds.ts";
import { expectRows, useGroupEnvironment } from "../harness/local/group.ts";
import { eventually } from "../harness/local/processes.ts";
import { ACCOUNTS, expectEachOnce, runTransfers, startCutter } from "../harness/local/transfers.ts";
import { run } from "../harness/run.ts";

const environment = useGroupEnvironment();

const one = async (client, query, ...values) => Object.values((await client.query(query, values)).rows[0])[0];
const outcome = (client, token) => one(client, "select pgbaton.outcome($1)", token);
const tokenAt = (ms) => `${Math.round(ms).toString(16).padStart(12, "0")}7000${"8".padEnd(16, "0")}`;

async function createShop(spec) {
  const shop = await environment.createShop({ atMostOnce: {}, ...spec });
  await eventually("the functions", () => shop.app("select pgbaton.outcome(pgbaton.token())"));
  const secret = await shop.get("secret", "shop-app");
  const [user, password, database] = ["username", "password", "dbname"].map((key) => secretText(secret, key));
  const { clusterIP } = (await shop.get("service", "shop-rw")).spec;
  const endpoint = {
    login: { user, password, database, ssl: { rejectUnauthorized: false } },
    target: () => ({ host: clusterIP, port: 5432 }),
  };
  async function connect() {
    const client = await shop.connectAsApp();
    onTestFinished(() => client.connection.stream.destroy());
    return client;
  }
  return { shop, endpoint, connect };
}

async function failOver(shop) {
  const { term } = await shop.healthy();
  const primary = await shop.primary();
  await primary.powerOff();
  await shop.until("a new primary", (status) => status.term > term);
  primary.powerOn();
  await shop.healthy({ term: term + 1 });
}

const waitingIn = (shop, event) =>
  eventually(
    `a session to wait for ${event}`,
    async () =>
      (await shop.sql(`select pid from pg_stat_activity where wait_event = '${event}' and usename = 'app'`))[0],
  );

test("an answer waits for a transaction that still runs, shuts out a late one, and ends with its token", async () => {
  const { shop, connect } = await createShop({ instances: 1, atMostOnce: { keepFor: "10s" } });
  const client = await connect();
  const asker = await connect();
  const tokens = [];
  for (const [end, answer] of [
    ["commit", "committed"],
    ["rollback", "aborted"],
  ]) {
    tokens.push(await one(client, "select pgbaton.token()"));
    await client.query(`begin; select pgbaton.once('${tokens.at(-1)}')`);
    const asked = outcome(asker, tokens.at(-1));
    await waitingIn(shop, "transactionid");
    await client.query(end);
    expect([await asked, await outcome(asker, tokens.at(-1))]).toEqual([answer, answer]);
    await expect(client.query("select pgbaton.once($1)", [tokens.at(-1)])).rejects.toThrow(/token has been used/);
  }

  await expect(one(client, "select pgbaton.once(gen_random_uuid())")).rejects.toThrow(/not a UUID of version 7/);
  await expect(outcome(client, null)).rejects.toThrow(/not a UUID of version 7/);
  await expect(outcome(client, tokenAt(Date.now() + 7_200_000))).rejects.toThrow(/more than an hour ahead/);
  await expect(client.query("select pgbaton.once($1)", [tokenAt(Date.now() - 11_000)])).rejects.toThrow(/has expired/);
  await expect(client.query("delete from pgbaton_once.outcomes")).rejects.toThrow(/permission denied/);

  await expectRows(shop, "select count(*)::int from pgbaton_once.outcomes", [{ count: 0 }]);
  await shop.edit({ atMostOnce: { keepFor: "1h" } });
  await expectRows(shop, "select pgbaton.keep_for()::text", [{ keep_for: "01:00:00" }]);
  expect(await outcome(asker, tokens[0])).toBe("unknown");
});

test("a commit whose wait is cancelled gets no answer until a standby has it, and a standby can be waited for", async () => {
  const { shop, endpoint, connect } = await createShop({
    instances: 2,
    durability: "Quorum",
    failover: { after: "60s" },
  });
  await shop.app("create table orders (n int)");
  const primary = await shop.primary();
  const standby = (await shop.members()).find((pod) => pod !== primary);
  const pool = new pg.Pool({ ...endpoint.login, ...endpoint.target() });
  onTestFinished(() => pool.end());

  await expectRows(standby, "select to_regclass('orders') is not null as has", [{ has: true }]);
  standby.signal("SIGSTOP", /walreceiver/);
  const answers = [];
  const ordering = exactlyOnce(pool, (client) => client.query("insert into orders values (1)"), {
    onOutcome: (answer) => answers.push(answer),
  });
  const { pid } = await waitingIn(shop, "SyncRep");
  await shop.sql(`select pg_cancel_backend(${pid})`);
  await expectRows(
    shop,
    `select pid <> ${pid} as asks from pg_stat_activity where wait_event = 'SyncRep' and usename = 'app'`,
    [{ asks: true }],
  );
  expect([answers, await shop.sql("table orders")]).toEqual([[], [{ n: 1 }]]);

  await standby.sql("select pg_wal_replay_pause()");
  await expectRows(standby, "select pg_get_wal_replay_pause_state() as state", [{ state: "paused" }]);
  standby.signal("SIGCONT", /walreceiver/);
  await ordering;
  expect(answers).toEqual(["committed"]);
  const position = await one(await connect(), "select pgbaton.position()");
  expect(await standby.sql(`select pgbaton.wait_for('${position}', '50ms')`)).toEqual([{ wait_for: false }]);
  await standby.sql("select pg_wal_replay_resume()");
  expect(await standby.sql(`select pgbaton.wait_for('${position}', '30s')`)).toEqual([{ wait_for: true }]);
  expect(await standby.sql("table orders")).toEqual([{ n: 1 }]);
  await expect(exactlyOnce(pool, () => Promise.reject(new Error("no stock")))).rejects.toThrow("no stock");
  await expect(exactlyOnce(pool, (client) => client.query("select $1::json", [{ n: 1n }]))).rejects.toThrow(/BigInt/);

  const hasty = await connect();
  await hasty.query("set synchronous_commit = off");
  for (let n = 2; n <= 6; n++) {
    await hasty.query(`insert into orders values (${n})`);
    const waited = `select pgbaton.wait_for('${await one(hasty, "select pgbaton.position()")}', '5s')`;
    expect([await standby.sql(waited), await standby.sql("select max(n) from orders")]).toEqual([
      [{ wait_for: true }],
      [{ max: n }],
    ]);
  }
});

test.for([
  ["1,500 transfers each happen exactly once", 1500, 1],
  ["10,000 transfers each happen exactly once [long]", 10_000, 4],
])(
  "with connections cut around COMMIT, and failovers between, %s",
  { timeout: 400_000 },
  async ([, count, failovers]) => {
    const { shop, endpoint } = await createShop({ instances: 3 });
    await shop.app(ACCOUNTS);
    const transfers = await runTransfers([endpoint], { count, clients: 8 });
    for (let round = 0; round < failovers; round++) await transfers.during(failovers, () => failOver(shop));
    await expectEachOnce(transfers, shop);
  },
);

const PYTHON = "/usr/bin/python3";

function hasPsycopg() {
  try {
    return Boolean(execFileSync(PYTHON, ["-c", "import psycopg"], { stdio: "pipe" }));
  } catch {
    return false;
  }
}

const WITH_PSYCOPG = `
import json, sys, psycopg
sys.path.insert(0, "examples/at-most-once")
from exactly_once import exactly_once
answers = []
for number in range(150):
    insert = lambda connection: connection.execute("insert into transfers (number) values (%s)", [number])
    exactly_once(lambda: psycopg.connect(sys.argv[1]), insert, answers.append)
print(json.dumps(sorted(set(answers))))`;

test("so do those of the example for psycopg", async ({ skip }) => {
  if (!hasPsycopg()) skip("psycopg is not installed");
  const { shop, endpoint } = await createShop({ instances: 1 });
  await shop.app(ACCOUNTS);
  const { host, port } = await startCutter(endpoint.target, 0.12);
  const { user, password, database } = endpoint.login;
  const printed = await run(
    PYTHON,
    ["-B", "-c", WITH_PSYCOPG, `host=${host} port=${port} user=${user} dbname=${database}`],
    { env: { PGPASSWORD: password } },
  );
  expect(JSON.parse(printed)).toEqual(["aborted", "committed"]);
  expect(
    await shop.sql("select count(*)::int as made, count(distinct number)::int as different from transfers"),
  ).toEqual([{ made: 150, different: 150 }]);
});

test("in a group, an answer stays the same after a promotion, and a client can wait for any member", async () => {
  const old = await environment.database(0, "create table orders (n int)");
  const fresh = await environment.database(1);
  const far = await environment.database(1);
  const members = { old, new: fresh, far: { database: far, upstream: "new", role: "Standby" } };
  const group = await environment.createGroup({ old, new: fresh });
  await group.settled();
  await group.setMembers(members, { atMostOnce: {} });
  await group.settled();
  const client = await group.connect();
  const committed = await one(client, "select token, pgbaton.once(token) from pgbaton.token() token");
  const aborted = await one(client, "select pgbaton.token()");
  expect(await outcome(client, aborted)).toBe("aborted");

  await group.setMembers({ ...members, far: { ...members.far, paused: true } });
  await group.member("far", "Paused");
  await client.query("insert into orders values (1)");
  await expect(client.query("insert into orders values (2); select pgbaton.position()")).rejects.toThrow(
    /no position before it is committed/,
  );
  const position = await one(client, "select pgbaton.position()");
  const waitOn = async (database, timeout) =>
    (await database.app(`select pgbaton.wait_for('${position}', '${timeout}')`))[0].wait_for;
  await environment.servers[1].sql("alter role app password 'app'");
  expect([await waitOn(old, "0s"), await waitOn(fresh, "30s"), await waitOn(far, "100ms")]).toEqual([
    true,
    true,
    false,
  ]);
  expect(await fresh.sql("table orders")).toEqual([{ n: 1 }]);
  await group.setMembers(members);
  expect([await waitOn(far, "30s"), await far.sql("table orders")]).toEqual([true, [{ n: 1 }]]);

  await group.condition("PromotionReady", "CaughtUp");
  await group.succeeds("promote", "move", "new");
  expect([await outcome(client, committed), await outcome(client, aborted)]).toEqual(["committed", "aborted"]);
  await expect(old.app(`select pgbaton.outcome('${committed}')`)).rejects.toThrow(/takes no writes/);
  await group.settled("new");
  await group.succeeds("verify", "move");
});
