import { expect, test } from "vitest";
import { CHECKER_TABLES, startGroupChecker } from "../harness/local/commit-checker.ts";
import { expectSameContents, LEFTOVERS, useGroupEnvironment } from "../harness/local/group.ts";
import { eventually } from "../harness/local/processes.ts";
import { STEPS } from "../harness/local/promotion-steps.ts";

const environment = useGroupEnvironment();

async function createTrio(spec, third = {}) {
  const setup = `${CHECKER_TABLES}; create sequence loose; select nextval('loose'); create sequence unused start 7; alter sequence unused restart 9`;
  const old = await environment.database(0, setup);
  const fresh = await environment.database(1);
  const other = await environment.database(1);
  const members = { old, new: fresh, third: { database: other, ...third } };
  const group = await environment.createGroup(members, spec);
  await group.settled();
  return { old, fresh, other, members, group };
}

const upstreams = ({ members }) => Object.fromEntries(members.map(({ name, upstream }) => [name, upstream]));

test("changing the writer and changing it back fails no transaction, and the others follow with no gap and no repeat [core]", async () => {
  const { old, fresh, other, members, group } = await createTrio({ endpoint: { instances: 2 } }, { role: "Standby" });
  const checker = startGroupChecker([await group.connect(0), await group.connect(1)]);
  await group.condition("PromotionReady", "CaughtUp");
  expect(await group.succeeds("promote", "move", "new", "--dry-run")).toMatch(
    /fence +Make old refuse[^]*old will follow new\.\nthird will follow new\./,
  );
  expect((await group.pgbaton("promote", "move", "third")).text).toContain("its role is Standby");
  await old.app("select nextval('loose')");

  await group.edit({ writer: "new" });
  expect(upstreams(await group.settled("new"))).toEqual({ old: "new", new: undefined, third: "new" });
  expect(await fresh.app("select nextval('loose')::int as a, nextval('unused')::int as b")).toEqual([{ a: 3, b: 9 }]);
  await expect(old.sql("update total set n = 0")).rejects.toThrow(/takes no writes/);
  await (await group.connect()).query("create table made_on_new as select 1 as n");
  await checker.waitForCommits();

  // A paused member is left behind, on a link that the old writer goes on feeding.
  await group.setMembers({ ...members, third: { ...members.third, paused: true } });
  await group.member("third", "Paused");
  await group.condition("PromotionReady", "CaughtUp");
  const printed = await group.succeeds("promote", "move", "old");
  expect(printed.match(/^[a-z ]+?(?= +\d+ ms$)/gm)).toEqual(STEPS);
  expect(upstreams(await group.settled("old")).third).toBe("new");
  await checker.waitForCommits();
  await group.setMembers(members);
  await group.member("third", "Streaming", ({ upstream }) => upstream === "old");
  await group.setMembers({ ...members, third: { ...members.third, upstream: "new" } });
  await group.member("third", "Streaming", ({ upstream }) => upstream === "new");

  // Its follower moves away before it goes.
  await group.setMembers({ old, third: members.third });
  await group.until("new to be gone", (seen) => seen.members.length === 2);
  await checker.expectKeptOn(old, other);
  await expectSameContents(old, other);
  expect(await fresh.sql(LEFTOVERS)).toEqual([]);
});

test("the operator can die after any step [long]", { timeout: 400_000 }, async () => {
  const { old, fresh, other, group } = await createTrio();
  const checker = startGroupChecker([await group.connect()], 40);
  for (const [index, step] of STEPS.entries()) {
    const writer = ["new", "old"][index % 2];
    await group.annotate({ "pgbaton.io/failpoint": step });
    await group.edit({ writer });
    expect(await environment.operators[0].exited).toContain(137);
    await environment.killOperator();
    expect((await group.settled(writer)).term).toBe(index + 2);
    await checker.waitForCommits();
  }
  await checker.expectKeptOn(old, fresh, other);
  const lastWriter = STEPS.length % 2 === 1 ? fresh : old;
  expect(await lastWriter.sql("select from pg_replication_slots where database = current_database()")).toHaveLength(2);
});

test("nothing that a session beside the endpoint commits is left behind, and one that holds the endpoint calls it off [long]", async () => {
  const { old, fresh, members, group } = await createTrio({ promotion: { timeout: "4s" } });
  const stuck = await group.connect();
  await stuck.query("begin; insert into ledger (client) values (1)");
  const checker = startGroupChecker([await group.connect()]);
  const refused = await group.pgbaton("promote", "move", "new");
  expect(refused).toMatchObject({
    code: 1,
    text: expect.stringMatching(/1 transaction\(s\) through the endpoint did not end in time\. old is still/),
  });
  await group.condition("Progressing", "PromotionAborted");
  await stuck.query("rollback");
  await checker.expectKeptOn(old);
  await group.condition("PromotionReady", "CaughtUp");

  const quick = await old.connect();
  const slow = await old.connect();
  const reader = await old.connect();
  await quick.query("begin; insert into ledger (client) values (100)");
  await slow.query("begin; insert into ledger (client) values (200)");
  await reader.query(
    "set default_transaction_read_only = off; begin isolation level repeatable read; select from ledger",
  );
  const promoted = group.succeeds("promote", "move", "new");
  await eventually(
    "the fence to wait",
    async () => (await old.sql("select from pg_locks where not granted and locktype = 'relation'")).length > 0,
  );
  await quick
    .query("commit; create table made_at_the_last_moment ()")
    .catch((error) => expect(error.message).toMatch(/takes no writes/));
  await promoted;
  await expect(slow.query("commit")).rejects.toThrow();
  await expect(reader.query("insert into ledger (client) values (300)")).rejects.toThrow(/takes no writes/);
  expect(await fresh.sql("select client from ledger where client >= 100")).toEqual([{ client: 100 }]);
  await expectSameContents(old, fresh);

  await group.setMembers({ ...members, new: { database: fresh, fenced: true } });
  await group.condition("Ready", "WriterFenced");
  let answered = false;
  const held = stuck.query("select 1").then(() => (answered = true));
  await group.setMembers({ ...members, new: { database: fresh, fenced: true, location: "west" } });
  await group.condition("Ready", "WriterFenced");
  expect(answered).toBe(false);
  await group.setMembers(members);
  await held;
});

test("a schema change that commits as the fence rises arrives, with its new table's rows [long]", async () => {
  const { old, fresh, other, group } = await createTrio();
  const migration = await old.connect("app");
  await migration.query(
    "begin; create table late (id serial primary key); insert into late default values; alter table total rename to sum",
  );
  await migration.query("commit; begin; create table later as table late; insert into late default values");
  await expectSameContents(fresh, other);
  await group.edit({ writer: "new" });
  await eventually(
    "the fence to wait",
    async () =>
      (await old.sql("select from pg_locks where not granted and relation = 'pgbaton_group.open'::regclass")).length >
      0,
  );
  await migration.query("commit");
  await group.settled("new");
  await fresh.app("insert into late default values; insert into later values (5)");
  await expectSameContents(fresh, old, other);
  expect(await old.sql("select count(*)::int from late")).toEqual([{ count: 3 }]);
});

test("a forced promotion takes the member furthest ahead and says what may be missing, and the lost writer is fenced when it returns", async () => {
  const { old, fresh, other, members, group } = await createTrio();
  expect((await group.pgbaton("promote", "move", "--force", "--yes")).text).toContain("old can be reached");
  await group.setMembers({ ...members, new: { database: fresh, paused: true } });
  await group.member("new", "Paused");
  await old.app("insert into ledger (client) select 1 from generate_series(1, 20)");
  await expectSameContents(old, other);
  await group.setMembers({
    ...members,
    new: { database: fresh, paused: true },
    third: { database: other, paused: true },
  });
  await group.member("third", "Paused");
  await old.app("insert into ledger (client) values (666)");
  await old.server.crash();
  await group.setMembers(members);
  await group.condition("Ready", "WriterUnreachable");

  expect((await group.pgbaton("promote", "move", "new", "--force", "--yes")).text).toContain(
    "third is further ahead than new",
  );
  expect(await group.succeeds("promote", "move", "--force", "--yes")).toMatch(
    /third has taken over from old by force\. Whatever old committed after 0\/\w+ in its WAL is missing/,
  );
  await group.member("new", "Streaming", ({ upstream }) => upstream === "third");
  expect((await group.status()).lastPromotion.dataLoss).toBe("Possible");
  const { rows } = await (await group.connect()).query("insert into ledger (client) values (2) returning id::int");
  expect(rows[0].id).toBeGreaterThan(21);

  await old.server.start();
  await group.setMembers({
    ...members,
    old: { database: old, onSlotLost: "Resync" },
  });
  await group.member("old", "Diverged", ({ message }) => message.includes("It is fenced"));
  await expect(old.app("update total set n = 1")).rejects.toThrow(/takes no writes/);
  expect((await old.sql("select from ledger where client = 666")).length).toBe(1);
  await group.succeeds("resync", "move", "old", "--yes");
  await group.settled("third");
  await expectSameContents(other, old, fresh);
});

test("failover promotes by priority once nobody reaches the writer, and a level member follows without a copy", async () => {
  const { old, fresh, other, group } = await createTrio(
    { failover: { enabled: true, after: "2s" } },
    { priority: 200 },
  );
  await old.app("insert into ledger default values");
  await expectSameContents(old, fresh, other);
  const version = await fresh.sql("select xmin::text from ledger");
  await old.server.crash();
  try {
    await group.member("new", "Streaming", ({ upstream }) => upstream === "third");
    await (await group.connect()).query("insert into ledger default values");
    await expectSameContents(other, fresh);
    expect(await fresh.sql("select xmin::text from ledger where id = 1")).toEqual(version);
    await group.condition("Progressing", "AwaitingPromotion", /old is Unreachable/);
  } finally {
    await old.server.start();
  }
});

test("failover does not promote a member that fell behind while it was away", async () => {
  const old = await environment.database(0, CHECKER_TABLES);
  const fresh = await environment.database(1);
  const group = await environment.createGroup(
    { old, new: fresh },
    { failover: { enabled: true, after: "1s", maxLag: "100Ki" } },
  );
  await group.settled();
  await fresh.server.crash();
  await old.sql("insert into ledger (client) select 1 from generate_series(1, 10000)");
  await group.edit({ promotion: { timeout: "9s" } });
  await group.member("new", "Unreachable");
  await old.server.crash();
  await fresh.server.start();
  await group
    .condition("Ready", "FailoverRefused", /within failover\.maxLag\. Waiting for old to return\.(?!.*--force)/)
    .finally(() => old.server.start());
  await group.settled("old");
  await expectSameContents(old, fresh);
});

test("a managed cluster joins and leads, and from Postgres 17 its own failover does not disturb the group [core]", async () => {
  const shop = await environment.createShop({ instances: 2 });
  const old = await environment.database(0, CHECKER_TABLES);
  const group = await environment.createGroup(
    { old, new: { cluster: "shop" } },
    {},
    { namespace: shop.namespace, exists: true },
  );
  await group.settled();
  const checker = startGroupChecker([await group.connect()]);
  await group.condition("PromotionReady", "CaughtUp");
  await group.succeeds("promote", "move", "new");
  await group.settled("new");
  await checker.expectKeptOn(shop, old);

  const [{ survives }] = await shop.sql("select current_setting('server_version_num')::int >= 170000 as survives");
  await shop.until("its slot to be safe, or known not to be", ({ conditions }) =>
    conditions.some(
      ({ type, status, reason }) =>
        type === "FailoverReady" && (survives ? status === "True" : reason === "SlotsWouldBeLost"),
    ),
  );
  (await shop.primary()).killPostgres();
  await shop.healthy({ term: 2 });
  await shop.app("create table after as select 1 as n");
  if (survives) await expectSameContents(shop, old);
  await group.member("old", survives ? "Streaming" : "SlotLost");
});
