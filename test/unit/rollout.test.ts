import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { ClusterSpec, durabilityOf } from "../../src/api/cluster-spec.ts";
import { planFailover } from "../../src/cluster/failover/plan/plan.ts";
import { imageOf } from "../../src/cluster/manifests/postgres-pod.ts";
import { statefulSet } from "../../src/cluster/manifests/stateful-set.ts";
import { pauseOf } from "../../src/cluster/pooler/order.ts";
import { factsOf } from "../../src/cluster/rollout/needs.ts";
import { planRollout } from "../../src/cluster/rollout/plan.ts";
import { isOpen } from "../../src/cluster/rollout/window.ts";
import { election, id, observe, quorum, wal } from "./observations.ts";

const calm = { ready: true, hasClaim: true, unseenMs: 0, agent: false, settings: [], floored: [] };

/** `needs` has an entry for each pod. */
function rollout(needs, { seen = {}, ...facts } = {}) {
  const observation = observe({ reports: needs.map(() => ({})), ...seen });
  const pods = needs.map((one, n) => ({ name: `shop-${n}`, ...calm, ...one }));
  return planRollout({ observation, pods, isLoaded: () => true, window: "none", repairAfterMs: 1000, ...facts });
}
const stale = { pod: "a new pod template" };
const silentThird = {
  serving: {
    standbys: [
      { id: id(1), streaming: true, silentMs: 0 },
      { id: id(2), streaming: false, silentMs: 9000 },
    ],
  },
};

test("a fence leaves the default durability as it is, and a delayed member does not count", () => {
  const withThird = (member) => durabilityOf({ members: [{ name: "c", ...member }] }, ["a", "b", "c"]);
  expect([withThird({ fenced: true }), withThird({ applyDelay: "1h" })]).toEqual(["Quorum", "QuorumIfAvailable"]);
});

describe("planned work", () => {
  test("takes the standbys one by one, and then switches over", () => {
    expect(rollout([stale, stale, stale]).operation).toMatchObject({ do: "restart a pod", pod: "shop-2" });
    expect(rollout([stale, stale, { ready: false }]).progress.message).toContain("Waiting for shop-2");
    expect(rollout([stale, {}, {}]).operation).toMatchObject({ do: "switch over", target: id(1) });
    expect(rollout([stale, {}, {}], { seen: { policy: { priorities: { "shop-2": 2 } } } }).operation.target).toBe(
      id(2),
    );
  });

  test("stops at the first member that sorts text by another version, until that is accepted", () => {
    const collation = { changes: ["en_US.utf8 was 2.41, and is 2.36"], indexes: [], indexCount: 0 };
    const reports = [{}, {}, { collation }];
    expect(rollout([stale, stale, {}], { seen: { reports } })).toMatchObject({
      held: expect.stringContaining("shop-2 sorts"),
    });
    expect(rollout([stale, stale, {}], { seen: { reports } }).operation).toBeUndefined();
    expect(rollout([stale, stale, {}], { seen: { reports, policy: { reindex: "yes" } } }).operation.pod).toBe("shop-1");
    // The image has been set back.
    expect(rollout([{}, {}, stale], { seen: { reports } }).operation.pod).toBe("shop-2");
  });

  test("promotes such a member only if no other can lead, and then says so", () => {
    const collation = { changes: ["en_US.utf8 was 2.41, and is 2.36"], indexes: [], indexCount: 0 };
    const elect = (first, second) =>
      planFailover(observe({ reports: [null, first, second], record: { phase: election } }));
    const same = { revoked: wal(10) };
    const other = { revoked: wal(10), collation };
    expect(elect(other, same).record.primary).toBe(id(2));
    expect(elect({ ...other, revoked: wal(11) }, same).reason).toBe("FeedStarted");
    expect(elect(other, other).message).toContain("sorts text by another version");
    const request = { key: "k", target: "shop-2" };
    expect(planFailover(observe({ reports: [{}, {}, { collation }], request })).reason).toBe("SwitchoverRefused");
  });

  test("raises on the standbys before it lowers on the primary", () => {
    const both = { settings: ["max_wal_senders"], floored: ["max_connections"] };
    const lowered = { floored: ["max_connections"] };
    expect(rollout([both, both, lowered]).operation).toMatchObject({ pod: "shop-1" });
    expect(rollout([both, lowered, lowered]).operation).toMatchObject({ do: "switch over", target: id(0) });
    expect(rollout([{}, lowered, lowered]).operation).toBeUndefined();
  });

  test("brings a new agent only in a window, and waits for a window only if there is one", () => {
    const restarted = (needs) =>
      ["none", "shut", "open"].map((window) => rollout([{}, {}, needs], { window }).operation?.pod);
    expect(restarted({ agent: true })).toEqual([undefined, undefined, "shop-2"]);
    expect(restarted(stale)).toEqual(["shop-2", undefined, "shop-2"]);
    expect(restarted({ restartAsked: true })).toEqual(["shop-2", "shop-2", "shop-2"]);
  });

  test("never takes a healthy member away while another is down, nor a claim without a serving primary", () => {
    const flag = fc.boolean();
    const member = fc.record({
      down: flag,
      restartAsked: flag,
      rebuildAsked: flag,
      agent: flag,
      pod: fc.constantFrom(undefined, "a template"),
      settings: fc.subarray(["shared_buffers"]),
      floored: fc.subarray(["max_connections"]),
    });
    const done = new Set();
    const property = fc.property(fc.array(member, { minLength: 3, maxLength: 5 }), (members) => {
      const standbys = members
        .map(({ down }, n) => ({ id: id(n), streaming: !down, silentMs: down ? 9000 : 0 }))
        .slice(1);
      const reports = members.map(({ down }, n) => (down ? null : n === 0 ? { serving: { standbys } } : {}));
      const { operation } = rollout(
        members.map((one) => ({ ...one, ready: !one.down })),
        { seen: { reports }, window: "open" },
      );
      done.add(operation?.do);
      if (operation?.do === "delete a claim") expect([members[0].down, operation.pod]).not.toContain(true);
      if (operation?.pod === undefined || members[Number(operation.pod.at(-1))].down) return;
      expect([operation.pod === "shop-0", members.some(({ down }) => down)]).toEqual([false, false]);
    });
    fc.assert(property, { numRuns: 3000, seed: 1 });
    expect([...done]).toEqual(expect.arrayContaining(["restart a pod", "delete a claim", "switch over"]));
  });

  test("pods of a release that wrote no revision do not restart for the upgrade", () => {
    const cluster = (spec) => ({
      name: "shop",
      owner: {},
      spec: ClusterSpec.parse({ storage: { size: "1Gi" }, ...spec }),
      declared: ClusterSpec.parse({ storage: { size: "1Gi" }, ...spec }),
      object: { metadata: { generation: 1 }, status: { observedGeneration: 1 } },
    });
    const template = {
      metadata: { annotations: {} },
      spec: { containers: [{ name: "postgres", image: "postgres:17" }] },
    };
    const released = { spec: { replicas: 3, volumeClaimTemplates: [], template } };
    const pod = { metadata: { name: "shop-0", annotations: {}, labels: {} }, spec: {}, status: { conditions: [] } };
    function applied(spec, operatorImage, existing) {
      const caches = { statefulSets: { get: () => existing }, pods: { labelled: () => [] } };
      const made = { image: imageOf({ caches }, cluster(spec)), style: { operatorImage, template: {} }, claims: [] };
      return statefulSet(cluster(spec), made, existing);
    }
    const upgraded = applied({}, "pgbaton:2", released);
    const again = applied({}, "pgbaton:3", upgraded);
    const edited = applied({ image: "postgres:17.9" }, "pgbaton:3", again);
    const fresh = applied({}, "pgbaton:3", undefined);
    expect([again, fresh].map(({ spec }) => spec.template.spec.containers[0].image)).toEqual([
      "postgres:17",
      "postgres:17-trixie",
    ]);
    expect([upgraded, again, edited].map((set) => factsOf(pod, { set, claims: [] }).pod)).toEqual([
      undefined,
      undefined,
      stale.pod,
    ]);
  });
});

describe("new volumes", () => {
  const outdated = { volumes: true };

  test("come to the standbys one by one, and to the primary once it has handed over", () => {
    expect(rollout([outdated, outdated, outdated]).operation).toMatchObject({ do: "move a member", pod: "shop-2" });
    const cloning = { reports: [silentThird, {}, { activity: "Cloning" }] };
    expect(rollout([outdated, outdated, { ready: false }], { seen: cloning }).operation).toBeUndefined();
    expect(rollout([outdated, {}, {}]).operation.do).toBe("switch over");
    expect(rollout([outdated, outdated, outdated], { window: "shut" }).operation).toBeUndefined();
  });

  test("do not cost a standby that is away for a moment, while another has no data", () => {
    const seen = { reports: [{ serving: { standbys: [] } }, null, { activity: "Cloning", data: "building" }] };
    const away = { ready: false, volumes: true };
    expect(rollout([outdated, away, { ready: false }], { seen }).operation).toBeUndefined();
    const marked = { ...away, rebuildAsked: true, moving: true };
    expect(rollout([outdated, marked, { ready: false }], { seen }).operation).toBeUndefined();
  });

  test("take the place of a claim that never got one, even with no primary", () => {
    const stuck = rollout([{ ready: false, volumes: true, unbound: true }], { seen: { reports: [null] } });
    expect(stuck.operation).toMatchObject({ do: "replace an unbound claim", pod: "shop-0" });
  });

  test("are not given to a fenced or delayed member, whose data is there to be kept", () => {
    const seen = { policy: { outside: ["shop-2"] } };
    expect(rollout([{}, {}, outdated], { seen }).operation).toBeUndefined();
  });

  test("wait for an extra member where none can be spared, which stays until the others are well", () => {
    const alone = rollout([outdated], { extraMember: {} });
    expect([alone.wantsExtra, alone.operation]).toEqual([true, undefined]);
    const extraMember = { name: "shop-1" };
    expect(rollout([outdated, {}], { extraMember })).toMatchObject({
      wantsExtra: true,
      operation: { do: "switch over" },
    });
    const leading = { extraMember: { name: "shop-0" } };
    expect(rollout([{}, { ready: false }], leading).wantsExtra).toBe(true);
    expect(rollout([{}, {}], leading).wantsExtra).toBe(false);
  });

  test("for WAL are mounted in the order of the pods, as Kubernetes demands", () => {
    const lacking = { mount: true, pod: "its WAL volume" };
    expect(rollout([lacking, lacking, lacking]).operation.do).toBe("switch over");
    expect(rollout([{}, lacking, lacking]).operation).toMatchObject({ do: "restart a pod", pod: "shop-1" });
  });
});

describe("a lost member", () => {
  const seen = { reports: [silentThird, {}, null] };
  const away = (stuck, unseenMs = 1000) => ({ ready: false, stuck, unseenMs });

  test("gives up its pod, then its place in the quorum, and only then its claim", () => {
    expect(rollout([{}, {}, away("NodeLost", 999)], { seen }).operation).toBeUndefined();
    expect(rollout([{}, {}, away("NodeLost")], { seen }).operation.do).toBe("abandon a pod");
    expect(rollout([{}, {}, away("VolumeElsewhere")], { seen }).operation.do).toBe("mark a pod for a rebuild");
    const marked = [{}, {}, { ...away("VolumeElsewhere"), rebuildAsked: true }];
    expect(rollout(marked, { seen }).progress.message).toContain("to leave the quorum");
    const record = { quorum: quorum(1, 1), sync: quorum(1, 1) };
    expect(rollout(marked, { seen: { ...seen, record } }).operation.do).toBe("delete a claim");
  });

  test("waits until the one before it has its new copy", () => {
    const reports = [{ serving: { standbys: [] } }, { activity: "Cloning" }, null];
    const { operation, progress } = rollout([{}, { ready: false }, away("VolumeElsewhere")], { seen: { reports } });
    expect([operation, progress.message]).toEqual([
      undefined,
      "Waiting for shop-1 to be healthy, before shop-2 is rebuilt.",
    ]);
  });

  test("is left alone while the primary hears it, if it is fenced or delayed, or if repair is off", () => {
    const policy = { outside: ["shop-2"] };
    expect(rollout([{}, {}, away("VolumeElsewhere")], { seen: { ...seen, policy } }).operation).toBeUndefined();
    const lost = [{}, {}, away("NodeLost")];
    expect(rollout(lost, { seen: { reports: [{}, {}, null] } }).operation).toBeUndefined();
    expect(rollout(lost, { seen, repairAfterMs: undefined }).operation).toBeUndefined();
  });
});

describe("the poolers", () => {
  const prelude = (stage) => ({ stage, since: { term: 1, sequence: 1 }, target: id(1) });
  const at = (stage, rest) =>
    observe({ reports: [{}, {}, {}], policy: { pooled: true }, record: { prelude: prelude(stage) }, ...rest });

  test("are held after the checkpoint, and the primary stops only once they have drained", () => {
    expect([pauseOf(at("preparing"), 0).paused, pauseOf(at("holding"), 0).paused]).toEqual([false, true]);
    expect(planFailover(at("preparing", { stageResult: {} })).record.prelude.stage).toBe("holding");
    expect(planFailover(at("holding")).action).toBe("wait");
    expect(planFailover(at("holding", { stageResult: {} })).record.phase).toMatchObject({
      kind: "handover",
      target: id(1),
    });
  });

  test("are not waited for long when the primary's pod is ending, and that is said", () => {
    const ending = (stageMs) => planFailover(at("holding", { reports: [{ leaving: true }, {}, {}], stageMs }));
    expect(ending(9000).action).toBe("wait");
    expect(ending(10_000)).toMatchObject({ reason: "TransactionsCut", record: { phase: { kind: "handover" } } });
  });

  test("are neither held nor let go by an operator that cannot see the primary", () => {
    expect(pauseOf(observe({ reports: [null, {}, {}] }), 0)).toEqual({});
  });
});

test.for([
  ["2025-01-04T22:29:00Z", false],
  ["2025-01-04T22:30:00Z", true],
  ["2025-01-05T00:29:00Z", true],
  ["2025-01-05T00:30:00Z", false],
  ["2025-01-05T22:45:00Z", false],
  ["2025-07-05T21:30:00Z", true],
])("a window of Saturdays at 23:30 in Berlin, at %s, is open: %s", ([time, open]) => {
  const window = { days: ["Sat"], start: "23:30", duration: "2h", timeZone: "Europe/Berlin" };
  expect(isOpen(window, new Date(time))).toBe(open);
});
