// How many changes a second the changelog takes in, and how long a comparison takes.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { now } from "../../src/runtime/wait.ts";
import { pgBin } from "../../test/harness/local/servers/postgres.ts";
import { run } from "../../test/harness/run.ts";
import { median, rounded, type Figure } from "../figure.ts";
import { startSync, type Setup } from "./setup.ts";

const USERS = 2000;
const TARGET = 5000;
const CHANGES = 100_000;
const CLIENTS = 8;

/** The consumer runs beside the writers, and the time ends when it has the last change. */
async function perSecond(setup: Setup, changes: number, write: () => Promise<unknown>): Promise<number> {
  const head = await setup.head();
  const began = now();
  await write();
  await setup.reaches(head + changes);
  return Math.round((1000 * changes) / (now() - began));
}

async function* measure(rowsEach: number, rounds: number): AsyncGenerator<Figure> {
  const rows = USERS * rowsEach;
  const setup = await startSync(USERS, rowsEach);
  const name = `sync.intake.${rows}-rows`;
  try {
    const script = join(setup.server.dir, "update.sql");
    writeFileSync(
      script,
      `\\set id random(0, ${rows - 1})\nupdate tasks set title = md5(random()::text), changed = now() where id = :id;\n`,
    );
    // Its own commits do not wait for the disk, or the disk would set the pace. The consumer's do.
    const env = { PGOPTIONS: "-c synchronous_commit=off" };
    const flags = [
      "-n",
      "-M",
      "prepared",
      "-c",
      String(CLIENTS),
      "-t",
      String(CHANGES / CLIENTS),
      "-f",
      script,
      setup.server.uri("postgres"),
    ];
    const loads = {
      "one-row-transactions": () => run(join(pgBin, "pgbench"), flags, { env, timeoutMs: 600_000 }),
      "one-transaction": () => setup.client.query(`update tasks set title = md5(random()::text) where id < ${CHANGES}`),
    };
    for (const [load, write] of Object.entries(loads)) {
      const rates = [];
      for (let round = 0; round < rounds; round++) rates.push(await perSecond(setup, CHANGES, write));
      yield { name: `${name}.${load}`, value: median(rates), unit: "changes/s", target: TARGET, atLeast: true };
    }
    yield { name: `${name}.memory`, value: setup.peakMebibytes(), unit: "MiB" };

    await setup.kill();
    await setup.client.query("update pgbaton_sync.progress set stamp = null");
    const began = now();
    setup.start();
    await setup.caughtUp();
    yield { name: `sync.comparison.${rows}-rows`, value: rounded((now() - began) / 1000, 1), unit: "s" };
  } finally {
    await setup.stop();
  }
}

export async function* intake(rounds: number): AsyncGenerator<Figure> {
  yield* measure(50, rounds);
  yield* measure(500, rounds);
}
