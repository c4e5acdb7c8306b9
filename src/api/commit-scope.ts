// A group's commit scope, as the writer's server enforces it.
//
// synchronous_standby_names is one flat list, and cannot say "one standby and one other member". So it names only the
// group's links, and synchronized_standby_slots keeps the server's own quorum: a failover slot's sender passes nothing on
// until those standbys have it, so a member's confirmation implies theirs.
import { z } from "zod";

export const ServerScope = z.object({
  /** The name of the group, and what tells this member of it from any other on the same server. */
  group: z.string(),
  holder: z.string(),
  /** The sequence of the group's record from which this was taken. One from an older record is refused. */
  sequence: z.int(),
  epoch: z.int(),
  /** The application names of the links, of which `copies` must confirm each commit. With 0, none is waited for. */
  links: z.array(z.string()),
  copies: z.int(),
  /** A link need not have flushed the commit. */
  receivedOnly: z.boolean().optional(),
});
export type ServerScope = z.infer<typeof ServerScope>;

/** What the setting of a server shows of the scope that is in force there. */
export interface ScopeLabel {
  readonly holder: string;
  readonly epoch: number;
  /** Commits waited for standbys before, so no session can have missed that they wait now. */
  readonly waitedBefore: boolean;
}

/** The list ends in a name that no link has, by which any session can tell exactly which scope is in force. */
export function scopeStandbyNames({ holder, epoch, links, copies }: ServerScope, waitedBefore: boolean): string {
  const label = `pgbaton_scope_${holder}_${epoch}${waitedBefore ? "_quorum" : ""}`;
  return `ANY ${copies} (${[...links, label].map((name) => `"${name}"`).join(", ")})`;
}

export function scopeLabelOf(standbyNames: string): ScopeLabel | undefined {
  const [, holder, epoch, quorum] = /"pgbaton_scope_([^_"]+)_(\d+)(_quorum)?"\)$/.exec(standbyNames) ?? [];
  return holder === undefined ? undefined : { holder, epoch: Number(epoch), waitedBefore: quorum !== undefined };
}

export const scopeCommitLevel = ({ receivedOnly }: ServerScope): string => (receivedOnly ? "remote_write" : "on");
