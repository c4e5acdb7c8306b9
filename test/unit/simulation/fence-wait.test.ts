// Under Async only the successor's wait keeps two primaries apart. Each safeguard of that wait is taken out in turn, and
// the simulation must then see a deposed primary acknowledge a commit.
import fc from "fast-check";
import { afterEach, expect, test, vi } from "vitest";
import { play, scenarios } from "./scenario.ts";

const sabotage = vi.hoisted(() => ({ of: undefined }));
afterEach(() => (sabotage.of = undefined));

vi.mock("../../../src/api/timing.ts", async (importOriginal) => {
  const real = await importOriginal();
  const fenceWaitMs = ({ fence }) => {
    if (sabotage.of === "the growing wait") return real.fenceWaitMs({});
    if (sabotage.of === "the lowering in two steps")
      return real.fenceWaitMs({ fence: { longestMs: fence?.timeoutMs } });
    return real.fenceWaitMs({ fence });
  };
  return { ...real, fenceWaitMs };
});

vi.mock("../../../src/agent/rules/report.ts", async (importOriginal) => {
  const real = await importOriginal();
  const reportFor = (level, report, member) =>
    sabotage.of === "the report held back from an old operator" ? report : real.reportFor(level, report, member);
  return { ...real, reportFor };
});

vi.mock("../../../src/agent/rules/messages.ts", async (importOriginal) => {
  const real = await importOriginal();
  const noteHeartbeatReply = (member, reply, askedAt) => {
    const level = sabotage.of === "the short confirmation of an old standby" ? Infinity : reply.level;
    real.noteHeartbeatReply(member, { ...reply, level }, askedAt);
  };
  return { ...real, noteHeartbeatReply };
});

const DEPOSED = /acknowledged it after its successor was chosen/;
const fault = (kind, thenMs, n = 0) => ({ kind, onPrimary: true, n, thenMs });
const isolate = fault("isolate", 150_000);
const rollBack = fault("rollBackOperators", 1000);
// The primary goes on reporting, so the operator lowers the timeout, and it hears of neither that nor the election.
const lowerUnheard = [fault("deafen", 100), fault("changeAfter", 1000)];

test.for([
  { safeguard: "the growing wait", faults: [fault("forceDeletePod", 150_000)] },
  { safeguard: "the lowering in two steps", faults: [...lowerUnheard, isolate] },
  { safeguard: "the report held back from an old operator", faults: [rollBack, fault("changeAfter", 1000), isolate] },
  {
    safeguard: "the short confirmation of an old standby",
    oldAgents: [1, 2],
    faults: [rollBack, fault("changeAfter", 1000), isolate],
  },
])("no deposed primary acknowledges, but one does without $safeguard", ({ safeguard, faults, oldAgents }) => {
  const scenario = { seed: 1, instances: 3, durability: "Async", afterMs: 60_000, oldAgents, faults };
  const outcome = play(scenario);
  expect(outcome.recovered).toBe(1);
  expect(outcome.promotions).toBeGreaterThan(0);

  sabotage.of = safeguard;
  expect(() => play(scenario)).toThrow(DEPOSED);
});

test("the random search, too, finds a wait that does not grow", () => {
  sabotage.of = "the growing wait";
  const property = fc.property(
    scenarios("Async", { without: ["changeDurability"] }),
    (scenario) => void play(scenario),
  );
  const result = fc.check(property, { numRuns: 600, seed: 1, endOnFailure: true });
  expect(result.errorInstance?.message).toMatch(DEPOSED);
});
