import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { WorkQueue } from "../../src/kube/work-queue.ts";

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

function queueOf(work, workers = 4) {
  const passes = [];
  const record = (key) => (passes.push(`${key}@${Math.round(performance.now())}`), work(key));
  return { passes, queue: new WorkQueue({ workers, work: record, onError: () => undefined }) };
}
const taking = (ms) => () => new Promise((resolve) => setTimeout(resolve, ms));

test("works on a key one pass at a time, and once more for all that was added meanwhile", async () => {
  const { queue, passes } = queueOf(taking(100));
  for (const key of ["a", "a", "a", "b"]) queue.add(key);
  await vi.advanceTimersByTimeAsync(1000);
  expect(passes).toEqual(["a@0", "b@0", "a@100"]);
});

test("runs no more passes at once than it has workers", async () => {
  const { queue, passes } = queueOf(taking(100), 2);
  for (const key of "abc") queue.add(key);
  await vi.advanceTimersByTimeAsync(1000);
  expect(passes).toEqual(["a@0", "b@0", "c@100"]);
});

test("backs off while a key fails, and starts afresh after a success", async () => {
  const outcomes = [false, false, false, true, false, true];
  const { queue, passes } = queueOf(async () => (outcomes.shift() ? undefined : Promise.reject(new Error("no"))));
  queue.add("a");
  await vi.advanceTimersByTimeAsync(2000);
  queue.add("a");
  await vi.advanceTimersByTimeAsync(2000);
  expect(passes).toEqual(["a@0", "a@200", "a@600", "a@1400", "a@2000", "a@2200"]);
});

test("keeps the earliest of several delays, and starts nothing once closed", async () => {
  const { queue, passes } = queueOf(async () => 500);
  for (const ms of [300, 100, 200]) queue.add("a", ms);
  await vi.advanceTimersByTimeAsync(700);
  await queue.close();
  await vi.advanceTimersByTimeAsync(5000);
  expect(passes).toEqual(["a@100", "a@600"]);
});
