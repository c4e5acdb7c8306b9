// What keeps a user's slip during an upgrade from costing data.
import { expect, test } from "vitest";
import { ClusterSpec } from "../../../src/api/cluster-spec.ts";
import { effectiveSpec } from "../../../src/cluster/effective-spec.ts";
import { storedUpgrade } from "../../../src/cluster/upgrading/record-store.ts";
import { hasHandedOver, replacesServingShadow } from "../../../src/cluster/upgrading/sides.ts";
import { withoutCommands } from "../../../src/upgrade/check/findings.ts";
import { planOnline } from "../../../src/upgrade/plan/online.ts";
import { commonFacts, FROM, TO } from "./facts.ts";

const time = new Date(0).toISOString();
const keeping = {
  method: "Online",
  from: FROM,
  to: TO,
  images: { old: "mine:old", new: "mine:new" },
  databases: [],
  phase: "Keeping",
  serving: "new",
  newCluster: "served",
  since: time,
  cutoverTime: time,
};

test("the old members are not given up while spec.version is lower than the one that serves", () => {
  const planFor = (version) => {
    const facts = commonFacts({ version, ms: 1e9, record: keeping }, "Online");
    return planOnline(keeping, { ...facts, wanted: { ...facts.wanted, image: "mine:new" } });
  };
  expect(planFor(TO).record.phase).toBe("Retiring");
  expect(planFor(17)).toMatchObject({ do: "wait", isTrouble: true });
});

test("a shadow that has served may rebuild its record, but not begin another", () => {
  const shadow = (phase) => ({ parent: {}, upgrade: { ...keeping, phase } });
  expect(["served", "fresh"].map((cluster) => replacesServingShadow(shadow("Keeping"), { cluster }))).toEqual([
    false,
    true,
  ]);
  expect(["Retiring", "Rebuilding"].map((phase) => hasHandedOver(shadow(phase), undefined))).toEqual([false, true]);
});

test("without the upgrade's record, nothing is done to a cluster whose clients have moved", () => {
  const unreadable = (upgrade) =>
    storedUpgrade(new Map(), { metadata: { name: "shop" }, status: { upgrade } }).unreadable;
  expect(unreadable({ phase: "Keeping", reversible: true, cutoverTime: time })).toMatch(/has been deleted/);
  expect(unreadable({ phase: "Copying", reversible: true })).toBeUndefined();
  expect(unreadable({ phase: "Succeeded", reversible: false, cutoverTime: time })).toBeUndefined();
});

test("if only the version is set back, the old data does not get the new version's image", () => {
  const imageFor = (image) => {
    const spec = ClusterSpec.parse({ storage: { size: "1Gi" }, version: FROM, image });
    return effectiveSpec("shop", spec, {}, { ...keeping, phase: "Failed", serving: "old" }).image;
  };
  expect(["mine:new", "mine:patched"].map(imageFor)).toEqual(["mine:old", "mine:patched"]);
});

test("a group's advice loses the commands that cannot name an upgrade", () => {
  expect(withoutCommands("it fails. Mend that, or run: kubectl pgbaton skip upgrade new")).toBe("it fails. Mend that.");
  expect(withoutCommands("It is fenced. To replace it, run: kubectl pgbaton resync upgrade new")).toBe("It is fenced.");
});
