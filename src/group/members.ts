import type { GroupRecord } from "../api/group-record.ts";
import type { Problem } from "../api/problem.ts";
import type { Logger } from "../runtime/log.ts";
import { applyPlan } from "./apply/apply.ts";
import type { ApplyContext } from "./apply/handlers.ts";
import { Watchdog } from "./apply/watchdog.ts";
import { BackgroundTasks } from "./background-tasks.ts";
import { createThrottles, type GroupContext } from "./context.ts";
import { ComparisonLog } from "./model/comparison-log.ts";
import type { Group } from "./model/group.ts";
import { NO_MEMORY, type Snapshot } from "./model/snapshot.ts";
import { Observer, parseFilters, type FindAccess, type Observed } from "./observe/observer.ts";
import { firstSnapshot } from "./plan/first-snapshot.ts";
import type { Plan } from "./plan/plan.ts";
import { PlanRun } from "./plan/run.ts";
import type { WorkerHistory } from "./plan/workers.ts";

/** What a pass has in hand when it begins to plan. */
export interface Start
  extends
    Observed,
    Pick<ApplyContext, "logins" | "store" | "poolers" | "readers" | "witness" | "recordEvent" | "signal"> {
  record: GroupRecord;
  problems: Problem[];
}

/** One observation of the members, and the plans that go on from it, each where the last has left off. */
export interface Pass {
  readonly context: ApplyContext;
  run<Outcome>(plan: (snapshot: Snapshot) => Plan<Outcome>): Promise<Outcome>;
}

/** A group's members, and all about them that outlasts a pass. It serves a ReplicationGroup, or a database of an upgrade. */
export class GroupMembers {
  readonly #throttles = createThrottles();
  readonly #workers = new Map<string, WorkerHistory>();
  readonly #comparisonLog = new ComparisonLog();
  readonly #tasks: BackgroundTasks;
  readonly #observer: Observer;
  #memory = NO_MEMORY;

  constructor(
    private readonly operator: GroupContext,
    findAccess: FindAccess,
    private readonly log: Logger,
    wake: () => void,
  ) {
    this.#tasks = new BackgroundTasks(wake);
    this.#observer = new Observer(findAccess, wake);
  }

  /** The members that answer the monitor. */
  reached(): string[] {
    return this.#observer.monitor?.reached() ?? [];
  }

  observe(group: Group, linkPassword: string, signal: AbortSignal): Promise<Observed> {
    return this.#observer.observe(group, linkPassword, this.#tasks.states(), signal);
  }

  async begin({ observation, record, problems, ...given }: Start): Promise<Pass> {
    const context = {
      ...given,
      operator: this.operator,
      filters: await parseFilters(observation.group.spec),
      throttles: this.#throttles,
      workers: this.#workers,
      comparisonLog: this.#comparisonLog,
      vitals: () => this.#observer.monitor?.vitals(),
      tasks: this.#tasks,
      watchdog: new Watchdog(),
      log: this.log,
      snapshot: firstSnapshot(observation, record, this.#memory, problems),
    };
    return {
      context,
      run: async (plan) => {
        const run = new PlanRun(plan(context.snapshot), context.snapshot);
        try {
          return await applyPlan(run, context);
        } finally {
          context.snapshot = run.snapshot;
          this.#memory = run.snapshot.memory;
        }
      },
    };
  }

  /** Ends whatever waits for a member. The next pass connects again. */
  disconnect(): void {
    this.#observer.close();
  }

  async close(): Promise<void> {
    await this.#tasks.end();
    await this.#observer.unwatch();
    this.disconnect();
  }
}
