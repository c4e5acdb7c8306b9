// Observes and acts for plan/in-place.ts.
import { ConversionReport } from "../../api/conversion-protocol.ts";
import { labels } from "../../api/names.ts";
import { memberOf, nameOf, type ClusterRecord } from "../../api/record.ts";
import { wantedAcks } from "../../cluster/failover/plan/membership.ts";
import { currentReport, priorityOf, type ObservedCluster } from "../../cluster/failover/plan/observed.ts";
import { freshRecord, swapRecord } from "../../cluster/failover/record-store.ts";
import { endedSince, holdUp } from "../../cluster/jobs.ts";
import { loadedTest } from "../../cluster/settings.ts";
import { claimsOfPod } from "../../cluster/storage/claims.ts";
import { kinds } from "../../kube/kinds.ts";
import { withSession } from "../../postgres/session.ts";
import { awaitSuccession, flushArchives } from "../archives.ts";
import { steered, type UpgradeContext } from "../context.ts";
import { trouble, type CommonFacts, type InPlaceFacts, type JobState, type Wait } from "../plan/facts.ts";
import { awaitDrain } from "../poolers.ts";
import { CONVERSION_JOBS, conversionJob, jobNameOf } from "./job.ts";

/** After the end of a pod's grace period. */
const LINGERING_MS = 10_000;
const CHECKPOINT_TIMEOUT_MS = 300_000;

const jobsOf = ({ operator, cluster }: UpgradeContext) => operator.batch.jobs.labelled(cluster, labels.conversion);
const podsOf = ({ operator, cluster }: UpgradeContext) => operator.caches.pods.labelled(cluster, labels.conversion);

async function observeJob(context: UpgradeContext): Promise<JobState> {
  const { operator } = context;
  const job = jobsOf(context).find(({ metadata }) => metadata.name === jobNameOf(context));
  if (!job) return { state: "absent" };
  const [end] = await endedSince(operator, [job], { ...CONVERSION_JOBS, report: ConversionReport }, undefined);
  if (end?.result === "Succeeded") return { state: "succeeded", leftOver: end.leftOver ?? [] };
  const pods = podsOf(context).filter(({ metadata }) => metadata.name.startsWith(job.metadata.name));
  const states = pods.flatMap(({ status }) => status.containerStatuses.map(({ state }) => state));
  const hasStarted = states.some((state) => state !== undefined && !state.waiting);
  if (!end) return { state: "running", hasStarted, heldUp: await holdUp(operator, job, CONVERSION_JOBS) };
  // If an init container has failed, nothing has touched the volume.
  const init = pods
    .flatMap(({ status }) => status.initContainerStatuses)
    .find(({ state }) => state?.terminated?.exitCode);
  const error = init
    ? `container ${init.name} failed: ${init.state?.terminated?.message?.slice(-500) ?? ""}`
    : end.error;
  const volume = end.isIntact ? "intact" : init ? "untouched" : "unknown";
  return { state: "failed", uid: job.metadata.uid, error: error ?? "", volume };
}

/** The converted primary begins a cluster of its own, which the standbys' old data does not belong to. */
function successorOf(former: ClusterRecord, { policy, freshId }: ObservedCluster): ClusterRecord | undefined {
  const primary = memberOf(former, former.primary);
  const term = former.term + 1;
  return (
    primary && {
      ...former,
      cluster: freshId,
      term,
      members: [primary],
      quorum: { members: [], acks: 0 },
      sync: { members: [], acks: policy.durability === "Quorum" ? wantedAcks(policy, primary.name) : 0 },
      history: [{ term, start: 0 }],
      zones: undefined,
      copy: undefined,
      accepted: undefined,
    }
  );
}

function conversionOf(
  { operator, cluster }: UpgradeContext,
  seen: ObservedCluster | undefined,
): InPlaceFacts["conversion"] {
  if (!seen || seen.record.phase.kind === "election")
    return trouble("The cluster was electing a primary as it stopped");
  const former: ClusterRecord = { ...seen.record, phase: { kind: "leading" }, prelude: undefined };
  const next = successorOf(former, seen);
  const uidsOf = (claims: { metadata: { uid: string } }[]) => claims.map(({ metadata }) => metadata.uid);
  const primaryClaims = uidsOf(
    claimsOfPod(operator, { namespace: cluster.namespace, name: next?.members[0]?.name ?? "" }),
  );
  if (!next || primaryClaims.length === 0) return trouble("The primary has no claim");
  const standbyClaims = uidsOf(operator.caches.claims.labelled(cluster)).filter((uid) => !primaryClaims.includes(uid));
  const { quorum } = former;
  const canFallBack =
    seen.policy.enabled &&
    quorum.acks > 0 &&
    quorum.members.some((id) => priorityOf(seen.policy, nameOf(former, id)) > 0);
  return { former, next, primaryClaims, standbyClaims, canFallBack };
}

/** Before the stop, the standbys are the way back. Afterwards, they are the second copy. */
function awaitHealth(seen: ObservedCluster | undefined): Wait | undefined {
  const serving = seen && currentReport(seen, seen.record.primary)?.serving;
  if (!seen || !serving || seen.record.phase.kind !== "leading") return trouble("No primary is seen to serve.");
  const unwell = seen.policy.names
    .map((name) => ({ name, report: seen.pods.find((pod) => pod.name === name)?.report }))
    .filter(
      ({ report }) =>
        report?.id !== seen.record.primary &&
        !serving.standbys.some(({ id, streaming }) => id === report?.id && streaming),
    );
  if (unwell.length === 0) return undefined;
  const why = `Waiting for the standbys: ${unwell.map(({ name, report }) => `${name} is ${report?.activity ?? "not running"}`).join(", ")}.`;
  return { why, isTrouble: unwell.some(({ report }) => report?.activity !== "Cloning") };
}

export async function observeInPlace(context: UpgradeContext, common: CommonFacts): Promise<InPlaceFacts> {
  const { operator, cluster, store } = context;
  const { phase, conversion } = store.record;
  const own = steered(context);
  const isNew = own !== undefined && own.seen.record.cluster === conversion?.next.cluster;
  const report = isNew ? currentReport(own.seen, own.seen.record.primary) : undefined;
  const problem = report?.fault?.message ?? report?.problem;
  return {
    ...common,
    job: await observeJob(context),
    // A rehearsal's Job does not have the volume.
    hasJobs: [...jobsOf(context), ...podsOf(context)].some(
      ({ metadata }) => phase !== "Converting" || metadata.name.startsWith(jobNameOf(context)),
    ),
    lingering: [...operator.caches.pods.labelled(cluster), ...podsOf(context)].flatMap(({ metadata }) =>
      Date.parse(metadata.deletionTimestamp ?? "") < Date.now() - LINGERING_MS ? [metadata.name] : [],
    ),
    unhealthy: awaitHealth(own?.seen),
    conversion: conversionOf(context, own?.seen),
    archive: phase === "Cloning" ? await awaitSuccession(context, own) : undefined,
    primary: {
      serves: report?.serving !== undefined,
      isLoaded: report?.serving !== undefined && loadedTest(cluster)(report),
      state: report ? `it is ${report.activity}${problem ? ` (${problem})` : ""}.` : "its pod does not answer yet.",
    },
  };
}

export async function startJob(context: UpgradeContext): Promise<void> {
  const { kube, batch } = context.operator;
  batch.jobs.offer(await kube.create(kinds.job, conversionJob(context)));
}

export async function removeJobs(context: UpgradeContext): Promise<void> {
  for (const job of jobsOf(context)) await context.operator.kube.remove(kinds.job, job);
}

/** What is written now need not be written while clients wait. */
export async function checkpoint({ operator, cluster, signal }: UpgradeContext): Promise<void> {
  const primary = operator.primaryConnectionOf(cluster, signal);
  if (primary)
    await withSession(primary.endpoint, { timeoutMs: CHECKPOINT_TIMEOUT_MS, signal }, (session) =>
      session.query("checkpoint"),
    );
}

/** A transaction that outlasts the drain is ended by the stop, as in a switchover. */
export async function quiesce(context: UpgradeContext): Promise<void> {
  const own = steered(context);
  if (own) await awaitDrain(context, own);
  if (own) await flushArchives(context, own);
  await context.store.change({ phase: "Stopping" });
}

/** Call it only while the members have no pods. */
export async function installRecord(
  { operator, cluster, store }: UpgradeContext,
  which: "former" | "next",
): Promise<void> {
  const record = store.record.conversion?.[which];
  const stored = await freshRecord(operator, cluster);
  if (!record || stored.record?.cluster === record.cluster) return;
  const sequence = Math.max(record.sequence, stored.record?.sequence ?? 0) + 1;
  await swapRecord(operator, cluster, stored, { ...record, sequence });
}
