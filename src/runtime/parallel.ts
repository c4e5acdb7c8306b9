/** Gives the items, in order, to whichever worker is free. After a failure it starts no more, and waits for the rest. */
export async function shareOut<Worker, Item>(
  workers: Worker[],
  items: Item[],
  work: (worker: Worker, item: Item) => Promise<unknown>,
): Promise<void> {
  const waiting = items.toReversed();
  await all(
    workers.map(async (worker) => {
      try {
        for (let item = waiting.pop(); item !== undefined; item = waiting.pop()) await work(worker, item);
      } finally {
        waiting.length = 0;
      }
    }),
  );
}

/** Like Promise.all, but nothing is still running when it rejects. */
export async function all<T>(promises: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(promises);
  return Promise.all(promises);
}

export const inBatches = <Item>(items: Item[], size: number): Item[][] =>
  Array.from({ length: Math.ceil(items.length / size) }, (_, index) => items.slice(index * size, (index + 1) * size));
