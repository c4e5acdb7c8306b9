// Commit scopes, when members are restored, operators die, and the spec asks for what cannot be.
import { describe, expect, onTestFinished, test } from "vitest";
import { expectRows, expectSameContents, useGroupEnvironment } from "../harness/local/group.ts";
import { eventually, pgVersion } from "../harness/local/processes.ts";
import { createScopedGroup, SCOPE, WAITING } from "../harness/local/scoped-group.ts";

const environment = useGroupEnvironment(3, { bins: [] });
const createGroup = (...given) => createScopedGroup(environment, ...given);

const FAILING_OVER = { commitScope: { ...SCOPE, degradeAfter: "1h" }, failover: { enabled: true, after: "2s" } };
const WRITE = "insert into ledger default values";
const LAST_MARKER = "select last_marker from pgbaton_group.progress";

/** Writes, and waits until a sync marker has followed that to the follower. */
async function writeAndMark(writer, follower, sql = WRITE) {
  await writer.app(sql);
  const [{ last_marker: before }] = await writer.sql(LAST_MARKER);
  await writer.app(WRITE);
  await eventually(
    "a marker",
    async () => BigInt((await follower.sql(LAST_MARKER))[0].last_marker ?? 0) > BigInt(before ?? 0),
  );
}

describe.skipIf(pgVersion < 17)("under a commit scope", () => {
  test("a follower that is restored from a backup is found out, and counts no more", async () => {
    const { east, west, group, whole } = await createGroup(FAILING_OVER);
    const restore = await west.server.backUp("base backup");
    await writeAndMark(east, west);
    const [{ lsn }] = await east.sql("select pg_current_wal_lsn() as lsn");
    await expectRows(
      east,
      `select bool_and(confirmed_flush_lsn >= '${lsn}') as passed from pg_replication_slots where database = current_database()`,
      [{ passed: true }],
    );
    await restore();
    await group.member("west", "SlotLost", ({ message }) => /gone back in time/.test(message));
    await group.condition("FailoverReady", "ScopeDegraded");
    await group.succeeds("resync", "move", "west", "--yes");
    await whole("east");
    await expectSameContents(east, west);
  });

  test("a follower that is restored while the writer is away is promoted only by name [long]", async () => {
    const { east, west, link, group } = await createGroup({ ...FAILING_OVER, failover: { enabled: false } });
    const restore = await west.server.backUp("base backup");
    await writeAndMark(east, west);
    await group.edit({ promotion: { timeout: "9s" } });
    await group.settled();
    link.cut();
    await restore();
    await group.edit({ failover: FAILING_OVER.failover });
    await group.condition("Ready", "FailoverRefused");
    await group.succeeds("promote", "move", "west", "--force", "--yes");
    expect((await group.status()).lastPromotion).toMatchObject({ to: "west", dataLoss: "Possible" });
  });

  test("a writer that is restored with its slots is not believed to have the follower's commits [long]", async () => {
    const { east, west, group, whole } = await createGroup({ commitScope: SCOPE });
    const restore = await east.server.backUp("snapshot");
    await whole();
    await writeAndMark(east, west, "insert into ledger (client) select generate_series(1, 20000)");
    await restore();
    await group.member("west", "Diverged", ({ message }) => /east has gone back in time/.test(message));
    await group.condition("Ready", "ScopeClosed");
    await expect(east.app(WRITE)).rejects.toThrow(/too few members could confirm/);
    expect(await west.sql("select count(*)::int from ledger")).toEqual([{ count: 20_001 }]);
  });

  test("an idle writer gets no more markers [long]", async () => {
    const { east, west, group } = await createGroup({});
    await writeAndMark(east, west);
    let timeout = 10;
    const afterPass = async () => {
      await group.edit({ promotion: { timeout: `${++timeout}s` } });
      await group.settled();
      return (await east.sql(LAST_MARKER))[0].last_marker;
    };
    await eventually(
      "three passes to write none",
      async () => new Set([await afterPass(), await afterPass(), await afterPass()]).size === 1,
    );
  });

  test("a failover that is cut short by the operator's death is begun again [long]", async () => {
    const { west, link, group } = await createGroup(FAILING_OVER);
    const holder = await west.connect();
    // The step that moves the sequences waits for this.
    await holder.query("begin; lock table ledger");
    link.cut();
    await expectRows(
      west,
      "select count(*)::int from pg_subscription join pg_database d on d.oid = subdbid where subenabled and datname = current_database()",
      [{ count: 0 }],
    );
    await environment.killOperator();
    await holder.query("rollback");
    const { lastPromotion } = await group.until("west to take over", ({ writer }) => writer === "west");
    expect(lastPromotion.dataLoss).toBe("None");
  });

  test("with a third member, a failover leaves the scope in force [long]", async () => {
    const commitScope = { ...SCOPE, degradeAfter: "4s" };
    const { east, link, group } = await createGroup({ ...FAILING_OVER, commitScope }, { third: { location: "north" } });
    await group.condition("FailoverReady", "ScopeHolds", /1 of west, third/);
    const { since } = (await group.status()).record.scope;
    await east.app("select pg_sleep(4)");
    link.cut();
    const { record } = await group.until(
      "the new writer's scope to be proven",
      ({ writer, record }) => writer !== "east" && record.scope.quorum.copies === 1,
    );
    expect(record.scope).toMatchObject({ state: "Enforced", since });
  });

  test("a follower that lacks a table is not promoted [long]", async () => {
    const { east, link, group } = await createGroup({ ...FAILING_OVER, schemaChanges: { enabled: false } });
    await group.condition("FailoverReady", "ScopeHolds", /keeps from replicating is not covered/);
    await east.app("create table fresh (id int primary key); insert into fresh values (1)");
    await group.condition("FailoverReady", "QuorumMissing", /west does not have every table/);
    link.cut();
    await group.condition("Ready", "FailoverRefused");
  });

  test("the new copy of a lost writer does not take a column from a table that only it has [long]", async () => {
    const setup =
      "create type level as enum ('low', 'high'); create table audit (level level); insert into audit values ('high')";
    const { east, west, link, group, whole } = await createGroup(
      { ...FAILING_OVER, exclude: ["public.audit"] },
      { setup },
    );
    link.cut();
    const doomed = east.app("create index on ledger (client)").catch(() => "cut off");
    await expectRows(east, WAITING, [{ count: 1 }]);
    await group.until("west to take over", ({ writer }) => writer === "west");
    await group.edit({ writer: "west" });
    link.heal();
    expect(await doomed).toBe("cut off");
    await group.member("east", "Failing", ({ message }) =>
      /public\.audit is in spec\.exclude, and would lose data/.test(message),
    );
    expect(await east.sql("table audit")).toEqual([{ level: "high" }]);
    await east.sql("set session_replication_role = replica; delete from audit");
    await whole("west");
    expect(await east.sql("table ledger")).toEqual(await west.sql("table ledger"));
  });

  test("a writer whose last follower is removed stays closed, until the scope is [long]", async () => {
    const { east, members, group } = await createGroup({});
    await group.setMembers({ east: members.east });
    await group.until("west to leave", ({ record }) => record.members.length === 1);
    await group.edit({ promotion: { timeout: "9s" } });
    await group.condition("Ready", "ScopeClosed");
    await expect(east.app(WRITE)).rejects.toThrow(/too few members could confirm/);
    await group.edit({ commitScope: null });
    await eventually("a write", () => east.app(WRITE));
  });

  test("a member that cannot take the scope is not promoted [long]", async () => {
    const { east, west, group } = await createGroup({});
    const allow = async (value) => {
      await west.server.configure({ allow_alter_system: value });
      await west.sql("select pg_reload_conf()");
    };
    onTestFinished(() => allow("on"));
    await allow("off");
    await group.edit({ writer: "west" });
    await group.condition("Progressing", "AwaitingPromotion", /once it can: on west: Its server forbids ALTER SYSTEM/);
    await east.app(WRITE);
  });

  test("a successor that no member can confirm hands back to the old writer [long]", async () => {
    const { east, west, link, group, whole } = await createGroup({ ...FAILING_OVER, commitScope: { in: ["west"] } });
    await group.condition("FailoverReady", "ScopeHolds", /a successor takes no writes until east is back/);
    link.cut();
    await group.until("west to take over", ({ writer }) => writer === "west");
    link.heal();
    await whole("east");
    await east.app(WRITE);
    await expectSameContents(east, west);
  });
});

test("a new copy leaves the rows of an excluded table with partitions [long]", async () => {
  const setup =
    "create table audit (n int) partition by list (n); create table rest partition of audit default; insert into audit values (1)";
  const old = await environment.database(0, setup);
  const group = await environment.createGroup(
    { old, fresh: await environment.database(1) },
    { exclude: ["public.audit"] },
  );
  await group.settled();
  await group.succeeds("promote", "move", "fresh");
  await group.succeeds("resync", "move", "old", "--yes");
  await group.settled("fresh");
  expect(await old.sql("table audit")).toEqual([{ n: 1 }]);
});

test("markers that have passed between several writers are not taken for a restore [long]", async () => {
  const a = await environment.database(0, "create table items (id int primary key)");
  const b = await environment.database(1);
  const c = await environment.database(2);
  const group = await environment.createGroup({ a, b, c: { database: c, role: "Subscriber", upstream: "b" } });
  for (const mode of ["SingleWriter", "MultiWriter", "SingleWriter"]) {
    await group.edit({ mode });
    await group.settled();
    await group.succeeds("verify", "move");
  }
  await a.app("insert into items values (1)");
  await expectSameContents(a, b, c);
});
