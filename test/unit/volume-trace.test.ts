import { expect, test } from "vitest";
import { hasGoneBack } from "../../src/api/volume-trace.ts";
import { VolumeWitness } from "../../src/cluster/failover/volume-witness.ts";

const claim = { uid: "a", createdAt: 1000 };

test.each([
  ["the claim that it names", { claim: "a", writtenAt: 500 }, { claim }, false],
  ["another claim", { claim: "b", writtenAt: 2000 }, { claim }, true],
  ["a claim that is older than its last write, if it names none", { writtenAt: 2000 }, { claim }, false],
  ["a claim that is younger than its last write, if it names none", { writtenAt: 500 }, { claim }, true],
  ["a claim that the operator cannot see, if it names none", { writtenAt: 500 }, {}, false],
])("whether a volume was restored, in %s", (_, trace, known, restored) => {
  expect(hasGoneBack(trace, known)).toBe(restored);
});

test("a volume has gone back if an earlier run of its agent had written later", () => {
  const witness = new VolumeWitness();
  const see = (id, boot, writtenAt) => witness.factsOf("shop-0", undefined, { id, stamp: { boot }, writtenAt });
  see("one", "first", 100);
  expect(hasGoneBack({ writtenAt: 100 }, see("one", "first", 200))).toBe(false);
  expect(hasGoneBack({ writtenAt: 200 }, see("one", "second", 300))).toBe(false);
  expect(hasGoneBack({ writtenAt: 250 }, see("one", "third", 400))).toBe(true);
  // A member with a new volume is another member.
  expect(hasGoneBack({ writtenAt: 50 }, see("two", "fourth", 500))).toBe(false);
});
