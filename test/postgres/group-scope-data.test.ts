// What a failover under a commit scope does to sequences, and to the rows that only the lost writer has.
import { describe, expect, onTestFinished, test } from "vitest";
import { connectTo, expectRows, expectSameContents, useGroupEnvironment } from "../harness/local/group.ts";
import { eventually, pgVersion } from "../harness/local/processes.ts";
import { createScopedGroup, SCOPE, WAITING } from "../harness/local/scoped-group.ts";

const environment = useGroupEnvironment(2, { bins: [] });

const FAILING_OVER = { commitScope: { ...SCOPE, degradeAfter: "1h" }, failover: { enabled: true, after: "2s" } };

/** The statements wait for their commit on the writer when it is replaced. */
async function failOver({ east, link, group }, statements = []) {
  link.cut();
  const doomed = statements.map((sql) => east.app(sql).catch(() => "cut off"));
  await expectRows(east, WAITING, [{ count: statements.length }]);
  await group.until("west to take over", ({ writer }) => writer === "west");
  await group.edit({ writer: "west" });
  return { ended: Promise.all(doomed) };
}

describe.skipIf(pgVersion < 17)("after a failover under a commit scope", () => {
  test("no sequence repeats a value, and none outgrows what the application does with it", async () => {
    const setup = `
      create table countries (id serial primary key); create table cities (country smallint);
      create sequence short; create table decimals (id numeric(5) primary key default nextval('short'));
      create domain tiny as smallint; create sequence little; create table domains (id tiny primary key default nextval('little'));
      create sequence numbers; create table invoices (id text primary key default 'INV-' || lpad(nextval('numbers')::text, 6, '0'));
      create table users (id serial primary key); insert into users values (2147483647);
      create table unindexed (id smallserial);
      create sequence round as int cycle; create table tickets (id int primary key default nextval('round'));
      create sequence down increment -3; create table debts (id bigint primary key default nextval('down'));
      create table jobs (id bigserial primary key); create table done (id bigint primary key);
      create sequence wide start 3000000000; create table former (id int default nextval('wide'));
      create table events (id bigint primary key default nextval('wide'), rough numeric(9, -2) default currval('wide'));
      create sequence loose; create table receipts (id int primary key)`;
    const scoped = await createScopedGroup(environment, FAILING_OVER, { setup });
    const tables = [
      "countries",
      "decimals",
      "domains",
      "invoices",
      "users",
      "unindexed",
      "tickets",
      "debts",
      "jobs",
      "events",
    ];
    const fill = `${tables.map((table) => `insert into ${table} select from generate_series(1, 3000);`).join("")}
      with taken as (delete from jobs returning id) insert into done table taken;
      insert into receipts select nextval('loose') from generate_series(1, 3000); insert into cities select max(id) from countries`;
    await scoped.east.app(fill);
    await failOver(scoped);
    const client = await connectTo(scoped.group, scoped.west);
    await client.query(fill);
    expect((await client.query("select count(distinct id)::int from unindexed")).rows).toEqual([{ count: 6000 }]);
  });

  test("large rows, rows with no column and at-most-once's own are undone, and the application can dump all [long]", async () => {
    const setup = "create table files (id int primary key, body bytea); create table nothing ()";
    const scoped = await createScopedGroup(environment, { ...FAILING_OVER, atMostOnce: {} }, { setup });
    const { east, west, link, group, whole } = scoped;
    await expectRows(west, "select to_regclass('pgbaton_once.outcomes') is not null as has", [{ has: true }]);
    await whole();
    const { ended } = await failOver(scoped, [
      "insert into files select n, convert_to(repeat('x', 1000000), 'utf8') from generate_series(1, 140) n",
      "select pgbaton.once(pgbaton.token()); insert into nothing default values",
      "select pgbaton.outcome(pgbaton.token())",
    ]);
    link.heal();
    expect(await ended).toEqual(["cut off", "cut off", "cut off"]);
    await whole("west");
    await expectSameContents(west, east);
    const counts = "select (select count(*) from nothing) + (select count(*) from pgbaton_once.outcomes) as count";
    await expectRows(east, counts, [{ count: "0" }]);
    expect((await group.status()).unacknowledged).toMatchObject({
      transactions: 2,
      changes: 141,
      savedIn: ["pgbaton_group.unacknowledged_app"],
    });
    expect(await east.app("select distinct table_name from pgbaton_group.unacknowledged_app order by 1")).toEqual([
      { table_name: "public.files" },
      { table_name: "public.nothing" },
    ]);
  });

  test("a lost writer names its prepared transaction, and follows again once that has ended [long]", async () => {
    const { server } = await environment.database(0);
    const allow = async (count) => {
      await server.configure({ max_prepared_transactions: count });
      await server.crash();
      await server.start();
    };
    await allow("2");
    onTestFinished(() => server.configure({ max_prepared_transactions: "0" }));
    const scoped = await createScopedGroup(environment, FAILING_OVER);
    const { east, west, link, group, whole } = scoped;
    await group.condition("FailoverReady", "ScopeHolds", /A prepared transaction reaches the other members only/);
    await east.app("begin; insert into ledger default values; prepare transaction 'order 7'");
    await failOver(scoped);
    link.heal();
    await group.member("east", "Failing", ({ message }) =>
      /prepared transaction\(s\) 'order 7'\. End each with/.test(message),
    );
    await expect(east.app("commit prepared 'order 7'")).rejects.toThrow(/terminat/);
    await whole("west");
    await expectSameContents(west, east);
    await eventually("it to be saved", async () => (await group.status()).unacknowledged.transactions === 1);
  });
});
