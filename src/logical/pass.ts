// What one pass over a Postgres works with, and what it finds.
import type { Action, ActionResult, PublicationStatus, SlotStatus, SubscriptionStatus } from "../api/logical-status.ts";
import type { ApplyError } from "../api/agent-protocol.ts";
import type { Remote } from "../postgres/connection-string.ts";
import { refusalOf, type Session } from "../postgres/session.ts";
import type { LagClock } from "./lag-clock.ts";
import type { Marks } from "./marks.ts";

export interface Finding {
  reason: string;
  message: string;
}

/** A step that cannot be taken, for a reason that the user is told. */
export class Refusal extends Error {}

export class Findings {
  /** About roles, databases, extensions and grants. */
  readonly problems: Finding[] = [];
  /** About publications, subscriptions and slots. */
  readonly logicalProblems: Finding[] = [];
  readonly publications: PublicationStatus[] = [];
  readonly subscriptions: SubscriptionStatus[] = [];
  readonly slots: SlotStatus[] = [];
  readonly droppedRoles: string[] = [];
  actionResult?: ActionResult;
  /** Something is under way, so the next pass should come soon. */
  busy = false;
  /** More is declared than databases and their owners, so drift is looked for more often. */
  watchful = false;
}

/** What only the members can do or know. */
export interface Members {
  /** Puts a CA on every member, and returns the path by which Postgres finds it. */
  trust(ca: string): Promise<string>;
  /** Returns the errors that pg_restore met. */
  copySchema(from: Remote, into: { database: string; owner: string }, exclude: string[]): Promise<string[]>;
  applyErrors(): ApplyError[];
  /** Whether every standby that streams has a usable copy of the slot. */
  hasSynced(slot: string): boolean;
  /** Whether a PostgresReplication of this name exists. */
  exists(cluster: string): boolean;
}

export interface Pass {
  cluster: string;
  /** Postgres's major version. */
  version: number;
  marks: Marks;
  findings: Findings;
  members: Members;
  lag: LagClock;
  action?: Action;
  signal: AbortSignal;
  announce(reason: string, message: string, warning?: boolean): void;
}

/** Runs the statements as one transaction. Returns Postgres's refusal, and throws if it could not be asked. */
export async function attempt(session: Session, statements: string[]): Promise<string | undefined> {
  try {
    await session.query(statements.join(";\n"));
    return undefined;
  } catch (error) {
    return refusalOf(error, session);
  }
}

export const announceDrift = (pass: Pass, what: string, consequence = ""): void =>
  pass.announce(
    "DriftRepaired",
    `${what} was changed outside its declaration, and has been put back.${consequence}`,
    true,
  );
