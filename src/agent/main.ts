// The first process of a database container, after tini.
import { randomUUID } from "node:crypto";
import { setMaxListeners } from "node:events";
import { existsSync } from "node:fs";
import { networkInterfaces } from "node:os";
import { parseArgs } from "node:util";
import { readMountedTls } from "../api/mounted-tls.ts";
import { ports } from "../api/names.ts";
import { messageOf } from "../runtime/errors.ts";
import { serveProbes } from "../runtime/http.ts";
import { createLogger } from "../runtime/log.ts";
import { shutdownSignal } from "../runtime/shutdown.ts";
import { now, sleep } from "../runtime/wait.ts";
import { Agent } from "./agent.ts";
import { serveApi } from "./api-server.ts";
import { recoverVolume } from "./conversion/volume.ts";
import { sendHeartbeats } from "./heartbeats.ts";
import { layoutOf, placedMark, type Layout } from "./layout.ts";
import { instanceMetrics } from "./metrics.ts";
import { endLeftovers } from "./postmaster.ts";
import { bootMember, type Member } from "./rules/member.ts";
import { isInSamePod } from "./rules/placement.ts";
import { installCredentials } from "./tls.ts";
import { watchCredentials, watchVolume } from "./watchers.ts";
import { checkWal } from "./wal-volume.ts";
import { checkRestored, loadStored, readWrittenAt } from "./volume.ts";

/** After Postgres has stopped, for the operator to hear of it and begin the failover. */
const FAREWELL_MS = 300;

const text = { type: "string" } as const;
const { values } = parseArgs({
  options: {
    name: text,
    volume: text,
    "wal-volume": text,
    "run-dir": text,
    "tls-dir": text,
    listen: text,
    "log-level": text,
  },
});
const log = createLogger(values["log-level"] ?? "info");

function required(flag: keyof typeof values): string {
  const value = values[flag];
  if (!value) throw new Error(`--${flag} is required`);
  return value;
}

async function loadMember(layout: Layout): Promise<Member> {
  await recoverVolume(layout);
  const found = await loadStored(layout);
  if (found.data === "ready") await checkWal(layout, required("name"));
  const writtenAt = await readWrittenAt(layout.volume);
  const stored = found.data === "foreign" ? found : await checkRestored(layout, found, writtenAt);
  const interfaces = Object.values(networkInterfaces()).flatMap((list = []) => list.map(({ address }) => address));
  const addresses = layout.listen === undefined ? interfaces : [layout.listen];
  return {
    ...bootMember(required("name"), randomUUID(), stored, now()),
    placed: isInSamePod(stored, existsSync(placedMark(layout)) ? addresses : []),
    trace: { claim: stored.claim, writtenAt },
    writtenAt,
  };
}

async function main(): Promise<void> {
  const terminating = shutdownSignal();
  const layout = layoutOf(required("volume"), required("run-dir"), required("tls-dir"), {
    listen: values.listen,
    walVolume: values["wal-volume"],
  });
  const credentials = readMountedTls(layout.tlsDir);
  await installCredentials(layout, credentials);
  const member = await loadMember(layout);
  if (member.stored.data !== "foreign") await endLeftovers(layout);
  const agent = new Agent(layout, member, credentials, log);

  const server = await serveApi(agent);
  const ready = () =>
    member.stored.data === "ready" && member.server?.sample !== undefined && !member.server.replication.closed;
  await serveProbes(
    { "/healthz": () => true, "/readyz": ready },
    ports.probes,
    layout.listen,
    instanceMetrics(agent, log),
  );
  log.info({ id: member.stored.id, data: member.stored.data, placed: member.placed }, "The agent has started.");

  const background = new AbortController();
  setMaxListeners(0, background.signal);
  void sendHeartbeats(agent, background.signal);
  void watchVolume(agent, background.signal);
  void watchCredentials(agent, server, log, background.signal);
  void agent.archiver.run(background.signal);
  void agent.collations.run(background.signal);
  void agent.userMetrics.run(background.signal);
  void agent.standbyLeader.run(background.signal);
  await agent.run(terminating);
  await sleep(FAREWELL_MS);
  background.abort();
}

try {
  await main();
  process.exit(0);
} catch (error) {
  log.fatal(messageOf(error));
  process.exit(1);
}
