import { expect, test } from "vitest";
import { CHECKER_TABLES, startGroupChecker } from "../harness/local/commit-checker.ts";
import { expectSameContents, useGroupEnvironment } from "../harness/local/group.ts";

const environment = useGroupEnvironment();

test("verify raises no alarm under load, names what differs, and mends it [core]", async () => {
  const old = await environment.database(
    0,
    `${CHECKER_TABLES}; alter table total add id int primary key default 1; create sequence loose;
     create table big (a int, b text, doc json, primary key (a, b)); insert into big select n / 2, 'k''' || n, '{}' from generate_series(1, 25000) n;
     create table keyless (n int); insert into keyless values (1), (1), (2)`,
  );
  const fresh = await environment.database(1);
  const group = await environment.createGroup({ old, new: fresh });
  await group.settled();
  const checker = startGroupChecker([await group.connect(), await group.connect()], 1);
  expect(await group.succeeds("verify", "move")).toMatch(/^new equals old: 4 tables, 25\d+ rows, 2 sequences\n$/);

  await fresh.sql(`set session_replication_role = replica; update big set doc = '[]' where b = 'k''12345'; delete from big where b = 'k''2';
    insert into big values (99999, 'x'); delete from keyless where ctid = '(0,1)'; select setval('loose', 50); create index on big (b)`);
  const { code, text } = await group.pgbaton("verify", "move");
  expect(code).toBe(1);
  expect(text.split("\n").map((line) => line.trim())).toEqual(
    expect.arrayContaining([
      ...["schema: index public.big_b_idx is extra", "sequence public.loose is at 50, past the writer's 1"],
      ...[
        "public.big: 3 row(s) differ",
        "(a, b)=(1, k'2) is missing",
        "(a, b)=(6172, k'12345) is different",
        "(a, b)=(99999, x) is extra",
      ],
      "public.keyless: 1 row(s) differ",
    ]),
  );
  expect(text).not.toMatch(/ledger|total/);
  expect(JSON.stringify(await group.status())).not.toContain("12345");

  await fresh.sql("set session_replication_role = replica; drop index big_b_idx");
  const untouched = await fresh.sql("select xmin::text from big where a = 5");
  const repaired = await group.succeeds("verify", "move", "new", "--repair");
  expect(repaired).toContain("public.big: 3 row(s) differ: mended");
  expect(repaired).toContain("public.keyless: 1 row(s) differ: it is being copied again");
  await checker.expectKeptOn(fresh);
  await expectSameContents(old, fresh);
  expect(await fresh.sql("select xmin::text from big where a = 5")).toEqual(untouched);
  await group.settled();
  await group.succeeds("verify", "move");
});

test("a group with nothing to do writes nothing to its members or to Kubernetes", async () => {
  const old = await environment.database(0, CHECKER_TABLES);
  const fresh = await environment.database(1);
  const group = await environment.createGroup({ old, new: fresh });
  await group.settled();
  await group.condition("PromotionReady", "CaughtUp");
  const WRITES = `select (select xmin::text from pgbaton_group.state), (select mark from pgbaton_group.progress),
    (select array_agg(xmin::text) from pg_subscription) as subscriptions, (select array_agg(xmin::text) from pg_publication_rel) as entries`;
  const snapshot = async () => {
    const { conditions, record, members } = await group.status();
    return [await old.sql(WRITES), await fresh.sql(WRITES), conditions, record, members.map(({ state }) => state)];
  };
  const before = await snapshot();
  for (const location of ["a", "b", "c"]) {
    await group.annotate({ note: location });
    await group.succeeds("status", "move");
  }
  expect(await snapshot()).toEqual(before);
});
