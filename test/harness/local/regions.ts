// Two regions on loopback, each with its own API server, operator, cluster and endpoint, and a Witness at a third site.
// All traffic between the three passes a link that delays it, and that can be cut.
import pg from "pg";
import { kinds, secretData, secretText } from "../../../src/kube/kinds.ts";
import { sleep } from "../../../src/runtime/wait.ts";
import { startKubelet } from "./kubelet.ts";
import { conditionOf, resource } from "./operator.ts";
import { eventually, pgVersion, tail } from "./processes.ts";
import { startInstalledApi, startOperator } from "./servers/operator.ts";
import { startPostgres } from "./servers/postgres.ts";
import { startWideLink } from "./servers/wide-link.ts";

const namespace = "default";
const ref = (name) => ({ namespace, name });

export const GROUP_SPEC = {
  writer: "east",
  commitScope: { copies: 1, in: "OtherLocation", on: "Durable", degradeAfter: "5s" },
  failover: { enabled: true, after: "5s" },
  atMostOnce: {},
  endpoint: { instances: 1, poolSize: 40 },
};

async function startRegion(name, site, instances) {
  const api = await startInstalledApi(site);
  const kubelet = startKubelet(api.transport, { site });
  kubelet.poolers.enabled = true;
  const get = (kind, object) => api.kube.get(kinds[kind], ref(object));
  const remove = (path) => api.transport.json({ method: "DELETE", path, query: { gracePeriodSeconds: "0" } });
  const region = {
    name,
    api,
    kubelet,
    get,
    operator: startOperator(api),
    status: async () => (await get("group", "shop-all")).status,
    edit: (spec) => api.kube.patch(kinds.group, ref("shop-all"), { spec }),
    primary: async () =>
      kubelet.podOf(namespace, (await get("service", "shop-rw")).spec.selector["statefulset.kubernetes.io/pod-name"]),
    sql: async (text) => (await region.primary()).sql(text),

    /** Its cluster could fail over, and would keep its slots. */
    healthy: () =>
      eventually(`the cluster in ${name} to be healthy`, async () => {
        const { status } = await get("cluster", "shop");
        const holds = (type) => conditionOf(status, type)?.status === "True";
        if (status.readyInstances === instances && holds("Ready") && (instances === 1 || holds("FailoverReady")))
          return true;
        throw new Error(JSON.stringify(status.conditions));
      }),

    async readLogin() {
      const secret = await eventually("the endpoint's Secret", () => get("secret", "shop-all-app"));
      const [user, password, database, ca] = ["username", "password", "dbname", "ca.crt"].map((key) =>
        secretText(secret, key),
      );
      region.login = { user, password, database, ssl: { ca, checkServerIdentity: () => undefined } };
    },

    /** The address of its endpoint, if that runs. */
    endpoint: () => kubelet.poolers.of(namespace).find(({ ready }) => ready)?.address,

    async connect(options) {
      const host = region.endpoint();
      if (!host) throw new Error(`${name} has no endpoint`);
      const client = new pg.Client({ ...region.login, host, connectionTimeoutMillis: 2000, ...options });
      client.on("error", () => undefined);
      await client.connect();
      return client;
    },

    async powerOff() {
      const pods = kubelet.podsIn(namespace);
      for (const pod of pods) pod.freeze();
      await Promise.all([api.stopApi(), region.operator.stop("SIGKILL"), ...pods.map((pod) => pod.powerOff())]);
      kubelet.poolers.close();
      region.isOff = true;
    },

    async powerOn() {
      kubelet.poolers.enabled = false;
      await api.startApi();
      await remove(`/api/v1/namespaces/${namespace}/pods?labelSelector=pgbaton.io/group`);
      // The operator need not wait for its own former lease to run out.
      await remove("/apis/coordination.k8s.io/v1/namespaces/pgbaton-system/leases");
      kubelet.poolers.enabled = true;
      for (const pod of kubelet.podsIn(namespace)) pod.powerOn();
      region.operator = startOperator(api);
      region.isOff = false;
    },

    async stop() {
      await region.operator.stop("SIGKILL");
      await kubelet.stop();
      await api.stop();
    },
  };
  await api.kube.create(
    kinds.cluster,
    resource(namespace, { version: pgVersion, instances, storage: { size: "20Gi" }, superuser: { enabled: true } }),
  );
  return region;
}

/** Gives `region` the Secrets and members by which it reaches the other two sites, as docs/regions.md has them. */
async function membersFor(region, other, witness, links) {
  const superuser = await other.get("secret", "shop-postgres");
  const [user, password, ca] = ["username", "password", "ca.crt"].map((key) => secretText(superuser, key));
  const { host, port } = links[other.name];
  const secrets = {
    [other.name]: { uri: `postgresql://${user}:${password}@${host}:${port}/app?sslmode=verify-ca`, "ca.crt": ca },
    third: { uri: witness.uri("postgres").replace(`:${witness.port}/`, `:${links[`${region.name} witness`].port}/`) },
  };
  for (const [name, data] of Object.entries(secrets))
    await region.api.kube.apply(kinds.secret, { metadata: ref(name), data: secretData(data) });
  const address = { host: links[region.name].host, port: links[region.name].port };
  return [
    ...["east", "west"].map((name) => ({
      name,
      location: name,
      ...(name === region.name ? { cluster: "shop", address } : { secretRef: { name } }),
    })),
    { name: "third", secretRef: { name: "third" }, role: "Witness" },
  ];
}

/** `setup` is run on the writer before the group is made. */
export async function startRegions({ setup, spec = {}, instances = 3, roundTripMs = 20 }) {
  const [east, west, witness] = await Promise.all([
    startRegion("east", 0, instances),
    startRegion("west", 1, instances),
    startPostgres(),
  ]);
  const both = [east, west];
  /** By the region that it leads into, or by the region that it leads from to the Witness. */
  const links = {};
  const otherThan = (region) => both.find((one) => one !== region);
  const linksOf = ({ name }) => [links.east, links.west, links[`${name} witness`]];

  const regions = {
    east,
    west,
    witness,
    links,
    otherThan,

    until: (what, region, test, timeoutMs) =>
      eventually(
        `${what} in ${region.name}`,
        async () => {
          const { metadata, status } = await region.get("group", "shop-all");
          if (status.observedGeneration === metadata.generation && test(status)) return status;
          throw new Error(JSON.stringify(status));
        },
        timeoutMs,
      ),

    condition: (region, type, reason) =>
      regions.until(`${type} to be ${reason}`, region, (status) => conditionOf(status, type)?.reason === reason),

    /** Until both regions say that the writer is the one in the spec, and that any one site could be lost. */
    async whole(sinceTerm = 1) {
      const isWhole = (status) =>
        status.term >= sinceTerm &&
        ["Ready", "FailoverReady"].every((type) => conditionOf(status, type)?.status === "True") &&
        conditionOf(status, "Progressing").reason === "Settled" &&
        status.witness.operators === 2;
      for (const region of [...both, ...both]) {
        await region.healthy();
        await regions.until("the group to be whole", region, isWhole, 120_000);
      }
      return east.status();
    },

    writer: async () => regions[(await east.status()).writer],

    cutOff: (region) => linksOf(region).forEach((link) => link.cut()),

    /** It goes dark at one stroke: no connection to it is closed. */
    async kill(region) {
      regions.cutOff(region);
      await region.powerOff();
    },

    loseWitness: () => both.forEach(({ name }) => links[`${name} witness`].cut()),

    async heal() {
      for (const region of both.filter(({ isOff }) => isOff)) await region.powerOn();
      for (const link of Object.values(links)) link.heal();
    },

    logs: () => both.map(({ name, operator }) => `--- operator of ${name}\n${tail(operator.log)}`).join("\n"),

    async stop() {
      for (const link of Object.values(links)) link.close();
      await Promise.all([east.stop(), west.stop(), witness.remove()]);
    },
  };

  try {
    for (const region of both) {
      await region.healthy();
      const { clusterIP } = (await region.get("service", "shop-rw")).spec;
      links[region.name] = await startWideLink({ host: clusterIP, port: 5432 }, roundTripMs);
      links[`${region.name} witness`] = await startWideLink({ host: witness.host, port: witness.port }, roundTripMs);
    }
    await east.sql(`set role app; ${setup}`);
    for (const region of both) {
      const members = await membersFor(region, otherThan(region), witness, links);
      await region.api.kube.create(kinds.group, {
        metadata: ref("shop-all"),
        spec: { ...GROUP_SPEC, members, ...spec },
      });
    }
    for (const region of both) await region.readLogin();
    await regions.whole();
  } catch (error) {
    console.log(regions.logs());
    await regions.stop();
    throw error;
  }
  return regions;
}

/** The tables that `startRegionChecker` writes to. The second is updated, which no delete can undo. */
export const REGION_TABLES = `
  create table ledger (id bigserial primary key, region text not null);
  create table totals (region text primary key, n int not null); insert into totals values ('east', 0), ('west', 0)`;

/** A client in each region, at that region's endpoint, which records each commit that is acknowledged. */
export function startRegionChecker(regions, pauseMs = 10) {
  const acked = [];
  const failures = [];
  let isStopped = false;

  async function write(region) {
    const client = await region.connect({ query_timeout: 30_000 });
    clients.add(client);
    try {
      while (!isStopped) {
        const { rows } = await client.query(
          `with counted as (update totals set n = n + 1 where region = $1) insert into ledger (region) values ($1) returning id`,
          [region.name],
        );
        acked.push({ id: rows[0].id, region: region.name, at: performance.now() });
        await sleep(pauseMs);
      }
    } finally {
      clients.delete(client);
      client.connection.stream.destroy();
    }
  }

  const clients = new Set();
  const running = [regions.east, regions.west].map(async (region) => {
    while (!isStopped)
      await write(region).catch((error) => (isStopped || failures.push(`${region.name}: ${error.message}`), sleep(50)));
  });

  const checker = {
    acked,
    failures,
    async waitForCommits(...where) {
      const first = acked.length;
      for (const { name } of where)
        await eventually(
          `commits in ${name}`,
          () => acked.slice(first).filter(({ region }) => region === name).length >= 5,
        );
    },
    /** The longest time without an acknowledged commit anywhere, in seconds, since this moment. */
    longestPause(since) {
      const times = acked.map(({ at }) => at).slice(Math.max(0, acked.findIndex(({ at }) => at >= since) - 1));
      return Math.max(...times.slice(1).map((at, index) => at - times[index])) / 1000;
    },
    async stop() {
      isStopped = true;
      for (const client of clients) client.connection.stream.destroy();
      await Promise.all(running);
    },
    /** Stops. Gives what is wrong, once both regions have the same rows. */
    async finish() {
      await checker.stop();
      const rowsIn = async (region) =>
        JSON.stringify([
          await region.sql("select * from ledger order by 1"),
          await region.sql("select * from totals order by 1"),
        ]);
      const [ledger, totals] = await eventually("both regions to have the same rows", async () => {
        const rows = await rowsIn(regions.east);
        return rows === (await rowsIn(regions.west)) && JSON.parse(rows);
      });
      const kept = new Map(ledger.map(({ id, region }) => [id, region]));
      return {
        lost: acked.filter(({ id, region }) => kept.get(id) !== region).length,
        repeatedIds: acked.length - new Set(acked.map(({ id }) => id)).size,
        miscounted: ledger.length - totals.reduce((sum, { n }) => sum + n, 0),
      };
    },
  };
  return checker;
}

/** Each ends with the group whole again. None edits anything, or runs a command. */
export const REGION_FAULTS = {
  async "the writer's region is killed whole"(regions, checker) {
    const writer = await regions.writer();
    await outlast(regions, checker, regions.otherThan(writer), () => regions.kill(writer));
  },
  async "the writer's region is cut off"(regions, checker) {
    const writer = await regions.writer();
    await outlast(regions, checker, regions.otherThan(writer), () => regions.cutOff(writer));
  },
  async "the other region is killed whole"(regions, checker) {
    const writer = await regions.writer();
    await outlast(regions, checker, writer, () => regions.kill(regions.otherThan(writer)));
  },
  async "the regions lose each other, and both reach the Witness"(regions, checker) {
    const { east, west } = regions.links;
    await outlast(regions, checker, await regions.writer(), () => [east, west].forEach((link) => link.cut()));
  },
  async "the Witness is lost"(regions, checker) {
    regions.loseWitness();
    for (const region of [regions.east, regions.west])
      await regions.condition(region, "FailoverReady", "WitnessUnreachable");
    await checker.waitForCommits(regions.east, regions.west);
    await regions.heal();
    await regions.whole();
  },
  "the writer's primary crashes": async (regions, checker) => crashPrimary(regions, checker, await regions.writer()),
  "the follower's primary crashes": async (regions, checker) =>
    crashPrimary(regions, checker, regions.otherThan(await regions.writer())),
};

/** The survivor must take writes while the fault lasts. */
async function outlast(regions, checker, survivor, inject) {
  await inject();
  const { term } = await regions.until(
    "the scope to be degraded",
    survivor,
    ({ writer, record }) => writer === survivor.name && record.scope.state === "Degraded",
  );
  await checker.waitForCommits(survivor);
  await regions.heal();
  await regions.whole(term);
  await checker.waitForCommits(regions.east, regions.west);
}

async function crashPrimary(regions, checker, region) {
  const termOf = async () => (await region.get("cluster", "shop")).status.term;
  const term = await termOf();
  await (await region.primary()).powerOff();
  await eventually(`the cluster in ${region.name} to fail over`, async () => (await termOf()) > term);
  await checker.waitForCommits(regions.east, regions.west);
  for (const pod of region.kubelet.podsIn(namespace)) pod.powerOn();
  await regions.whole();
}
