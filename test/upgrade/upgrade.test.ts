// What the last release made, through an upgrade to this checkout. Clients write all the while, and any error of theirs
// counts. Each test goes on from the one before.
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, expect, onTestFailed, test } from "vitest";
import { manifest } from "../harness/cluster/group.ts";
import { apply, get, helm, kubectl } from "../harness/cluster/kubectl.ts";
import { operatorPods, waitForOperator } from "../harness/cluster/operator.ts";
import { linesOf } from "../harness/run.ts";
import { waitFor } from "../harness/wait.ts";
import { startCommitChecker } from "../harness/commit-checker/pod.ts";
import { psql } from "../e2e/checks.ts";
import { inNamespace } from "../e2e/recovery.ts";

const { RELEASED_SOURCE, RELEASED_TAG } = process.env;
const namespace = "upgrade";
const { begin, create, remove, command, ask, statusOf, until, condition, settled, explainFailure } =
  inNamespace(namespace);
const inHere = (...args) => kubectl(["-n", namespace, ...args]);

const backup = { repository: { volume: { size: "1Gi" } }, archiveEvery: "5s" };
const CLUSTERS = {
  shop: { instances: 3, pooler: {}, backup },
  billing: { image: "pgbaton-test-postgres:17", imagePullPolicy: "IfNotPresent", backup },
  east: {},
  west: {},
  north: {},
  south: {},
};
const members = (...names) => names.map((name) => ({ name, cluster: name }));
const GROUPS = {
  move: { writer: "east", members: members("east", "west") },
  both: { mode: "MultiWriter", writer: "north", members: members("north", "south") },
};
/** By the Secret that each logs in with. */
const CLIENTS = { "shop-app": { pooler: true }, "billing-app": {}, "move-app": {}, "north-app": {}, "south-app": {} };
const ROWS = "select count(*), sum(hashtext(ledger::text)) from ledger";

const clients = new Map();
const allCommit = () => Promise.all([...clients.values()].map((client) => client.waitForCommits()));

const groupLedBy = (name, writer) =>
  waitFor(
    `${writer} to lead ${name}`,
    async () => {
      const { metadata, status } = await get([`pgg/${name}`, "-n", namespace]);
      const failing = status.conditions
        // It is false without a commit scope, which no group of the release has.
        .filter((one) => one.type !== "FailoverReady")
        .filter((one) => one.status !== (one.type === "Progressing" ? "False" : "True"))
        .map(({ message }) => message);
      expect([status.observedGeneration, status.writer, failing]).toEqual([metadata.generation, writer, []]);
      return status;
    },
    { timeoutMs: 240_000, intervalMs: 1500 },
  );

/** It differs once a database, a pooler or an endpoint has restarted, or a primary has changed. */
async function running() {
  const { items } = await get(["pods", "-n", namespace, "-l", "app.kubernetes.io/name in (postgres, pgbouncer)"]);
  const describe = async ({ metadata, status }) => ({
    name: metadata.name,
    container: status.containerStatuses?.[0].containerID,
    postgres:
      metadata.labels["pgbaton.io/cluster"] &&
      (await psql(namespace, metadata.name, "select pg_postmaster_start_time(), pg_is_in_recovery()")),
  });
  return Promise.all(items.map(describe));
}

const archivedUpToNow = (name) => {
  const now = Date.now();
  return until(name, "the window to grow", (status) => Date.parse(status.backup.window?.to) >= now);
};

async function restoredRows(cluster, target?) {
  await create("restored", { bootstrap: { restore: { cluster, target } } });
  await settled("restored");
  const rows = await ask("restored", ROWS);
  await remove("restored");
  await inHere("delete", "persistentvolumeclaim/data-restored-0");
  return rows;
}

let before;
let beforeUpgrade;
beforeAll(async () => {
  const chart = join(RELEASED_SOURCE, "charts/pgbaton");
  await helm([
    "install",
    "pgbaton",
    chart,
    "-n",
    "pgbaton-system",
    "--create-namespace",
    `--set-string=image.tag=${RELEASED_TAG}`,
  ]);
  await waitForOperator();
  await begin();
  for (const [name, spec] of Object.entries(CLUSTERS)) await create(name, spec);
  for (const name of Object.keys(CLUSTERS)) await settled(name);
  for (const name of ["billing", "east", "north"])
    await ask(name, "set role app; create table ledger (run uuid, n int, primary key (run, n))");
  for (const [name, spec] of Object.entries(GROUPS)) await apply(manifest(namespace, "ReplicationGroup", name, spec));
  for (const [name, { writer }] of Object.entries(GROUPS)) await groupLedBy(name, writer);
  await condition("billing", "BackupReady", "Recoverable");

  await ask("billing", "insert into ledger select gen_random_uuid(), n from generate_series(1, 100) n");
  beforeUpgrade = { rows: await ask("billing", ROWS), time: new Date().toISOString() };
  for (const [secret, options] of Object.entries(CLIENTS))
    clients.set(secret, await startCommitChecker(namespace, { ...options, secret, patienceMs: 30_000, minutes: 20 }));
  await archivedUpToNow("billing");
  before = await running();
});
beforeEach(() => {
  explainFailure();
  onTestFailed(async () => console.error(await inHere("get", "pgg", "-o", "yaml")));
});
afterAll(() => Promise.all([...clients.values()].map((client) => client.remove())));

test("the upgrade restarts no database, no pooler and no endpoint", async () => {
  // Eight members, and two pods each for the pooler and the two endpoints.
  expect(before).toHaveLength(14);
  expect(await inHere("get", "pod/shop-0", "-o=jsonpath={.spec.initContainers[0].image}")).toBe(
    `pgbaton:${RELEASED_TAG}`,
  );

  await kubectl(["apply", "-f", "crds/"]);
  await helm([
    "upgrade",
    "pgbaton",
    "charts/pgbaton",
    "-n",
    "pgbaton-system",
    "--reuse-values",
    "--set-string=image.tag=",
  ]);
  await kubectl(["rollout", "status", "-n", "pgbaton-system", "deployment/pgbaton", "--timeout=3m"]);
  await waitForOperator();
  expect((await operatorPods()).map(({ image }) => image)).not.toContain(`pgbaton:${RELEASED_TAG}`);

  for (const name of Object.keys(CLUSTERS)) await condition(name, "Configured", "RestartNeeded", /a new agent/);
  await ask("east", "set role app; create table added as select 'after the upgrade' as note");
  await ask("north", "set role app; create table added (id int primary key); insert into added values (1)");
  await waitFor("the new tables to arrive", async () => {
    expect([await ask("west", "table added"), await ask("south", "table added")]).toEqual(["after the upgrade", "1"]);
    return true;
  });
  for (const [name, { writer }] of Object.entries(GROUPS)) await groupLedBy(name, writer);
  await allCommit();
  expect(await running()).toEqual(before);
});

// Before the switchover: a successor sends what the archive lacks only if a backup needs it, and the release can take none.
test("the archive holds every segment, from before the upgrade to after it", async () => {
  const { primary } = await statusOf("shop");
  const last = await ask("shop", "select pg_walfile_name(pg_switch_wal())");
  const pgbackrest = "/pgbaton/pgbackrest/pgbackrest --config=/run/postgresql/archive/pgbackrest.conf";
  const inPrimary = (script) => inHere("exec", primary, "--", "bash", "-ec", script);
  const segments = await waitFor(`${last} to be archived`, async () => {
    const names = (await inPrimary(`${pgbackrest} repo-ls --recurse archive/main`)).match(
      /[0-9A-F]{24}(?=-[0-9a-f]{40})/g,
    );
    return names.includes(last) && names.filter((name) => name <= last);
  });
  const numbers = [...new Set(segments.map((name) => Number.parseInt(name.slice(-8), 16)))].sort((a, b) => a - b);
  expect(numbers).toEqual(numbers.map((_, index) => index + 1));

  // pgBackRest checks each file against its checksum, and Postgres reads its first record.
  const script = `cd /tmp; for name in ${segments.join(" ")}; do
    ${pgbackrest} --stanza=main archive-get $name /tmp/$name; pg_waldump --quiet --limit=1 $name; rm $name; echo $name; done`;
  expect(linesOf(await inPrimary(script)).filter((line) => /^[0-9A-F]{24}$/.test(line))).toEqual(segments);
});

test("the new operator switches over the release's agents, and promotes in the release's group", async () => {
  const { primary, members } = await statusOf("shop");
  const standby = members.find(({ name }) => name !== primary).name;
  await command("promote", "shop", standby);
  expect((await settled("shop")).primary).toBe(standby);
  await command("promote", "move", "west");
  await groupLedBy("move", "west");
  await allCommit();
});

test("the release's backup and WAL restore a moment from before the upgrade", async () => {
  expect(await restoredRows("billing", { time: beforeUpgrade.time })).toBe(beforeUpgrade.rows);
});

test("a restart brings the new agent, with which a cluster on the stock image is backed up", async () => {
  await condition("shop", "BackupReady", "BackupFailed|NoBackup");
  await command("restart", "shop", "--timeout=240");
  await condition("shop", "Configured", "Applied");
  await condition("shop", "BackupReady", "Recoverable");
  await allCommit();
});

test("no transaction has failed, no commit is lost, and the groups' members are equal", async () => {
  for (const [secret, client] of clients) {
    const { acked, failed, lost, outageSeconds } = await client.finish();
    console.log(`${secret}: ${acked} commits, and at most ${outageSeconds} s between two`);
    expect({ secret, failed, lost }).toEqual({ secret, failed: 0, lost: 0 });
  }
  expect(await command("verify", "move")).toMatch(/^east equals west/);
  expect(await command("verify", "both")).toMatch(/^south equals north/);
});

test.for(["shop", "billing"])("%s is restored whole from its repository", async (name) => {
  const rows = await ask(name, ROWS);
  await ask(name, "create table last_commit ()");
  await archivedUpToNow(name);
  expect(await restoredRows(name)).toBe(rows);
});
