// What one pass over a group works with.
import { recorded, unlinked, withMember, type GroupRecord, type RecordedMember } from "../api/group-record.ts";
import type { GroupFinding, GroupStatus } from "../api/group-status.ts";
import type { LagClock } from "../logical/lag-clock.ts";
import type { Finding } from "../logical/pass.ts";
import type { RowFilter } from "../postgres/row-filter.ts";
import { explain } from "../postgres/session.ts";
import type { Logger } from "../runtime/log.ts";
import type { Logins } from "./endpoint/objects.ts";
import type { Poolers } from "./endpoint/poolers.ts";
import type { Memory } from "./memory.ts";
import type { Live, Member } from "./observe.ts";
import { Superseded, type Store } from "./store.ts";
import type { Group, GroupWorld } from "./world.ts";

export interface Pass {
  world: GroupWorld;
  group: Group;
  store: Store;
  record: GroupRecord;
  members: Map<string, Member>;
  logins: Logins;
  poolers: Poolers;
  /** The sets' row filters, parsed. */
  filters: Map<string, RowFilter>;
  findings: GroupFinding[];
  /** About the group as a whole. */
  problems: Finding[];
  /** By member: what failed in this pass. */
  errors: Map<string, string>;
  /** What is in progress and belongs to no member. */
  underWay: string[];
  /** The next pass should come soon. */
  busy: boolean;
  memory: Memory;
  lag: LagClock;
  log: Logger;
  signal: AbortSignal;
  announce(reason: string, message: string, warning?: boolean): void;
}

export const liveOf = ({ members }: Pass, name: string | undefined): Live | undefined => members.get(name ?? "")?.live;

export function reach(pass: Pass, name: string): Live {
  const live = liveOf(pass, name);
  if (!live)
    throw new Error(`${name} cannot be reached: ${pass.members.get(name)?.lack?.problem ?? "it is no member."}`);
  return live;
}

export async function commit(pass: Pass, record: GroupRecord, rest?: GroupStatus): Promise<void> {
  pass.signal.throwIfAborted();
  pass.record = await pass.store.commit(record, rest);
}

export const commitMember = (pass: Pass, member: RecordedMember): Promise<void> =>
  commit(pass, withMember(pass.record, member));

export async function cutLink(pass: Pass, name: string, why: string): Promise<void> {
  const member = recorded(pass.record, name);
  if (!member) return;
  await commitMember(pass, unlinked(member, "Lost", why));
  pass.announce("SlotLost", `Member ${name} has missed changes: ${why}.`, true);
}

/** It compares with one writer, and may be mending the next. It starts again afterwards. */
export const endVerify = ({ memory }: Pass): Promise<void> => memory.endTasks((name) => name.startsWith("verify "));

/** One member's failure is its own status, and holds up no other. */
export async function forEach(pass: Pass, work: (member: Member) => Promise<unknown>): Promise<void> {
  for (const member of pass.members.values()) {
    await work(member).catch((error: unknown) => {
      if (error instanceof Superseded || pass.signal.aborted) throw error;
      if (!pass.errors.has(member.name)) pass.errors.set(member.name, explain(error));
    });
  }
}
