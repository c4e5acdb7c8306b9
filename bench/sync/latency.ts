// From just before a commit is sent to the moment that its owner's live client has it.
import { now, sleep } from "../../src/runtime/wait.ts";
import { waitFor } from "../../test/harness/wait.ts";
import { median, rounded, type Figure } from "../figure.ts";
import { startSync } from "./setup.ts";
import { shapeReader } from "./shape-reader.ts";

const ROWS_EACH = 10;
const SECONDS = 30;
const WRITERS = 8;

async function* measure(clients: number, rates: number[], rounds: number, hasTargets: boolean): AsyncGenerator<Figure> {
  const setup = await startSync(clients, ROWS_EACH, { connections: 100_000 });
  const readers = [];
  const sentAt = new Map<string, number>();
  const failures: unknown[] = [];
  let delays: number[] = [];
  try {
    for (let user = 0; user < clients; user++) {
      const reader = await shapeReader(setup.gateway, `user${user}`);
      readers.push(reader);
      let { place } = await reader.read({ offset: "-1" }, true);
      const follow = async () => {
        for (;;) {
          const page = await reader.read(place, true);
          ({ place } = page);
          for (const title of page.titles) delays.push(now() - (sentAt.get(title) ?? NaN));
        }
      };
      follow().catch((error: unknown) => failures.push(error));
    }

    const writers = await Promise.all(Array.from({ length: WRITERS }, () => setup.server.connect("postgres")));
    /** Gives the delays' median and 99th percentile. */
    async function writeAt(rate: number) {
      delays = [];
      const total = rate * SECONDS;
      const began = now();
      let sent = 0;
      await Promise.all(
        writers.map(async (writer) => {
          for (let n = sent++; n < total; n = sent++) {
            // A writer that is late is charged for it, so a stall cannot hide its own victims.
            const due = began + (1000 * n) / rate;
            if (due > now()) await sleep(due - now());
            const title = `${rate}/${n}`;
            sentAt.set(title, Math.min(due, now()));
            const values = [title, Math.floor(Math.random() * clients * ROWS_EACH)];
            await writer.query({
              name: "change",
              text: "update tasks set title = $1, changed = now() where id = $2",
              values,
            });
          }
        }),
      );
      await waitFor("every commit to arrive", () => failures.length > 0 || delays.length === total, { intervalMs: 50 });
      if (failures.length > 0) throw failures[0];
      delays.sort((a, b) => a - b);
      const percentile = (share: number) => rounded(delays[Math.ceil(share * total) - 1] ?? NaN, 1);
      return { middle: percentile(0.5), tail: percentile(0.99) };
    }

    for (const rate of rates) {
      const results = [];
      for (let round = 0; round < rounds; round++) results.push(await writeAt(rate));
      const tails = results.map(({ tail }) => tail);
      const name = `sync.latency.${clients}-clients.${rate}-per-s`;
      yield { name: `${name}.median`, value: median(results.map(({ middle }) => middle)), unit: "ms" };
      yield { name: `${name}.p99`, value: median(tails), unit: "ms", target: hasTargets ? 100 : undefined };
      yield { name: `${name}.worst-p99`, value: Math.max(...tails), unit: "ms" };
    }
    await Promise.all(writers.map((writer) => writer.end()));
    yield {
      name: `sync.memory.${clients}-clients`,
      value: setup.peakMebibytes(),
      unit: "MiB",
      target: hasTargets ? 300 : undefined,
    };
  } finally {
    for (const reader of readers) reader.close();
    await setup.stop();
  }
}

export async function* latency(rounds: number): AsyncGenerator<Figure> {
  yield* measure(2000, [100, 500], rounds, true);
  // As near to ten times as the usual limit of 20,000 open files allows.
  yield* measure(19_000, [100], rounds, false);
}
