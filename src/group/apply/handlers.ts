import type { BackgroundTasks } from "../background-tasks.ts";
import type { StepContext } from "../context.ts";
import type { Poolers } from "../endpoint/poolers.ts";
import type { ActionName, Step, StepResult } from "../plan/steps.ts";
import type { RecordStore } from "../record-store.ts";
import type { Witness } from "../witness/witness.ts";
import type { Watchdog } from "./watchdog.ts";

/** Only handlers get these, so no background task can write the record or steer the poolers. */
export interface ApplyContext extends StepContext {
  readonly store: Pick<RecordStore, "status" | "writeRecord" | "writeStatus" | "publishStatus" | "removeAnnotation">;
  readonly poolers: Pick<Poolers, "order">;
  /** Absent for a database of an upgrade. */
  readonly readers?: Pick<Poolers, "spread">;
  readonly witness?: Pick<Witness, "holdSites" | "report">;
  readonly tasks: BackgroundTasks;
  readonly watchdog: Watchdog;
}

export type Handlers<Name extends ActionName> = {
  [N in Name]: (context: ApplyContext, step: Step<N>) => StepResult<N> | Promise<StepResult<N>>;
};

/** How long a step that is taken `evenIfStopping` may hold up the operator's exit. */
export const LAST_STEP_MS = 5000;
