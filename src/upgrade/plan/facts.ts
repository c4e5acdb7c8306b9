// What the planner of an upgrade sees, and what it may answer.
import type { Problem } from "../../api/problem.ts";
import type { UpgradePhase, UpgradeRecord } from "../../api/upgrade-record.ts";
import type { UpgradeMethod } from "../../api/upgrade-spec.ts";
import type { UpgradeFinding, UpgradeRequest } from "../../api/upgrade-status.ts";

/** Why something has not happened yet. With `isTrouble`, it may not pass by itself. */
export interface Wait {
  why: string;
  isTrouble?: boolean;
}

export interface Checked extends Pick<UpgradeRecord, "continuation" | "oldServer"> {
  findings: UpgradeFinding[];
}

/** Those that every phase has. */
export interface CommonFacts {
  cluster: string;
  time: string;
  freshId: string;
  /** How long this operator has seen the record's phase. */
  phaseMs: number;
  wanted: {
    version: number;
    /** spec.image, or the stock image of that version. */
    image: string;
    method: UpgradeMethod;
    isManual: boolean;
    keepOldForMs: number;
    /** A digest of all in the spec that could make an upgrade end differently. */
    digest: string;
  };
  inForce: { version: number; image: string };
  request?: UpgradeRequest;
  isWindowShut: boolean;
  /** The cluster is paused or hibernated, or other work of several steps is under way. */
  busy?: Wait;
  /** Absent where the phase has no use for it. */
  check?: Checked | Wait;
  /** Its own pods, and the uids of its own claims. */
  pods: string[];
  claims: string[];
  /** Members whose data a person has asked to keep as it is. */
  fenced: string[];
  /** The id in the cluster's own record. */
  recordId?: string;
  /** Until the repository knows what became of the new version. */
  archive?: Wait;
}

export interface OnlineFacts extends CommonFacts {
  /** Until every database is copied, and until each copy is verified and backed up. */
  copying?: Wait;
  verifying?: Wait;
  /** Why clients cannot move to the other side now. */
  obstacle?: Wait;
  /** Until the side that serves takes clients and writes in every database. */
  closed?: Wait;
  /** Until nothing of the links is left on the side that serves. */
  linked?: Wait;
  /** Its resource or claims. */
  hasShadow: boolean;
  /** `aloneSince` is when their standbys were sent away. */
  guests?: { aloneSince?: string; isLeaving: boolean; areMembers: boolean; unready?: Wait };
}

export type JobState =
  | { state: "absent" }
  | { state: "running"; hasStarted: boolean; heldUp?: string }
  | { state: "succeeded"; leftOver: string[] }
  /** `volume` is what it did to the primary's: nothing, or all that any Job did has been taken back, or anything. */
  | { state: "failed"; uid: string; error: string; volume: "untouched" | "intact" | "unknown" };

export interface InPlaceFacts extends CommonFacts {
  /** The Job of this phase. */
  job: JobState;
  /** Any of the upgrade's Jobs, or their pods. */
  hasJobs: boolean;
  /** The members' and the Jobs' pods that should have ended by now. */
  lingering: string[];
  /** Until every member is healthy. */
  unhealthy?: Wait;
  /** What to convert, if the members were stopped now, or why nothing can be. */
  conversion: NonNullable<UpgradeRecord["conversion"]> | Wait;
  primary: { serves: boolean; isLoaded: boolean; state: string };
}

export type UpgradeStep =
  | { do: "cut over" | "adopt the record" | "remove the shadow" }
  | { do: "dismiss the guests' standbys" | "dismiss the guests" | "forget the guests" }
  | { do: "quiesce" | "start the job" | "remove the jobs" }
  | { do: "install the record"; which: "former" | "next" }
  | { do: "remove claims"; uids: string[] };

/** A step belongs to a phase that the record already has, since the write of a new one may fail. */
export type UpgradePlan =
  | { do: "nothing" }
  | { do: "record"; record: UpgradeRecord; event?: Problem & { warning: boolean } }
  | ({ do: "wait"; step?: UpgradeStep; awaitsCutover?: true } & Wait);

export const wait = ({ why, isTrouble }: Wait, step?: UpgradeStep): UpgradePlan => ({
  do: "wait",
  why,
  isTrouble,
  step,
});

export const doing = (why: string, step?: UpgradeStep): UpgradePlan => wait({ why }, step);

export const trouble = (why: string): Wait => ({ why, isTrouble: true });

/** Every change of who is served, or of the hold, begins a new era. */
export function changed(record: UpgradeRecord, changes: Partial<UpgradeRecord>, time: string): UpgradeRecord {
  const next = { ...record, ...changes };
  const movesClients = next.serving !== record.serving || next.holding !== record.holding;
  return { ...next, era: next.era + Number(movesClients), since: next.phase === record.phase ? record.since : time };
}

export function change(
  record: UpgradeRecord,
  { time }: CommonFacts,
  changes: Partial<UpgradeRecord> & { phase?: UpgradePhase },
  event?: Problem & { warning?: boolean },
): UpgradePlan {
  return { do: "record", record: changed(record, changes, time), event: event && { warning: false, ...event } };
}

export function blockedBy(check: CommonFacts["check"]): Wait | undefined {
  if (!check || "why" in check) return check;
  const blocking = check.findings.filter(({ blocks }) => blocks);
  const describe = ({ database, message, fix }: UpgradeFinding) =>
    `${database === undefined ? "" : `In database ${database}: `}${message} ${fix}`;
  const more = blocking.length > 3 ? ` status.upgrade.findings has ${blocking.length - 3} more.` : "";
  return blocking.length > 0 ? trouble(blocking.slice(0, 3).map(describe).join(" ") + more) : undefined;
}

/** What a cutover that is ready waits for. A person's request does not wait for the window. */
export function awaitedConsent({ released, to }: UpgradeRecord, facts: CommonFacts): UpgradePlan | undefined {
  if (released) return undefined;
  const command = `kubectl pgbaton upgrade ${facts.cluster} --cutover`;
  const why = facts.wanted.isManual
    ? `Postgres ${to} is ready. To move clients to it: ${command}`
    : `Postgres ${to} is ready, and waits for spec.maintenanceWindow. To move clients now: ${command}`;
  return facts.wanted.isManual || facts.isWindowShut ? { do: "wait", why, awaitsCutover: true } : undefined;
}

/** The members would otherwise get the new version's image for their old data. */
export function wrongImage({ from, images }: UpgradeRecord, { wanted }: CommonFacts): Wait | undefined {
  const isLeftAsNew = wanted.version === from && wanted.image === images.new && images.new !== images.old;
  return isLeftAsNew
    ? trouble(`spec.image is still that of the new version. Set it back to ${images.old}.`)
    : undefined;
}

export const keptData = ({ fenced }: CommonFacts): Wait | undefined =>
  fenced.length > 0
    ? trouble(`${fenced.join(", ")} is fenced, and the next step replaces its data. Lift the fence in spec.members.`)
    : undefined;

export const mustEnd = (pods: string[]): string =>
  `${pods.join(", ")} must still end. If a pod's node is gone for good, delete that pod with --force.`;
