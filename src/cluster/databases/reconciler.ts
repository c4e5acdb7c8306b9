import { Action, type ActionResult } from "../../api/logical-status.ts";
import { annotations } from "../../api/names.ts";

import { recordEvent } from "../../kube/events.ts";
import { kinds, secretText } from "../../kube/kinds.ts";
import { LagClock } from "../../logical/lag-clock.ts";
import type { DatabaseResults } from "../../logical/context.ts";
import { reconcileDatabases } from "../../logical/reconcile.ts";
import { explain } from "../../postgres/session.ts";
import { digest } from "../../runtime/digest.ts";
import { parseJson } from "../../runtime/json.ts";
import type { Logger } from "../../runtime/log.ts";
import { now, until } from "../../runtime/wait.ts";
import type { FailoverLoop } from "../failover/loop.ts";
import { servingPrimary, type ObservedCluster } from "../failover/plan/observed.ts";
import { cachedRecord } from "../failover/record-store.ts";
import { superuserOn } from "../tls/trust.ts";
import type { Cluster, OperatorContext } from "../context.ts";
import { compile, type Accounts } from "./compile.ts";

import { membersOf } from "./members.ts";

const BUSY_MS = 700;
const WATCHING_MS = 5000;
const IDLE_MS = 60_000;
/** Results older than this are no longer shown as the truth. */
const STALE_MS = 90_000;

export interface DatabaseState {
  /** Why the roles and databases are not known to be in place. */
  unchecked?: string;
  /** Absent unless they are about this spec and this primary. */
  results?: DatabaseResults;
  /** Why they are absent. */
  unknown: string;
  lastAction?: ActionResult;
}

export function actionOf({ object }: Pick<Cluster, "object">): Action | undefined {
  return Action.safeParse(parseJson(object.metadata.annotations[annotations.action])).data;
}

/** Runs passes over a cluster's Postgres beside its reconciler, so that a slow publisher never holds up its status. */
export class DatabaseReconciler {
  readonly #lag = new LagClock();
  readonly #trusted = new Map<string, string>();
  #running: { term: number; stop: AbortController; done: Promise<void> } | undefined;
  #last: { key: string; about: string; at: number; results?: DatabaseResults; error?: string } | undefined;
  #accountsKey: string | undefined;
  #lastAction: ActionResult | undefined;
  #isSuspended = false;

  constructor(
    private readonly context: OperatorContext,
    private readonly log: Logger,
    private readonly onChange: () => void,
  ) {}

  /** Milliseconds until the next pass is due. */
  get dueMs(): number {
    const { results, at = 0 } = this.#last ?? {};
    const pause = !results ? 2 * BUSY_MS : results.busy ? BUSY_MS : results.watchful ? WATCHING_MS : IDLE_MS;
    return Math.max(0, at + pause - now());
  }

  /** Runs `work` between two passes. Throws if the pass that is under way takes long, as a hook or a copy of a schema may. */
  async suspended<T>(work: () => Promise<T>): Promise<T> {
    this.#isSuspended = true;
    try {
      await until("the pass over what the spec declares to end", () => !this.#running, { timeoutMs: WATCHING_MS });
      return await work();
    } finally {
      this.#isSuspended = false;
    }
  }

  /** Starts a pass if one is due, and resolves when the one under way ends. */
  start(
    cluster: Cluster,
    loop: FailoverLoop,
    seen: ObservedCluster,
    accounts: Accounts,
    signal: AbortSignal,
  ): Promise<void> {
    const { record } = seen;
    if (this.#running && this.#running.term !== record.term) this.#running.stop.abort();
    const answered = [this.#lastAction?.id, cluster.object.status.lastAction?.id];
    const action = answered.includes(actionOf(cluster)?.id) ? undefined : actionOf(cluster);
    const about = this.#about(cluster, seen);
    const key = digest([about, [...accounts.passwords], accounts.logins, actionOf(cluster)?.id ?? null]);
    const isHeld = this.#isSuspended || cluster.upgrade?.holding === true;
    const due = !isHeld && (key !== this.#last?.key || this.dueMs === 0);
    if (this.#running || !due || !servingPrimary(seen) || record.phase.kind !== "leading" || record.following)
      return this.#running?.done ?? Promise.resolve();

    const stop = new AbortController();
    const abort = () => stop.abort();
    signal.addEventListener("abort", abort);
    const done = this.#pass(cluster, loop, seen, accounts, action, stop.signal)
      .then(
        (results) => ({ results }),
        (error: unknown) => ({ error: explain(error) }),
      )
      .then((outcome) => {
        signal.removeEventListener("abort", abort);
        this.#last = { key, about, at: now(), ...outcome };
        this.#running = undefined;
        this.onChange();
      });
    this.#running = { term: record.term, stop, done };
    return done;
  }

  state(cluster: Cluster, seen: ObservedCluster | undefined): DatabaseState {
    if (seen?.record.following) return { unknown: "The cluster follows another, whose databases it has." };
    const last = seen && this.#last?.about === this.#about(cluster, seen) ? this.#last : undefined;
    const failure = last?.error && `The operator could not check the databases: ${last.error}`;
    const serving = seen && servingPrimary(seen);
    const placed = seen && this.#accountsKey === this.#accounts(cluster, seen);
    return {
      unchecked: placed ? undefined : (failure ?? "The declared databases have not been checked yet."),
      results: serving && last && now() - last.at < STALE_MS ? last.results : undefined,
      unknown: serving ? (failure ?? "The databases are being checked.") : "No primary is seen to serve.",
      lastAction: this.#lastAction ?? cluster.object.status.lastAction,
    };
  }

  #about({ object }: Cluster, { record }: ObservedCluster): string {
    return digest([record.cluster, record.term, object.metadata.generation ?? 0]);
  }

  #accounts({ spec }: Cluster, { record }: ObservedCluster): string {
    return digest([
      record.cluster,
      record.term,
      spec.databases.map(({ name, owner }) => [name, owner]),
      Boolean(spec.pooler),
    ]);
  }

  async #pass(
    cluster: Cluster,
    loop: FailoverLoop,
    seen: ObservedCluster,
    accounts: Accounts,
    action: Action | undefined,
    signal: AbortSignal,
  ) {
    const { context, log } = this;
    const { record } = seen;
    const observe = () => ({ ...loop.observe(cachedRecord(context, loop.cluster)), record });
    const { declared, problems, logicalProblems } = await compile(context, cluster, record, accounts);
    const results = await reconcileDatabases({
      declared,
      action,
      signal,
      lag: this.#lag,
      endpoint: superuserOn(context, cluster, record),
      members: membersOf({ context, loop, observe, passwords: accounts.passwords, trusted: this.#trusted, signal }),
      recordEvent: (reason, message, warning = false) =>
        recordEvent(context.kube, log, kinds.cluster, cluster.object, { reason, message, warning }),
      onAccounts: () => {
        const key = this.#accounts(cluster, seen);
        if (key !== this.#accountsKey) this.onChange();
        this.#accountsKey = key;
      },
    });
    results.problems.push(...problems);
    results.logicalProblems.push(...logicalProblems);
    this.#lastAction = results.actionResult ?? this.#lastAction;
    for (const secret of context.caches.secrets.labelled(cluster)) {
      if (results.droppedRoles.includes(secretText(secret, "username") ?? ""))
        await context.kube.remove(kinds.secret, secret);
    }
    return results;
  }
}
