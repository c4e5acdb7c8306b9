// One of everything on a real kubelet, under the restricted Pod Security level and a ResourceQuota, as a user whom no
// image knows. The node is emulated, and so 10 to 20 times slower than a real one. Each test goes on from the one before.
import { randomInt } from "node:crypto";
import pg from "pg";
import { beforeAll, beforeEach, expect, test } from "vitest";
import { assignUser, enforceQuota } from "../harness/cluster/admission.ts";
import { manifest } from "../harness/cluster/group.ts";
import { apply, get, helm, kubectl } from "../harness/cluster/kubectl.ts";
import { operatorPods } from "../harness/cluster/operator.ts";
import { waitFor } from "../harness/wait.ts";
import { inNamespace } from "../e2e/recovery.ts";

const namespace = "apps";
const patience = { timeoutMs: 600_000, intervalMs: 3000 };
const { begin, create, command, ask, until, condition, settled, explainFailure } = inNamespace(namespace, {
  patienceMs: patience.timeoutMs,
  intervalMs: patience.intervalMs,
});
const uid = randomInt(1_000_000_000, 2_000_000_000);
const fitting = { runAsUser: "Platform", resources: { requests: { cpu: "250m" }, limits: { memory: "512Mi" } } };
const onSlowNode = {
  ...fitting,
  storage: { size: "1Gi" },
  failover: { after: "60s" },
};
const PEOPLE = "select count(*), count(*) filter (where email like '%@real.example') from people";

beforeAll(async () => {
  await begin();
  await assignUser(namespace, uid);
  await enforceQuota(namespace);
});
beforeEach(explainFailure);

/** As an application does: by the Secret, through the Service, checking the server's certificate. */
async function throughPooler(sql) {
  const { data } = await get(["secret/shop-app", "-n", namespace]);
  const field = (key) => Buffer.from(data[key], "base64").toString();
  const client = new pg.Client({
    host: (await get(["service/shop-pooler", "-n", namespace])).spec.clusterIP,
    user: field("username"),
    password: field("password"),
    database: field("dbname"),
    ssl: { ca: field("ca.crt"), servername: field("pooler-host") },
    connectionTimeoutMillis: 60_000,
  });
  client.on("error", () => undefined);
  await client.connect();
  return (await client.query(sql).finally(() => client.end())).rows;
}

test("Helm installs the operator, on a real kubelet and containerd", async () => {
  expect((await get(["node/guest"])).status.nodeInfo.containerRuntimeVersion).toMatch(/^containerd:/);
  await kubectl(["create", "namespace", "pgbaton-system"]);
  await kubectl(["label", "namespace", "pgbaton-system", "pod-security.kubernetes.io/enforce=restricted"]);
  await helm(["install", "pgbaton", "charts/pgbaton", "-n", "pgbaton-system", "--set", "replicas=1"]);
  await waitFor("the operator", async () => (await operatorPods())[0]?.ready, patience);
});

test("a member takes writes through the pooler", async () => {
  await create("shop", {
    ...onSlowNode,
    pooler: { instances: 1, resources: { requests: { cpu: "50m" }, limits: { memory: "256Mi" } } },
    backup: {
      repository: { volume: { size: "1Gi" } },
      drill: { schedule: "0 0 1 1 *", check: "select count(*) = 101 from people" },
    },
  });
  await settled("shop");
  await waitFor("the pooler", () => throughPooler("select"), patience);
  await throughPooler(`create table people (id serial primary key, email text);
    insert into people (email) select n || '@real.example' from generate_series(1, 100) n`);
  expect(await command("psql", "shop", "--", "-d", "app", "-Atc", PEOPLE)).toBe("100|100\n");
  expect(await kubectl(["exec", "-n", namespace, "shop-0", "--", "stat", "-c", "%u", "/pgdata/data"])).toBe(`${uid}\n`);
});

test("it is backed up, and a later commit reaches the archive", async () => {
  await condition("shop", "BackupReady", "Recoverable");
  await throughPooler("insert into people (email) values ('late@real.example')");
  const written = Date.now();
  const { backup } = await until(
    "shop",
    "the window to grow",
    (status) => Date.parse(status.backup.window.to) > written,
  );
  expect(backup.backups).toMatchObject([{ type: "full" }]);
});

test("a drill restores it and checks the rows", async () => {
  await kubectl(["create", "job", "drill", "--from=cronjob/shop-drill", "-n", namespace]);
  const { backup } = await until("shop", "the drill", (status) => status.backup.lastDrill);
  expect(backup.lastDrill).toMatchObject({ job: "drill", result: "Succeeded" });
});

test("a new cluster is restored from it", async () => {
  await create("staging", { ...onSlowNode, bootstrap: { restore: { cluster: "shop" } } });
  await settled("staging");
  expect(await ask("staging", PEOPLE)).toBe("101|101");
});

test("a copy's Job makes the tables anew, and masks the rows", async () => {
  await ask("staging", "drop table people");
  await apply(
    manifest(namespace, "PostgresCopy", "mask", {
      ...fitting,
      from: { cluster: "shop" },
      to: { cluster: "staging" },
      toSafe: true,
      schemaFirst: true,
      dataRules: [{ match: "email", rule: "unique_email" }],
    }),
  );
  const lastRun = async () => (await get(["pgcopy/mask", "-n", namespace])).status?.lastRun;
  expect(await waitFor("the copy", lastRun, patience)).toMatchObject({ result: "Succeeded", rows: 101 });
  expect(await ask("staging", PEOPLE)).toBe("101|0");
});

test("a sync's gateway serves a user's rows", async () => {
  await ask(
    "shop",
    "set role app; create table notes (id int primary key, user_id text); insert into notes values (1, 'ann'), (2, 'bob')",
  );
  const tables = [{ name: "notes", owner: "user_id" }];
  await apply(
    manifest(namespace, "PostgresSync", "app", {
      ...fitting,
      source: { cluster: "shop" },
      auth: { trustedHeader: "X-User" },
      tables,
      instances: 1,
    }),
  );
  const isReady = async () => (await get(["pgsync/app", "-n", namespace])).status?.conditions[0].status === "True";
  await waitFor("the sync to be ready", isReady, patience);
  const pull = `fetch("http://127.0.0.1:8080/v1/shape?table=notes&offset=-1", { headers: { "x-user": "ann" } }).then((answer) => answer.text()).then(console.log)`;
  const messages = JSON.parse(
    await kubectl(["exec", "-n", namespace, "deployment/app-sync", "--", "node", "-e", pull]),
  );
  expect(messages.flatMap(({ value }) => value ?? [])).toEqual([{ id: "1", user_id: "ann" }]);
  await kubectl(["delete", "-n", namespace, "pgsync/app", "--cascade=foreground"]);
});

test("slow as the node is, no probe has killed a container, and no primary has stopped itself", async () => {
  const { items } = await get(["pods", "--all-namespaces"]);
  const restarted = items.flatMap(({ metadata, status }) =>
    status.containerStatuses.filter(({ restartCount }) => restartCount > 0).map(() => metadata.name),
  );
  expect(items.length).toBeGreaterThanOrEqual(5);
  expect(restarted).toEqual([]);
  expect(await kubectl(["logs", "-n", namespace, "shop-0"])).toSatisfy(
    (log) => log.match(/ready to accept connections/g).length === 1,
  );
});

test("a query over the memory limit kills the whole container, which comes back with its data", async () => {
  await expect(ask("staging", "select length(repeat('x', 900000000))")).rejects.toThrow();
  const killed = async () =>
    (await get(["pod/staging-0", "-n", namespace])).status.containerStatuses[0].lastState.terminated;
  expect(await waitFor("the container to be killed", killed, patience)).toMatchObject({ reason: "OOMKilled" });
  expect(await waitFor("Postgres to be back", () => ask("staging", PEOPLE), patience)).toBe("101|0");
});
