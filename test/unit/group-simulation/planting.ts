// For tests that plant a fault in the real planner.

/** The plan without one kind of step, which seems to succeed with `result`. */
export function* without(plan, name, result) {
  let next = plan.next();
  while (!next.done) {
    try {
      next = plan.next(next.value.do === name ? result : yield next.value);
    } catch (error) {
      next = plan.throw(error);
    }
  }
  return next.value;
}
