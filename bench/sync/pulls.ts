// The same pulls, from a changelog and from one of ten times the size. The other users' changes lie between the reader's.
import { now } from "../../src/runtime/wait.ts";
import { median, rounded, type Figure } from "../figure.ts";
import { startSync, type Setup } from "./setup.ts";
import { shapeReader, type Place } from "./shape-reader.ts";

const ROWS_EACH = 100;
const READERS = 200;
/** What counts as not slower, given the noise of such short times. */
const MOST_RATIO = 1.2;

/** A live pull is the read alone. Any other first waits for the consumer, which would hide a slower read. */
const KINDS = {
  snapshot: { isSnapshot: true, isLive: true },
  changes: { isSnapshot: false, isLive: true },
  "fresh-snapshot": { isSnapshot: true, isLive: false },
};

/** Updates every row once. Gives readers, each with its place from before that. */
async function fill(setup: Setup) {
  const readers = [];
  for (let user = 0; user < READERS; user++) {
    const reader = await shapeReader(setup.gateway, `user${user}`);
    readers.push({ ...reader, place: (await reader.read({ offset: "-1" })).place });
  }
  await setup.client.query("update tasks set done = true");
  await setup.caughtUp();
  await setup.client.query("vacuum analyze");
  await setup.client.query("checkpoint");
  return readers;
}

export async function* pulls(rounds: number): AsyncGenerator<Figure> {
  const setups: Setup[] = [];
  const sides: Awaited<ReturnType<typeof fill>>[] = [];
  try {
    for (const users of [1000, 10_000]) setups.push(await startSync(users, ROWS_EACH));
    for (const setup of setups) sides.push(await fill(setup));

    for (const [kind, { isSnapshot, isLive }] of Object.entries(KINDS)) {
      const times = sides.map((): number[] => []);
      // The two take turns, so that a slow spell of the machine hits both.
      for (let round = 0; round <= rounds; round++)
        for (const [side, readers] of sides.entries())
          for (const reader of readers) {
            const from: Place = isSnapshot ? { offset: "-1" } : reader.place;
            const began = now();
            const { titles } = await reader.read(from, isLive);
            if (titles.length !== ROWS_EACH) throw new Error(`a pull gave ${titles.length} rows`);
            // The first round warms the caches.
            if (round > 0) times[side]?.push(now() - began);
          }
      const [small = NaN, large = NaN] = times.map(median);
      yield { name: `sync.pull.${kind}.100000-entries`, value: rounded(small), unit: "ms" };
      yield { name: `sync.pull.${kind}.1000000-entries`, value: rounded(large), unit: "ms" };
      yield { name: `sync.pull.${kind}.ratio`, value: rounded(large / small), unit: "times", target: MOST_RATIO };
    }
  } finally {
    for (const reader of sides.flat()) reader.close();
    for (const setup of setups) await setup.stop();
  }
}
