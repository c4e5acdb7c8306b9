import { Action, type ActionResult } from "../../api/logical-status.ts";
import { annotations } from "../../api/names.ts";

import { announce } from "../../kube/events.ts";
import { kinds, secretText } from "../../kube/kinds.ts";
import { LagClock } from "../../logical/lag-clock.ts";
import type { Findings } from "../../logical/pass.ts";
import { reconcileContents } from "../../logical/reconcile.ts";
import { explain } from "../../postgres/session.ts";
import { digest } from "../../runtime/digest.ts";
import { parseJson } from "../../runtime/json.ts";
import type { Logger } from "../../runtime/log.ts";
import { now } from "../../runtime/wait.ts";
import type { FailoverLoop } from "../failover/loop.ts";
import { servingPrimary, type ObservedCluster } from "../failover/observed.ts";
import { cachedRecord } from "../failover/record-store.ts";
import { superuserOn } from "../trust.ts";
import type { Cluster, World } from "../world.ts";
import { compile, type Accounts } from "./compile.ts";

import { membersOf } from "./members.ts";

const [BUSY_MS, WATCHING_MS, IDLE_MS] = [700, 5000, 60_000];
/** Findings older than this are no longer shown as the truth. */
const STALE_MS = 90_000;

export interface Contents {
  /** Why the roles and databases are not known to be in place. */
  unchecked?: string;
  /** Absent unless they are about this spec and this primary. */
  findings?: Findings;
  /** Why they are absent. */
  unknown: string;
  lastAction?: ActionResult;
}

export function actionOf({ object }: Cluster): Action | undefined {
  return Action.safeParse(parseJson(object.metadata.annotations[annotations.action])).data;
}

/** Runs passes over a cluster's Postgres beside its reconciler, so that a slow publisher never holds up its status. */
export class ContentsKeeper {
  readonly #lag = new LagClock();
  readonly #trusted = new Map<string, string>();
  #running: { term: number; stop: AbortController; done: Promise<void> } | undefined;
  #last: { key: string; about: string; at: number; findings?: Findings; error?: string } | undefined;
  #accountsKey: string | undefined;
  #lastAction: ActionResult | undefined;

  constructor(
    private readonly world: World,
    private readonly log: Logger,
    private readonly onChange: () => void,
  ) {}

  /** Milliseconds until the next pass is due. */
  get dueMs(): number {
    const { findings, at = 0 } = this.#last ?? {};
    const pause = !findings ? 2 * BUSY_MS : findings.busy ? BUSY_MS : findings.watchful ? WATCHING_MS : IDLE_MS;
    return Math.max(0, at + pause - now());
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
    const due = key !== this.#last?.key || this.dueMs === 0;
    if (this.#running || !due || !servingPrimary(seen) || record.phase.kind !== "leading" || record.following)
      return this.#running?.done ?? Promise.resolve();

    const stop = new AbortController();
    const abort = () => stop.abort();
    signal.addEventListener("abort", abort);
    const done = this.#pass(cluster, loop, seen, accounts, action, stop.signal)
      .then(
        (findings) => ({ findings }),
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

  contents(cluster: Cluster, seen: ObservedCluster | undefined): Contents {
    if (seen?.record.following) return { unknown: "The cluster follows another, whose databases it has." };
    const last = seen && this.#last?.about === this.#about(cluster, seen) ? this.#last : undefined;
    const failure = last?.error && `The operator could not check the databases: ${last.error}`;
    const serving = seen && servingPrimary(seen);
    const placed = seen && this.#accountsKey === this.#accounts(cluster, seen);
    return {
      unchecked: placed ? undefined : (failure ?? "The declared databases have not been checked yet."),
      findings: serving && last && now() - last.at < STALE_MS ? last.findings : undefined,
      unknown: serving ? (failure ?? "The databases are being checked.") : "No primary is seen to serve.",
      lastAction: this.#lastAction ?? cluster.object.status.lastAction,
    };
  }

  #about({ object }: Cluster, { record }: ObservedCluster): string {
    return digest([record.cluster, record.term, object.metadata.generation ?? 0]);
  }

  #accounts({ spec }: Cluster, { record }: ObservedCluster): string {
    return digest([record.cluster, record.term, spec.databases.map(({ name, owner }) => [name, owner])]);
  }

  async #pass(
    cluster: Cluster,
    loop: FailoverLoop,
    seen: ObservedCluster,
    accounts: Accounts,
    action: Action | undefined,
    signal: AbortSignal,
  ) {
    const { world, log } = this;
    const { record } = seen;
    const observe = () => ({ ...loop.observe(cachedRecord(world, cluster)), record });
    const { declared, problems } = await compile(world, cluster, record.cluster, accounts);
    const findings = await reconcileContents({
      ...{ declared, action, signal, lag: this.#lag },
      endpoint: superuserOn(world, cluster, record),
      members: membersOf({ world, loop, observe, passwords: accounts.passwords, trusted: this.#trusted, signal }),
      announce: (reason, message, warning = false) =>
        announce(world.kube, log, kinds.cluster, cluster.object, { reason, message, warning }),
      onAccounts: () => {
        const key = this.#accounts(cluster, seen);
        if (key !== this.#accountsKey) this.onChange();
        this.#accountsKey = key;
      },
    });
    findings.logicalProblems.push(...problems);
    this.#lastAction = findings.actionResult ?? this.#lastAction;
    for (const secret of world.caches.secrets.labelled(cluster)) {
      if (findings.droppedRoles.includes(secretText(secret, "username") ?? ""))
        await world.kube.remove(kinds.secret, secret);
    }
    return findings;
  }
}
