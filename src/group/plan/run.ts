import type { Snapshot } from "../model/snapshot.ts";
import { afterStep } from "./effects.ts";
import type { Plan } from "./plan.ts";
import type { ActionName, PlannerSteps, Step, StepFailed, StepName, StepResult } from "./steps.ts";

const PLANNER_STEPS: Record<keyof PlannerSteps, true> = {
  readSnapshot: true,
  reportProblem: true,
  reportEndpointProblem: true,
  reportError: true,
  reportWait: true,
  reportUpgradeWait: true,
  reportUnderWay: true,
  reportReserving: true,
  rememberRoutes: true,
  comeBackSoon: true,
  backOff: true,
};

const isAction = (step: Step): step is Step<ActionName> => !(step.do in PLANNER_STEPS);

/**
 * A plan in progress. Whoever drives it takes the step in `next`, and tells it how that went, until `next` holds the
 * outcome. The operator and the simulation both do just that.
 */
export class PlanRun<Outcome> {
  #snapshot: Snapshot;
  #next: { step: Step<ActionName> } | { outcome: Outcome };

  constructor(
    private readonly plan: Plan<Outcome>,
    snapshot: Snapshot,
  ) {
    this.#snapshot = snapshot;
    this.#next = this.#advance(plan.next());
  }

  get snapshot(): Snapshot {
    return this.#snapshot;
  }

  get next(): { step: Step<ActionName> } | { outcome: Outcome } {
    return this.#next;
  }

  succeed(result: StepResult<StepName>): void {
    if ("step" in this.#next) this.#snapshot = afterStep(this.#snapshot, this.#next.step, result);
    this.#next = this.#advance(this.plan.next(result));
  }

  /** Throws if the plan does not deal with the error. */
  fail(error: StepFailed): void {
    this.#next = this.#advance(this.plan.throw(error));
  }

  #advance(first: IteratorResult<Step, Outcome>): { step: Step<ActionName> } | { outcome: Outcome } {
    for (let next = first; ; next = this.plan.next(this.#snapshot)) {
      if (next.done) return { outcome: next.value };
      if (isAction(next.value)) return { step: next.value };
      this.#snapshot = afterStep(this.#snapshot, next.value, undefined);
    }
  }
}
