// All that the planner and the status may know. A snapshot is never changed: each step that is taken gives a new one.
import type { GroupRecord, RecordedMember } from "../../api/group-record.ts";
import type { GroupMember } from "../../api/group-spec.ts";
import type { GroupFinding, GroupStatus } from "../../api/group-status.ts";
import type { Problem } from "../../api/problem.ts";
import type { Database, Unreachable } from "./database.ts";
import type { Group } from "./group.ts";
import type { LinkReport } from "./link.ts";
import type { Sites } from "./sites.ts";
import type { TaskId, TaskState } from "./tasks.ts";
import type { Vitals } from "./vitals.ts";

export interface Member {
  readonly name: string;
  /** For one that has left the spec, the defaults. */
  readonly spec: GroupMember;
  readonly source: RecordedMember["source"];
  readonly leaving: boolean;
  /** It has one of these two. */
  readonly database?: Database;
  readonly unreachable?: Unreachable;
}

/** What is read at the start of a pass. */
export interface Observation {
  readonly group: Group;
  readonly status: GroupStatus;
  readonly members: ReadonlyMap<string, Member>;
  /** As they were before the members were read, so the members show all that a finished task has done. */
  readonly tasks: ReadonlyMap<TaskId, TaskState>;
  /** By id, the schema changes that some member is stopped at, in words. */
  readonly failedChanges: ReadonlyMap<string, string>;
  /** For a group that has no record yet: its writer's database and default role. */
  readonly endpointDefaults?: GroupRecord["endpoint"];
  /** Absent unless the group is monitored. */
  readonly vitals?: Vitals;
  /** Absent without a Witness. */
  readonly sites?: Sites;
  /** This site's copy of the record, if the Witness has lost the record or gone back in time. */
  readonly mirrored?: GroupRecord;
  /** Milliseconds on a clock that never steps, and the time of day. */
  readonly now: number;
  readonly time: string;
}

/** What was last seen of a link while its upstream answered. */
export interface LastSeen {
  readonly link: number;
  readonly time: string;
  /** The end of the upstream's WAL, and how much of it the follower had not confirmed. */
  readonly lsn: number;
  readonly lagBytes: number;
  /** The latest sync marker that the follower has been seen to have. */
  readonly marker?: number;
  /** The follower had every table whole. */
  readonly complete?: boolean;
  /** It lacked rows for another reason than that a schema change was on its way. */
  readonly lacking?: boolean;
  /** The lag some seconds earlier, from which the time to catch up is estimated. */
  readonly earlier?: readonly { readonly at: number; readonly lagBytes: number }[];
}

/** A state whose duration matters. */
export type Timer =
  | "writer lost"
  | "endpoint lost"
  | `absent ${string}`
  | `lacking ${string}`
  | `silent ${string}`
  | `disconnected ${string}`
  | `slot pending ${TaskId}`
  | `stuck ${TaskId}`;

/** An attempt that holds up writes or replication, and so is not repeated at once when it fails. */
export type Attempt =
  | "fail over"
  | `upgrade ${string}`
  | `reserve ${string}`
  | `move followers ${string}`
  | `move endpoint ${string}`
  | `demote ${string}`;

/** What one pass hands to the next. Losing it costs time, and a failover its knowledge of the lag. */
export interface Memory {
  /** Since when each has held at every pass, in this term. */
  readonly timers: ReadonlyMap<Timer, number>;
  readonly term?: number;
  readonly backoffs: ReadonlyMap<Attempt, { readonly until: number; readonly why: string }>;
  /** The members to which this site's endpoint last sent its writers and its readers. */
  readonly routes?: { readonly writer?: string; readonly readers?: readonly string[] };
  /** By follower. */
  readonly lastSeen: ReadonlyMap<string, LastSeen>;
  /** By link id: how far its copy was when it was first seen, from which the time left is estimated. */
  readonly copyStarts: ReadonlyMap<number, { readonly fraction: number; readonly at: number }>;
}

export const NO_MEMORY: Memory = { timers: new Map(), backoffs: new Map(), lastSeen: new Map(), copyStarts: new Map() };

/** What the background comparison of several writers has found, by table or by foreign key. */
export interface Findings {
  readonly found: readonly string[];
  /** Those that it could not read. */
  readonly unread: readonly string[];
}

export interface Comparison {
  readonly rows: Findings;
  readonly orphans: Findings;
  /** This operator has been through every table at least once. */
  readonly complete: boolean;
}

/** What this pass has found so far, for the status. */
export interface PassReport {
  readonly findings: GroupFinding[];
  /** About the group as a whole. */
  readonly problems: readonly Problem[];
  /** Why the endpoint takes no clients. */
  readonly endpointProblem?: Problem;
  /** By member: the first step that failed. */
  readonly errors: ReadonlyMap<string, string>;
  /** By follower. */
  readonly links: ReadonlyMap<string, LinkReport>;
  /** By member: why it does not yet take writes, or follow, as the spec asks. */
  readonly waits: ReadonlyMap<string, string>;
  /** By member: why its installed SQL could not be upgraded yet. */
  readonly upgradeWaits: ReadonlyMap<string, string>;
  /** What is in progress and belongs to no member. */
  readonly underWay: readonly string[];
  readonly comparison?: Comparison;
  /** The followers for which a first reserve link is being made. */
  readonly reserving: readonly string[];
  /** The next pass should come soon. */
  readonly busy: boolean;
}

export interface Snapshot extends Observation {
  readonly record: GroupRecord;
  readonly memory: Memory;
  readonly report: PassReport;
}

/** Undefined unless the member answers. */
export const databaseOf = ({ members }: Pick<Observation, "members">, name: string | undefined): Database | undefined =>
  members.get(name ?? "")?.database;

export function requireDatabase(snapshot: Snapshot, name: string): Database {
  const member = snapshot.members.get(name);
  if (member?.database) return member.database;
  throw new Error(`${name} cannot be reached: ${member?.unreachable?.problem ?? "it is no member."}`);
}

export const heldMs = ({ memory, now }: Snapshot, timer: Timer): number => now - (memory.timers.get(timer) ?? now);

const RETRY_TASK_MS = 15_000;

/** Whether it has not been started, or failed long enough ago. */
export function isDue({ tasks, now }: Snapshot, task: TaskId, afterMs = RETRY_TASK_MS): boolean {
  const found = tasks.get(task);
  return !found || (found.state === "failed" && now - found.at > afterMs);
}
