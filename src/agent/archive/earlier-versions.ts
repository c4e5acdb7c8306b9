// What a repository still holds of the major versions before this one.
import type { Window } from "../../api/backup-status.ts";
import { partsBefore, whileServing } from "../../backup/parts.ts";
import { windowsOf } from "../../backup/repository-manifest.ts";
import type { Repository } from "../../backup/repository.ts";

/** Oldest first. `servesFrom` is when this version took over. */
export async function earlierWindows(repository: Repository, servesFrom: string): Promise<Window[]> {
  const windows: Window[] = [];
  for (const { folder, manifest, until } of partsBefore(await repository.parts(), servesFrom)) {
    const { backups, version } = await repository.at(folder).backups();
    const span = { from: manifest?.servesFrom, to: until };
    windows.push(...whileServing(windowsOf(backups, manifest?.reach ?? {}), version, span));
  }
  return windows;
}

/** pgBackRest expires backups only when it takes one, which the earlier versions never do again. */
export async function expireEarlier(repository: Repository, servesFrom: string): Promise<void> {
  for (const { folder } of partsBefore(await repository.parts(), servesFrom))
    await repository.at(folder).removePart("expired");
}
