import type { SelfFence } from "../api/agent-protocol.ts";
import type { ClusterRecord } from "../api/record.ts";
import type { Logger } from "../runtime/log.ts";
import { now } from "../runtime/wait.ts";
import { explainFence } from "./rules/confirmation.ts";
import type { Member, Server } from "./rules/member.ts";

/** An operator that could not be reached hears of this many afterwards. */
const MOST_REPORTED = 5;

/** The times that this agent has stopped its own primary: for the log, the metrics and the operator's events. */
export class SelfFences {
  readonly counts: Record<SelfFence["reason"], number> = { Deposed: 0, Unconfirmed: 0 };
  latest: SelfFence[] | undefined;
  #stopped: Server | undefined;

  constructor(private readonly log: Logger) {}

  /** A run of Postgres counts once, however often it is told to stop. */
  note(member: Member, record: ClusterRecord): void {
    if (member.server === this.#stopped) return;
    this.#stopped = member.server;
    const fence = { ...explainFence(member, record, now()), time: new Date().toISOString() };
    this.counts[fence.reason] += 1;
    this.latest = [...(this.latest ?? []), fence].slice(-MOST_REPORTED);
    this.log.warn({ reason: "SelfFenced", cause: fence.reason }, fence.message);
  }
}
