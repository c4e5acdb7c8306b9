// Transfers between accounts by the examples of at-most-once commit, through a proxy that cuts connections at random.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import pg from "pg";
import { expect, onTestFinished } from "vitest";
import { exactlyOnce } from "../../../examples/at-most-once/exactly-once.mjs";
import { seededRandom } from "../random.ts";
import { eventually } from "./processes.ts";

const ACCOUNT_COUNT = 1000;

/** `transfers` has no unique key, so that one which happens twice shows. */
export const ACCOUNTS = `
  create table accounts (id int primary key, balance int not null); insert into accounts select n, 0 from generate_series(0, ${ACCOUNT_COUNT}) n;
  create table transfers (id bigserial primary key, number int not null)`;

/** Fewer messages than this are a login. */
const LOGIN_MESSAGES = 6;

/** A client's message is dropped, or passed with its answer dropped, or passed late, after the client has seen the cut. */
export async function startCutter(target, chance = 0.01) {
  const random = seededRandom(1);
  const sockets = new Set();
  const server = createServer({ noDelay: true }, (client) => {
    const { host, port } = target();
    if (!host) return void client.destroy();
    const upstream = connect({ host, port, noDelay: true });
    for (const socket of [client, upstream])
      sockets.add(socket.on("error", () => undefined).on("close", () => sockets.delete(socket)));
    let messages = 0;
    let isCut = false;
    upstream.on("data", (data) => client.write(data)).on("close", () => client.destroy());
    client.on("close", () => isCut || upstream.destroy());
    client.on("data", (data) => {
      isCut = ++messages > LOGIN_MESSAGES && random() < chance;
      if (!isCut) return void upstream.write(data);
      client.destroy();
      const way = Math.floor(random() * 3);
      if (way === 0) upstream.destroy();
      else setTimeout(() => upstream.end(data), way === 1 ? 0 : 200);
    });
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { host: "127.0.0.1", port: server.address().port };
}

/** Each client has an endpoint of its own among `endpoints`. No transfer begins until `during` or `finish` allows it. */
export async function runTransfers(endpoints, { count, clients }) {
  const answers = { committed: 0, aborted: 0 };
  const pools = [];
  for (const { login, target } of endpoints) {
    const pool = new pg.Pool({
      ...login,
      ...(await startCutter(target)),
      connectionTimeoutMillis: 3000,
      query_timeout: 20_000,
      max: clients,
    });
    pool.on("error", () => undefined);
    pools.push(pool);
  }
  let allowed = 0;
  let next = 0;

  async function transfer(client, number) {
    await client.query(
      "update accounts set balance = balance + case id when $1 then -1 else 1 end where id in ($1, $1 + 1)",
      [2 * (number % (ACCOUNT_COUNT / 2))],
    );
    await client.query("insert into transfers (number) values ($1)", [number]);
  }

  const onOutcome = (answer) => (answers[answer] += 1);
  async function work(pool) {
    while (next < allowed) {
      const number = next++;
      await exactlyOnce(pool, (client) => transfer(client, number), { onOutcome });
    }
  }

  function upTo(limit) {
    allowed = Math.min(count, limit);
    return Promise.all(Array.from({ length: clients }, (_, index) => work(pools[index % pools.length])));
  }

  return {
    count,
    answers,
    /** Makes one share of the transfers, and brings about the fault once they are under way. */
    async during(shares, fault) {
      const first = next;
      const running = upTo(first + Math.floor(count / shares));
      await Promise.race([running, eventually("transfers to be under way", () => next > first + clients)]);
      await Promise.all([running, fault()]);
    },
    finish: () => upTo(count),
  };
}

export async function expectEachOnce(transfers, database) {
  await transfers.finish();
  const { count, answers } = transfers;
  expect(
    await database.sql("select count(*)::int as made, count(distinct number)::int as different from transfers"),
  ).toEqual([{ made: count, different: count }]);
  expect(await database.sql("select sum(balance)::int as net, sum(abs(balance))::int as moved from accounts")).toEqual([
    { net: 0, moved: 2 * count },
  ]);
  // Otherwise no cut came near a commit.
  expect(Math.min(answers.committed, answers.aborted), JSON.stringify(answers)).toBeGreaterThan(0);
}
