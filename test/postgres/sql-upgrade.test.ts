// What the last release installed in databases is upgraded in place, while clients write.
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, test } from "vitest";
import { CHECKER_TABLES, startGroupChecker } from "../harness/local/commit-checker.ts";
import { expectSameContents, useGroupEnvironment } from "../harness/local/group.ts";
import { eventually } from "../harness/local/processes.ts";
import { buildNextRelease, buildRelease, hasRelease } from "../harness/local/releases.ts";
import { allWriting, converged, createWriters, level } from "../harness/local/writers.ts";

const environment = useGroupEnvironment();
const builds = { current: undefined };

beforeAll(() => {
  builds.released = hasRelease && buildRelease();
  builds.next = buildNextRelease({
    // The first two tables are published, so a member that lacks the column cannot read from one that has it.
    migrations: {
      "group-migration-004": "alter table pgbaton_group.queue add note text default 'next'",
      "peer-migration-003": "alter table pgbaton_group.peer_notes add note text default 'next'",
      "guard-migration-002": "alter table pgbaton.full_identity add if not exists note text",
    },
    marks: [
      ["group-common", "  written bigint;"],
      ["group-capture", "  callers text;"],
      ["peer-maintenance", "  made pgbaton_group.peer_beats;"],
      ["peer-capture", "      kept boolean;"],
      ["peer-code", "      replaced text[];"],
      ["guard-functions", "  suitable record;"],
    ],
  });
});

async function runOperator(build) {
  await environment.stopOperators();
  environment.api.command = builds[build];
  environment.startOperators();
}

const CHANGED_FUNCTIONS = `
  select distinct regexp_replace(proname, '_[0-9]+$', '_N') as name from pg_proc
  where pronamespace::regnamespace::text ~ '^pgbaton' and prosrc like '%-- next%' order by 1`;
const changedFunctions = async (database) => (await database.sql(CHANGED_FUNCTIONS)).map(({ name }) => name);

const formatOf = async (database) =>
  (await database.sql("select obj_description('pgbaton_group'::regnamespace, 'pg_namespace') as format"))[0].format;

/** A reader of the table keeps any migration from altering it. */
async function holdLock(database, table) {
  const client = await database.connect();
  await client.query(`begin; select from pgbaton_group.${table}`);
  return () => client.query("rollback");
}

test.skipIf(!hasRelease)(
  "a streaming member and its writer get changed functions and tables, the follower first",
  async () => {
    await runOperator("released");
    const old = await environment.database(0, CHECKER_TABLES);
    const fresh = await environment.database(1);
    const group = await environment.createGroup({ old, fresh });
    await group.settled();
    const checker = startGroupChecker([await group.connect()]);
    const inFlight = await old.connect("app");
    await inFlight.query(
      "begin; insert into total values (0); delete from total where n = 0 and xmin = pg_current_xact_id()::xid",
    );
    const unlock = await holdLock(fresh, "queue");

    await runOperator("next");
    await group.condition(
      "Progressing",
      "UpgradingSql",
      /old has .* fresh, which follows it.* fresh has .*lock timeout/,
    );
    expect(await Promise.all([old, fresh].map(formatOf))).toEqual(["pgbaton format 1", "pgbaton format 1"]);
    expect(await changedFunctions(fresh)).toEqual([]);
    await group.condition("Ready", "Replicating");
    await checker.waitForCommits();

    // The old functions queue this change, and the new ones apply it.
    await group.setMembers({ old, fresh: { database: fresh, paused: true } });
    await group.member("fresh", "Paused");
    await old.app("create table queued (id int primary key); insert into queued values (1)");
    await unlock();
    // A new operator does not wait out the back-off.
    await runOperator("next");
    await group.settled();
    for (const database of [old, fresh]) {
      expect(await formatOf(database)).toBe("pgbaton format 4");
      expect(await changedFunctions(database)).toEqual(["capture", "mark"]);
    }
    await inFlight.query("create table late as select 1 as n; commit");
    await group.setMembers({ old, fresh });
    await group.settled();
    await group.succeeds("promote", "move", "fresh");
    await checker.expectKeptOn(old, fresh);
    await expectSameContents(fresh, old);
    expect(await fresh.sql("select id, n from queued, late")).toEqual([{ id: 1, n: 1 }]);

    await runOperator("released");
    await group.member("fresh", "Unreachable", ({ message }) => message.includes("is not of this release"));
    await runOperator("next");
  },
);

test.skipIf(!hasRelease)(
  "several writers get changed functions and tables, and generated functions too, and lose no write",
  async () => {
    await runOperator("released");
    const schema = `create table items (id bigserial primary key, n int not null default 0, at timestamptz); create table notes (body text)`;
    const { group, databases, a, b, pause } = await createWriters(environment, schema, {
      conflicts: { tables: [{ name: "items", counters: ["n"] }] },
    });
    await a.app("create table plain (id int primary key, body text); insert into items (id) values (0)");
    await converged(databases, "select id::int from items", [{ id: 0 }]);
    // The old functions log these, and the new ones apply them.
    await pause("a", "b");
    await a.app("insert into plain select n, 'a' from generate_series(1, 20) n; insert into notes values ('a')");
    await b.app("insert into notes values ('b')");

    let writes = 0;
    let stopped = false;
    const writing = Promise.all(
      databases.map(async (database) => {
        const client = await database.connect("app");
        while (!stopped) {
          await client.query("update items set n = n + 1 where id = 0; insert into items default values");
          writes += 1;
          // Not in the transaction. With the row always locked, the other's backlog could never shrink.
          await sleep(20);
        }
      }),
    );
    writing.catch(() => (stopped = true));

    await runOperator("current");
    const byStatement = "select count(*)::int from pg_trigger where tgname = '!pgbaton_write_update'";
    await converged(databases, byStatement, [{ count: 1 }]);
    await pause();
    await converged(databases, "select count(*)::int from plain, notes", [{ count: 40 }]);
    await level(databases);
    await b.app("update plain set body = 'b'");
    await a.app("alter table plain alter id type bigint using id + 100");
    await converged(databases, "select min(id)::int, min(body) as body from plain", [{ min: 101, body: "b" }]);

    const unlock = await holdLock(b, "peer_notes");
    await runOperator("next");
    await group.condition("Progressing", "MembersChanging", /b is Starting/);
    expect(await Promise.all(databases.map(formatOf))).toEqual(["pgbaton format 4", "pgbaton format 3"]);
    expect(await b.sql("select subenabled from pg_subscription where subname ~ '^pgbaton_p_'")).toEqual([
      { subenabled: false },
    ]);
    await unlock();
    await runOperator("next");
    await allWriting(group, 2);
    for (const database of databases) {
      await eventually("the generated functions to change", async () => {
        expect(await changedFunctions(database)).toEqual([
          "capture",
          "mark",
          "peer_beat",
          "peer_capture_N",
          "peer_capture_code",
          "peer_link_tables",
          "peer_receive",
        ]);
        return true;
      });
    }
    stopped = true;
    await writing;
    await converged(databases, "select count(*)::int - 1 as rows, sum(n)::int as n from items", [
      { rows: writes, n: writes },
    ]);
  },
);

test("the publication guard gets changed functions and tables, and goes on guarding", async () => {
  await runOperator("current");
  const shop = await environment.createShop({ instances: 1 });
  await shop.declare({ publications: [{ name: "all", tables: [{ name: "*" }] }] });
  await shop.condition("LogicalReady", "AsDeclared");
  await shop.app("create table keyless (n int)");

  await runOperator("next");
  await eventually("the guard to change", async () => (await changedFunctions(shop)).includes("guard"));
  await shop.app("create table later (n int); update later set n = 1");
  expect(await shop.sql("select relid::regclass::text as name, note from pgbaton.full_identity order by 1")).toEqual([
    { name: "keyless", note: null },
    { name: "later", note: null },
  ]);
});
