// The outages of a client of the pooler, while pgbench works on 450 MB through the same pooler.
import { resumeConsumer, stallConsumer, startConsumer, withSlot } from "../test/harness/cluster/consumer.ts";
import { nodeLoss, postgresCrash, switchover, type Fault } from "../test/harness/cluster/faults.ts";
import { kubectl } from "../test/harness/cluster/kubectl.ts";
import { pgbench } from "../test/harness/cluster/pgbench.ts";
import { withPooler } from "../test/harness/cluster/pooler.ts";
import { createShop, deleteNamespace, waitForHealthy } from "../test/harness/cluster/shop.ts";
import { sleep } from "../src/runtime/wait.ts";
import { medianAndWorst, type Figure } from "./figure.ts";
import { abortedClients, startLoad } from "./load.ts";
import { measureOutages, pgbatonIn } from "./outage.ts";

const namespace = "bench-failover-load";
const AFTER_SECONDS = 3;
/** Before each fault, so that the primary has pages to write. */
const WARM_MS = 10_000;

const stalledSwitchover: Fault = {
  async inject(primary) {
    await stallConsumer(namespace);
    await sleep(2000);
    await switchover.inject(primary);
  },
  repair: () => resumeConsumer(namespace),
};

export async function* failoverUnderLoad(rounds: number): AsyncGenerator<Figure> {
  await createShop(namespace, withPooler);
  await waitForHealthy(namespace);
  const filled = await pgbench(namespace, "fill", "host", ["--initialize", "--scale=30"], 600);
  if (!filled.succeeded) throw new Error(`pgbench could not fill its tables:\n${filled.output}`);
  await startLoad(namespace);
  const arrange = () => sleep(WARM_MS).then(() => waitForHealthy(namespace));
  const trial = { label: "pgbaton under load", system: pgbatonIn(namespace), rounds, arrange };

  async function* planned(name: string, fault: Fault): AsyncGenerator<Figure, number> {
    const before = await abortedClients(namespace);
    const outages = await measureOutages({
      ...trial,
      faults: () => ({ [name]: fault }),
      client: { pooler: true, patienceMs: 30_000 },
    });
    yield* medianAndWorst(`failover.loaded.${name}`, outages.seconds(name), 0.5);
    const failed = outages.report.failed + (await abortedClients(namespace)) - before;
    yield { name: `failover.loaded.${name}.failed`, value: failed, unit: "transactions", target: 0 };
    return outages.report.lost;
  }

  let lost = yield* planned("switchover", switchover);
  const faults = () => ({ "postgres-crash": postgresCrash, "node-loss": nodeLoss });
  const unplanned = await measureOutages({ ...trial, faults, client: { pooler: true } });
  yield* medianAndWorst("failover.loaded.postgres-crash", unplanned.seconds("postgres-crash"), 0.7);
  yield* medianAndWorst("failover.loaded.node-loss", unplanned.seconds("node-loss"), AFTER_SECONDS + 0.5);

  await kubectl(["patch", "-n", namespace, "pgr/shop", "--type=merge", "-p", JSON.stringify({ spec: withSlot })]);
  await startConsumer(namespace);
  lost += yield* planned("switchover-stalled-consumer", stalledSwitchover);
  yield { name: "failover.loaded.commits-lost", value: lost + unplanned.report.lost, unit: "commits", target: 0 };
  await deleteNamespace(namespace);
}
