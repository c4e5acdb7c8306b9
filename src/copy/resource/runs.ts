// What became of a copy's Jobs.
import { CopyReport } from "../../api/copy-options.ts";
import type { Run } from "../../api/copy-spec.ts";
import { annotations, labels } from "../../api/names.ts";
import { conditionOf, type CopyObject, type Job, type Pod } from "../../kube/kinds.ts";
import { parseJson } from "../../runtime/json.ts";
import type { CopyWorld } from "./world.ts";

const CONTROLLER = "batch.kubernetes.io/controller-uid";
/** How long an ended Job's log is asked for, before its result is told without it. */
const LOG_PATIENCE_MS = 30_000;

export const jobsOf = ({ jobs }: CopyWorld, { metadata }: CopyObject): Job[] =>
  jobs.labelled(metadata).filter((job) => job.metadata.annotations[annotations.copyId] === metadata.uid);

/** Undefined while it is under way. */
export function endOf(
  job: Job,
): (Pick<Run, "job" | "result" | "startTime" | "completionTime"> & { why?: string }) | undefined {
  const ending = job.status.conditions.find(
    ({ type, status }) => /^(Complete|Failed)$/.test(type) && status === "True",
  );
  if (!ending) return undefined;
  const { name, creationTimestamp: startTime = "" } = job.metadata;
  const result = ending.type === "Complete" ? "Succeeded" : "Failed";
  return { job: name, result, startTime, completionTime: ending.lastTransitionTime ?? startTime, why: ending.message };
}

function lastPod({ caches }: CopyWorld, { metadata }: Job): Pod | undefined {
  const made = (pod: Pod) => pod.metadata.creationTimestamp ?? "";
  return caches.pods
    .labelled({ namespace: metadata.namespace, name: metadata.labels[labels.copy] ?? "" }, labels.copy)
    .filter((pod) => pod.metadata.labels[CONTROLLER] === metadata.uid)
    .toSorted((one, other) => made(one).localeCompare(made(other)))
    .at(-1);
}

/** Why a Job's pod cannot start, if Kubernetes says so. */
export function holdUp(world: CopyWorld, job: Job): string | undefined {
  const pod = lastPod(world, job);
  const scheduled = conditionOf(pod, "PodScheduled");
  return scheduled?.status === "False" ? scheduled.message : pod?.status.containerStatuses[0]?.state?.waiting?.message;
}

async function reportOf(world: CopyWorld, job: Job, endedAt: string): Promise<CopyReport | undefined> {
  const pod = lastPod(world, job);
  try {
    // A long line is stored in pieces, each of which counts.
    const log = pod ? await world.kube.logTail(pod.metadata, 100) : "";
    return CopyReport.safeParse(parseJson(log.split("\n").findLast((line) => line.startsWith('{"')))).data;
  } catch (error) {
    if (Date.now() - Date.parse(endedAt) < LOG_PATIENCE_MS) throw error;
    return undefined;
  }
}

/** The runs that have ended since `last`, oldest first. */
export async function newRuns(world: CopyWorld, jobs: Job[], last: Run | undefined): Promise<Run[]> {
  const place = (run?: Pick<Run, "job" | "completionTime">) => (run ? `${run.completionTime} ${run.job}` : "");
  const runs: Run[] = [];
  for (const job of jobs) {
    const end = endOf(job);
    if (!end || place(end) <= place(last)) continue;
    const { why, ...run } = end;
    const report = await reportOf(world, job, run.completionTime);
    const error =
      run.result === "Failed" ? (report?.error ?? `Job ${run.job} failed: ${why ?? "see its pods"}.`) : undefined;
    runs.push({ ...run, ...report, error });
  }
  return runs.toSorted((one, other) => (place(one) < place(other) ? -1 : 1));
}
