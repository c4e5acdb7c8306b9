// A gateway pod. It serves clients from the changelog, and stands by to be the consumer that writes it. It keeps no state.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { ports } from "../api/names.ts";
import { close, listen, serveProbes } from "../runtime/http.ts";
import { createLogger } from "../runtime/log.ts";
import { shutdownSignal } from "../runtime/shutdown.ts";
import { aborted, sleep } from "../runtime/wait.ts";
import { Consumer } from "./consumer/consumer.ts";
import { CatchUp } from "./gateway/catch-up.ts";
import { Changelog } from "./gateway/changelog.ts";
import { GatewayMetrics } from "./gateway/metrics.ts";
import { Pool } from "./gateway/pool.ts";
import { Pulls } from "./gateway/pull.ts";
import { GatewayServer } from "./gateway/server.ts";
import { HTTP_PORT, Settings, SETTINGS_FILE } from "./model/settings.ts";

/** The Service goes on sending clients for a moment after the pod is told to end. */
const LINGER_MS = 2000;

const { values: flags } = parseArgs({
  options: { "settings-dir": { type: "string", default: "." }, listen: { type: "string" } },
});
const log = createLogger("info");
const shutdown = shutdownSignal();

/** The servers and their CAs are read afresh for each connection. A change of anything else replaces the pod. */
const readSettings = () => Settings.parse(JSON.parse(readFileSync(join(flags["settings-dir"], SETTINGS_FILE), "utf8")));
const settings = readSettings();

const reading = {
  timeoutMs: 10_000,
  settings: { enable_seqscan: "off", enable_bitmapscan: "off", plan_cache_mode: "force_generic_plan" },
};
const pullPool = new Pool({ ...reading, size: 3 });
const filterPool = new Pool({ ...reading, size: 2 });
// The application's triggers expect the database's own search path and time zone.
const pushPool = new Pool({
  size: 4,
  timeoutMs: 10_000,
  settings: {
    search_path: undefined,
    TimeZone: undefined,
    lock_timeout: "2s",
    idle_in_transaction_session_timeout: "10s",
  },
});
const changelog = new Changelog(
  readSettings,
  (endpoint) => [pullPool, filterPool, pushPool].forEach((pool) => pool.pointAt(endpoint)),
  log,
);
const consumer = new Consumer(readSettings, log);
const pulls = new Pulls(changelog, new CatchUp(pullPool), pullPool, filterPool);
const metrics = new GatewayMetrics();
const server = new GatewayServer({ settings, changelog, pulls, pushPool, metrics }, log);

const scrape = () =>
  metrics.text({
    restarts_total: pulls.restarts,
    open_requests: server.limits.open,
    waiting_requests: changelog.waiting,
    connected: changelog.view !== undefined,
    consumer: consumer.counts.isActive,
    comparisons_total: consumer.counts.comparisons,
  });

// It stays ready through a failover, during which it holds its clients.
let hasConnected = false;
const checks = { "/healthz": () => true, "/readyz": () => (hasConnected ||= changelog.view !== undefined) };
await listen(server.http, HTTP_PORT, flags.listen);
const probes = await serveProbes(checks, ports.probes, flags.listen, () => Promise.resolve(scrape()));
log.info("The gateway has started.");

const stop = new AbortController();
const running = Promise.all([changelog.run(stop.signal), consumer.run(shutdown)]);
await aborted(shutdown);
await sleep(LINGER_MS);
await server.drain();
stop.abort();
await running;
close(probes);
log.info("The gateway has stopped.");
process.exit(0);
