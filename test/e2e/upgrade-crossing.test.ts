// All that a server holds besides tables crosses an online upgrade, or the check names it. The tests go on from each other.
import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { backend } from "../harness/cluster/backend.ts";
import { clusterEnv, get, kubectl } from "../harness/cluster/kubectl.ts";
import { controlPlane } from "../harness/cluster/nodes.ts";
import { deleteNamespace } from "../harness/cluster/shop.ts";
import { startFeed } from "../harness/local/feed.ts";
import { linesOf } from "../harness/run.ts";
import { waitFor } from "../harness/wait.ts";
import { psql } from "./checks.ts";
import { BACKUP, loadImages, upgrading } from "./upgrading.ts";

const namespace = "e2e-upgrade-crossing";
const shop = upgrading(namespace);
const { askIn, command, condition, edit } = shop;

const SPEC = {
  version: 15,
  instances: 2,
  storage: { size: "4Gi" },
  pooler: {},
  backup: BACKUP,
  pgHba: ["host all stranger all reject"],
  parameters: { work_mem: "7MB" },
  roles: [{ name: "analyst", inRoles: ["pg_monitor"] }],
  hooks: { afterCreate: { configMapRef: { name: "seed", key: "sql" } } },
  databases: [
    {
      name: "app",
      grants: [{ role: "analyst", privileges: ["select"], tables: ["public.ledger"] }],
      publications: [{ name: "ledger", tables: [{ name: "public.ledger" }] }],
      subscriptions: [{ name: "prices", source: { cluster: "peer" }, publications: ["prices"] }],
      slots: [{ name: "json", publication: "ledger" }],
    },
  ],
};
const PEER = {
  version: 17,
  hooks: SPEC.hooks,
  databases: [
    {
      name: "app",
      publications: [{ name: "prices", tables: [{ name: "public.prices" }] }],
      subscriptions: [{ name: "ledger", source: { cluster: "shop" }, publications: ["ledger"] }],
    },
  ],
};
const SEED = `create table if not exists ledger (n int primary key); create table if not exists prices (n int primary key);
  create table if not exists hook_runs (at timestamptz default now()); insert into hook_runs default values`;

/** By database. */
const BY_HAND = {
  postgres: [
    `create role "Odd ""name""" superuser login password 'p''w' valid until '2040-01-01'; create role team connection limit 3;
     grant team to app with admin option; comment on role team is 'it''s'; alter role team set search_path = "My schema", public;
     alter role app in database app set statement_timeout = '9min'; alter database app set timezone = 'Asia/Tokyo';
     grant set on parameter log_statement to team; create table notes as select 'kept' as note`,
    `create database "Büro 2" template template0 locale 'C' owner team connection limit 7`,
    `revoke connect on database "Büro 2" from public`,
  ],
  "Büro 2": [
    "create table t (id int generated always as identity, note text); insert into t (note) values ('a'), ('b')",
  ],
  app: [
    `create extension hstore version '1.4'; create extension postgres_fdw; create server far foreign data wrapper postgres_fdw;
     create user mapping for app server far options (user 'u', password 'secret');
     create table files as select lo_from_bytea(0, 'large') as id;
     create materialized view totals as select count(*) from files;
     create table owned (who text primary key, tags hstore); insert into owned values ('app', 'a=>1'), ('other', null);
     alter table owned enable row level security, force row level security; create policy own on owned using (who = current_user);
     create publication by_hand for table owned (who) where (who <> 'x') with (publish = 'insert');
     alter default privileges for role app grant select on tables to team;
     create unlogged table scratch (n int)`,
  ],
};

const rowsOf = (query) => `select string_agg(one::text, E'\\n' order by one::text) from (${query}) one`;
const QUESTIONS = {
  postgres: [
    "select rolname, rolsuper, rolcanlogin, rolreplication, rolconnlimit, rolvaliduntil, rolpassword, shobj_description(oid, 'pg_authid') from pg_authid where rolname !~ '^(pg_|pgbaton_link)'",
    "select roleid::regrole, member::regrole, admin_option from pg_auth_members where member::regrole::text !~ '^(pg_|pgbaton_link)'",
    "select datname, setrole::regrole, setconfig from pg_db_role_setting left join pg_database d on d.oid = setdatabase where setrole::regrole::text !~ '^(postgres|pgbaton_link)'",
    "select datname, datdba::regrole, encoding, datcollate, datconnlimit, has_database_privilege('analyst', oid, 'connect') from pg_database",
    "select has_parameter_privilege('team', 'log_statement', 'set'), current_setting('work_mem'), note from notes",
    "select user_name, auth_method from pg_hba_file_rules where user_name = '{stranger}'",
  ],
  "Büro 2": ["table t"],
  late: ["table t"],
  app: [
    "select srvname, usename, umoptions from pg_user_mappings",
    "select lo_get(id), (table totals), (select count(*) from hook_runs) from files",
    "select owned, relforcerowsecurity, has_table_privilege('analyst', 'ledger', 'select') from owned, pg_class where oid = 'owned'::regclass",
    "select * from pg_publication_tables where pubname !~ '^pgbaton_g_'",
    "select defaclrole::regrole, privilege_type from pg_default_acl, aclexplode(defaclacl) where grantee = 'team'::regrole",
  ],
};

async function answers() {
  const found = [];
  for (const [database, questions] of Object.entries(QUESTIONS))
    for (const question of questions) found.push(await askIn(database, rowsOf(question)));
  return found;
}

const numbers = async (cluster, table) => linesOf(await askIn("app", `select n from ${table} order by n`, cluster));
let before;

beforeAll(async () => {
  await loadImages(15, 18);
  await shop.begin();
  await shop.put("ConfigMap", "seed", { data: { sql: SEED } });
  await shop.create("shop", SPEC);
  await shop.create("peer", PEER);
  for (const name of ["shop", "peer"]) await condition(name, "LogicalReady", "AsDeclared");
  await shop.settled("shop");
  for (const [database, scripts] of Object.entries(BY_HAND)) for (const sql of scripts) await askIn(database, sql);
}, 1_200_000);
beforeEach(shop.explainFailure);
afterAll(() => deleteNamespace(namespace));

test("a finding stops it with nothing touched, and it goes on once that is mended", async () => {
  const objects = await shop.objects();
  await expect(command("upgrade", "shop", "--to", "18", "--manual")).rejects.toThrow(/public\.scratch is unlogged/);
  await condition("shop", "Upgraded", "UpgradeBlocked");
  expect(await shop.objects()).toEqual(objects);
  await askIn("app", "alter table scratch set logged");
  await shop.phase("Copying");
});

test("a slot with unread changes and no consumer keeps the cutover back", async () => {
  await askIn("app", "insert into ledger values (0)");
  await shop.phase("Ready", ({ message }) => message.includes("Slot json has no consumer"));
});

test("subscriptions in both directions and a slot's consumer get each row once, through all of the upgrade", async () => {
  const { clusterIP } = (await get(["service/shop-rw", "-n", namespace])).spec;
  const [flags, wrapper] =
    backend.name === "plain"
      ? [[`--host=${clusterIP}`], ["test/harness/plain/node.sh", "beside", controlPlane]]
      : [[], []];
  const feed = startFeed(["shop", "json", "-n", namespace, ...flags], clusterEnv, wrapper);
  const writer = await shop.writeTo("shop");
  const pricing = shop.insertInto("peer", "prices");

  // The new version can be read meanwhile, and takes what is made after the copy.
  await shop.awaitsCutover();
  await askIn("postgres", "create database late template template0 encoding 'LATIN1' locale 'C'");
  await askIn("late", "create table t as select 'spät' as note");
  await askIn(
    "postgres",
    "alter role team rename to crew; alter role crew rename to team; alter role team password 'new'",
  );
  const trial = async (sql) => psql(namespace, (await shop.statusOf("shop-v18")).primary, sql, "-d", "app");
  expect(await trial("select count(*) from owned")).toBe("2");
  await expect(trial("insert into prices values (-1)")).rejects.toThrow(/takes no writes/);

  const closed = {
    days: [["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"][(new Date().getUTCDay() + 3) % 7]],
    start: "02:00",
    duration: "1h",
  };
  await edit("shop", { maintenanceWindow: closed, upgrade: { cutover: "Automatic" } });
  await condition("shop", "Upgraded", "AwaitingCutover", /waits for spec\.maintenanceWindow/);
  before = await answers();
  await command("upgrade", "shop", "--cutover");
  await writer.waitForCommits();
  await edit("shop", { maintenanceWindow: null, upgrade: { keepOldFor: "0s" } });
  await shop.phase("Succeeded");
  await writer.waitForCommits();
  const acknowledged = (await writer.acked()).map(({ n }) => String(n));
  await Promise.all([writer.stop(), (await pricing).stop()]);

  expect(await numbers("shop", "ledger")).toEqual(expect.arrayContaining(acknowledged));
  await waitFor("every row to arrive", async () => {
    const rows = await numbers("shop", "ledger");
    expect(await numbers("peer", "ledger")).toEqual(rows);
    expect(
      feed.changes.map((change) => change.new.n),
      feed.log,
    ).toEqual(rows);
    expect(await numbers("shop", "prices")).toEqual(await numbers("peer", "prices"));
    return true;
  });
  expect((await numbers("shop", "prices")).length).toBeGreaterThan(100);
  for (const name of ["shop", "peer"]) {
    const { subscriptions } = await condition(name, "LogicalReady", "AsDeclared");
    expect(subscriptions.map(({ lastLoss }) => lastLoss)).toEqual([undefined]);
  }
});

test("roles, settings, other databases and what a dump leaves out are as they were, and extensions are updated", async () => {
  expect(await answers()).toEqual(before);
  expect(
    await askIn("Büro 2", "with added as (insert into t (note) values ('c') returning id) select id > 2 from added"),
  ).toBe("t");
  expect(await askIn("app", "select bool_and(installed_version = default_version) from pg_available_extensions")).toBe(
    "t",
  );
  await condition("shop", "Configured", "Applied");
});

test("made again from one manifest with no volumes, it is restored on the new version", async () => {
  await command("backup", "shop", "--type", "incremental");
  const rows = await numbers("shop", "ledger");
  await shop.remove("peer");
  await shop.remove("shop");
  await kubectl(["delete", "pvc", "-n", namespace, "data-shop-0", "data-shop-1"]);
  const bootstrap = { restore: { repository: BACKUP.repository, ifPresent: true } };
  await shop.create("shop", { ...SPEC, version: 18, instances: 1, databases: [{ name: "app" }], bootstrap });
  await condition("shop", "BackupReady", "Recoverable");
  expect(await numbers("shop", "ledger")).toEqual(rows);
  expect(await askIn("app", "show server_version")).toMatch(/^18/);
});
