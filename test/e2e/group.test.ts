// The guide in docs/moving.md, with an external Postgres 15 that holds a rental shop.
import { readFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, onTestFailed, test } from "vitest";
import { parse } from "yaml";
import { postgresCrash } from "../harness/cluster/faults.ts";
import { manifest, setWriter, waitForWriter } from "../harness/cluster/group.ts";
import { apply, get, kubectl, pgbaton } from "../harness/cluster/kubectl.ts";
import { allowFailpoints, operatorPods } from "../harness/cluster/operator.ts";
import { run } from "../harness/run.ts";
import { createShop, deleteNamespace, waitForHealthy, waitForNextTerm } from "../harness/cluster/shop.ts";
import { waitFor } from "../harness/wait.ts";
import { printState, psql } from "./checks.ts";
import { rentals, startClient } from "./workloads.ts";
import { STEPS } from "../harness/local/promotion-steps.ts";

const namespace = "e2e-group";
const inPod = (pod, script, input) => kubectl(["exec", "-i", "-n", namespace, pod, "--", "bash", "-ec", script], input);

async function startLegacy() {
  const metadata = { namespace, name: "legacy", labels: { app: "legacy" } };
  const script = `echo secret >/tmp/password; initdb -U postgres --pwfile=/tmp/password --auth-local=trust --auth-host=scram-sha-256
    echo 'host all all all scram-sha-256' >>$PGDATA/pg_hba.conf; exec postgres -h '*' -k /tmp -c wal_level=logical`;
  const container = {
    name: "postgres",
    image: "postgres:15",
    imagePullPolicy: "IfNotPresent",
    command: ["bash", "-ec", script],
    env: Object.entries({ PGDATA: "/tmp/data", PGHOST: "/tmp", PGUSER: "postgres" }).map(([name, value]) => ({
      name,
      value,
    })),
    readinessProbe: { tcpSocket: { port: 5432 }, periodSeconds: 2 },
    securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } },
  };
  const securityContext = { runAsNonRoot: true, runAsUser: 999, seccompProfile: { type: "RuntimeDefault" } };
  const objects = [
    { kind: "Pod", spec: { securityContext, terminationGracePeriodSeconds: 0, containers: [container] } },
    { kind: "Service", spec: { selector: metadata.labels, ports: [{ port: 5432 }] } },
    { kind: "Secret", stringData: { uri: `postgresql://postgres:secret@legacy.${namespace}.svc/store` } },
  ];
  await waitFor("the namespace to take pods", () =>
    apply(...objects.map((one) => ({ apiVersion: "v1", metadata, ...one }))).then(() => true),
  );
  await kubectl(["wait", "-n", namespace, "pod/legacy", "--for=condition=Ready", "--timeout=2m"]);
  await inPod(
    "legacy",
    "psql -c 'create role app login' -c 'create database store owner app'; psql -qU app store; pgbench -iq -U app store",
    rentals.read(),
  );
}

/** pgbench's own transaction, and a rental, whose id comes from a sequence. */
const TRANSACTION = String.raw`
  \set aid random(1, 100000)
  \set delta random(-5000, 5000)
  begin;
  update pgbench_accounts set abalance = abalance + :delta where aid = :aid;
  update pgbench_branches set bbalance = bbalance + :delta;
  insert into pgbench_history (aid, delta, mtime) values (:aid, :delta, now());
  insert into rental (rental_date, inventory_id, customer_id, staff_id) values (clock_timestamp(), 1 + :aid % 4000, 1 + :aid % 500, 1);
  commit;`;

const TABLES = "select count(*) from pg_class where relkind = 'r' and relnamespace = 'public'::regnamespace";

let loads = 0;
/** Runs pgbench through the endpoint meanwhile. None of its transactions may fail, and every member must end with each, once. */
async function underLoad(writer, work) {
  const name = `load-${++loads}`;
  const history = async () =>
    Number(await psql(namespace, "legacy", "select count(*) from pgbench_history", "-d", "store"));
  const before = await history();
  const pgbench = "pgbench -n -c 4 -R 30 -T 6 -M prepared -f /tmp/load >>/tmp/log 2>&1 || echo FAILED >>/tmp/log";
  const script = `cat >/tmp/load <<'END'\n${TRANSACTION}\nEND\nexport PGCONNECT_TIMEOUT=60; until [ -e /tmp/stop ]; do ${pgbench}; done; touch /tmp/stopped; sleep 900`;
  await startClient(namespace, name, "move-app", script);
  await waitFor("pgbench to commit", async () => (await history()) > before);
  await work();
  console.log(await pgbaton(["verify", "move", "-n", namespace]));
  const log = await inPod(name, "touch /tmp/stop; until [ -e /tmp/stopped ]; do sleep 0.2; done; cat /tmp/log");
  expect(log).not.toMatch(/FAILED|error|aborted|failed transactions: [1-9]/);
  const committed = [...log.matchAll(/actually processed: (\d+)/g)].reduce((sum, [, count]) => sum + Number(count), 0);
  console.log(`${committed} transactions, none failed`);
  await waitForWriter(namespace, writer);
  await waitFor("every commit to be there", async () => expect(await history()).toBe(before + committed) ?? true);
  const tables = await psql(namespace, "legacy", TABLES, "-d", "store");
  expect(await pgbaton(["verify", "move", "-n", namespace])).toMatch(
    new RegExp(`^(\\w+ equals \\w+: ${tables} tables.*\\n)+$`),
  );
}

describe(`${rentals.name} in a group`, { timeout: 900_000 }, () => {
  const example = parse(readFileSync("examples/group.yaml", "utf8"));
  const printAll = async () => {
    console.error(await kubectl(["get", "pgg", "-n", namespace, "-o", "yaml"]));
    console.error(await kubectl(["logs", "-n", namespace, "-l", "pgbaton.io/group=move", "--prefix", "--tail=30"]));
    await printState(namespace);
  };
  beforeAll(async () => {
    for (const version of ["15", "18"])
      await run("test/harness/cluster/load-image.sh", [`postgres:${version}`], { timeoutMs: 580_000 });
    await createShop(namespace, { version: 18 });
    await startLegacy();
    await waitForHealthy(namespace);
  });
  afterAll(() => allowFailpoints(false));

  test("moves from an external 15 to a managed 18 and back, with no failed transaction and no lost commit", async () => {
    onTestFailed(printAll);
    await apply({ ...example, metadata: { ...example.metadata, namespace } });
    await kubectl(["wait", "-n", namespace, "pgg/move", "--for=condition=PromotionReady", "--timeout=3m"]);
    await waitForWriter(namespace, "old");
    await underLoad("old", async () => {
      await setWriter(namespace, "new");
      console.log((await waitForWriter(namespace, "new")).lastPromotion.pauseMs, "ms");
      console.log(await pgbaton(["promote", "move", "old", "-n", namespace]));
      await waitForWriter(namespace, "old");
    });
  });

  test("does the same with a third member, and the operator killed after each step", async () => {
    onTestFailed(printAll);
    await allowFailpoints(true);
    await underLoad("new", async () => {
      const members = [...example.spec.members, { name: "third", cluster: "third", role: "Standby" }];
      await apply(
        manifest(namespace, "PostgresReplication", "third", { instances: 1, storage: { size: "10Gi" } }),
        manifest(namespace, "ReplicationGroup", "move", { ...example.spec, members }),
      );
      await waitForWriter(namespace, "old");
      for (const [index, step] of STEPS.entries()) {
        const writer = ["new", "old"][index % 2];
        await kubectl(["annotate", "pgg/move", "-n", namespace, `pgbaton.io/failpoint=${step}`]);
        await setWriter(namespace, writer);
        const crashed = await waitFor("an operator to die", async () =>
          (await get(["pods", "-n", "pgbaton-system"])).items.find(
            ({ metadata, status }) =>
              !metadata.deletionTimestamp && status.containerStatuses?.[0].lastState.terminated?.exitCode === 137,
          ),
        );
        // A new pod, so that the kubelet's back-off does not grow from step to step.
        await kubectl(["delete", "pod", "-n", "pgbaton-system", crashed.metadata.name]);
        expect((await waitForWriter(namespace, writer)).members.at(-1).upstream).toBe(writer);
      }
      expect((await operatorPods()).length).toBe(2);
      // Whichever member the last step left leading, the next test starts from this one.
      await setWriter(namespace, "new");
      await waitForWriter(namespace, "new");
    });
  });

  test("is not disturbed by a failover inside the managed member, whether that leads or follows", async () => {
    onTestFailed(printAll);
    const failOver = async () => {
      const primary = await waitForHealthy(namespace);
      await postgresCrash.inject(primary);
      await waitForNextTerm(primary);
      expect((await waitForHealthy(namespace)).pod).not.toBe(primary.pod);
    };
    const { record } = await waitForWriter(namespace, "new");
    await failOver();
    expect((await waitForWriter(namespace, "new")).record).toEqual(record);
    await underLoad("old", async () => {
      await pgbaton(["promote", "move", "old", "-n", namespace]);
      await failOver();
      await waitForWriter(namespace, "old");
    });

    await kubectl(["delete", "pgg/move", "-n", namespace, "--timeout=1m"]);
    const leftovers =
      "select (select count(*) from pg_replication_slots) + (select count(*) from pg_trigger where tgname ~ 'pgbaton')";
    expect(await psql(namespace, "legacy", leftovers, "-d", "store")).toBe("0");
    await deleteNamespace(namespace);
  });
});
