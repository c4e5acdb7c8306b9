// The steps that act on Kubernetes, the poolers and the operator itself.
import { annotations } from "../../api/names.ts";
import { now } from "../../runtime/wait.ts";
import type { StepContext } from "../context.ts";
import { annotationOf } from "../model/group.ts";
import type { TaskResult } from "../model/tasks.ts";
import { admitWriter } from "../multi-writer/admit.ts";
import { serveDrains } from "../multi-writer/drain.ts";
import { relinkPeers } from "../multi-writer/links.ts";
import { offerRows } from "../multi-writer/maintenance.ts";
import { recoverWriter } from "../multi-writer/recovery.ts";
import type { Job, OperatorSteps } from "../plan/steps.ts";
import { compareWriters } from "../verify/background.ts";
import { verifyGroup } from "../verify/verify.ts";
import { runAntiEntropy } from "./anti-entropy.ts";
import { LAST_STEP_MS, type Handlers } from "./handlers.ts";
import { runHook } from "./hooks.ts";
import { copySchema, finishSchema } from "./join-schema.ts";
import { throttleWriter } from "./pacing.ts";
import { makeReserve, advanceReserves } from "./reserves.ts";
import { proveScope } from "./scope-steps.ts";
import { saveTail } from "./tail.ts";

async function runJob(context: StepContext, job: Job): Promise<TaskResult> {
  switch (job.kind) {
    case "buildIndexes":
      if (!(await finishSchema(context, job.member, job.link, job.history))) return { again: true };
      await runHook(context, job.member, "afterJoin");
      return {};
    case "verify":
      return verifyGroup(context, job.action);
    case "proveScope":
      if (!(await proveScope(context, job))) throw new Error("too few members have applied its marker");
      return {};
    case "makeReserve":
      return { from: await makeReserve(context, job.reserve, job.history) };
    case "advanceReserves":
      await advanceReserves(context, job.upstream, job.reserves);
      return {};
    case "throttleWriter":
      await throttleWriter(context);
      return {};
    case "saveTail":
      return { tail: await saveTail(context, job) };
    case "runHook":
      await runHook(context, job.member, job.hook);
      return {};
    case "copySchema":
      await copySchema(context, job.member, job.link, job.replace);
      return {};
    case "admitWriter":
      await admitWriter(context, job.member, job.link, job.peer);
      return {};
    case "relinkPeers":
      await relinkPeers(context, job.from, job.to, job.loss);
      return {};
    case "offerRows":
      await offerRows(context, job.member);
      return {};
    case "recoverWriter":
      await recoverWriter(context, job.member, job.withAll);
      return {};
    case "serveDrains":
      await serveDrains(context, job.refusal);
      return {};
    case "compareWriters":
      await compareWriters(context);
      return {};
    case "antiEntropy":
      await runAntiEntropy(context, job.parting, job.collect);
      return {};
  }
}

export const operatorHandlers: Handlers<keyof OperatorSteps> = {
  readClock: () => ({ now: now(), time: new Date().toISOString() }),
  async writeRecord({ store, signal }, { record, status }) {
    signal.throwIfAborted();
    await store.writeRecord(record, status);
    return store.status;
  },
  async writeStatus({ store }, { status }) {
    await store.writeStatus(status);
    return store.status;
  },
  async publishStatus({ store }, { status }) {
    await store.publishStatus(status);
    return store.status;
  },
  removeAnnotation: ({ store }, { name, ifValue }) => store.removeAnnotation(name, ifValue),
  recordEvent: ({ recordEvent }, { reason, message, warning }) => recordEvent({ reason, message, warning }),
  startTask: (context, { task, job }) => context.tasks.start(task, (signal) => runJob({ ...context, signal }, job)),
  endTasks: ({ tasks }, step) => tasks.end(step.tasks),
  orderPoolers: ({ poolers, signal }, { record, paused, config, drainMs, evenIfStopping }) =>
    poolers.order(record, { paused, config, drainMs }, evenIfStopping ? AbortSignal.timeout(LAST_STEP_MS) : signal),
  orderReaders: ({ readers, signal }, { record, configs }) => readers?.spread(record, configs, signal) ?? [],

  holdSites: ({ witness, signal }, { record, timeoutMs }) => witness?.holdSites(record.sequence, timeoutMs, signal),

  reportSite: ({ witness }, { report }) => witness?.report(report),

  armWatchdog: ({ watchdog, connections }, { afterMs }) => watchdog.arm(connections, afterMs),
  disarmWatchdog: ({ watchdog }) => watchdog.disarm(),
  async failpoint({ snapshot, store }, { after }) {
    if (process.env.PGBATON_FAILPOINTS !== "1" || annotationOf(snapshot.group, annotations.failpoint) !== after) return;
    await store.removeAnnotation(annotations.failpoint);
    // A container's first process cannot signal itself. This runs no handler either.
    process.exit(137);
  },
};
