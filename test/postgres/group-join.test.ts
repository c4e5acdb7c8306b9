import { expect, test } from "vitest";

import { CHECKER_TABLES, startGroupChecker } from "../harness/local/commit-checker.ts";
import { contentsOf, expectSameContents, LEFTOVERS, pgbaton, useGroupEnvironment } from "../harness/local/group.ts";
import { eventually, pgVersion } from "../harness/local/processes.ts";

const environment = useGroupEnvironment();

const MENAGERIE = `
  create schema "Sales Dept"; create type mood as enum ('sad', 'ok'); create domain price as numeric check (value >= 0);
  create table "Sales Dept"."Bücher.2" (
    "Id" int generated always as identity primary key, "the mood" mood, cost price, tags text[], doc jsonb,
    doubled numeric generated always as (cost * 2) stored, code text unique, big text);
  create index on "Sales Dept"."Bücher.2" using gin (tags);
  create table events (id int, at date, book int references "Sales Dept"."Bücher.2", primary key (id, at)) partition by range (at);
  create table events_old partition of events for values from (minvalue) to ('2020-01-01');
  create table events_new partition of events default;
  create index on events (book);
  create table keyless (n float8); create table by_index (n int not null unique);
  create table checked (id int primary key, kind varchar(9) check (kind in ('a', 'b')), n int); insert into checked values (1, 'a', -1);
  alter table checked add check (n between 1 and 5 and id > 0) not valid; create index on checked (n) where kind in ('a', 'b');
  create view kinds as select from checked where kind in ('a', 'b');
  create unlogged table scratch (n int); create sequence loose start 5;
  insert into "Sales Dept"."Bücher.2" ("the mood", cost, tags, doc, code, big)
    select 'ok', n / 3.0, array['a', null, 'é'], '{"a": null}', n, (select string_agg(md5(random()::text), '') from generate_series(1, 300))
    from generate_series(1, 50) n;
  insert into events select n, date '2019-12-01' + n, n from generate_series(1, 50) n;
  insert into keyless values (0.1), (0.1), (1e-300); insert into by_index values (1); insert into scratch values (1);
  create materialized view counted as select count(*) from events; create materialized view again as table counted;
  ${CHECKER_TABLES}`;

test("a member joins under load with every kind of table, refuses writes, and parts with only its data [core]", async () => {
  const old = await environment.database(0, MENAGERIE);
  const fresh = await environment.database(1);
  await old.sql(
    `create role "Read er" login password 'x'; grant select on events to "Read er"; alter database ${old.name} set work_mem = '7MB'`,
  );
  const checker = startGroupChecker([await old.connect("app")]);
  const group = await environment.createGroup({ old, new: fresh });
  const { findings } = await group.settled();
  await group.condition("PromotionReady", "CaughtUp");
  expect(findings.map(({ code, message }) => `${code} ${message.split(" ")[0]}`)).toEqual(
    expect.arrayContaining([
      "UnloggedTables public.scratch",
      "MaterializedViews public.again,",
      "FullIdentity public.keyless,",
    ]),
  );

  await old.app(`update "Sales Dept"."Bücher.2" set cost = 1; delete from keyless where n < 0.01; update by_index set n = 2;
    update events set at = '2030-01-01' where id = 1`);
  await checker.expectKeptOn(fresh);
  await expectSameContents(old, fresh);
  expect(await group.succeeds("verify", "move")).toMatch(/^new equals old: 8 tables/);
  expect(await fresh.sql("show work_mem")).toEqual([{ work_mem: "7MB" }]);
  await (await fresh.server.connect(fresh.name, "Read er", "x")).end();
  expect(await group.succeeds("status", "move")).toMatch(/old +Data +Writer.*\n└─ new +Data +Streaming/);

  for (const write of [
    "insert into keyless values (1)",
    "truncate events_new",
    "delete from events",
    "create table more (n int)",
  ])
    await expect(fresh.sql(`set default_transaction_read_only = off; ${write}`)).rejects.toThrow(
      /member "new" .* takes no writes/,
    );
  await fresh.app("create temp table mine as table keyless; create index on mine (n); drop table mine");

  await old.app('truncate "Sales Dept"."Bücher.2" cascade; select nextval(\'loose\')');
  const kept = await contentsOf(old);
  await group.setMembers({ old });
  await group.until("new to be gone", ({ members, record }) => members.length === 1 && record.members.length === 0);
  expect([...(await old.sql(LEFTOVERS)), ...(await fresh.sql(LEFTOVERS))]).toEqual([]);
  expect(await contentsOf(fresh)).toEqual(kept);
  expect(await fresh.app("insert into keyless values (nextval('loose')) returning n")).toEqual([{ n: 6 }]);
  expect((await (await group.connect()).query("select current_user")).rows).toEqual([{ current_user: "app" }]);
});

test("a target with rows is refused before anything is touched, and replaced when told", async () => {
  const old = await environment.database(0, `${CHECKER_TABLES}; select lo_create(0)`);
  const fresh = await environment.database(1);
  await fresh.sql("create table total (other text); insert into total values ('mine')");
  const checked = await pgbaton(["check", old.uri, fresh.uri]);
  expect(checked.code).toBe(1);
  expect(checked.text).toMatch(/target: NotEmpty \(blocks the join\).*public\.total\.\n +Fix: .*overwrite/);
  expect(checked.text).toMatch(/source: LargeObjects.*copied from time to time/);
  expect((await pgbaton(["check", old.uri, old.uri])).text).toContain("SameDatabase");

  const group = await environment.createGroup({ old, new: fresh });
  await group.condition("Ready", "CheckFailed", /already holds rows in public\.total/);
  expect([...(await old.sql(LEFTOVERS)), ...(await fresh.sql(LEFTOVERS))]).toEqual([]);
  await group.edit({ writer: "new" });
  await group.condition("Progressing", "AwaitingPromotion", /new is Blocked/);

  await group.setMembers({ new: fresh });
  await group.condition("Ready", "WriterRemoved");

  await group.setMembers({ old, new: { database: fresh, overwrite: true } });
  await group.settled("new");
  await expectSameContents(old, fresh);

  await environment.api.kubectl(["delete", "secret", "old", "new", "-n", group.namespace]);
  await group.remove();
  expect([...(await old.sql(LEFTOVERS)), ...(await fresh.sql(LEFTOVERS))]).toEqual([]);
  expect(await old.sql("select rolname from pg_roles where rolname ~ 'pgbaton'")).toEqual([]);
  await old.app("update total set n = 1");
});

test("the check names a collation that two databases have in different versions", async () => {
  // ICU gives the rules of each language a version of their own.
  const sortedBy = (locale) =>
    `create collation names (provider = icu, locale = '${locale}'); create table people (name text collate names primary key)`;
  const old = await environment.database(0, sortedBy("en"));
  const same = await environment.database(0, sortedBy("en"));
  const other = await environment.database(0, sortedBy("sv"));
  expect((await pgbaton(["check", old.uri, same.uri])).text).not.toContain("CollationVersion");
  expect((await pgbaton(["check", old.uri, other.uri])).text).toMatch(
    /CollationVersion.*names is [\d.]+ and not [\d.]+/,
  );
});

test("a source whose role is no superuser works with the documented grants, and the check names each that is missing", async () => {
  const old = await environment.database(0, CHECKER_TABLES);
  const fresh = await environment.database(1);
  const password = String.raw`a@b/c:d%e'f\g h`;
  await old.sql(`create role mover login password $p$${password}$p$`);
  const source = old.server.uri(old.name, "mover", password);
  const { findings } = JSON.parse((await pgbaton(["check", source, fresh.uri, "-o", "json"])).text);
  const fixes = findings.filter(({ blocks }) => blocks === "Join").map(({ fix }) => fix.replace(/ \(on RDS.*/, ""));
  expect(fixes).toEqual([
    `GRANT CREATE, TEMPORARY ON DATABASE "${old.name}" TO "mover"`,
    'GRANT "app" TO "mover"',
    'ALTER ROLE "mover" REPLICATION',
  ]);
  await old.sql(fixes.join(";"));

  const keywords = `host=127.0.0.1 port=${old.server.port} dbname=${old.name} user=mover password='${password.replace(/['\\]/g, "\\$&")}'`;
  const endpoint = { instances: 1, roles: [{ name: "mover" }] };
  const group = await environment.createGroup({ old: { uri: keywords }, new: fresh }, { endpoint });
  const codes = (await group.settled()).findings.map(({ code }) => code);
  expect(codes).toEqual(expect.arrayContaining(["NoEventTriggers", "CannotFollow", "Passwords"]));
  const checker = startGroupChecker([await group.connect(0, "mover")]);

  const change = "create table later (id int primary key); alter table later owner to app";
  await old.app(`${change}; insert into later values (1)`);
  await group.condition("PromotionReady", "NotReady");
  await group.member("new", "Failing", ({ message }) => message.includes("it has no table public.later"));
  await fresh.sql(`set session_replication_role = replica; ${change}`);
  await group.settled();
  await old.app("create index on later (id)");
  await group.edit({ writer: "new" });
  await group.until("the difference to be found", (seen) =>
    /later_id_idx is missing/.test(JSON.stringify(seen.conditions)),
  );
  await old.app("drop index later_id_idx");
  await group.edit({ promotion: { timeout: "20s" } });

  await group.member("old", "Detached");
  await checker.expectKeptOn(fresh);
  expect(await fresh.sql("table later")).toEqual([{ id: 1 }]);
  await expect(old.app("update total set n = 0")).rejects.toThrow(/takes no writes/);
});

test("from Postgres 16 a role that is no superuser can follow too, and lead [long]", async ({ skip }) => {
  skip(pgVersion < 16, "before 16 only a superuser may subscribe");
  const old = await environment.database(0, `${CHECKER_TABLES}; create index on ledger (client)`);
  await environment.servers[1].sql("create role tenant login password 'tenant' createrole replication");
  const fresh = await environment.database(1, undefined, "owner tenant");
  const group = await environment.createGroup({ old, new: { uri: fresh.server.uri(fresh.name, "tenant") } });
  const { findings } = await group.condition("Ready", "CheckFailed").then(group.status);
  await fresh.sql(findings.flatMap(({ blocks, fix }) => (blocks === "Join" ? [fix] : [])).join(";"));
  await fresh.sql(
    "do $$ begin grant app to tenant with admin option; exception when undefined_object then null; end $$",
  );
  await group.settled();

  const checker = startGroupChecker([await group.connect()]);
  await old.app("create table later as select 1 as n; alter table ledger add at timestamptz default now()");
  await group.condition("PromotionReady", "CaughtUp");
  for (const writer of ["new", "old"]) {
    await group.edit({ writer });
    await group.settled(writer);
    await checker.waitForCommits();
  }
  await checker.expectKeptOn(old, fresh);
  await group.succeeds("verify", "move");
  await group.remove();
  expect(await fresh.sql(LEFTOVERS)).toEqual([]);
});

test("a join survives the operator's death, a restart of the target, and schema changes, and shows its progress [long]", async () => {
  const tables = `${CHECKER_TABLES}; create table slow (id int primary key, n int unique); insert into slow select n, n from generate_series(1, 2000) n; analyze`;
  const old = await environment.database(0, tables);
  const fresh = await environment.database(1);
  // The target has this table already, and its copy waits half way for as long as the test holds a lock.
  await fresh.sql(`create function wait() returns trigger language plpgsql as
      'begin if new.id = 1500 then perform pg_advisory_xact_lock_shared(1); end if; return new; end';
    create table slow (id int primary key, n int); create trigger wait before insert on slow for each row execute function wait();
    alter table slow enable always trigger wait`);
  await (await fresh.connect()).query("select pg_advisory_lock(1)");
  const checker = startGroupChecker([await old.connect("app")]);
  const group = await environment.createGroup({ old, new: fresh });
  const halfWay = ({ copying, tablesReady }) => tablesReady === 2 && copying[0].rowsCopied > 1000;
  const { copying, percentCopied } = await group.member("new", "Copying", halfWay);
  expect(copying).toEqual([{ table: "public.slow", state: "Copying", rowsCopied: 1499, estimatedRows: 2000 }]);
  expect(percentCopied).toBeGreaterThan(20);
  expect(await fresh.sql("select from pg_class where relname = 'slow_n_key'")).toEqual([]);

  await environment.killOperator();
  await fresh.server.crash();
  await old.app(
    "alter table ledger add note text default 'x'; create table born as select 1 as n; alter table slow alter n type bigint using n * 2",
  );
  await fresh.server.start();
  await group.settled();
  await checker.expectKeptOn(fresh);
  await expectSameContents(old, fresh);
  expect((await fresh.sql("select from pg_class where relname = 'slow_n_key'")).length).toBe(1);
  await group.condition("PromotionReady", "NotReady", /trigger wait on public\.slow is extra/);
});

test("sets filter rows, columns and operations, take future tables, and copy only what is new [long]", async () => {
  const old = await environment.database(
    0,
    `create schema sales; create table sales.items (id int primary key); insert into sales.items values (1);
     create table people (id int primary key, name text, secret text not null); insert into people values (1, 'a', 'x');
     create table orders (id int primary key, region text not null, person int references people);
     insert into orders values (1, 'eu', 1), (2, 'us', 1); create table log (n int); insert into log values (1)`,
  );
  const reports = await environment.database(1);
  const eu = { name: "eu", tables: [{ name: "sales.*" }, { name: "public.orders", where: "region = 'eu'" }] };
  const sets = [
    eu,
    { name: "names", tables: [{ name: "people", columns: ["id", "name"] }] },
    { name: "log", tables: [{ name: "log" }], operations: ["insert"] },
  ];
  const members = (...names) => ({ old, reports: { database: reports, role: "Subscriber", sets: names } });
  const group = await environment.createGroup(members("eu"), { sets });
  await group.member("reports", "Failing", ({ message }) =>
    message.includes('CREATE UNIQUE INDEX ON "public"."orders" ("id", "region")'),
  );
  await old.app("update orders set person = 1; create unique index on orders (id, region)");
  await group.settled();
  await old.app(`update orders set region = case id when 1 then 'us' else 'eu' end;
    create table sales.later (id int primary key); insert into sales.later values (7); create table private as select 1 as n`);
  const holds = (query, rows) => eventually(query, async () => expect(await reports.sql(query)).toEqual(rows) ?? true);
  await holds("select id from orders", [{ id: 2 }]);
  await holds("table sales.later", [{ id: 7 }]);
  expect(await reports.sql("select id from people union all select n from private")).toEqual([]);

  const versions = "select xmin::text from sales.items union all select xmin::text from orders";
  const before = await reports.sql(versions);
  await group.setMembers(members("eu", "names", "log"));
  await group.settled();
  await old.app("truncate log; insert into log values (2); update people set name = 'b'");
  await holds("table people", [{ id: 1, name: "b", secret: null }]);
  await holds("select n from log order by 1", [{ n: 1 }, { n: 2 }]);
  expect(await reports.sql(versions)).toEqual(before);

  eu.tables[1].where = "region = 'us'";
  await group.edit({ sets });
  await holds("select id from orders", [{ id: 1 }]);
  await group.settled();
  expect(await group.succeeds("verify", "move")).toMatch(
    /shows no difference: 4 tables.*\n.*public\.log: it is not sent every operation/,
  );
  await group.condition("PromotionReady", "NoCandidate");
  await expect(group.edit({ writer: "reports" })).rejects.toThrow(/only a member with the role Data/);
});

test("a table whose copy has lost its own slot, as in a failover, is copied again [long]", async () => {
  const old = await environment.database(0, `${CHECKER_TABLES}; insert into ledger default values`);
  const fresh = await environment.database(1);
  const group = await environment.createGroup({ old, new: fresh });
  await group.settled();
  const state = "select srsubstate as state from pg_subscription_rel where srrelid = 'ledger'::regclass";
  await fresh.sql("update pg_subscription_rel set srsubstate = 'f' where srrelid = 'ledger'::regclass");
  await old.app("insert into ledger default values");
  await eventually("the table to be ready", async () => (await fresh.sql(state))[0]?.state === "r");
  await group.settled();
  await expectSameContents(old, fresh);
});

test("a lost slot is reported and not made again, and a lost status is rebuilt from the members [long]", async () => {
  const old = await environment.database(0, CHECKER_TABLES);
  const fresh = await environment.database(1);
  const group = await environment.createGroup({ old, new: { database: fresh, paused: false } });
  await group.settled();
  await group.succeeds("promote", "move", "new");
  await group.settled("new");

  await environment.stopOperators();
  const erase = ["--subresource=status", "--type=json", '--patch=[{"op": "remove", "path": "/status"}]'];
  await environment.api.kubectl(["patch", "pgg/move", "-n", group.namespace, ...erase]);
  expect((await group.status()).record).toBeUndefined();
  environment.startOperators();
  expect((await group.settled("new")).term).toBe(2);

  await fresh.app(
    "create table parts (id serial) partition by range (id); create table part partition of parts default",
  );
  await fresh.app("create aggregate tally(*) (sfunc = int8inc, stype = int8, initcond = 0); create table last ()");
  await eventually("the table to arrive", () => old.sql("table last"));
  await group.setMembers({ old: { database: old, paused: true }, new: fresh });
  await group.member("old", "Paused");
  await fresh.app("insert into ledger default values");
  await eventually("the slot to be dropped", () =>
    fresh.sql("select pg_drop_replication_slot(slot_name) from pg_replication_slots"),
  );
  await group.setMembers({ old, new: fresh });
  await group.member("old", "SlotLost", ({ message }) => message.includes("kubectl pgbaton resync move old"));
  expect(await old.sql("table ledger")).toEqual([]);
  await group.succeeds("resync", "move", "old", "--yes");
  await group.settled();
  await expectSameContents(fresh, old);
  expect(await old.sql("select from pg_attrdef where adrelid = 'parts'::regclass")).toHaveLength(1);

  // Another database under the member's name is not the group's to empty.
  const stranger = await environment.database(0, `${CHECKER_TABLES}; update total set n = 5`);
  await group.setMembers({ old: { database: stranger, onSlotLost: "Resync" }, new: fresh });
  await group.until("it to be refused", ({ findings }) => findings.some(({ code }) => code === "NotEmpty"));
  expect(await stranger.sql("table total")).toEqual([{ n: 5 }]);
  await group.setMembers({ old, new: fresh });
});
