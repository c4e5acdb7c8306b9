// A cluster with all that has to cross a major upgrade, and the load under which it does.
import { expect } from "vitest";
import { postgresCrash } from "../harness/cluster/faults.ts";
import { get, kubectl } from "../harness/cluster/kubectl.ts";
import { waitForHealthy } from "../harness/cluster/shop.ts";
import { linesOf, run } from "../harness/run.ts";
import { waitFor } from "../harness/wait.ts";
import { psql } from "./checks.ts";
import { inNamespace } from "./recovery.ts";
import { rentals, startClient } from "./workloads.ts";

export async function loadImages(...versions) {
  for (const version of versions)
    await run("test/harness/cluster/load-image.sh", [`postgres:${version}`], { timeoutMs: 600_000 });
}

export const BACKUP = { repository: { volume: { size: "2Gi" } }, archiveEvery: "5s" };

/** `cdc` is read as Debezium would: it confirms only now and then, and resumes from a position that it has stored. */
export const shopSpec = (version, changes = {}) => ({
  version,
  instances: 3,
  storage: { size: "4Gi" },
  pooler: {},
  backup: BACKUP,
  databases: [
    { name: "app", slots: [{ name: "cdc", plugin: "test_decoding" }] },
    { name: "rentals", owner: "app" },
  ],
  ...changes,
});

const THROUGH_POOLER = "export PGHOST=shop-pooler PGCONNECT_TIMEOUT=120";
const UNTIL_STOPPED = "until [ -e /dev/shm/stop ]";

/** Each prints the ids that were acknowledged, and every error. */
const SCRIPTS = {
  orders: `${THROUGH_POOLER}; ${UNTIL_STOPPED}; do
    psql -qAtc "insert into orders (note) values ('x') returning id" 2>&1; sleep 0.1; done; echo stopped`,
  migration: `${THROUGH_POOLER} PGDATABASE=rentals ; n=3; ${UNTIL_STOPPED}; do n=$((n + 1))
    psql -qAt -v ON_ERROR_STOP=1 2>&1 <<SQL
      begin;
      create table step_$n (id serial primary key, customer_id int references customer);
      insert into step_$n (customer_id) values (1), (2);
      commit;
      alter table step_$n add made timestamptz default clock_timestamp();
      create index on step_$n (made);
      insert into step_$n (customer_id) values (3);
      set client_min_messages = error;
      drop table if exists step_$((n - 3));
      insert into rental (rental_date, inventory_id, customer_id, staff_id) values (clock_timestamp(), 1, 1, 1) returning rental_id;
SQL
    sleep 1; done; echo stopped`,
  consumer: `pg_recvlogical -d 'dbname=app connect_timeout=2 tcp_user_timeout=3000' -S cdc --start -F 2 -s 2 -f - 2>/dev/null |
    grep --line-buffered -oP 'table public.orders: INSERT: id\\[bigint\\]:\\K\\d+'`,
};

export function upgrading(namespace) {
  const here = inNamespace(namespace, { patienceMs: 240_000, intervalMs: 500 });
  const logOf = async (pod) => linesOf(await kubectl(["logs", "-n", namespace, pod]));
  const askIn = async (database, sql, cluster = "shop") =>
    psql(namespace, (await here.statusOf(cluster)).primary, sql, "-d", database);
  const phase = (name, holds = () => true) =>
    here.until("shop", `the upgrade to be ${name}`, ({ upgrade }) => upgrade?.phase === name && holds(upgrade));

  async function stopped(pod) {
    await kubectl(["exec", "-n", namespace, pod, "--", "touch", "/dev/shm/stop"]);
    const lines = await waitFor(`${pod} to stop`, async () => {
      const log = await logOf(pod);
      return log.at(-1) === "stopped" && log.slice(0, -1);
    });
    return { ids: lines.filter((line) => /^\d+$/.test(line)), errors: lines.filter((line) => !/^\d+$/.test(line)) };
  }

  const recordOf = async (cluster) =>
    JSON.parse((await get([`configmap/${cluster}-record`, "-n", namespace])).data.record);
  const primaryIn = ({ members, primary }) => members.find(({ id }) => id === primary).name;
  const lacking = (ids, present) => ids.filter((id) => !present.has(id));
  const idsIn = async (database, sql) => new Set(linesOf(await askIn(database, sql)));

  return {
    ...here,
    askIn,
    phase,
    awaitsCutover: () => phase("Ready", ({ awaitsCutover }) => awaitsCutover),
    record: async () => JSON.parse((await get(["configmap/shop-pgbaton-upgrade", "-n", namespace])).data.record),
    objects: async () =>
      linesOf(await kubectl(["get", "-n", namespace, "pgr,sts,svc,secrets,pvc,pdb,jobs", "-o=name"])).filter(
        (name) => !name.endsWith("-details"),
      ),

    async createShop(spec) {
      await here.begin();
      await here.create("shop", spec);
      await here.settled("shop");
      const { primary } = await here.statusOf("shop");
      await askIn("app", "set role app; create table orders (id bigserial primary key, note text)");
      const loading = [
        "exec",
        "-i",
        "-n",
        namespace,
        primary,
        "--",
        "psql",
        "-q",
        "-d",
        "rentals",
        "-v",
        "ON_ERROR_STOP=1",
      ];
      await kubectl(loading, `set role app;\n${rentals.read()}`);
      await here.condition("shop", "LogicalReady", "AsDeclared|NothingDeclared");
      if (spec.backup) await here.condition("shop", "BackupReady", "Recoverable");
    },

    /** A client that inserts one number after another. */
    async insertInto(cluster, table) {
      // The shell may die with its container, and then only its stderr is in the error.
      const script = `for ((n = 1; ; n++)); do psql -qc "insert into ${table} values ($n)"; sleep 0.1; done`;
      await startClient(namespace, table, `${cluster}-app`, script);
      return { stop: () => kubectl(["delete", "-n", namespace, `pod/${table}`]) };
    },

    /** Kills the Job of an upgrade in place, once pg_upgrade is at work in it. */
    async killConversion() {
      await phase("Converting");
      const script =
        "until [ -d /pgdata/data.upgrade/pg_upgrade_output.d ]; do sleep 0.02; done; echo seen; echo seen >&2; kill -KILL -1";
      const kill = async () => {
        const pods = await kubectl(["get", "pods", "-n", namespace, "-l", "pgbaton.io/conversion=shop", "-o=name"]);
        const pod = linesOf(pods).find((name) => name.includes("-convert-"));
        const said = await kubectl(["exec", "-n", namespace, pod, "-c", "postgres", "--", "sh", "-c", script]).catch(
          String,
        );
        return /(^|: )seen$/m.test(said);
      };
      await waitFor("pg_upgrade to run", kill, { intervalMs: 50 });
    },

    /** Kills a resource's primary, and waits until another leads. */
    /** A cluster whose former primary has yet to rejoin rightly waits for the present one to start again. */
    awaitStandbys: (cluster) =>
      waitFor(`both standbys of ${cluster} to stream`, async () => {
        const streaming = `select count(*) from pg_stat_replication join pg_replication_slots on active_pid = pid
          where state = 'streaming' and slot_type = 'physical'`;
        return (await psql(namespace, primaryIn(await recordOf(cluster)), streaming)) === "2";
      }),

    async failOver(cluster) {
      const before = await waitFor(`${cluster} to have a quorum`, async () => {
        const record = await recordOf(cluster);
        return record.phase.kind === "leading" && record.quorum.acks > 0 && record;
      });
      const pod = primaryIn(before);
      // After crashes in a row, a primary is given time to recover. One whose pod is gone is not.
      if (before.failover?.streak >= 2)
        await kubectl(["delete", "pod", "-n", namespace, pod, "--force", "--grace-period=0"]);
      else await postgresCrash.inject({ namespace, pod });
      await waitFor(`${cluster} to fail over`, async () => {
        const { term, phase: now } = await recordOf(cluster);
        return term > before.term && now.kind === "leading";
      });
    },

    /** A session that holds the fence's lock, as a writer would. The next cutover gives it 2 s, while the poolers hold. */
    async holdUpCutover(cluster) {
      // Just after a failover, the status may still name the old primary.
      const pod = primaryIn(await recordOf(cluster));
      const ask = (sql) => psql(namespace, pod, sql, "-d", "app");
      await waitFor(`${pod} to be promoted`, async () => (await ask("select pg_is_in_recovery()")) === "f");
      const ended = ask("select pg_sequence_last_value('pgbaton_group.open'), pg_sleep(200)").catch(String);
      const sleepers = () => ask("select count(*) from pg_stat_activity where wait_event = 'PgSleep'");
      await waitFor("the session to hold the lock", async () => (await sleepers()) === "1");
      return { ended };
    },

    /** Runs `work` beside a writer, a migration and the slot's consumer. Resolves with what went wrong for them. */
    async underClients(work, { consumes = true } = {}) {
      const suffix = Date.now();
      const pods = Object.fromEntries(Object.keys(SCRIPTS).map((name) => [name, `${name}-${suffix}`]));
      await askIn(
        "rentals",
        "do $$ declare t text; begin for t in select tablename from pg_tables where tablename ~ '^step_' loop execute 'drop table ' || t; end loop; end $$",
      );
      if (consumes) await startClient(namespace, pods.consumer, "shop-slot-cdc", SCRIPTS.consumer);
      await Promise.all(
        ["orders", "migration"].map((name) => startClient(namespace, pods[name], "shop-app", SCRIPTS[name])),
      );
      await work();
      // A slot reaches the standbys only while its consumer runs, and before Postgres 17 never.
      const { version } = await here.condition("shop", "Ready", "Serving");
      if (version >= 17 || !consumes) await waitForHealthy(namespace);
      const orders = await stopped(pods.orders);
      const migration = await stopped(pods.migration);
      expect([orders.ids.length, migration.ids.length].map((count) => count > 5)).toEqual([true, true]);
      if (consumes)
        await waitFor("the consumer to have the last order", async () =>
          (await logOf(pods.consumer)).includes(orders.ids.at(-1)),
        );
      const consumed = new Set(consumes ? await logOf(pods.consumer) : orders.ids);
      await kubectl(["delete", "pod", "-n", namespace, "--ignore-not-found", ...Object.values(pods)]);
      const repeated = ({ ids }) => ids.length - new Set(ids).size;
      return {
        errors: [...orders.errors, ...migration.errors],
        lost: [
          ...lacking(orders.ids, await idsIn("app", "select id from orders")),
          ...lacking(migration.ids, await idsIn("rentals", "select rental_id from rental")),
        ],
        repeatedIds: repeated(orders) + repeated(migration),
        missedByConsumer: lacking(orders.ids, consumed),
      };
    },
  };
}

export const UNNOTICED = { errors: [], lost: [], repeatedIds: 0, missedByConsumer: [] };
