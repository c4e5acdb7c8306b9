import { Argument, InvalidArgumentError, program } from "commander";
import { failover } from "./failover.ts";
import { formatFigure } from "./figure.ts";
import { join } from "./join.ts";
import { promotion } from "./promotion.ts";
import { reconcile } from "./reconcile.ts";

const benchmarks = { failover, reconcile, promotion, join };

function parseRounds(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError("It must be a whole number above 0.");
  return Number(text);
}

await program
  .name("npm run bench --")
  .description("Measures this checkout. `failover` and `promotion` bring the local cluster up if need be.")
  .addArgument(new Argument("<name>", "the benchmark").choices(Object.keys(benchmarks)))
  .option("--json", "print each figure as a line of JSON", false)
  .option("--rounds <count>", "how often to repeat each case", parseRounds, 5)
  .action(async (name: keyof typeof benchmarks, { json, rounds }: { json: boolean; rounds: number }) => {
    for await (const figure of benchmarks[name](rounds)) console.log(formatFigure(figure, json));
  })
  .parseAsync();
