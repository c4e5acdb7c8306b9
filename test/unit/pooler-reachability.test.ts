import fc from "fast-check";
import { expect, test } from "vitest";
import { poolersToRelabel, silentMembers } from "../../src/cluster/pooler/reachability.ts";
import { id, observe } from "./observations.ts";

const silentIn = (reports, policy) => silentMembers(observe({ reports, policy }));
const seeing = (view) => ({
  serving: {
    standbys: [
      { id: id(1), streaming: true, silentMs: 0, ...view },
      { id: id(2), streaming: true, silentMs: 0 },
    ],
  },
});

test("the primary counts as silent a second before a failover, if no standby hears it", () => {
  const quiet = (silentMs) => ({ silentMs });
  expect(silentIn([{}, quiet(2000), quiet(2100)])).toEqual(["shop-0"]);
  expect(silentIn([{}, quiet(1900), quiet(2100)])).toEqual([]);
  expect(silentIn([{}, quiet(8000), quiet(8000)], { afterMs: 10_000 })).toEqual([]);
  expect(silentIn([{}, quiet(9000), quiet(9000)], { afterMs: 10_000 })).toEqual(["shop-0"]);
});

test("a standby counts as silent by the primary's word, and never by the operator's alone", () => {
  expect(silentIn([seeing({ silentMs: 2000 }), {}, {}])).toEqual(["shop-1"]);
  expect(silentIn([seeing({ streaming: false }), null, {}])).toEqual(["shop-1"]);
  expect(silentIn([seeing({ streaming: false, silentMs: 60_000 }), { activity: "Cloning" }, {}])).toEqual([]);
  expect(silentIn([{}, null, null])).toEqual([]);
  expect(silentIn([null, null, null])).toEqual([]);
});

test("only a silent pooler on a silent node is withdrawn, and one that answers is always left", () => {
  const nodes = ["a", "b", "c"];
  const pooler = fc.record({
    node: fc.constantFrom(...nodes, undefined),
    ready: fc.boolean(),
    withdrawn: fc.boolean(),
    contact: fc.constantFrom("answers", "silent", "unknown"),
  });
  let withdrawals = 0;
  fc.assert(
    fc.property(fc.array(pooler, { maxLength: 4 }), fc.subarray(nodes), (unnamed, silentNodes) => {
      const pods = unnamed.map((pod, n) => ({ ...pod, name: `pooler-${n}` }));
      const relabelled = poolersToRelabel(pods, silentNodes);
      const changed = pods.filter(({ name }) => relabelled.includes(name));
      const kept = pods.filter((pod) => !pod.withdrawn && !changed.includes(pod));
      for (const pod of changed.filter(({ withdrawn }) => !withdrawn)) {
        withdrawals += 1;
        expect([pod.contact, silentNodes.includes(pod.node)]).toEqual(["silent", true]);
        expect(kept.map(({ contact }) => contact)).toContain("answers");
      }
      for (const pod of pods.filter(({ withdrawn }) => withdrawn))
        expect(changed.includes(pod)).toBe(pod.contact === "answers");
    }),
    { seed: 1, numRuns: 2000 },
  );
  expect(withdrawals).toBeGreaterThan(0);
});
