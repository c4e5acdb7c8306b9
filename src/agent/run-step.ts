import type { MountedTls } from "../api/mounted-tls.ts";
import type { Recovery } from "../api/recovery-protocol.ts";
import { withSession } from "../postgres/session.ts";
import { fetchWal } from "./archive/fetch.ts";
import { writeConfig } from "./config-files.ts";
import { CHECKPOINT_MS, checkRoom, checkSource, checkVersion, clone, initdb, rewind, stageClone } from "./copy-data.ts";
import type { Instance } from "./instance.ts";
import type { Layout } from "./layout.ts";
import { detachCopy, prepareOrigin } from "./origin/origin.ts";
import { reconcileSlots, readPosition, unblockReplay } from "./replication.ts";
import type { Member } from "./rules/member.ts";
import { replacesData, type Step } from "./rules/steps.ts";

export interface Workplace {
  layout: Layout;
  member: Member;
  instance: Instance;
  credentials: MountedTls;
  recovery: Recovery;
}

interface Prepared {
  /** The folder of a clone that is ready to take the place of the data. */
  staged?: string;
  /** In place of initdb. */
  fill?: () => Promise<void>;
}

/** Crash recovery ends with a checkpoint, which would recycle the WAL that pg_rewind has to read. */
const KEEP_ALL_WAL = { wal_keep_size: "1TB" };

/** What comes before the data is given up. */
export async function prepareStep(place: Workplace, step: Step, signal: AbortSignal): Promise<Prepared> {
  const { layout, member, credentials, recovery } = place;
  const { config, data, record } = member.stored;
  if (!config || !record || !replacesData(step)) return {};
  await checkVersion(config.version, signal);
  if (step.do === "initdb") {
    const { follows = false } = step;
    return follows || config.bootstraps
      ? { fill: await prepareOrigin(layout, { config, record, recovery }, follows, signal) }
      : {};
  }
  // pg_rewind reads the source's timeline from its last checkpoint.
  const bytes = await checkSource(step.source, credentials, {
    checkpoint: step.do === "rewind",
    isStandbyLeader: Boolean(record.following),
    signal,
  });
  await checkRoom(layout, bytes);
  return step.do === "clone" && data === "ready"
    ? { staged: await stageClone(layout, step.source, bytes, signal) }
    : {};
}

/** Returns the position that a measure or a barrier found. */
export async function runStep(
  place: Workplace,
  step: Step,
  { staged, fill }: Prepared,
  signal: AbortSignal,
): Promise<number | undefined> {
  const { layout, member, instance } = place;
  const { config, record } = member.stored;
  const { archive, continuation } = place.recovery;
  const checkpoint = () =>
    withSession(instance.endpoint, { timeoutMs: CHECKPOINT_MS, signal }, (session) => session.query("checkpoint"));
  if (!config) return undefined;
  if (replacesData(step)) await instance.stop("immediate");

  switch (step.do) {
    case "wait":
    case "store":
      break;
    case "initdb":
      await (fill ? fill() : initdb(layout, signal, continuation));
      break;
    case "fetch":
      if (archive && record) await fetchWal(layout, { archive, cluster: record.cluster }, step, signal);
      break;
    case "clone":
      await clone(layout, step.source, staged, signal);
      break;
    case "rewind":
      await instance.prepareData();
      await writeConfig(layout, member.stored.provenConfig ?? { ...config, parameters: {} }, {}, KEEP_ALL_WAL);
      await rewind(layout, step.source, step.sharedEnd, signal);
      await checkSource(step.source, place.credentials, {
        checkpoint: false,
        isStandbyLeader: Boolean(member.stored.record?.following),
        signal,
      });
      break;
    case "start":
      await instance.start(step, config, signal);
      break;
    case "stop":
      await instance.stop(step.mode, step.successor);
      break;
    case "configure":
      await instance.configure(step.replication, config, signal);
      break;
    case "measure":
      return instance.measure(signal);
    case "forget slots":
      await instance.prepareData();
      await instance.removeSlots(() => true);
      break;
    case "unblock":
      await unblockReplay(instance.session());
      break;
    case "slots":
      if (member.server?.sample) await reconcileSlots(instance.session(), step.slots);
      break;
    case "promote":
      await instance.postmaster?.promote();
      break;
    case "detach":
      await detachCopy(instance.endpoint, signal);
      break;
    case "checkpoint":
      await checkpoint();
      break;
    case "barrier":
      if (step.checkpoint) await checkpoint();
      return readPosition(instance.session());
  }
  return undefined;
}
