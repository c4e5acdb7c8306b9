// What a commit scope costs, how long a lost region stops writes, and how well lag control holds. All on loopback, with a
// proxy for the way between the regions.
import { execFileSync } from "node:child_process";
import { root } from "../test/harness/run.ts";
import type { Figure } from "./figure.ts";
import { commitCost } from "./region/commit-cost.ts";
import { lagControl } from "./region/lag-control.ts";
import { regionLoss } from "./region/loss.ts";

const PARTS = { loss: regionLoss, commit: commitCost, lag: lagControl };

export const REGION_PARTS = Object.keys(PARTS);

export async function* region(rounds: number, only: string | undefined): AsyncGenerator<Figure> {
  execFileSync("npm", ["run", "--silent", "build"], { cwd: root, stdio: ["ignore", process.stderr, process.stderr] });
  for (const [name, part] of Object.entries(PARTS)) if (name === (only ?? name)) yield* part(rounds);
}
