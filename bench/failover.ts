// The write outage that a client of the Service sees, with every setting at its default.
import { execFileSync } from "node:child_process";
import { drill } from "../scripts/cluster/drill.ts";
import { nodeLoss, postgresCrash, switchover } from "../scripts/cluster/faults.ts";
import { root } from "../scripts/cluster/run.ts";
import { createShop, deleteNamespace } from "../scripts/cluster/shop.ts";
import { median, type Figure } from "./figure.ts";

const namespace = "bench-failover";
const cases = [
  { name: "switchover", fault: switchover, target: 1.5 },
  { name: "postgres-crash", fault: postgresCrash, target: 2 },
  { name: "node-loss", fault: nodeLoss, target: 5 },
];

export async function* failover(rounds: number): AsyncGenerator<Figure> {
  // Progress goes to stderr, so that stdout holds only the figures.
  execFileSync("scripts/cluster-up.sh", { cwd: root, stdio: ["ignore", process.stderr, process.stderr] });
  await createShop(namespace);
  let lost = 0;
  for (const { name, fault, target } of cases) {
    const outages = [];
    for (let round = 1; round <= rounds; round++) {
      const { report } = await drill(namespace, fault);
      console.error(`${name} ${round}/${rounds}: ${report.outageSeconds} s, ${report.lost} of ${report.acked} lost`);
      outages.push(report.outageSeconds);
      lost += report.lost;
    }
    yield { name: `failover.${name}.median`, value: Number(median(outages).toFixed(2)), unit: "s", target };
    yield { name: `failover.${name}.worst`, value: Math.max(...outages), unit: "s", target };
  }
  yield { name: "failover.commits-lost", value: lost, unit: "commits", target: 0 };
  // Not reached after a failure, which leaves the cluster to be looked at.
  await deleteNamespace(namespace);
}
