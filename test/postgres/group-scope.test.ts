// Commit scopes, between plain servers.
import { describe, expect, test } from "vitest";
import { CHECKER_TABLES, startGroupChecker } from "../harness/local/commit-checker.ts";
import { connectTo, expectRows, expectSameContents, LEFTOVERS, useGroupEnvironment } from "../harness/local/group.ts";
import { conditionOf } from "../harness/local/operator.ts";
import { pgVersion } from "../harness/local/processes.ts";
import { createScopedGroup, SCOPE, WAITING } from "../harness/local/scoped-group.ts";

const environment = useGroupEnvironment(3, { bins: [] });

const standbyNames = async (database) =>
  (await database.sql("show synchronous_standby_names"))[0].synchronous_standby_names;

const createGroup = (...given) => createScopedGroup(environment, ...given);

describe.skipIf(pgVersion < 17)("under a commit scope", () => {
  test("a commit waits for the other location, until degradeAfter trades that away in the open", async () => {
    const { east, west, members, group, whole } = await createGroup({ failover: { enabled: true, after: "2s" } });
    const client = await east.connect("app");
    for (let n = 1; n <= 20; n++) {
      await client.query("insert into ledger default values");
      expect(await west.sql("select count(*)::int from ledger")).toEqual([{ count: n }]);
    }
    await group.setMembers({ ...members, west: { ...members.west, paused: true } });
    await group.member("west", "Paused");
    const stalled = client.query("insert into ledger default values");
    await group.condition("FailoverReady", "CommitsWaiting");
    expect(await east.sql(WAITING)).toEqual([{ count: 1 }]);

    await group.edit({ commitScope: { degradeAfter: "1s" } });
    await stalled;
    await group.condition("FailoverReady", "ScopeDegraded", /west had confirmed nothing for 1s/);
    await east.server.crash();
    await group.setMembers(members);
    await group.condition("FailoverReady", "WriterUnreachable").finally(() => east.server.start());
    expect((await whole("east")).message).toMatch(/Every acknowledged commit is on 1 of west/);
    await expectSameContents(east, west);

    await group.remove();
    expect([await standbyNames(east), await east.sql(LEFTOVERS), await west.sql(LEFTOVERS)]).toEqual(["", [], []]);
  });

  test("a writer that is cut off acknowledges nothing more, and on its return its last transactions are saved and undone", async () => {
    const setup = `create table notes (id int primary key, body text, size int generated always as (length(body)) stored);
      insert into notes values (1, 'kept'); create table stock (id int primary key, n int); insert into stock values (1, 5), (2, 5);
      create sequence loose; create table invoices (number bigint); create table small (id serial primary key)`;
    const { east, west, link, group, whole } = await createGroup(
      { commitScope: { ...SCOPE, degradeAfter: "1h" }, failover: { enabled: true, after: "2s" } },
      { setup },
    );
    await east.app("create table late (id int primary key); insert into late values (1)");
    const untouched = await east.sql("select xmin::text from notes");
    await east.app("insert into invoices select max(nextval('loose')) from generate_series(1, 100000)");
    link.cut();
    const doomed = [
      `insert into notes values (2, 'a "quoted", \\ (body)'), (3, null), (4, '')`,
      "update stock set n = 0 where id = 1; delete from stock where id = 2",
      "insert into late values (2)",
    ].map((sql) =>
      east.app(sql).then(
        () => "acknowledged",
        () => "cut off",
      ),
    );
    await expectRows(east, WAITING, [{ count: 3 }]);

    const { lastPromotion } = await group.until("west to take over", ({ writer }) => writer === "west");
    expect(lastPromotion).toMatchObject({
      dataLoss: "None",
      message: expect.stringMatching(/No acknowledged commit was lost\./),
    });
    await group.edit({ writer: "west" });
    const client = await connectTo(group, west);
    await client.query(
      "insert into notes values (2, 'other'); update stock set n = n + 1; insert into late values (2), (3)",
    );
    const { rows } = await client.query(
      "select nextval('loose')::float8 as loose, nextval('small_id_seq')::int as small",
    );
    expect(rows[0].loose).toBeGreaterThan(100_000);
    expect(rows[0].small).toBeLessThan(2 ** 31 / 50);
    await group.condition("FailoverReady", "ScopeDegraded", /east was lost/);

    link.heal();
    expect(await Promise.all(doomed)).toEqual(["cut off", "cut off", "cut off"]);
    await whole("west");
    await expectSameContents(west, east);
    expect(await east.sql("select xmin::text from notes where id = 1")).toEqual(untouched);
    expect((await group.status()).unacknowledged).toMatchObject({
      member: "east",
      transactions: 3,
      savedIn: ["pgbaton_group.unacknowledged_app"],
    });
    expect(
      await east.app(
        "select operation, old, new from pgbaton_group.unacknowledged_app where table_name ~ 'stock' order by place",
      ),
    ).toEqual([
      { operation: "update", old: null, new: { id: "1", n: "0" } },
      { operation: "delete", old: { id: "2" }, new: null },
    ]);
    expect(await group.succeeds("status", "move")).toMatch(/east held 3 unacknowledged transaction/);
  });

  test("nothing is promoted without a person while the scope is degraded [long]", async () => {
    const { east, west, link, group, whole } = await createGroup({
      commitScope: { ...SCOPE, degradeAfter: "1s" },
      failover: { enabled: true, after: "2s" },
    });
    await west.server.crash();
    await east.app("insert into ledger default values");
    link.cut();
    await west.server.start();
    await group.condition("Ready", "FailoverRefused", /commit scope is not in force.*could lose commits/);
    link.heal();
    await whole("east");
    await expectSameContents(east, west);
  });

  test("without degradeAfter a lone successor takes no writes, until the old writer is copied again for its schema change [long]", async () => {
    const { east, west, link, group, whole } = await createGroup({ failover: { enabled: true, after: "2s" } });
    link.cut();
    const doomed = east.app("alter table ledger add note text").catch(() => "cut off");
    await expectRows(east, WAITING, [{ count: 1 }]);
    await group.condition("Ready", "ScopeClosed", /west takes no writes, since east was lost/);
    await group.edit({ writer: "west" });
    const client = await connectTo(group, west);
    await client.query("table ledger");
    await expect(client.query("insert into ledger default values")).rejects.toThrow(/too few members could confirm/);

    link.heal();
    expect(await doomed).toBe("cut off");
    await whole("west");
    await client.query("insert into ledger default values");
    expect(await east.sql("table ledger")).toEqual(await west.sql("table ledger"));
    expect(await east.app("select new ->> 'statement' as sql from pgbaton_group.unacknowledged_app")).toEqual([
      { sql: "alter table ledger add note text" },
    ]);
  });

  test("a promotion fails no transaction, and a Subscriber follows a member that the scope counts", async () => {
    const { east, west, other, group, whole } = await createGroup(
      { commitScope: { ...SCOPE, on: "Visible" } },
      { third: { role: "Subscriber" } },
    );
    await group.member("third", "Streaming", ({ upstream }) => upstream === "west");
    const checker = startGroupChecker([await group.connect()]);
    await group.succeeds("promote", "move", "west");
    await checker.waitForCommits();
    await whole("west");
    await group.member("third", "Streaming", ({ upstream }) => upstream === "east");
    expect([await standbyNames(east), await standbyNames(west)]).toEqual(["", expect.stringMatching(/^ANY 1 /)]);
    await checker.expectKeptOn(east, west, other);
  });

  test("of two followers, one may be away, and the one that is behind is levelled and then waited for [long]", async () => {
    const { east, west, other, link, members, group, whole } = await createGroup(
      { commitScope: { copies: 1, in: ["west", "third"] }, failover: { enabled: true, after: "2s" } },
      { third: { location: "north" } },
    );
    await group.condition("FailoverReady", "ScopeHolds", /1 of west, third/);
    const untouched = await other.sql("select xmin::text from total");
    await group.setMembers({ ...members, third: { ...members.third, paused: true } });
    await east.app("insert into ledger (client) select generate_series(1, 100)");
    await group.condition("FailoverReady", "ScopeHolds", /1 of west\./);
    await east.app("insert into ledger (client) values (1)");
    link.cut();
    await group.until("west to take over", ({ writer }) => writer === "west");
    await group.setMembers(members, { writer: "west" });
    await (await connectTo(group, west)).query("insert into ledger (client) values (2)");
    expect(await other.sql("select count(*)::int from ledger")).toEqual([{ count: 102 }]);
    expect(await other.sql("select xmin::text from total")).toEqual(untouched);
    link.heal();
    await whole("west");
    await expectSameContents(west, east, other);
  });

  test("a setting that is changed by hand is put back, and with Received a commit needs no flush [long]", async () => {
    const { east, group, whole } = await createGroup({ commitScope: { ...SCOPE, on: "Received" } });
    expect(await east.app("show synchronous_commit")).toEqual([{ synchronous_commit: "remote_write" }]);
    const { epoch } = (await group.status()).record.scope;
    await east.sql("alter system reset synchronous_standby_names");
    await east.sql("select pg_reload_conf()");
    await group.until("the scope to be proven again", ({ record }) => record.scope.provenIn > epoch);
    expect((await whole()).message).toMatch(/only in memory/);
    await group.edit({ commitScope: null });
    await group.condition("FailoverReady", "Asynchronous");
    await expectRows(
      east,
      "select current_setting('synchronous_standby_names') || current_setting('synchronous_commit') as both",
      [{ both: "on" }],
    );
  });
});

test("the check says where a commit scope cannot work, and no commit waits there", async () => {
  const east = await environment.database(0, CHECKER_TABLES);
  const west = await environment.database(1);
  const neighbour = await environment.database(0);
  const group = await environment.createGroup({ east, west }, { commitScope: SCOPE });
  const refused = (pattern) => group.condition("FailoverReady", "ScopeUnsupported", pattern);
  await refused(/asks for another location, and east, west has none/);
  await group.edit({ commitScope: { in: ["wset"] } });
  await refused(/names wset, which is no Data member/);
  await group.edit({ commitScope: { in: "Any", copies: 2 } });
  await refused(/asks for 2 member\(s\), and 1 can count/);
  await group.edit({ commitScope: { in: "Elsewhere" } });
  await group.condition("Ready", "InvalidSpec", /spec\.commitScope\.in: give Any, OtherLocation or a list/);

  if (pgVersion >= 17) {
    const allow = async (value) => {
      await east.server.configure({ allow_alter_system: value });
      await east.sql("select pg_reload_conf()");
    };
    await allow("off");
    await group.edit({ commitScope: { in: "Any", copies: 1 } });
    await refused(/On east: Its server forbids ALTER SYSTEM/);
    await group.setMembers({ east, west, neighbour }, { commitScope: { in: ["neighbour"] } });
    await allow("on");
    await refused(/same server as east/);
  } else {
    await group.edit({ commitScope: { in: "Any", copies: 1 } });
    await refused(/needs 17 or later/);
  }
  await group.setMembers({ east, west }, { mode: "MultiWriter", atMostOnce: {} });
  await refused(/needs one writer/);
  const status = await group.status();
  expect(status.findings.map(({ code }) => code)).toContain("NeedsOneWriter");
  expect([conditionOf(status, "Ready").status, await standbyNames(east)]).toEqual(["False", ""]);
});
