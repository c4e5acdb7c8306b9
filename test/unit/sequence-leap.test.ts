import fc from "fast-check";
import { expect, test } from "vitest";
import { furthestPlausible, valueAfterLeap } from "../../src/group/model/sequence-leap.ts";

const uses = fc
  .record({
    sign: fc.constantFrom(1n, -1n),
    step: fc.bigInt(1n, 100n),
    limit: fc.constantFrom(32_767n, 2n ** 31n - 1n, 2n ** 63n - 1n),
    value: fc.bigInt(0n, 30_000n),
    ahead: fc.bigInt(0n, 2000n),
    inserted: fc.bigInt(0n, 10n ** 7n),
    isUnreadable: fc.boolean(),
    isUntraced: fc.boolean(),
  })
  .map(({ sign, step, limit, value, ahead, ...rest }) => ({
    ...rest,
    increment: sign * step,
    limit: sign * limit,
    value: sign * value,
    furthest: sign * (value + ahead),
  }));

test("a sequence ends past its columns, in step with its increment, and with most of its values left", () => {
  fc.assert(
    fc.property(uses, (use) => {
      const { value, increment, limit, furthest } = use;
      const after = valueAfterLeap(use);
      const distance = (from, to) => (increment > 0n ? to - from : from - to);
      expect(distance(furthest, after)).toBeGreaterThanOrEqual(0n);
      expect((after - value) % increment).toBe(0n);
      expect(distance(after, limit) * 10n).toBeGreaterThanOrEqual((distance(furthest, limit) - 100n) * 9n);
    }),
    { seed: 1, numRuns: 2000 },
  );
});

test("the leap is small where the values can be read back, and large where they cannot", () => {
  const use = {
    value: 100n,
    increment: 1n,
    limit: 2n ** 31n - 1n,
    inserted: 0n,
    isUnreadable: false,
    isUntraced: false,
  };
  expect(valueAfterLeap({ ...use, furthest: 150n })).toBe(1200n);
  expect(valueAfterLeap({ ...use, inserted: 150n, isUnreadable: true })).toBe(11_250n);
  expect(valueAfterLeap({ ...use, isUntraced: true })).toBe(1_001_100n);
  expect(furthestPlausible(use)).toBeLessThan(use.limit);
});
