// A commit's latency and the throughput under a commit scope, beside physical synchronous replication over the same link.
import { secretText } from "../../src/kube/kinds.ts";
import { Session } from "../../src/postgres/session.ts";
import { startPostgres, type Server } from "../../test/harness/local/servers/postgres.ts";
import type { WideLink } from "../../test/harness/local/servers/wide-link.ts";
import { median, rounded, type Figure } from "../figure.ts";
import { loadHarness } from "./harness.ts";
import { loginOf, pgbench, startServers, type Login } from "./servers.ts";

const SECONDS = 10;
const FILL = ["--initialize", "--quiet", "--scale=10"];

type Measured = Record<"latencyMs" | "tps", number>;

/** pgbench's simple-update, since its default script would make all clients wait for a few rows. */
async function measure(login: Login, rounds: number): Promise<Measured> {
  const load = (clients: number) =>
    pgbench(
      login,
      "--no-vacuum",
      "--builtin=simple-update",
      "--protocol=prepared",
      `--client=${clients}`,
      `--time=${SECONDS}`,
    );
  const latencies = [];
  const rates = [];
  for (let round = 0; round < rounds; round++) {
    latencies.push((await load(1)).latencyMs);
    rates.push((await load(32)).tps);
  }
  return { latencyMs: median(latencies), tps: median(rates) };
}

async function roundTripMs(link: WideLink, server: Server): Promise<number> {
  const session = await Session.open({ ...loginOf(server), host: link.host, port: link.port }, 5000);
  const times = [];
  for (let count = 0; count < 100; count++) {
    const started = performance.now();
    await session.query("select");
    times.push(performance.now() - started);
  }
  session.close();
  return median(times);
}

async function withPhysicalStandby(writer: Server, link: WideLink, rounds: number): Promise<Measured> {
  const standby = await startPostgres(
    { shared_buffers: "256MB", max_wal_size: "8GB" },
    { standbyOf: { server: writer, by: link } },
  );
  const waitFor = async (names: string) => {
    await writer.sql(`alter system set synchronous_standby_names = '${names}'`);
    await writer.sql("select pg_reload_conf()");
    await writer.sql("checkpoint");
  };
  try {
    await waitFor("*");
    return await measure(loginOf(writer), rounds);
  } finally {
    await waitFor("");
    await standby.remove();
  }
}

async function betweenClusters(rounds: number): Promise<Record<"alone" | "scoped", Measured>> {
  const { startRegions } = await loadHarness();
  const regions = await startRegions({ setup: "select" });
  try {
    const { east } = regions;
    const password = secretText(await east.get("secret", "shop-app"), "password") ?? "";
    const login = { host: (await east.primary()).address, port: 5432, user: "app", password, database: "app" };
    await pgbench(login, ...FILL, "--init-steps=dtpGv");
    await regions.whole();
    const scoped = await measure(login, rounds);
    await east.edit({ commitScope: null });
    await regions.condition(east, "FailoverReady", "Asynchronous");
    return { scoped, alone: await measure(login, rounds) };
  } finally {
    await regions.stop();
  }
}

function comparison(
  name: string,
  { alone, scoped }: Record<"alone" | "scoped", Measured>,
  physical: Measured,
  tripMs: number,
): Figure[] {
  return [
    { name: `${name}.latency-without-scope`, value: rounded(alone.latencyMs), unit: "ms" },
    {
      name: `${name}.added-latency`,
      value: rounded(scoped.latencyMs - alone.latencyMs),
      unit: "ms",
      target: rounded(tripMs + 3),
    },
    { name: `${name}.throughput`, value: Math.round(scoped.tps), unit: "tps" },
    {
      name: `${name}.of-physical`,
      value: rounded(scoped.tps / physical.tps),
      unit: "times",
      target: 0.7,
      atLeast: true,
    },
  ];
}

export async function* commitCost(rounds: number): AsyncGenerator<Figure> {
  const servers = await startServers();
  const { writer, link } = servers;
  let physical: Measured;
  let tripMs: number;
  try {
    await pgbench(loginOf(writer), ...FILL);
    tripMs = await roundTripMs(link, writer);
    yield { name: "region.round-trip", value: rounded(tripMs), unit: "ms" };
    const alone = await measure(loginOf(writer), rounds);
    physical = await withPhysicalStandby(writer, link, rounds);
    yield { name: "region.physical.added-latency", value: rounded(physical.latencyMs - alone.latencyMs), unit: "ms" };
    yield { name: "region.physical.throughput", value: Math.round(physical.tps), unit: "tps" };
    await servers.applyGroup({ commitScope: {} }, "ScopeHolds");
    yield* comparison(
      "region.two-servers",
      { alone, scoped: await measure(loginOf(writer), rounds) },
      physical,
      tripMs,
    );
  } finally {
    await servers.stop();
  }
  yield* comparison("region.two-clusters", await betweenClusters(rounds), physical, tripMs);
}
