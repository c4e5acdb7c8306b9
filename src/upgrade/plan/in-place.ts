// An upgrade in place. The members stop, and a Job runs pg_upgrade --link on the primary's volume. The standbys keep
// their old data until the new primary has served, and until then it takes no client, so falling back on them loses nothing.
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
  type InPlaceFacts,
  type UpgradePlan,
} from "./facts.ts";

/** How long the cluster is down for a pod that does not end or start, before the old version is brought back. */
export const PATIENCE_MS = 300_000;

/** Only the primary's volume has the rows of unlogged tables, so it is not given up after one Job. */
const MOST_JOBS = 3;

type Conversion = NonNullable<UpgradeRecord["conversion"]>;

function fail(record: UpgradeRecord, facts: InPlaceFacts, outcome: string, isSpent = false): UpgradePlan {
  const conversion = record.conversion && { ...record.conversion, isSpent };
  const again = `To try again, change what caused it, or run: kubectl pgbaton upgrade ${facts.cluster} --to ${record.to}`;
  const changes = { phase: "Undoing", outcome: `${outcome.replace(/\.$/, "")}. ${again}`, conversion } as const;
  return change(record, facts, changes, { reason: "UpgradeFailed", message: outcome, warning: true });
}

function planWhileServing(record: UpgradeRecord, facts: InPlaceFacts): UpgradePlan {
  const { job } = facts;
  if (facts.wanted.digest !== record.asked) return change(record, facts, { phase: "Undoing" });
  if (record.phase === "Rehearsing") {
    const trying = "A Job tries the new image, while the cluster serves.";
    if (job.state === "absent") return doing(trying, { do: "start the job" });
    if (job.state === "running")
      return job.heldUp ? wait(trouble(`Its Job cannot start: ${job.heldUp}`)) : doing(trying);
    if (job.state === "failed") return fail(record, facts, `Nothing was changed, since ${job.error}`);
    const message = `The image of Postgres ${record.to} has passed its rehearsal.`;
    return change(record, facts, { phase: "Ready" }, { reason: "UpgradeReady", message });
  }
  const awaited = facts.busy ?? blockedBy(facts.check) ?? keptData(facts) ?? facts.unhealthy;
  if (awaited) return wait(awaited);
  const message = "The cluster stops for pg_upgrade.";
  const oldServer = facts.check && "oldServer" in facts.check ? facts.check.oldServer : record.oldServer;
  return (
    awaitedConsent(record, facts) ??
    change(record, facts, { phase: "Holding", holding: true, oldServer }, { reason: "UpgradeCommitted", message })
  );
}

function planStopping(record: UpgradeRecord, facts: InPlaceFacts): UpgradePlan {
  const { pods, conversion } = facts;
  if (pods.length > 0)
    return facts.phaseMs < PATIENCE_MS
      ? doing("The members are stopping.")
      : fail(record, facts, `${pods.join(", ")} did not end`);
  return "why" in conversion
    ? fail(record, facts, conversion.why)
    : change(record, facts, { phase: "Converting", conversion });
}

const fallBack = (record: UpgradeRecord, facts: InPlaceFacts, why: string) =>
  fail(record, facts, `${why.replace(/\.$/, "")}. A standby takes over, so unlogged tables are empty`, true);

function planConverting(record: UpgradeRecord, conversion: Conversion, facts: InPlaceFacts): UpgradePlan {
  const { job } = facts;
  const { cutShort = [], canFallBack } = conversion;
  const running = "pg_upgrade runs on the primary's volume.";
  if (facts.recordId === conversion.next.cluster) {
    const outcome = job.state === "succeeded" ? job.leftOver.join(" ") : undefined;
    return change(record, facts, { phase: "Starting", outcome });
  }
  if (job.state === "absent")
    return doing(running, facts.hasJobs ? { do: "remove the jobs" } : { do: "start the job" });
  if (job.state === "succeeded") return doing(running, { do: "install the record", which: "next" });
  if (job.state === "running") {
    const why = `Its Job does not start${job.heldUp ? `: ${job.heldUp}` : ""}`;
    const isOverdue = !job.hasStarted && facts.phaseMs >= PATIENCE_MS;
    if (isOverdue && cutShort.length === 0) return fail(record, facts, why);
    if (isOverdue && job.heldUp && canFallBack) return fallBack(record, facts, why);
    return job.heldUp ? wait(trouble(why)) : doing(running);
  }
  if (job.volume === "intact" || (job.volume === "untouched" && cutShort.length === 0))
    return fail(record, facts, job.error);
  // The volume may be converted already. Another Job either finishes, or takes everything back.
  if (!cutShort.includes(job.uid))
    return change(record, facts, { conversion: { ...conversion, cutShort: [...cutShort, job.uid].slice(-MOST_JOBS) } });
  if (cutShort.length === MOST_JOBS && canFallBack) return fallBack(record, facts, job.error);
  return wait(trouble(`Its Job is run again, after it failed: ${job.error}`), { do: "remove the jobs" });
}

function planStarting(record: UpgradeRecord, conversion: Conversion, facts: InPlaceFacts): UpgradePlan {
  const { primary, phaseMs, time } = facts;
  if (primary.serves) return change(record, facts, { phase: "Opening", serving: "new", cutoverTime: time });
  const why = `The primary starts on Postgres ${record.to}: ${primary.state}`;
  if (facts.busy) return wait(facts.busy);
  if (phaseMs < PATIENCE_MS) return doing(why);
  return conversion.canFallBack ? fallBack(record, facts, why) : wait(trouble(why));
}

function planAfterStart(record: UpgradeRecord, { standbyClaims }: Conversion, facts: InPlaceFacts): UpgradePlan {
  const cloning = "The standbys get new volumes, and clone the primary.";
  if (record.phase === "Opening" && facts.primary.isLoaded) {
    const message = `Postgres ${record.to} takes clients.`;
    return change(record, facts, { phase: "Cloning", holding: false }, { reason: "CutOver", message });
  }
  const uids = standbyClaims.filter((uid) => facts.claims.includes(uid));
  if (uids.length > 0) return doing(cloning, { do: "remove claims", uids });
  if (facts.hasJobs) return doing(cloning, { do: "remove the jobs" });
  const awaited = facts.unhealthy ?? facts.archive;
  if (record.phase === "Opening" || awaited) return wait(awaited ?? { why: cloning });
  const message = `The cluster runs Postgres ${record.to}. ${record.outcome ?? ""}`.trim();
  return change(record, facts, { phase: "Succeeded", conversion: undefined }, { reason: "Upgraded", message });
}

function planUndoing(record: UpgradeRecord, facts: InPlaceFacts): UpgradePlan {
  const { conversion, outcome } = record;
  const undoing = `Postgres ${record.from} is being brought back.`;
  if (facts.hasJobs) return doing(undoing, { do: "remove the jobs" });
  if (conversion) {
    if (facts.pods.length > 0) return doing(undoing);
    if (facts.recordId !== conversion.former.cluster)
      return doing(undoing, { do: "install the record", which: "former" });
    const uids = conversion.primaryClaims.filter((uid) => conversion.isSpent && facts.claims.includes(uid));
    if (uids.length > 0) return doing(undoing, { do: "remove claims", uids });
  }
  if (outcome !== undefined) return change(record, facts, { phase: "Failed", holding: false, conversion: undefined });
  const awaited = wrongImage(record, facts);
  const event = { reason: "UpgradeUndone", message: "Nothing was changed." } as const;
  return awaited ? wait(awaited) : change(record, facts, { phase: "Cancelled" }, event);
}

export function planInPlace(record: UpgradeRecord, facts: InPlaceFacts): UpgradePlan {
  const { phase, conversion } = record;
  const isDown = conversion !== undefined && record.serving === "old";
  if (isDown && facts.lingering.length > 0) return wait(trouble(mustEnd(facts.lingering)));
  if (phase === "Undoing") return planUndoing(record, facts);
  if (phase === "Holding")
    return doing("The poolers hold their clients, and the last WAL is archived.", { do: "quiesce" });
  if (phase === "Stopping") return planStopping(record, facts);
  if (!conversion) return planWhileServing(record, facts);
  if (phase === "Converting") return planConverting(record, conversion, facts);
  return phase === "Starting" ? planStarting(record, conversion, facts) : planAfterStart(record, conversion, facts);
}
