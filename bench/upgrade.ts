// How long a client of the pooler waits in a major upgrade by each method, while pgbench works through the same pooler.
import { ClusterStatus } from "../src/api/cluster-status.ts";
import type { UpgradeStatus } from "../src/api/upgrade-status.ts";
import { get, kubectl } from "../test/harness/cluster/kubectl.ts";
import { pgbench } from "../test/harness/cluster/pgbench.ts";
import { withPooler } from "../test/harness/cluster/pooler.ts";
import { createShop, deleteNamespace, waitForHealthy } from "../test/harness/cluster/shop.ts";
import { clusterUp } from "../test/harness/cluster/up.ts";
import { startCommitChecker, type CommitChecker } from "../test/harness/commit-checker/pod.ts";
import { run } from "../test/harness/run.ts";
import { waitFor } from "../test/harness/wait.ts";
import { medianAndWorst, rounded, type Figure } from "./figure.ts";
import { abortedClients, startLoad } from "./load.ts";

const namespace = "bench-upgrade";
const FROM = 16;
const TO = 18;
/** pgbench's scale for 1 GB. */
const SCALE = 67;
const LOAD_RATE = 100;
const PAUSE_TARGET_SECONDS = 0.5;

interface Size {
  gigabytes: number;
  instances: number;
}

const edit = (spec: object) =>
  kubectl(["patch", "-n", namespace, "pgr/shop", "--type=merge", "-p", JSON.stringify({ spec })]);

/** It blocks in the API server, since polling would slow what is being timed. */
async function reach(field: keyof UpgradeStatus, value: string): Promise<void> {
  const awaited = ["wait", "-n", namespace, "pgr/shop", `--for=jsonpath={.status.upgrade.${field}}=${value}`];
  await waitFor(`${field} to be ${value}`, () => kubectl([...awaited, "--timeout=100s"]), { timeoutMs: 3_600_000 });
}

async function lastHold(): Promise<number> {
  const read = async () => {
    const { status } = (await get(["pgr/shop", "-n", namespace])) as { status: unknown };
    return ClusterStatus.parse(status).upgrade?.pauses?.at(-1)?.ms;
  };
  return (await waitFor("the pause to be recorded", read)) / 1000;
}

async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

/** The longest wait for a commit, from before `work` until commits flow after it. */
async function longestWait(checker: CommitChecker, work: () => Promise<unknown>): Promise<number> {
  await checker.waitForCommits();
  const lap = checker.startLap();
  await work();
  await checker.waitForCommits();
  return lap().outageSeconds;
}

async function* onLoadedCluster(
  name: string,
  { gigabytes, instances }: Size,
  measure: (checker: CommitChecker) => Promise<Figure[]>,
): AsyncGenerator<Figure> {
  await createShop(namespace, { ...withPooler, instances, version: FROM, storage: { size: `${10 * gigabytes}Gi` } });
  await waitForHealthy(namespace);
  const filling = ["--initialize", "--init-steps=dtGvp", `--scale=${SCALE * gigabytes}`];
  const filled = await pgbench(namespace, "fill", "host", filling, 600 * gigabytes);
  if (!filled.succeeded) throw new Error(`pgbench could not fill its tables:\n${filled.output}`);
  await waitForHealthy(namespace);
  await startLoad(namespace, `-R ${LOAD_RATE}`);
  const checker = await startCommitChecker(namespace, { pooler: true, patienceMs: 600_000, minutes: 120 });
  try {
    yield* await measure(checker);
    const { failed, lost } = await checker.finish();
    yield {
      name: `${name}.failed`,
      value: failed + (await abortedClients(namespace)),
      unit: "transactions",
      target: 0,
    };
    yield { name: `${name}.commits-lost`, value: lost, unit: "commits", target: 0 };
  } finally {
    await checker.remove();
  }
  await deleteNamespace(namespace);
}

/** Each round goes to the new version and back, but the last, which stays there. */
async function online(checker: CommitChecker, rounds: number): Promise<Figure[]> {
  const seconds = { copy: [] as number[], cutover: [] as number[], back: [] as number[], held: [] as number[] };
  async function move(version: number): Promise<number> {
    const waited = await longestWait(checker, async () => {
      await edit({ version, upgrade: { cutover: "Automatic" } });
      await kubectl([
        "wait",
        "-n",
        namespace,
        "pgr/shop",
        `--for=jsonpath={.status.version}=${version}`,
        "--timeout=100s",
      ]);
    });
    seconds.held.push(await lastHold());
    console.error(`to ${version}: the client waited ${waited} s, and the poolers held for ${seconds.held.at(-1)} s`);
    return waited;
  }
  for (let round = 1; round <= rounds; round++) {
    await edit({ version: TO, upgrade: { cutover: "Manual" } });
    seconds.copy.push(rounded(await timed(() => reach("awaitsCutover", "true"))));
    seconds.cutover.push(await move(TO));
    if (round === rounds) break;
    seconds.back.push(await move(FROM));
    await reach("phase", "Cancelled");
  }
  const home = await longestWait(checker, async () => {
    await edit({ upgrade: { keepOldFor: "0s" } });
    await reach("phase", "Succeeded");
  });
  return [
    ...medianAndWorst("upgrade.online.until-ready", seconds.copy),
    ...medianAndWorst("upgrade.online.cutover", seconds.cutover, PAUSE_TARGET_SECONDS),
    ...(rounds > 1 ? medianAndWorst("upgrade.online.going-back", seconds.back, PAUSE_TARGET_SECONDS) : []),
    ...medianAndWorst("upgrade.online.poolers-held", seconds.held),
    { name: "upgrade.online.rebuild-and-switchover", value: home, unit: "s", target: PAUSE_TARGET_SECONDS },
  ];
}

async function inPlace(checker: CommitChecker): Promise<Figure[]> {
  const value = await longestWait(checker, async () => {
    await edit({ version: TO, upgrade: { method: "InPlace" } });
    await reach("phase", "Succeeded");
  });
  return [{ name: "upgrade.in-place.outage", value, unit: "s" }];
}

export async function* upgrade(rounds: number, size: Size): AsyncGenerator<Figure> {
  clusterUp();
  for (const version of [FROM, TO])
    await run("test/harness/cluster/load-image.sh", [`postgres:${version}`], { timeoutMs: 600_000 });
  yield* onLoadedCluster("upgrade.online", size, (checker) => online(checker, rounds));
  yield* onLoadedCluster("upgrade.in-place", size, inPlace);
}
