import { Argument, Option, program } from "commander";
import { parseMinutes, wholeNumber } from "../test/harness/cluster/flags.ts";
import { archive } from "./archive.ts";
import { copy } from "./copy.ts";
import { failover, type FailoverPart } from "./failover.ts";
import { formatFigure } from "./figure.ts";
import { join } from "./join.ts";
import { MULTI_WRITER_PARTS, multiWriter } from "./multi-writer.ts";
import { promotion } from "./promotion.ts";
import { reconcile } from "./reconcile.ts";
import { region, REGION_PARTS } from "./region.ts";
import { saturation } from "./saturation.ts";
import { scale } from "./scale.ts";
import { sync, SYNC_PARTS } from "./sync.ts";
import { upgrade } from "./upgrade.ts";
import { WRITER_COST_PARTS, writerCost } from "./writer-cost.ts";

interface Flags {
  json: boolean;
  rounds: number;
  minutes: number;
  resources: number;
  only?: FailoverPart;
  part?: string;
  after: string;
  gigabytes: number;
  instances: number;
}

const benchmarks = {
  failover: ({ rounds, only }: Flags) => failover(rounds, only),
  archive: ({ rounds }: Flags) => archive(rounds),
  saturation: ({ minutes, after }: Flags) => saturation(minutes, after),
  scale: ({ rounds, resources }: Flags) => scale(rounds, resources),
  reconcile: ({ rounds }: Flags) => reconcile(rounds),
  promotion: ({ rounds }: Flags) => promotion(rounds),
  "multi-writer": ({ rounds, part }: Flags) => multiWriter(rounds, part),
  region: ({ rounds, part }: Flags) => region(rounds, part),
  sync: ({ rounds, part }: Flags) => sync(rounds, part),
  copy: ({ rounds }: Flags) => copy(rounds),
  upgrade: (flags: Flags) => upgrade(flags.rounds, flags),
  join: ({ rounds }: Flags) => join(rounds),
  "writer-cost": ({ rounds, part }: Flags) => writerCost(rounds, part),
};

const PARTS: Record<string, string[]> = {
  "writer-cost": WRITER_COST_PARTS,
  "multi-writer": MULTI_WRITER_PARTS,
  region: REGION_PARTS,
  sync: SYNC_PARTS,
};

await program
  .name("npm run bench --")
  .description(
    "Measures this checkout. All but `reconcile`, `join`, `writer-cost`, `copy`, `region`, `sync` and `multi-writer` bring the local cluster up if need be.",
  )
  .addArgument(new Argument("<name>", "the benchmark").choices(Object.keys(benchmarks)))
  .option("--json", "print each figure as a line of JSON", false)
  .option("--rounds <count>", "how often to repeat each case", wholeNumber(1, 1000), 5)
  .addOption(new Option("--only <part>", "failover: leave out the other part").choices(["idle", "loaded"]))
  .addOption(
    new Option("--part <part>", "writer-cost, multi-writer, region, sync: run only this part").choices(
      Object.values(PARTS).flat(),
    ),
  )
  .option("--after <duration>", "saturation: the cluster's spec.failover.after", "3s")
  .option("--gigabytes <count>", "upgrade: the size of the database", wholeNumber(1, 100), 1)
  .option("--instances <count>", "upgrade: the cluster's spec.instances", wholeNumber(2, 9), 3)
  .option("--minutes <number>", "saturation: how long the load lasts", parseMinutes, 10)
  .option(
    "--resources <count>",
    "scale: how many to add; above 200, it removes the cluster",
    wholeNumber(1, 5000),
    1000,
  )
  .action(async (name: keyof typeof benchmarks, flags: Flags) => {
    if (flags.part && !PARTS[name]?.includes(flags.part)) program.error(`${name} has no part ${flags.part}.`);
    for await (const figure of benchmarks[name](flags)) console.log(formatFigure(figure, flags.json));
  })
  .parseAsync();
