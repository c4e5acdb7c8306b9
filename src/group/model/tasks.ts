// Background tasks: work that outlasts a pass. A task never writes the record. Its id holds all that it relies on, so a
// task whose id is no longer the wanted one is out of date, and is ended.
import { recorded, type GroupRecord, type RecordedMember } from "../../api/group-record.ts";
import type { GroupStatus } from "../../api/group-status.ts";
import { generationOf, type Group } from "./group.ts";

export const PEER_TASKS = ["admit", "relink", "offer", "anti-entropy", "recover", "drain", "compare"] as const;

export type TaskKind =
  | "join"
  | "verify"
  | "scheduled-verify"
  | "prove-scope"
  | "reserve"
  | "advance-reserves"
  | "save"
  | "throttle"
  | "hook"
  | (typeof PEER_TASKS)[number];
export type TaskId = `${TaskKind} ${string}`;

/** What a lost writer held that its successor lacks. */
export interface SavedTail extends Pick<
  NonNullable<GroupStatus["unacknowledged"]>,
  "transactions" | "changes" | "savedIn"
> {
  /** Why only a new copy of everything can undo it. */
  readonly needsCopy?: string;
}

export interface TaskResult {
  /** It stopped short, and is to be started again. */
  readonly again?: boolean;
  readonly message?: string;
  /** Of a verification: something differs, or could not be compared. */
  readonly differs?: boolean;
  /** Of a reserve link: the position from which it can be used. */
  readonly from?: number;
  readonly tail?: SavedTail;
}

export type TaskState =
  | { readonly state: "running" }
  | ({ readonly state: "done" } & TaskResult)
  | { readonly state: "failed"; readonly error: string; readonly at: number };

export const isKind = (task: TaskId, ...kinds: TaskKind[]): boolean =>
  kinds.some((kind) => task.startsWith(`${kind} `));

export const joinTask = ({ name, phase, link }: RecordedMember): TaskId => `join ${name} ${phase} ${link?.id ?? 0}`;

export function admissionTask({ record, group }: { record: GroupRecord; group: Group }, name: string): TaskId {
  const writers = record.members.flatMap(({ peer, phase }) => (peer ? `${peer.id}${phase}` : []));
  const link = recorded(record, name)?.link?.id ?? 0;
  return `admit ${name} ${record.writer} ${writers.join()} ${link} ${generationOf(group)}`;
}

export const relinkTask = (link: string): TaskId => `relink ${link}`;
