// A PostgresSync on loopback: one Postgres and one gateway, which is also the consumer.
import type { Figure } from "./figure.ts";
import { intake } from "./sync/intake.ts";
import { latency } from "./sync/latency.ts";
import { pulls } from "./sync/pulls.ts";

const parts = { latency, intake, pulls };

export const SYNC_PARTS = Object.keys(parts);

export async function* sync(rounds: number, part?: string): AsyncGenerator<Figure> {
  for (const [name, measure] of Object.entries(parts)) if ((part ?? name) === name) yield* measure(rounds);
}
