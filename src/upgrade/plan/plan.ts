// How an upgrade begins. online.ts and in-place.ts go on from its check.
import { hasEnded, type UpgradeRecord } from "../../api/upgrade-record.ts";
import { blockedBy, change, doing, wait, type CommonFacts, type UpgradePlan } from "./facts.ts";

function planStart(last: UpgradeRecord | undefined, facts: CommonFacts): UpgradePlan {
  const { wanted, inForce, request, time } = facts;
  const isRetry = request?.verb === "retry" && request.id !== last?.answered;
  const hasFailedAlike = last?.phase === "Failed" && last.asked === wanted.digest;
  if (wanted.version <= inForce.version || (hasFailedAlike && !isRetry)) return { do: "nothing" };
  const record: UpgradeRecord = {
    version: 1,
    id: facts.freshId,
    method: wanted.method,
    from: inForce.version,
    to: wanted.version,
    images: { old: inForce.image, new: wanted.image },
    phase: "Checking",
    since: time,
    serving: "old",
    holding: false,
    era: 0,
    epochOffset: last?.epochOffset ?? 0,
    pauses: [],
    answered: last?.answered,
    asked: wanted.digest,
    databases: [],
  };
  const message = `An upgrade from ${record.from} to ${record.to} begins, by the method ${record.method}.`;
  return { do: "record", record, event: { reason: "UpgradeStarted", message, warning: false } };
}

function planCheck(record: UpgradeRecord, facts: CommonFacts): UpgradePlan {
  const { wanted, busy, check } = facts;
  if (wanted.version !== record.to || wanted.method !== record.method)
    return change(record, facts, { phase: "Cancelled" }, { reason: "UpgradeUndone", message: "Nothing was changed." });
  if (wanted.digest !== record.asked)
    return change(record, facts, { asked: wanted.digest, images: { ...record.images, new: wanted.image } });
  const obstacle = busy ?? blockedBy(check);
  if (obstacle) return wait(obstacle);
  if (!check || "why" in check) return doing("The databases are being checked.");
  const { continuation, oldServer } = check;
  return record.method === "Online"
    ? change(record, facts, { phase: "Copying", continuation })
    : change(record, facts, { phase: "Rehearsing", oldServer });
}

/** Undefined if the upgrade's method decides. */
export function planCommon(record: UpgradeRecord | undefined, facts: CommonFacts): UpgradePlan | undefined {
  const start = !record || hasEnded(record.phase) ? planStart(record, facts) : undefined;
  if (!record || start?.do === "record") return start;
  const { request } = facts;
  if (request && request.verb !== "check" && request.id !== record.answered)
    return change(record, facts, { answered: request.id, released: request.verb === "cutover" || record.released });
  return record.phase === "Checking" ? planCheck(record, facts) : start;
}
