import fc from "fast-check";
import { expect, test } from "vitest";
import { cutsSender, givesUp } from "../../src/agent/rules/clean-stop.ts";

const switchover = { own: "a", successor: "b" };
const stages = fc.record({
  state: fc.constantFrom("in production", "recovering", "checkpointing", "shut down"),
  forMs: fc.nat(100_000),
});
const stops = fc.record({
  own: fc.constant("a"),
  successor: fc.constantFrom("a", "b", undefined),
  afterMs: fc.integer({ min: 1000, max: 600_000 }),
});

test("the successor's sender is never cut, and the last checkpoint never disturbed", () => {
  fc.assert(
    fc.property(stops, stages, (stop, stage) => {
      expect(cutsSender({ ...stop, successor: "b" }, stage, "b")).toBe(false);
      const checkpointing = { ...stage, state: "checkpointing" };
      expect([cutsSender(stop, checkpointing, undefined), givesUp(stop, checkpointing)]).toEqual([false, false]);
    }),
    { seed: 1 },
  );
});

test("every other sender is cut before the clean stop is given up", () => {
  fc.assert(
    fc.property(stops, stages, fc.constantFrom("c", undefined), (stop, stage, member) => {
      fc.pre(givesUp(stop, stage));
      expect(cutsSender(stop, { ...stage, forMs: stage.forMs / 2 }, member)).toBe(true);
    }),
    { seed: 1 },
  );
});

test("a session that does not end is waited for longer where giving up costs crash recovery, or nodes are slow", () => {
  const stage = { state: "in production", forMs: 2000 };
  const stops = [switchover, { own: "a", successor: "a" }, { own: "a" }, { ...switchover, afterMs: 30_000 }];
  expect(stops.map((stop) => givesUp(stop, stage))).toEqual([true, false, false, false]);
});
