// A ReplicationGroup on loopback. Its members are databases on plain servers, or clusters of the same environment.
import { execFile } from "node:child_process";
import pg from "pg";
import { afterAll, beforeAll, expect, onTestFailed, onTestFinished } from "vitest";
import { command } from "./servers/operator.ts";
import { startPostgres } from "./servers/postgres.ts";
import { names } from "../../../src/api/names.ts";
import { kinds, secretData, secretText } from "../../../src/kube/kinds.ts";
import { useLocalEnvironment } from "./shop.ts";
import { conditionOf } from "./operator.ts";
import { eventually, tail } from "./processes.ts";

const SETTINGS = {
  fsync: "off",
  shared_buffers: "32MB",
  wal_retrieve_retry_interval: "300ms",
  max_replication_slots: "30",
  max_wal_senders: "30",
  max_logical_replication_workers: "16",
  max_worker_processes: "24",
};

/**
 * `bins` are the servers' programs. By default the first runs those in PG_BIN_OLD, if that is set. `clockOffsets` are in
 * seconds.
 */
export function useGroupEnvironment(count = 2, { clockOffsets = [], bins = [process.env.PG_BIN_OLD] } = {}) {
  const environment = useLocalEnvironment();
  beforeAll(async () => {
    environment.kubelet.poolers.enabled = true;
    environment.servers = await Promise.all(
      Array.from({ length: count }, (_, index) =>
        startPostgres(SETTINGS, { bin: bins[index], clockOffset: clockOffsets[index] }),
      ),
    );
    await environment.servers[0]?.sql("create role app login password 'app'");
  });
  afterAll(() => Promise.all(environment.servers?.map((server) => server.remove()) ?? []));
  let databases = 0;

  /** On the first server it belongs to app. */
  environment.database = async (index, setup, options = "") => {
    const server = environment.servers[index];
    const name = `db${++databases}`;
    await server.sql(`create database ${name} ${index === 0 ? "owner app" : ""} ${options}`);
    const database = {
      server,
      name,
      uri: server.uri(name),
      sql: (text) => server.sql(text, name),
      app: (text) => server.sql(text, name, "app"),
      async connect(user) {
        const client = await server.connect(name, user);
        onTestFinished(() => client.connection.stream.destroy());
        return client;
      },
    };
    if (setup) await database.app(setup);
    return database;
  };
  environment.createGroup = (members, spec, where) => createGroup(environment, members, spec, where);
  environment.killOperator = async () => {
    await environment.stopOperators("SIGKILL");
    // Its successor need not wait for the lease to run out.
    await environment.api.transport.json({
      method: "DELETE",
      path: "/apis/coordination.k8s.io/v1/namespaces/pgbaton-system/leases",
    });
    environment.startOperators();
  };
  return environment;
}

export const pgbaton = (args, env = process.env) =>
  new Promise((resolve) =>
    execFile(process.execPath, [command, ...args], { env }, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, text: stdout + stderr }),
    ),
  );

const CONTENTS = `
  select replace(oid::regclass::text, '"', '') as name, (xpath('//s/text()', query_to_xml(format(
    'select count(*) || '':'' || coalesce(sum(hashtext(t::text)), 0) as s from only %s t', oid::regclass), false, true, '')))[1]::text as rows
  from pg_class where relkind in ('r', 'm') and relpersistence = 'p' and oid >= 16384 and relispopulated
    and relnamespace::regnamespace::text !~ '^pgbaton' order by replace(oid::regclass::text, '"', '') collate "C"`;

export const contentsOf = (database) => database.sql(CONTENTS);

/** It streams, holds what the writer does, and could take over. */
export async function expectEqualAndPromotable(group, writer, ...followers) {
  await group.settled();
  await expectSameContents(writer, ...followers);
  await group.settled();
  await group.condition("PromotionReady", "CaughtUp");
  await group.succeeds("verify", "move");
}

/** Waits until the query gives these rows. */
export const expectRows = (database, query, rows) =>
  eventually(query, async () => {
    const found = await database.sql(query);
    return expect(found, `${JSON.stringify(found)} is not ${JSON.stringify(rows)}`).toEqual(rows) ?? true;
  });

export const expectSameContents = (from, ...others) =>
  eventually("every table to be the same", async () => {
    const wanted = await contentsOf(from);
    expect(wanted.length).toBeGreaterThan(0);
    for (const other of others) {
      const found = await contentsOf(other);
      const differing = wanted.filter(({ name, rows }) => found.find((one) => one.name === name)?.rows !== rows);
      expect(found, differing.map(({ name }) => name).join()).toEqual(wanted);
    }
    return true;
  });

const STUCK = `
  select pid, backend_type, wait_event, pg_blocking_pids(pid) as blockers, (now() - xact_start)::text as age, left(query, 300) as query
  from pg_stat_activity where xact_start < now() - interval '5s'`;

/** `members` maps each name to a database, or to `{ database, …fields }`. The first is the writer. */
async function createGroup(
  environment,
  members,
  spec = {},
  { namespace = `test-${++environment.count}`, exists = false } = {},
) {
  const { api, kubelet } = environment;
  const ref = (name = "move") => ({ namespace, name });
  const base = `/apis/pgbaton.io/v1alpha1/namespaces/${namespace}/replicationgroups`;
  const clients = [];
  const listed = async (given) => {
    const list = [];
    for (const [name, member] of Object.entries(given)) {
      const { database, ...fields } = member.uri ? { database: member } : member;
      if (database)
        await api.kube.apply(kinds.secret, { metadata: ref(name), data: secretData({ uri: database.uri }) });
      list.push({ name, ...(database && { secretRef: { name } }), ...fields });
    }
    return list;
  };

  const group = {
    namespace,
    get: () => api.kube.get(kinds.group, ref()),
    status: async () => (await group.get()).status,
    edit: (changes) => api.kube.patch(kinds.group, ref(), { spec: changes }),
    annotate: (annotations) => api.kube.patch(kinds.group, ref(), { metadata: { annotations } }),
    setMembers: async (given, rest) => group.edit({ members: await listed(given), ...rest }),
    pgbaton: (...args) => pgbaton([`--kubeconfig=${api.kubeconfig}`, "-n", namespace, ...args]),
    async succeeds(...args) {
      const { code, text } = await group.pgbaton(...args);
      expect(code, text).toBe(0);
      return text;
    },
    until: (what, test) =>
      eventually(what, async () => {
        const { metadata, status } = await group.get();
        if (status.observedGeneration === metadata.generation && test(status)) return status;
        throw new Error(JSON.stringify({ ...status, record: status.record?.members }));
      }),
    async condition(type, reason, pattern = /./) {
      const matches = (seen) =>
        conditionOf(seen, type)?.reason === reason && pattern.test(conditionOf(seen, type).message);
      return conditionOf(await group.until(`${type} to be ${reason} ${pattern}`, matches), type);
    },
    async member(name, state, test = () => true) {
      const find = ({ members: seen = [] }) =>
        seen.find((one) => one.name === name && one.state === state && test(one));
      return find(await group.until(`${name} to be ${state}`, find));
    },
    settled: (writer) =>
      group.until(
        `the group to settle ${writer ?? ""}`,
        (seen) =>
          conditionOf(seen, "Ready").status === "True" &&
          conditionOf(seen, "Progressing").reason === "Settled" &&
          seen.writer === (writer ?? seen.writer),
      ),
    /** Through one of the endpoint's pods, with the login in its Secret. `options` are node-postgres's. */
    async connect(index = 0, role = "app", { session = false, reader = false, ...options } = {}) {
      const secret = await api.kube.get(kinds.secret, ref(names.roleSecret("move", role)));
      const keys = [
        "username",
        "password",
        session ? "session-dbname" : "dbname",
        "ca.crt",
        reader ? "reader-host" : "host",
      ];
      const [user, password, database, ca, servername] = keys.map((key) => secretText(secret, key));
      const pod = await eventually(
        "a pooler",
        () =>
          kubelet.poolers.of(namespace).filter(({ ready, name }) => ready && name.startsWith("move-reader") === reader)[
            index
          ],
      );
      const checkServerIdentity = (_, cert) =>
        cert.subjectaltname.includes(servername) ? undefined : new Error("another name");
      const ssl = { ca, checkServerIdentity };
      const client = new pg.Client({ host: pod.address, user, password, database, ssl, ...options });
      client.on("error", () => undefined);
      clients.push(client);
      await client.connect();
      return client;
    },
    async remove() {
      await api.transport.json({ method: "DELETE", path: base });
      await eventually("the group to go", async () => !(await group.get()));
    },
    create: async () =>
      api.kube.create(kinds.group, {
        metadata: ref(),
        spec: { writer: Object.keys(members)[0], members: await listed(members), endpoint: { instances: 1 }, ...spec },
      }),
  };

  onTestFailed(() => {
    for (const operator of environment.operators) console.log(`--- operator\n${tail(operator.log)}`);
    for (const { log } of environment.servers)
      console.log(
        `--- server\n${tail(
          log()
            .match(/^.* ERROR: .*(\n.* (DETAIL|CONTEXT): .*)*/gm)
            ?.join("\n") ?? "",
        )}`,
      );
    for (const { log } of poolers) console.log(`--- pooler\n${tail(log())}`);
    console.log(`--- statements that had not ended\n${JSON.stringify(stuck, null, 1)}`);
  });
  let poolers = [];
  let stuck = [];
  onTestFinished(async ({ task }) => {
    if (task.result?.state === "fail")
      stuck = await Promise.all(environment.servers.map((server) => server.sql(STUCK).catch(String)));
    poolers = kubelet.poolers.of(namespace);
    for (const client of clients) client.connection.stream.destroy();
    await group.remove();
    await api.transport.json({ method: "DELETE", path: `/apis/apps/v1/namespaces/${namespace}/deployments` });
  });

  const labels = { "pod-security.kubernetes.io/enforce": "restricted" };
  if (!exists)
    await api.transport.json({
      method: "POST",
      path: "/api/v1/namespaces",
      body: { metadata: { name: namespace, labels } },
    });
  await group.create();
  return group;
}

export const LEFTOVERS = `
  select slot_name::text as name from pg_replication_slots where database = current_database()
  union all select pubname from pg_publication
  union all select subname from pg_subscription join pg_database d on d.oid = subdbid where datname = current_database()
  union all select tgname from pg_trigger where tgname ~ 'pgbaton'
  union all select evtname from pg_event_trigger
  union all select nspname from pg_namespace where nspname ~ 'pgbaton'
  union all select relname from pg_class where relreplident = 'f'`;

/** A client of the endpoint, once that leads to this database. A failover cuts the clients that came before. */
export const connectTo = (group, database) =>
  eventually(`the endpoint to lead to ${database.name}`, async () => {
    const client = await group.connect();
    return (await client.query("select current_database() as name")).rows[0].name === database.name && client;
  });
