// An online upgrade. A shadow cluster on the new version follows every database, and one cutover moves the clients to it.
// The old members then follow for a while. After that they get new volumes and join the shadow's members as standbys, and
// an ordinary switchover brings the lead back to them.
import type { UpgradeRecord } from "../../api/upgrade-record.ts";
import {
  awaitedConsent,
  blockedBy,
  change,
  doing,
  keptData,
  mustEnd,
  trouble,
  wait,
  wrongImage,
  type OnlineFacts,
  type UpgradePlan,
} from "./facts.ts";

/** How long a shadow cluster that never served is given to remove its backups. No restore would use them. */
const DISCARD_MS = 60_000;

/** Standbys that leave write out their buffers, which would lengthen the switchover's pause. */
const SETTLE_MS = 5000;

const NEXT_TO_CUTOVER = "Clients are being moved.";

function planBeforeCutover(record: UpgradeRecord, facts: OnlineFacts): UpgradePlan {
  const { wanted, copying, verifying } = facts;
  if (wanted.version !== record.to || wanted.method !== record.method)
    return change(record, facts, { phase: "Undoing" });
  const phase = copying ? "Copying" : verifying ? "Verifying" : "Ready";
  if (phase !== record.phase) {
    const message = `Postgres ${record.to} has a verified copy of every database.`;
    return change(record, facts, { phase }, phase === "Ready" ? { reason: "UpgradeReady", message } : undefined);
  }
  const awaited = facts.busy ?? copying ?? verifying ?? blockedBy(facts.check) ?? facts.obstacle;
  return awaited ? wait(awaited) : (awaitedConsent(record, facts) ?? doing(NEXT_TO_CUTOVER, { do: "cut over" }));
}

function planKeeping(record: UpgradeRecord, facts: OnlineFacts): UpgradePlan {
  const { from, to, cutoverTime = "" } = record;
  const { wanted, busy, copying, obstacle } = facts;
  if (record.serving === "old") return change(record, facts, { phase: "Undoing" });
  if (wanted.version === from) {
    const awaited =
      busy ?? wrongImage(record, facts) ?? copying ?? facts.verifying ?? blockedBy(facts.check) ?? obstacle;
    return awaited
      ? wait({ ...awaited, why: `Going back to ${from} has to wait. ${awaited.why}` })
      : doing(NEXT_TO_CUTOVER, { do: "cut over" });
  }
  if (wanted.version < to)
    return wait(trouble(`spec.version is neither ${to}, which serves, nor ${from}, to which it can go back.`));
  const until = Date.parse(cutoverTime) + wanted.keepOldForMs;
  if (Date.parse(facts.time) < until) {
    const kept = `Until ${new Date(until).toISOString()}, setting spec.version to ${from} goes back`;
    const hindrance = copying ?? obstacle;
    return hindrance ? wait({ ...hindrance, why: `${kept}, but not just now. ${hindrance.why}` }) : doing(`${kept}.`);
  }
  // The old members hold the only other copy, so they are given up only while the new ones are well.
  const awaited = busy ?? facts.closed ?? facts.archive ?? keptData(facts);
  if (awaited) return wait(awaited);
  const message = `The time for going back to ${from} is over. The members are rebuilt on ${to}.`;
  return change(record, facts, { phase: "Retiring" }, { reason: "UpgradeCommitted", message });
}

function planRetiring(record: UpgradeRecord, facts: OnlineFacts): UpgradePlan {
  const { pods, claims, linked } = facts;
  if (pods.length > 0)
    return wait({
      why: mustEnd(pods),
      isTrouble: facts.phaseMs > 2 * DISCARD_MS,
    });
  if (linked) return wait(linked);
  if (claims.length > 0)
    return doing("The old version's volumes are being removed.", { do: "remove claims", uids: claims });
  return change(record, facts, { phase: "Adopting", databases: [] });
}

function planRebuilding(record: UpgradeRecord, facts: OnlineFacts): UpgradePlan {
  const { guests } = facts;
  // Without its record, the cluster may yet turn out to depend on the guests.
  if (facts.recordId !== record.newCluster)
    return wait({ why: "The cluster's record is being rebuilt.", isTrouble: true });
  if (!guests) return change(record, facts, { phase: "Finishing" });
  const awaited = facts.busy ?? guests.unready;
  if (!guests.areMembers) return doing("The shadow cluster's members have left.", { do: "forget the guests" });
  if (awaited) return wait(awaited);
  if (guests.isLeaving) return doing("The lead is moving back to the cluster's own members.");
  if (facts.isWindowShut)
    return doing("The switchover back to the cluster's own members waits for spec.maintenanceWindow.");
  const ready = "The cluster's own members are ready to lead.";
  if (guests.aloneSince === undefined) return doing(ready, { do: "dismiss the guests' standbys" });
  const hasSettled = Date.parse(facts.time) - Date.parse(guests.aloneSince) >= SETTLE_MS;
  return doing(ready, hasSettled ? { do: "dismiss the guests" } : undefined);
}

function planUndoing(record: UpgradeRecord, facts: OnlineFacts): UpgradePlan {
  const { archive, hasShadow, linked } = facts;
  if (hasShadow) {
    // Once it has served, a restore would choose its backups.
    if (archive && (record.cutoverTime !== undefined || facts.phaseMs < DISCARD_MS)) return wait(archive);
    return doing("The shadow cluster is being removed.", { do: "remove the shadow" });
  }
  const awaited = linked ?? wrongImage(record, facts);
  if (awaited) return wait(awaited);
  const message = `The upgrade to ${record.to} was undone, with nothing lost.`;
  return change(record, facts, { phase: "Cancelled", databases: [] }, { reason: "UpgradeUndone", message });
}

export function planOnline(record: UpgradeRecord, facts: OnlineFacts): UpgradePlan {
  // A cutover was cut short, before its decision or after. Either way the record says who is to serve.
  if (record.holding) return facts.closed ? wait(facts.closed) : change(record, facts, { holding: false });
  const { wanted } = facts;
  if (wanted.version === record.to && wanted.image !== record.images.new && wanted.image !== record.images.old)
    return change(record, facts, { images: { ...record.images, new: wanted.image } });

  if (record.phase === "Keeping") return planKeeping(record, facts);
  if (record.phase === "Retiring") return planRetiring(record, facts);
  if (record.phase === "Adopting")
    return facts.recordId === record.newCluster
      ? change(record, facts, { phase: "Rebuilding" })
      : doing("The cluster takes over the shadow cluster's members.", { do: "adopt the record" });
  if (record.phase === "Rebuilding") return planRebuilding(record, facts);
  if (record.phase === "Undoing") return planUndoing(record, facts);
  if (record.phase !== "Finishing") return planBeforeCutover(record, facts);
  if (facts.hasShadow) return doing("The shadow cluster is being removed.", { do: "remove the shadow" });
  const message = `The cluster runs Postgres ${record.to} on its own members.`;
  return change(record, facts, { phase: "Succeeded" }, { reason: "Upgraded", message });
}
