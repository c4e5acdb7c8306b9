// The one place where a group's steps are taken.
import { hasStatus } from "../../kube/transport.ts";
import { explain } from "../../postgres/session.ts";
import { codeOf } from "../../runtime/errors.ts";
import type { PlanRun } from "../plan/run.ts";
import { StepFailed, type ActionName, type Step, type StepResult } from "../plan/steps.ts";
import { Superseded } from "../record-store.ts";
import { carryHandlers } from "./carry-steps.ts";
import type { ApplyContext, Handlers } from "./handlers.ts";
import { linkHandlers } from "./link-steps.ts";
import { memberHandlers } from "./member-steps.ts";
import { operatorHandlers } from "./operator-steps.ts";
import { peerHandlers } from "./peer-steps.ts";
import { scopeHandlers } from "./scope-steps.ts";

const HANDLERS: Handlers<ActionName> = {
  ...operatorHandlers,
  ...memberHandlers,
  ...carryHandlers,
  ...linkHandlers,
  ...scopeHandlers,
  ...peerHandlers,
};

async function applyStep<Name extends ActionName>(context: ApplyContext, step: Step<Name>): Promise<StepResult<Name>> {
  const handler = HANDLERS[step.do] as Handlers<Name>[Name];
  return handler(context, step);
}

function failureOf(error: unknown, signal: AbortSignal): StepFailed {
  const neverSent = error === signal.reason || codeOf(error) === "ECONNREFUSED";
  return new StepFailed(explain(error), {
    cause: error,
    fatal: error instanceof Superseded || signal.aborted,
    certainlyNotWritten: neverSent || hasStatus(error, 400, 401, 403, 422, 429),
  });
}

/** The error that a step met, from the one that its plan threw. */
export const causeOf = (error: unknown): unknown => (error instanceof StepFailed ? error.cause : error);

export async function applyPlan<Outcome>(
  run: PlanRun<Outcome>,
  context: Omit<ApplyContext, "snapshot">,
): Promise<Outcome> {
  for (;;) {
    const { next, snapshot } = run;
    if ("outcome" in next) return next.outcome;
    await applyStep({ ...context, snapshot }, next.step).then(
      (result) => run.succeed(result),
      (error: unknown) => run.fail(failureOf(error, context.signal)),
    );
  }
}
