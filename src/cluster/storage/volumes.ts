// Observes and acts for plan.ts: accepts changes of the volumes, and keeps the claims at their size.
import { annotations, names, podNames } from "../../api/names.ts";
import { isUnderWay } from "../../api/restore-status.ts";
import {
  VOLUME_FIELDS,
  VOLUME_NAMES,
  type StorageStatus,
  type VolumeName,
  type VolumeState,
} from "../../api/storage-spec.ts";
import { formatBytes } from "../../api/units.ts";
import { recordEvent } from "../../kube/events.ts";
import { conditionOf, isPodReady, kinds, type Claim, type ClusterObject } from "../../kube/kinds.ts";
import { labelledMetadata } from "../../kube/owned.ts";
import { hasStatus } from "../../kube/transport.ts";
import { explain, withSession } from "../../postgres/session.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Logger } from "../../runtime/log.ts";
import { servingPrimary, type Observation } from "../failover/plan/observed.ts";
import { claimManifest } from "../manifests/stateful-set.ts";
import type { ObjectWriter } from "../object-writer.ts";
import { isOpen } from "../rollout/window.ts";
import { superuserOn } from "../tls/trust.ts";
import { frontOf } from "../upgrading/sides.ts";
import { claimTemplate } from "./members.ts";
import {
  firstState,
  growth,
  isOutdated,
  isStamped,
  misfit,
  quantityOf,
  replacement,
  requestOf,
  withLargerSize,
  type Usage,
} from "./plan.ts";

const USAGE_MS = 10_000;
const USAGE = `
  select (select sum(pg_database_size(oid)) from pg_database)::float8 as data,
    (select sum(size) from pg_ls_waldir())::float8 as wal,
    coalesce((select max(case when pg_is_in_recovery() then pg_last_wal_replay_lsn() else pg_current_wal_lsn() end - restart_lsn)
              from pg_replication_slots where slot_type = 'logical'), 0)::float8 as retained`;

/** The claims outlive the resource, whose generations begin again when it is made anew. */
const revisionOf = ({ metadata }: ClusterObject, generation = 0) => `${metadata.uid.slice(0, 8)}-${generation}`;

function presentState({ context, cluster }: ObjectWriter): StorageStatus {
  const { spec, object } = cluster;
  const templates = context.caches.statefulSets.get(cluster)?.spec.volumeClaimTemplates;
  const templateOf = (volume: VolumeName) => templates?.find(({ metadata }) => metadata.name === volume);
  const first = (volume: VolumeName) => {
    const claims = context.caches.claims
      .labelled(cluster)
      .filter(({ metadata }) => metadata.name.startsWith(`${volume}-`));
    return firstState(spec[VOLUME_FIELDS[volume]], templateOf(volume), claims, revisionOf(object, 0));
  };
  const kept = object.status.storage;
  const hasWal = templates ? templateOf("wal") : !kept && spec.walStorage;
  return {
    data: kept?.data ?? first("data"),
    wal: kept?.wal ?? (hasWal ? first("wal") : undefined),
  };
}

/** Why Kubernetes would refuse one more claim of this kind, if it would. */
export async function claimRefusal(
  { context: { kube }, cluster }: Pick<ObjectWriter, "context" | "cluster">,
  volume: VolumeName,
  state: VolumeState,
) {
  const { storageClassName: name } = state;
  // An operator that is limited to some namespaces may not read the classes.
  const isMissing =
    name !== undefined && (await kube.get(kinds.storageClass, { namespace: "", name }).catch(() => true)) === undefined;
  if (isMissing) return `there is no StorageClass ${name}`;
  const { spec } = claimManifest(claimTemplate(cluster, volume, state));
  try {
    await kube.tryCreate(kinds.claim, {
      metadata: labelledMetadata(cluster.owner, `${volume}-${cluster.name}-trial`, { labels: cluster.owner.labels }),
      spec,
    });
    return undefined;
  } catch (error) {
    if (!hasStatus(error, 400, 403, 422)) throw error;
    return `Kubernetes would refuse a new claim: ${messageOf(error)}`;
  }
}

/** The StatefulSet replaces no pod while an earlier one lacks a volume, so the members are then restarted without a pause. */
function whyNotNow({ context, cluster }: ObjectWriter): string | undefined {
  const { spec, object } = cluster;
  if (spec.maintenanceWindow && !isOpen(spec.maintenanceWindow, new Date()))
    return "it waits for spec.maintenanceWindow";
  const ready = context.caches.pods.labelled(cluster).filter(isPodReady);
  return ready.length < spec.instances || object.status.extraMember
    ? "it waits until every member is healthy"
    : undefined;
}

/** Why the change cannot be accepted, or not yet. */
async function objection(
  writer: ObjectWriter,
  observation: Observation,
  volume: VolumeName,
  before: StorageStatus,
  wanted: VolumeState,
) {
  const { context, cluster } = writer;
  const { record } = observation;
  const about = (why: string | undefined) => why && `spec.${VOLUME_FIELDS[volume]}: ${why}`;
  const isAdded = before[volume] === undefined;
  const refusal = about(await claimRefusal(writer, volume, wanted));
  // Before the first record there is no data.
  if (refusal || !record) return refusal;
  if (isUnderWay(cluster.object.status.restore)) return about("it waits for the restore");
  if (isAdded && whyNotNow(writer)) return about(whyNotNow(writer));
  if (wanted.bytes >= (before[volume]?.bytes ?? Infinity)) return undefined;
  if (!servingPrimary({ ...observation, record })) return about("it waits for a primary, to check that the data fits");
  try {
    const limits = { timeoutMs: USAGE_MS, signal: AbortSignal.timeout(USAGE_MS) };
    const [usage] = await withSession(superuserOn(context, frontOf(cluster), record), limits, (session) =>
      session.query<Usage>(USAGE),
    );
    return usage && misfit(volume, before, { ...before, [volume]: wanted }, usage);
  } catch (error) {
    return about(`the size of the data is not known: ${explain(error)}`);
  }
}

async function reconcileClaim({ context: { kube, caches }, problems }: ObjectWriter, claim: Claim, state: VolumeState) {
  if (claim.metadata.deletionTimestamp || isOutdated(claim, state)) return;
  const growing = ["Resizing", "FileSystemResizePending"].find((type) => conditionOf(claim, type)?.status === "True");
  if (growing) problems.push({ reason: "VolumeGrowing", message: `Claim ${claim.metadata.name} is ${growing}.` });
  const patch = {
    ...(!isStamped(claim, state) && { metadata: { annotations: { [annotations.storageRevision]: state.revision } } }),
    ...(claim.status?.phase === "Bound" &&
      requestOf(claim) < state.bytes && { spec: { resources: { requests: { storage: quantityOf(state.bytes) } } } }),
  };
  if (Object.keys(patch).length > 0) caches.claims.offer(await kube.patch(kinds.claim, claim.metadata, patch));
}

async function reconcileSize(
  writer: ObjectWriter,
  { pods }: Observation,
  volume: VolumeName,
  before: VolumeState,
  log: Logger,
) {
  const { context, cluster, problems } = writer;
  const { namespace, name, spec, object } = cluster;
  const wanted = spec[VOLUME_FIELDS[volume]];
  const members = podNames(name, spec.instances).flatMap((pod) => {
    const claim = context.caches.claims.get({ namespace, name: names.claim(pod, volume) });
    return claim ? [{ claim, space: pods.find((one) => one.name === pod)?.report?.space?.[volume] }] : [];
  });
  const grown = wanted && growth(before, wanted, members);
  const state = { ...before, bytes: grown?.bytes ?? before.bytes };
  const isTaken = await writer.attempt("a larger volume claim", async () => {
    for (const { claim } of members) await reconcileClaim(writer, claim, state);
    return true;
  });
  if (!grown) return before;
  const message = `Claim ${grown.claim} is over 80% full`;
  if (grown.bytes === before.bytes)
    problems.push({
      reason: "VolumeAtLimit",
      message: `${message}, and may grow no more. Raise spec.${VOLUME_FIELDS[volume]}.growTo.`,
    });
  else if (isTaken)
    recordEvent(context.kube, log, kinds.cluster, object, {
      reason: "VolumeGrown",
      message: `${message}, so the volumes grow to ${formatBytes(grown.bytes)}.`,
      warning: false,
    });
  return isTaken ? state : before;
}

/** Resolves with the state to keep in the status. */
export async function reconcileVolumes(
  writer: ObjectWriter,
  observation: Observation,
  log: Logger,
): Promise<StorageStatus> {
  const { spec, object } = writer.cluster;
  let storage = presentState(writer);
  for (const volume of VOLUME_NAMES) {
    const asked = spec[VOLUME_FIELDS[volume]];
    const known = storage[volume];
    const held = known && asked ? withLargerSize(known, asked) : known;
    if (held) storage = { ...storage, [volume]: await reconcileSize(writer, observation, volume, held, log) };
    const wanted = asked && replacement(storage[volume], asked, revisionOf(object, object.metadata.generation));
    if (!wanted) continue;
    const why = await objection(writer, observation, volume, storage, wanted);
    if (why) writer.problems.push({ reason: "StorageRefused", message: `${why}.` });
    else storage = { ...storage, [volume]: wanted };
  }
  return storage;
}
