// From a repository to a data directory, for a new cluster, a follower or a drill.
import { mkdir, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { RecoveryTarget } from "../../api/backup-spec.ts";
import type { RepositoryAccess } from "../../api/recovery-protocol.ts";
import { formatLsn } from "../../api/units.ts";
import { partToRestore } from "../../backup/parts.ts";
import { chooseBackup, describeWindows, windowsOf, type Reach } from "../../backup/repository-manifest.ts";
import { Repository, walCommand, type Backup } from "../../backup/repository.ts";
import { withSession, type Endpoint } from "../../postgres/session.ts";
import { messageOf } from "../../runtime/errors.ts";
import { clearSpool, workersFor } from "../archive/workers.ts";
import { checkRoom } from "../copy-data.ts";
import { fetchSpool, repositoryPlace, type Layout } from "../layout.ts";
import { placeWal, removeData } from "../wal-volume.ts";
import { withPrivateServer } from "./private-server.ts";

export interface RestorePlan {
  repository: Repository;
  backup: Backup;
  /** Absent if the repository has lost its manifest. */
  reach?: Reach;
  target?: RecoveryTarget;
  windows: string;
}

/** Refuses what cannot be done, before anything is fetched. */
export async function planRestore(
  layout: Layout,
  access: RepositoryAccess,
  target: RecoveryTarget | undefined,
  { version, settings }: { version: number; settings: Record<string, string> },
  signal: AbortSignal,
): Promise<RestorePlan> {
  const parallel = { spool: fetchSpool(layout), workers: workersFor(settings) };
  const place = { ...repositoryPlace(layout, "restore"), parallel };
  const repository = await Repository.locate(access, place, (parts) => partToRestore(parts, version, target), signal);
  const manifest = await repository.readManifest();
  if (manifest === "empty") throw new Error(`${repository.label} is empty: check its path`);
  const found = await repository.backups();
  if (found.version !== undefined && found.version !== version)
    throw new Error(
      `${repository.label} is of Postgres ${found.version}${target ? " at that target" : ""}: make a new cluster with that spec.version`,
    );
  const endless = { time: new Date().toISOString(), lsn: Infinity, timeline: 0 };
  const reaches =
    manifest === "foreign" ? Object.fromEntries(found.backups.map(({ name }) => [name, endless])) : manifest.reach;
  const chosen = chooseBackup(found.backups, reaches, target);
  if (typeof chosen === "string") throw new Error(`${repository.label}: ${chosen}`);
  await checkRoom(layout, chosen.backup.databaseBytes);
  const windows = describeWindows(windowsOf(found.backups, reaches));
  return {
    repository,
    backup: chosen.backup,
    reach: manifest === "foreign" ? undefined : chosen.reach,
    target,
    windows,
  };
}

export async function restoreFiles(layout: Layout, { repository, backup }: RestorePlan): Promise<void> {
  await clearSpool(layout, "restore");
  await removeData(layout);
  await mkdir(layout.dataDir, { mode: 0o700 });
  await repository.restore(backup.name);
  await placeWal(layout);
  await rm(join(layout.dataDir, "recovery.signal"), { force: true });
  await writeFile(join(layout.dataDir, "postgresql.auto.conf"), "");
}

function recoverySettings({ repository, reach, target = {} }: RestorePlan): Record<string, string> {
  return {
    // Postgres takes any status up to 125 for the end of the archive. Only pgBackRest's 1 means that.
    restore_command: `${walCommand(repository.folder, 'archive-get %f "%p"')}; status=$?; [ $status -le 1 ] && exit $status; exit 255`,
    recovery_target_timeline: String(reach?.timeline ?? "latest"),
    recovery_target_action: "promote",
    // While it reads its config, Postgres knows no zone named Z.
    ...(target.time !== undefined && { recovery_target_time: target.time.replace(/ ?Z$/, "+00") }),
    ...(target.lsn !== undefined && { recovery_target_lsn: target.lsn, recovery_target_inclusive: "off" }),
    ...(target.name !== undefined && { recovery_target_name: target.name }),
  };
}

/** Replays the archive up to the target, and hands the result to `use`. */
export async function replay<T>(
  layout: Layout,
  plan: RestorePlan,
  settings: Record<string, string>,
  signal: AbortSignal,
  use: (endpoint: Endpoint) => Promise<T>,
): Promise<T> {
  await writeFile(join(layout.dataDir, "recovery.signal"), "");
  const checked = async (endpoint: Endpoint) => {
    const wanted = formatLsn(plan.target ? 0 : (plan.reach?.lsn ?? 0));
    const [short] = await withSession(endpoint, { timeoutMs: 60_000, signal }, (session) =>
      session.query<{ lsn: string }>("select lsn::text from pg_last_wal_replay_lsn() lsn where lsn < $1", [wanted]),
    );
    if (short)
      throw new Error(
        `the archive ends at ${short.lsn}, and should reach ${wanted}: WAL is missing from ${plan.repository.label}`,
      );
    return use(endpoint);
  };
  try {
    return await withPrivateServer(layout, { ...settings, ...recoverySettings(plan) }, signal, checked);
  } catch (error) {
    if (!messageOf(error).includes("before configured recovery target")) throw error;
    throw new Error(`${plan.repository.label}: its WAL does not hold the target. ${plan.windows}`, { cause: error });
  } finally {
    await clearSpool(layout, "restore");
  }
}
