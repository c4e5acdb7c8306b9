// All that an agent knows. The files in this folder do no I/O, so the simulation runs them as they are.
import * as z from "zod";
import { Config, DataState, type Fault, type Heartbeat, type LogicalSlot } from "../../api/agent-protocol.ts";
import { History } from "../../api/history.ts";
import { ClusterRecord, MemberId, type Quorum, type Version } from "../../api/record.ts";
import type { VolumeTrace } from "../../api/volume-trace.ts";

/** Kept on the volume, beside the data. */
export const Stored = z.object({
  version: z.literal(1),
  id: MemberId,
  record: ClusterRecord.optional(),
  config: Config.optional(),
  /** The last config that Postgres started with, to fall back on. */
  provenConfig: Config.optional(),
  data: DataState,
  /** The history that the WAL on this volume follows. */
  history: History,
  /** The last term in which this member finished its promotion. Cleared once it has given up its slots. */
  promotedIn: z.int().optional(),
  /** The uid of the volume's claim. */
  claim: z.string().optional(),
  /** When the volume's birthmark file was created. A copy of that file has another time. */
  born: z.string().optional(),
  /** Set, to a random mark, while the volume may lack what its member has acknowledged. */
  restored: z.string().optional(),
});
export type Stored = z.infer<typeof Stored>;

/** The settings that depend on the member's role. */
export interface ReplicationSettings {
  upstream?: { address: string; slot: string; applicationName: string; eager: boolean };
  /** The application names that commits wait for. Absent on a standby. */
  sync?: Quorum;
  /** The links of a group that commits wait for instead. They get nothing that `standbySlots` lack. */
  scope?: { standbyNames: string; commitLevel: string };
  /** The members' slots that must have a change before any failover slot's consumer gets it. */
  standbySlots?: string[];
  /** Set while a standby syncs failover slots. The names make a new slot cause a reload, which wakes the worker. */
  syncsSlots?: string[];
  /** Clients are turned away. */
  closed?: boolean;
  /** Postgres sends its WAL to the repository. */
  archives?: boolean;
  /** Set on the leader of a cluster that follows. `sources` changes with the way to the source, and is absent with none. */
  standbyLeader?: { sources?: string };
}

export interface StandbySample {
  id: string;
  /** Of its WAL sender. */
  pid?: number;
  streaming: boolean;
  flushLsn: number;
  replayLsn: number;
  /** The standby's own clock: only a change means something. */
  replyTime: string;
}

/** `waiting` for more WAL, `blocked` by a query, or `delayed` on purpose. */
export type Replay = "working" | "waiting" | "blocked" | "paused" | "delayed";

export type Sample = { slots: string[]; logicalSlots: LogicalSlot[] } & (
  | {
      role: "standby";
      replayLsn: number;
      receivedLsn?: number;
      receiving: boolean;
      heardAgoMs?: number;
      replay: Replay;
    }
  | {
      role: "primary";
      lsn: number;
      oldestLsn: number;
      standbys: StandbySample[];
      /** Set if it is a primary only to its own members. */
      standbyLeader?: { receiving: boolean; replay: Replay; lastCommitTime?: string };
    }
);

/** One run of Postgres. */
export interface Server {
  replication: ReplicationSettings;
  /** Set when it was started or prepared as that term's primary. It never goes back to following. */
  leadsIn?: number;
  /** Absent while it does not answer. */
  sample?: Sample;
  opened: boolean;
  sampledAt: number;
  /** Before it opened, the primary said that the WAL it asks for has been removed. */
  refusedWal: boolean;
  /** It may hold the slot of a feed. */
  feeds?: boolean;
  servingSince?: number;
  standbys: Map<string, StandbySample & { heardAt: number }>;
  /** The repository is known to be this cluster's, and to have room for this timeline. */
  archiveOpen?: boolean;
  archivedTo?: number;
  /** The last time that a standby was brought WAL from the archive. */
  fetched?: { from: number; at: number };
  /** It was started with no room for a subscription's worker, and is closed to clients. */
  isolated?: boolean;
  detached?: boolean;
  checkpointedFor?: Version;
  /** A position read after the record's `sync` took effect. */
  barrier?: { version: Version; lsn: number };
}

export interface Member {
  name: string;
  boot: string;
  stored: Stored;
  /** It may act on its record. See placement.ts. */
  placed: boolean;
  /** This run has had an order. */
  ordered?: boolean;
  trace: VolumeTrace;
  writtenAt?: number;
  server?: Server;
  /** Where the valid WAL ends, known only while nothing can write more. */
  walEnd?: number;
  /** When each confirmation of this term was asked for. */
  confirmations: { operator: number; standbys: Map<string, { askedAt: number; level?: number }> };
  /** When it learnt of this term's primary. */
  termAt: number;
  /** The last sign of that primary. */
  heardAt: number;
  heartbeat?: Omit<Heartbeat, "record"> & { at: number };
  primaryPosition?: { term: number; lsn: number };
  fault?: Fault;
  failedStarts: number;
  startAfter: number;
  /** When its pod began to end. */
  leavingAt?: number;
  /** When an operator last asked for its report. */
  askedAt?: number;
  terminating: boolean;
  volumeFull?: boolean;
  volumeHung: boolean;
  /** Why the volume refuses writes. */
  volumeError?: string;
  /** A digest of the way to the Postgres that the cluster follows. */
  sources?: string;
  /** The last of those whose WAL was seen to continue this member's. */
  checkedSources?: string;
  /** In a cluster that follows, it holds WAL that its leader does not. */
  apart?: boolean;
  sourceLost?: { why: string; sources?: string; since?: number };
}

export const blankVolume = (id: string): Stored => ({ version: 1, id, data: "none", history: [] });

export const noConfirmations = (): Member["confirmations"] => ({ operator: -Infinity, standbys: new Map() });

export const bootMember = (name: string, boot: string, stored: Stored, now: number): Member => ({
  name,
  boot,
  stored,
  placed: true,
  trace: {},
  confirmations: noConfirmations(),
  termAt: now,
  heardAt: now,
  failedStarts: 0,
  startAfter: 0,
  terminating: false,
  volumeHung: false,
});

export const SLOT_PREFIX = "pgbaton_member_";

/** A slot is named for its term, so a standby can stream only from the primary of the term that it knows. */
export const slotName = (id: string, term: number): string => `${SLOT_PREFIX}${id}_${term}`;

export const applicationName = (name: string, id: string): string => `${name}_${id}`;

export const isFenced = ({ stored, name }: Member): boolean => stored.config?.members?.[name]?.fenced ?? false;

/** The data of a copy still holds the original's subscriptions, which would take changes from the original's slots. */
export const mustBeIsolated = ({ stored }: Member): boolean => stored.record?.copy?.detached === false;

export const applyDelayOf = (config: Config | undefined, name: string): number =>
  config?.members?.[name]?.applyDelayMs ?? 0;
