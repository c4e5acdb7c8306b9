// The operators that share a group through its Witness. A site is one Kubernetes cluster's ReplicationGroup.
import { z } from "zod";
import type { GroupSpec } from "../../api/group-spec.ts";
import { digest } from "../../runtime/digest.ts";
import type { Problem } from "../../api/problem.ts";
import type { Group } from "./group.ts";
import type { Snapshot } from "./snapshot.ts";

/** What each site tells the others, in the Witness. Fields are only ever added. */
export const SiteReport = z.object({
  location: z.string().optional(),
  /** The members that are its own PostgresReplications. Only it can change their settings. */
  manages: z.array(z.string()),
  /** Those of them in which a failover may lose commits. */
  asynchronous: z.array(z.string()).optional(),
  reaches: z.array(z.string()),
  /** It has a user's request to answer. */
  hasRequest: z.boolean(),
  /** By member: why the site cannot do its part there. */
  errors: z.record(z.string(), z.string()),
  /** Its endpoint holds its clients for the promotion that this record has begun, or `failure` says why not. */
  hold: z.object({ sequence: z.int(), failure: z.string().optional() }).optional(),
});
export type SiteReport = z.infer<typeof SiteReport>;

export interface Site extends SiteReport {
  readonly id: string;
  /** Its last heartbeat is within the lease. */
  readonly isLive: boolean;
  readonly silentMs?: number;
}

/** What this operator knows from the Witness. */
export interface Sites {
  /** Why the Witness cannot be used. The rest is then as it was last seen. */
  readonly problem?: Problem;
  readonly steers: boolean;
  readonly others: readonly Site[];
  /** The operator that steers asks every endpoint to hold its clients, for as long as the record has this sequence. */
  readonly hold?: { readonly sequence: number; readonly leftMs: number };
  /** The status in the Witness is about the spec that is in force. */
  readonly isCurrent: boolean;
  /** The id of the group's row in the Witness. */
  readonly arbiter?: string;
  /** Tells the Witness's server from any other. */
  readonly server?: string;
  /** The fields in which this site's spec is not the one in force. */
  readonly differences: readonly string[];
}

export const siteIdOf = ({ object }: Group): string => digest(object.metadata.uid).slice(0, 12);

export const liveSites = (sites: Sites | undefined): Site[] => sites?.others.filter(({ isLive }) => isLive) ?? [];

/** An operator that is being restarted or upgraded is back sooner. */
const AWAY_MS = 600_000;

/** The other sites for which the group goes on when this one deletes it. One that is lost may yet return to its members. */
export const remainingSites = (sites: Sites | undefined, members: string[]): Site[] =>
  sites?.others.filter(
    ({ silentMs = 0, manages }) => silentMs < AWAY_MS || manages.some((name) => members.includes(name)),
  ) ?? [];

/** The other site whose PostgresReplication this member is. */
export function managingSite({ sites, members }: Snapshot, name: string): Site | undefined {
  if (members.get(name)?.source.cluster !== undefined) return undefined;
  return [...liveSites(sites), ...(sites?.others ?? [])].find(({ manages }) => manages.includes(name));
}

export const ownAsynchronous = ({ members }: Snapshot): string[] =>
  [...members.values()].flatMap(({ name, database }) => (database?.isAsynchronous ? [name] : []));

export const isAsynchronous = (snapshot: Snapshot, name: string): boolean =>
  (managingSite(snapshot, name)?.asynchronous ?? ownAsynchronous(snapshot)).includes(name);

/** Where this site's endpoint is: as the spec says, or where all of its own clusters are. */
export function locationOf({ endpoint, members }: GroupSpec): string | undefined {
  const own = new Set(members.flatMap(({ cluster, location }) => (cluster === undefined ? [] : [location])));
  return endpoint.location ?? (own.size === 1 ? [...own][0] : undefined);
}
