// spec.bootstrap.restore.ifPresent: one manifest that restores if there is a backup, and starts empty if there is none.
import { isDeepStrictEqual } from "node:util";
import type { ClusterRecord } from "../../api/record.ts";
import { locationOf, type Recovery, type RepositoryAccess } from "../../api/recovery-protocol.ts";
import { stillAlive, takenOver, whyOwned } from "../../backup/ownership.ts";
import { latestPart } from "../../backup/parts.ts";
import { chooseBackup, type RepositoryManifest } from "../../backup/repository-manifest.ts";
import { Repository } from "../../backup/repository.ts";
import { digest } from "../../runtime/digest.ts";
import { messageOf } from "../../runtime/errors.ts";
import { now } from "../../runtime/wait.ts";
import { blankManifest } from "../archive/claim.ts";
import { repositoryPlace, type Layout } from "../layout.ts";

/** By the repository's location. */
const watched = new Map<string, { key: string; since: number }>();

function unchangedMs(access: RepositoryAccess, manifest: RepositoryManifest): number {
  const key = digest(manifest);
  const before = watched.get(locationOf(access));
  const since = before?.key === key ? before.since : now();
  watched.set(locationOf(access), { key, since });
  return now() - since;
}

interface Contents {
  access: RepositoryAccess;
  repository: Repository;
  /** Absent if it is empty, or pgbaton did not write it. */
  manifest?: RepositoryManifest;
  /** The latest time that it can be restored to. Absent if it has no backup. */
  reach?: number;
}

async function read(
  access: RepositoryAccess,
  place: Parameters<typeof Repository.open>[1],
  signal: AbortSignal,
): Promise<Contents> {
  const repository = await Repository.locate(access, place, latestPart, signal);
  const found = await repository.readManifest();
  if (found === "empty") return { access, repository };
  const manifest = found === "foreign" ? undefined : found;
  const latest = chooseBackup((await repository.backups()).backups, manifest?.reach ?? {});
  const reach = typeof latest === "string" ? undefined : Date.parse(latest.reach.time);
  if (!manifest && reach === undefined)
    throw new Error(`${repository.label} holds other files, and no backup: check its path`);
  return { access, repository, manifest, reach };
}

async function takeOver({ repository, manifest, reach }: Contents, record: ClusterRecord): Promise<void> {
  if (!manifest) return;
  const own = manifest.cluster === record.cluster ? manifest : takenOver(manifest, record);
  await repository.writeManifest(stillAlive(reach === undefined ? blankManifest(record) : own, record));
  if (reach === undefined) await repository.discardStanza();
}

export interface Presence {
  /** What to restore from. Absent if there is no backup. */
  source?: RepositoryAccess;
  /** Makes the repositories this cluster's, if it is to archive there. The last owner then stops writing to them. */
  take(): Promise<void>;
}

/**
 * Throws while a repository's owner may be alive. It waits before it restores, and not after: data that was restored
 * earlier would lack the owner's last commits, and its backups would in time expire the owner's. For the same reason, it
 * restores from whichever of the owner's two repositories reaches further.
 */
export async function lookForBackup(
  layout: Layout,
  record: ClusterRecord,
  recovery: Recovery,
  access: RepositoryAccess,
  signal: AbortSignal,
): Promise<Presence> {
  // No archiving has begun, so its places are free. That of the restore is opened before `take` is called.
  const named = await read(access, repositoryPlace(layout, "archive"), signal);
  const archives = [recovery.archive, recovery.secondArchive].flatMap((one) => one ?? []);
  const archive = archives.find((one) => locationOf(one.repository) === locationOf(access));
  if (!archive) return { source: named.reach === undefined ? undefined : access, take: () => Promise.resolve() };

  const otherAccess = archives.find((one) => one !== archive)?.repository;
  const other =
    otherAccess &&
    (await read(otherAccess, repositoryPlace(layout, "secondArchive"), signal).catch((error: unknown) => {
      throw new Error(
        `${messageOf(error)}. It may hold later commits. To go on without it, remove it from spec.backup`,
        { cause: error },
      );
    }));
  // An earlier try may have got as far as taking the other one.
  const isTwin = ({ cluster, alive }: RepositoryManifest) =>
    cluster === (named.manifest?.cluster ?? cluster) || isDeepStrictEqual(alive?.home, record.home);
  const both = other?.manifest && isTwin(other.manifest) ? [other, named] : [named];
  const refusals = both.flatMap(({ access: place, manifest }) => {
    const why =
      manifest &&
      whyOwned(manifest, {
        record,
        usedBy: recovery.bootstrap?.usedBy ?? [],
        isAllowed: archive.takenFor === record.cluster,
        unchangedMs: unchangedMs(place, manifest),
        time: Date.now(),
      });
    return why ? [`${place.label} ${why}`] : [];
  });
  if (refusals.length > 0) throw new Error(refusals.at(-1));
  const furthest = both.toSorted((one, another) => (one.reach ?? 0) - (another.reach ?? 0)).at(-1);
  return {
    source: furthest?.reach === undefined ? undefined : furthest.access,
    async take() {
      for (const contents of both) await takeOver(contents, record);
    },
  };
}
