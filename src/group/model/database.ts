// What is observed of one member's database. It is plain data, and holds no connection.
import type { ScopeLabel } from "../../api/commit-scope.ts";
import type { CatalogSlot } from "../../logical/slot-catalog.ts";

/** The contents of schema pgbaton_group. */
export interface InstalledState {
  readonly groupKey: string;
  readonly member: string;
  /** Of the newest record that was acted on there. */
  readonly sequence: number;
  /** Its copy of the record. */
  readonly record: unknown;
  readonly rules: unknown;
  /** The id of the link by which it follows. */
  readonly link: number | null;
  /** The last sync marker that it has written or applied, the link by which that came, and a link on which one is missing. */
  readonly markers?: Readonly<Record<"last" | "link" | "missedOn", number | null>>;
  readonly fenced: boolean;
  /** It has the event triggers that capture DDL. */
  readonly captures: boolean;
  /** Changes with every schema change that is committed there. */
  readonly history: string;
  /** The id of the schema change that it cannot apply, and the SQLSTATE of the error. */
  readonly failedChange: string | null;
  readonly failedState: string | null;
}

/**
 * What is left to do for a writer since its server started. `restarted`: the writers send each other their recent changes
 * again. `rewound`: it has gone back in time, and takes no writes until it has those. `lost`: they are not enough.
 */
export type Recovery = "restarted" | "rewound" | "lost";

/** What a member that is one of several writers says of itself. */
export interface PeerState {
  readonly id: number;
  /** The member whose schema changes it accepts. */
  readonly leader: string;
  readonly rules: unknown;
  /** Its garbage-collection epoch. */
  readonly epoch: number;
  /** Nothing here keeps it from entering the next epoch. */
  readonly calm: boolean;
  /** By peer id: the epoch that each writer was in when it sent the last sync marker that has arrived here. */
  readonly heard: Readonly<Record<string, number>>;
  readonly resolved: number;
  readonly parked: number;
  /** Those of the parked changes that lack a large value. */
  readonly incomplete: number;
  /** The operator has judged whether it has gone back in time, since its server started. */
  readonly vetted: boolean;
  /** Undefined if its SQL is too old to record one. */
  readonly recovery?: Recovery | null;
  /** It was restored from a dump of the member. */
  readonly isCopy: boolean;
  /** It has a subscription of the user's own. */
  readonly isFed: boolean;
  /** Some table of it may go as plain rows. */
  readonly hasPlainRows: boolean;
  /** Its subscriptions that skip what their sender has itself received from a subscription. */
  readonly skipping: readonly string[];
  /** It holds a table's writes for a schema change. */
  readonly holding: boolean;
  /** The tables whose rows it has yet to send to the others: all of them, or those written around a schema change. */
  readonly offering: readonly string[];
  readonly stale: readonly string[];
  /** Its commits wait for a standby. */
  readonly synchronous: boolean;
  /** How far its clock is ahead of the operator's, give or take `clockErrorMs`. */
  readonly clockOffsetMs: number;
  readonly clockErrorMs: number;
}

export interface Slot extends Readonly<CatalogSlot> {
  readonly lagSeconds: number;
  /** It is a failover slot, and some standby of its cluster has no usable copy yet. */
  readonly awaitsSync: boolean;
}

export interface Subscription {
  readonly name: string;
  readonly enabled: boolean;
  /** Its worker has heard from upstream. */
  readonly connected: boolean;
  /** How far into the upstream's WAL, and how long ago. */
  readonly received?: number | null;
  readonly quietMs?: number | null;
  /** The error that its worker is stuck on. Only an agent can read Postgres's log, so other servers never have one. */
  readonly error?: { readonly text: string; readonly table?: string };
}

export interface LinkObjects {
  readonly slots: readonly Slot[];
  readonly publications: readonly string[];
  readonly subscriptions: readonly Subscription[];
}

/** The slots, publications and subscriptions at its top are those of the links from a writer to its followers. */
export interface Database extends LinkObjects {
  /** Postgres's major version. */
  readonly version: number;
  readonly installed?: InstalledState;
  /** Its installed SQL is not this release's. */
  readonly outdated: boolean;
  readonly peer?: PeerState;
  /** It is a PostgresReplication of this site, in which a failover may lose commits. */
  readonly isAsynchronous?: boolean;
  /** The commit scope that its server enforces for it. */
  readonly scope?: ScopeLabel;
  /** Those of the links between several writers. */
  readonly peerLinks: LinkObjects;
}

export interface Unreachable {
  readonly problem: string;
  /** `gone`: nothing says where it is. `silent`: it may be down. `refused`: it answers, and cannot be used. */
  readonly cause: "gone" | "silent" | "refused";
}

/** A table that several writers share, under the id that the leader has given it. */
export interface SharedTable {
  id: string;
  bornAs: string;
  name: string;
  /** Null for one that is shared no more. */
  oid: number | null;
  key: string[] | null;
  shape: string | null;
  policy: string | null;
  /** Some writer may send it as plain rows. */
  pinned: boolean;
  /** This one does. */
  native: boolean;
}
