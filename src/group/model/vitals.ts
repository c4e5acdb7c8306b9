// What the monitor knows of the members and links. It looks several times a second, between passes too.
import type { GroupSpec } from "../../api/group-spec.ts";
import { parseDuration } from "../../api/units.ts";
import type { Group } from "./group.ts";

export interface LinkVitals {
  /** How long a commit that waited for this link would have waited by now. */
  readonly waitedMs: number;
  /** How long ago the upstream had written no more than the follower has applied. Infinity until that is known. */
  readonly behindMs: number;
  readonly behindBytes: number;
  /** How long the follower has been behind, and has applied nothing. */
  readonly stuckMs: number;
  readonly isConnected: boolean;
}

export interface Vitals {
  /** By member, for those that have not answered for longer than a slow one might. */
  readonly silentMs: ReadonlyMap<string, number>;
  /** By link id. While an upstream is silent, its links stay as they were last seen. */
  readonly links: ReadonlyMap<number, LinkVitals>;
}

export const NO_VITALS: Vitals = { silentMs: new Map(), links: new Map() };

/** Only these need to know of trouble sooner than a pass would find it. */
export const isMonitored = ({ spec, witness, object }: Group): boolean =>
  Boolean(spec.commitScope ?? spec.lagControl ?? spec.endpoint.readers ?? witness ?? object.status.record?.scope);

/** Half of the shortest time after which the group acts on a silence, within limits. */
function reactionMs({ failover, commitScope }: GroupSpec, leastMs: number, mostMs: number): number {
  const waits = [failover.after, commitScope?.degradeAfter].flatMap((text) => (text ? parseDuration(text) : []));
  return Math.min(mostMs, Math.max(leastMs, Math.min(...waits) / 2));
}

/** After this long without an answer, a member is silent. */
export const silenceMs = (spec: GroupSpec): number => reactionMs(spec, 1500, 6000);

/** After this long without a heartbeat at the Witness, an operator counts as gone. */
export const leaseMs = (spec: GroupSpec): number => reactionMs(spec, 2000, 10_000);
