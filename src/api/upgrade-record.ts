// The record of a major upgrade. It alone says which version serves, for all databases at once, and changes only by
// compare-and-swap. The last one is kept after the upgrade has ended.
import * as z from "zod";
import { GroupRecord } from "./group-record.ts";
import { ClusterRecord } from "./record.ts";
import { UpgradeMethod } from "./upgrade-spec.ts";

const ONLINE = ["Copying", "Verifying", "Keeping", "Retiring", "Adopting", "Rebuilding", "Finishing"] as const;
const IN_PLACE = ["Rehearsing", "Holding", "Stopping", "Converting", "Starting", "Opening", "Cloning"] as const;
const ENDINGS = ["Succeeded", "Cancelled", "Failed"] as const;

export const UpgradePhase = z.enum(["Checking", "Ready", "Undoing", ...ONLINE, ...IN_PLACE, ...ENDINGS]);
export type UpgradePhase = z.infer<typeof UpgradePhase>;

/** `old` is the cluster's own members as they were, and `new` is whatever runs the new version. */
export const Side = z.enum(["old", "new"]);
export type Side = z.infer<typeof Side>;

export const otherSide = (side: Side): Side => (side === "old" ? "new" : "old");

const LinkedDatabase = z.object({
  name: z.string(),
  /** As whom each side reads this database from the other. */
  linkRole: z.string(),
  group: GroupRecord.optional(),
  /** The id of the link for whose follower the ownership records were copied, and of the one that was verified. */
  seeded: z.int().optional(),
  verified: z.int().optional(),
});
export type LinkedDatabase = z.infer<typeof LinkedDatabase>;

export const Pause = z.object({
  to: z.int().describe("The major version to which clients were moved."),
  ms: z.int().describe("How many milliseconds the poolers held their clients."),
});

/** Where a new server's WAL positions and 64-bit transaction ids begin. */
export const Continuation = z.object({ lsn: z.number(), xidEpoch: z.int() });
export type Continuation = z.infer<typeof Continuation>;

const Conversion = z.object({
  /** The cluster's record from before, which is put back if the upgrade fails, and the one that replaces it. */
  former: ClusterRecord,
  next: ClusterRecord,
  /** The uids of the standbys' claims, which keep the old data until the new primary has served. */
  standbyClaims: z.array(z.string()),
  /** The uids of the primary's. Set `isSpent` if the old version may be unable to use them. */
  primaryClaims: z.array(z.string()),
  isSpent: z.boolean().optional(),
  /** The uids of the last Jobs that ended without leaving the primary's volume as it was. */
  cutShort: z.array(z.string()).optional(),
  /** Without the primary's volume, the standbys would elect one of them, which has every commit. */
  canFallBack: z.boolean(),
});

/** What pg_upgrade has to know of the old server, which cannot be asked once that has stopped. */
export const OldServer = z.object({
  binDir: z.string(),
  libDir: z.string(),
  shareDir: z.string(),
  /** The role that initdb made. */
  installUser: z.string(),
  extensions: z.array(z.string()),
  hasColumnVersions: z.boolean(),
});
export type OldServer = z.infer<typeof OldServer>;

export const UpgradeRecord = z.object({
  version: z.literal(1),
  id: z.string(),
  method: UpgradeMethod,
  from: z.int(),
  to: z.int(),
  images: z.object({ old: z.string(), new: z.string() }),
  phase: UpgradePhase,
  /** When the phase began. */
  since: z.string(),
  serving: Side,
  /** The poolers hold their clients, and nothing that is declared is reconciled. */
  holding: z.boolean(),
  /** Rises with every change of `serving` or `holding`, so that an operator that lags behind cannot move clients back. */
  era: z.int(),
  /** Added to the term of the last failover in the poolers' orders, so that a cutover does not look like a failover. */
  epochOffset: z.int(),
  /** When the new version began to serve. */
  cutoverTime: z.string().optional(),
  pauses: z.array(Pause),
  /** A person has asked for the cutover. */
  released: z.boolean().optional(),
  /** The id of the last request that was taken. */
  answered: z.string().optional(),
  /** Why it failed or was undone. */
  outcome: z.string().optional(),
  /** A digest of what was asked for. An upgrade that has failed is tried again only when that changes. */
  asked: z.string(),
  databases: z.array(LinkedDatabase),
  continuation: Continuation.optional(),
  /** The id in the shadow cluster's record. */
  newCluster: z.string().optional(),
  oldServer: OldServer.optional(),
  conversion: Conversion.optional(),
});
export type UpgradeRecord = z.infer<typeof UpgradeRecord>;

export const hasEnded = (phase: UpgradePhase): boolean => ENDINGS.some((ending) => ending === phase);

/** The record, if its upgrade has not ended. */
export const underWay = (upgrade: UpgradeRecord | undefined): UpgradeRecord | undefined =>
  upgrade && !hasEnded(upgrade.phase) ? upgrade : undefined;

const isIn = ({ phase }: UpgradeRecord, ...phases: UpgradePhase[]) => phases.includes(phase);

/** The side whose version and image the cluster's own pods have. */
export const ownSide = (upgrade: UpgradeRecord): Side =>
  isIn(upgrade, "Adopting", "Rebuilding", "Finishing", "Starting", "Opening", "Cloning", "Succeeded") ? "new" : "old";

export const versionOn = ({ from, to }: UpgradeRecord, side: Side): number => (side === "old" ? from : to);

/** The cluster's own members have no pods. */
export const stopsMembers = (upgrade: UpgradeRecord): boolean =>
  isIn(upgrade, "Retiring", "Adopting", "Stopping", "Converting") ||
  (upgrade.phase === "Undoing" && upgrade.conversion !== undefined);

/** The upgrade decides what becomes of the cluster's own pods and claims, so nothing else restarts or rebuilds them. */
export const controlsMembers = (upgrade: UpgradeRecord): boolean =>
  stopsMembers(upgrade) || isIn(upgrade, "Rebuilding", "Holding", "Starting", "Opening");

/** Setting spec.version to `from` undoes it. */
export const isReversible = (upgrade: UpgradeRecord): boolean =>
  isIn(upgrade, "Checking", "Copying", "Verifying", "Rehearsing", "Ready", "Keeping", "Undoing");

/** The new version's folder in a backup repository. */
export const folderOf = ({ id, to }: UpgradeRecord): string => `pg${to}-${id.slice(0, 8)}`;
