// One operator: the real planner, as src/group/loop.ts drives it, but one step at a time, so that anything can come between.
import { NO_MEMORY } from "../../../src/group/model/snapshot.ts";
import { isMonitored } from "../../../src/group/model/vitals.ts";
import { membersOf } from "../../../src/group/observe/observer.ts";
import { IDLE_MS, planPass } from "../../../src/group/pass.ts";
import { firstSnapshot } from "../../../src/group/plan/first-snapshot.ts";
import { PlanRun } from "../../../src/group/plan/run.ts";
import { startingRecord } from "../../../src/group/plan/starting-record.ts";
import { StepFailed } from "../../../src/group/plan/steps.ts";
import { Violation } from "./member.ts";
import { GOES_ON, SCOPE_JOBS, SCOPE_STEPS } from "./scope-steps.ts";
import { LINK_JOBS, LINK_STEPS } from "./steps.ts";

const JOBS = { ...LINK_JOBS, ...SCOPE_JOBS };
const STEPS = { ...LINK_STEPS, ...SCOPE_STEPS };

const RETRY_MS = 200;
/** A mistake in the planner or the model must not pass for a step that Postgres refused. */
const isBug = (error) => error instanceof Violation || error instanceof TypeError || error instanceof ReferenceError;

const isData = (value) => value != null && [Object, Array, Map].includes(value.constructor);

/** The planner must change nothing that it is given. */
function deepFreeze(value) {
  if (!isData(value) || Object.isFrozen(value)) return value;
  for (const inner of value instanceof Map ? value.values() : Object.values(value)) deepFreeze(inner);
  return Object.freeze(value);
}

export class Operator {
  tasks = new Map();
  /** It has lost the lease, and takes this many steps before it notices. */
  stepsLeft = Infinity;
  #memory = NO_MEMORY;
  #wakeAt = 0;
  #frozenUntil = 0;
  /** A pass reads the resource, then the members, and then runs its plan. */
  #read = undefined;
  #run = undefined;

  constructor(site, name) {
    this.site = site;
    this.model = site.model;
    this.name = name;
  }

  get isAwake() {
    return this.model.now >= Math.max(this.#wakeAt, this.#frozenUntil);
  }

  get hasEnded() {
    return this.stepsLeft <= 0 && !this.#run;
  }

  sleep(ms) {
    this.#wakeAt = this.model.now + ms;
  }

  freeze(ms) {
    this.#frozenUntil = this.model.now + ms;
  }

  /** As a watch would. A pass that is under way goes on at its own pace. */
  wake() {
    if (!this.#run) this.#wakeAt = 0;
  }

  advance() {
    if (this.#run) this.#takeStep();
    else if (this.#read) this.#observe();
    else this.#read = { ...this.site.read(), tasks: this.#taskStates() };
    this.stepsLeft -= 1;
  }

  /** Each runs whole, at some moment after it was started. */
  advanceTasks() {
    if (this.stepsLeft <= 0 || this.model.now < this.#frozenUntil) return;
    for (const [id, { state, context, job }] of this.tasks) {
      if (state !== "running" || this.model.random() > 0.05) continue;
      try {
        const result = JOBS[job.kind](context, job);
        if (result === GOES_ON) continue;
        this.tasks.set(id, { state: "done", ...result });
      } catch (error) {
        if (isBug(error)) throw error;
        this.tasks.set(id, { state: "failed", error: error.message, at: this.model.now });
      }
      this.model.log(`${this.name} ends task ${id}: ${this.tasks.get(id).state}`);
      this.wake();
    }
  }

  #taskStates() {
    return new Map([...this.tasks].map(([id, task]) => [id, { ...task, context: undefined, job: undefined }]));
  }

  #observe() {
    const { model } = this;
    const { group, sites, tasks } = this.#read;
    this.#read = undefined;
    const observeMember = (member) => {
      const server = model.members.get(member.name);
      if (this.site.reaches(member.name)) return { ...member, database: server.observe(model.members) };
      return { ...member, unreachable: { problem: "it does not answer.", cause: "silent" } };
    };
    const members = new Map(membersOf(group).map((member) => [member.name, observeMember(member)]));
    const observation = deepFreeze({
      group,
      sites,
      vitals: isMonitored(group) ? this.site.vitals(group) : undefined,
      tasks,
      members,
      status: group.object.status,
      failedChanges: new Map(),
      endpointDefaults: members.get(group.spec.writer).database && { database: "app", role: "app" },
      now: model.now,
      time: new Date(model.now).toISOString(),
    });
    const record = startingRecord(observation);
    if ("reason" in record) return this.sleep(IDLE_MS);
    const snapshot = firstSnapshot(observation, record, this.#memory, []);
    this.#run = new PlanRun(planPass(snapshot), snapshot);
  }

  #apply(step, snapshot) {
    if (this.stepsLeft <= 0 && !step.evenIfStopping && step.do !== "readClock" && step.do !== "disarmWatchdog")
      throw new StepFailed("this operator is stopping", { fatal: true, certainlyNotWritten: true });
    return STEPS[step.do]({ model: this.model, operator: this, snapshot }, step);
  }

  #takeStep() {
    const run = this.#run;
    const { next, snapshot } = run;
    this.#memory = snapshot.memory;
    if ("outcome" in next) return this.#endPass(next.outcome.requeueAfterMs);
    const { step } = next;
    let result;
    let failure;
    try {
      result = this.#apply(step, snapshot);
    } catch (error) {
      if (isBug(error)) throw error;
      failure = error instanceof StepFailed ? error : new StepFailed(error.message);
    }
    if (failure || /Fence|Record$|Link|drop|Enabled|install|Task|stop|setScope/.test(step.do))
      this.model.log(
        `${this.name} ${step.do} ${step.member ?? ""} ${step.name ?? step.subscription ?? ""} ${failure?.message ?? ""}`,
      );
    try {
      if (failure) run.fail(failure);
      else run.succeed(result);
    } catch (error) {
      if (isBug(error)) throw error;
      this.#endPass(RETRY_MS);
    }
  }

  #endPass(pauseMs) {
    this.#run = undefined;
    this.sleep(pauseMs);
  }
}
