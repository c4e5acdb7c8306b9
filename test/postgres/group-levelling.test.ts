// After a forced promotion, followers that were behind go on from the successor, with no new copy.
import { expect, test } from "vitest";
import {
  connectTo,
  expectEqualAndPromotable,
  expectRows,
  expectSameContents,
  useGroupEnvironment,
} from "../harness/local/group.ts";

const environment = useGroupEnvironment(3);

const SETUP = `
  create table kept (id int primary key); insert into kept values (1);
  create table orders (id serial, region text default 'eu', primary key (id, region)); create table notes (body text); create table gone (n int)`;

async function createTrio(third = {}, spec = {}) {
  const old = await environment.database(0, SETUP);
  const fresh = await environment.database(1);
  const behind = await environment.database(2);
  const members = { old, new: fresh, third: { database: behind, ...third } };
  const group = await environment.createGroup(members, spec);
  await group.settled();
  const untouched = await behind.sql("select xmin::text from kept");
  return {
    old,
    fresh,
    behind,
    members,
    group,
    async pause() {
      await group.setMembers({ ...members, third: { ...members.third, paused: true } });
      await group.member("third", "Paused");
    },
    async force() {
      await expectSameContents(old, fresh);
      await old.server.crash();
      await group.condition("Ready", "WriterUnreachable");
      await group.succeeds("promote", "move", "new", "--force", "--yes").finally(() => old.server.start());
    },
    async expectLevelled() {
      await group.setMembers({ new: fresh, third: members.third });
      await group.member("third", "Streaming", ({ upstream }) => upstream === "new");
      expect(await behind.sql("select xmin::text from kept")).toEqual(untouched);
    },
  };
}

test("a follower is levelled across schema changes that it had, and across those that it had not", async () => {
  const { old, fresh, behind, group, pause, force, expectLevelled } = await createTrio();
  await old.app(
    "create table early (id int primary key); insert into early values (1); insert into notes values ('a'), ('a')",
  );
  await expectSameContents(old, behind);
  await pause();
  for (const statement of [
    "insert into early values (2); insert into orders default values; delete from notes where ctid = (select min(ctid) from notes)",
    "alter table orders add total int default 7; update orders set total = 8; alter table early rename to earlier",
    "create table late as select generate_series(1, 50) as id; insert into earlier values (3)",
    "insert into gone values (1); drop table gone; truncate notes; insert into notes values ('b'); delete from late where id > 40",
  ])
    await old.app(statement);
  await force();
  await (
    await connectTo(group, fresh)
  ).query("insert into orders default values; insert into late values (99); insert into earlier values (4)");
  await expectLevelled();
  await expectEqualAndPromotable(group, fresh, behind);
});

test("so is one that is away at the time, and one that has only some rows [long]", async () => {
  const sets = [{ name: "eu", tables: [{ name: "orders", where: "region = 'eu'" }, { name: "kept" }] }];
  const { old, fresh, behind, group, force, expectLevelled } = await createTrio({ role: "Subscriber" }, { sets });
  await old.app("insert into orders (region) values ('eu'), ('us')");
  await expectRows(behind, "select id from orders", [{ id: 1 }]);
  await behind.server.crash();
  await old.app("insert into orders (region) values ('eu'), ('us')");
  await force().finally(() => behind.server.start());
  await (await connectTo(group, fresh)).query("insert into orders values (5, 'eu'), (6, 'us')");
  await expectLevelled();
  await expectRows(behind, "select id from orders order by 1", [{ id: 1 }, { id: 3 }, { id: 5 }]);
});

test("a reserve keeps little WAL, and is renewed so that a new table is not logged for ever [long]", async () => {
  const { old, fresh, group } = await createTrio();
  const reserveOf = ({ record }) => record.reserves.filter(({ upstream }) => upstream === "new").map(({ id }) => id);
  const [first] = reserveOf(await group.status());
  await old.app("create table more as select generate_series(1, 20000) as n");
  await group.until("a new reserve", (status) => reserveOf(status).length === 1 && reserveOf(status)[0] > first);
  await expectRows(fresh, "select count(*)::int from pg_trigger where tgname = '!pgbaton_log'", [{ count: 0 }]);
  await old.app("insert into more select generate_series(1, 20000)");
  await expectSameContents(old, fresh);
  const behind =
    "select pg_current_wal_lsn() - confirmed_flush_lsn < 100000 as near from pg_replication_slots where database = current_database()";
  await expectRows(fresh, behind, [{ near: true }]);
});

test("a follower is not levelled from a successor that has copied a table again meanwhile [long]", async () => {
  const { old, fresh, group, pause, force } = await createTrio();
  await pause();
  await old.app("insert into orders default values");
  await expectSameContents(old, fresh);
  const version = await fresh.sql("select xmin::text from orders");
  await group.succeeds("resync", "move", "new", "orders");
  await expectRows(fresh, `select xmin::text <> '${version[0].xmin}' as copied from orders`, [{ copied: true }]);
  await group.member("new", "Streaming");
  await force();
  await group.member("third", "SlotLost", ({ message }) => message.includes("behind new"));
});
