import type { Problem } from "../../api/problem.ts";
import type { Reason } from "../../api/reasons.ts";

/** Ends a pass at something that a person has to mend or wait for. */
export class Blocked extends Error {
  readonly problem: Problem;

  constructor(reason: Reason, message: string) {
    super(message);
    this.problem = { reason, message: message.charAt(0).toUpperCase() + message.slice(1) };
  }
}
