// The states of a member in status, and the reason that each gives the condition Ready.
import type { GroupMemberStatus } from "../../api/group-status.ts";
import type { Reason } from "../../api/reasons.ts";

/** A settled member makes the group unready only with a warning about its slot. */
const SETTLED = {
  Writer: "WalRetentionHigh",
  Streaming: "WalRetentionHigh",
  Delayed: "WalRetentionHigh",
  Paused: "WalRetentionHigh",
} as const;

/** These pass by themselves. */
const UNDER_WAY = {
  Waiting: "MemberWaiting",
  CopyingSchema: "MemberCopyingSchema",
  Copying: "MemberCopying",
  Indexing: "MemberIndexing",
  Merging: "MemberMerging",
  Recovering: "MemberRecovering",
  Rejoining: "MemberRejoining",
  Starting: "MemberStarting",
  Parting: "MemberParting",
} as const;

const TROUBLED = {
  Blocked: "CheckFailed",
  Failing: "MemberFailing",
  Unreachable: "MemberUnreachable",
  SlotLost: "MemberSlotLost",
  Diverged: "MemberDiverged",
  Detached: "MemberDetached",
} as const;

const REASONS = { ...SETTLED, ...UNDER_WAY, ...TROUBLED };

export type MemberState = keyof typeof REASONS;

/** The states that the writer can be in. The last four need several writers. */
const WRITER_REASONS: Partial<Record<MemberState, Reason>> = {
  Unreachable: "WriterUnreachable",
  Failing: "WriterFailing",
  Starting: "WriterStarting",
  Waiting: "WriterWaiting",
  Merging: "WriterMerging",
  SlotLost: "WriterSlotLost",
};

export type MemberStatus = GroupMemberStatus & { state: MemberState };

/** The part of a member's status that has to be worked out. */
export type Health = Partial<GroupMemberStatus> & { state: MemberState };

export const isSettled = (state: MemberState): boolean => state in SETTLED;

export const isUnderWay = (state: MemberState): boolean => state in UNDER_WAY;

export const reasonFor = (state: MemberState, isWriter: boolean): Reason =>
  (isWriter ? WRITER_REASONS[state] : undefined) ?? REASONS[state];
