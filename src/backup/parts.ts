// A repository has one part for each major version that its cluster has run. The first is at its root, and each upgrade
// adds a folder, which is a pgBackRest repository of its own with its own manifest. The old version can so go on archiving
// beside the new one, and needs to know nothing of it.
import type { RecoveryTarget } from "../api/backup-spec.ts";
import type { Window } from "../api/backup-status.ts";
import { parseTime, type RepositoryManifest } from "./repository-manifest.ts";

export const PART_FOLDER = /^pg(\d+)-[0-9a-f]{8}$/;

export interface Part {
  /** Empty for the root. */
  folder: string;
  manifest?: RepositoryManifest;
}

const startOf = ({ folder, manifest }: Part) => (folder ? Date.parse(manifest?.servesFrom ?? "") : -Infinity);

export const majorOf = (folder: string): number | undefined => Number(PART_FOLDER.exec(folder)?.[1]) || undefined;

/**
 * The parts that have served, oldest first. That of an upgrade which never came to its cutover is not among them, and nor
 * is one that has no backup yet.
 */
export const lineageOf = (parts: Part[]): Part[] =>
  parts
    .filter((part) => !part.folder || (!Number.isNaN(startOf(part)) && part.manifest?.firstBackup !== undefined))
    .toSorted((one, other) => Math.sign(startOf(one) - startOf(other)));

export const latestPart = (parts: Part[]): string => lineageOf(parts).at(-1)?.folder ?? "";

export const partOfVersion = (parts: Part[], version: number): string =>
  lineageOf(parts).findLast(({ folder }) => majorOf(folder) === version)?.folder ?? "";

/** A position or a name could be in any part, so for those the version decides. */
export function partToRestore(parts: Part[], version: number, target: RecoveryTarget | undefined): string {
  if (!target) return latestPart(parts);
  if (target.time === undefined) return partOfVersion(parts, version);
  const time = parseTime(target.time);
  return lineageOf(parts).findLast((part) => startOf(part) <= time)?.folder ?? "";
}

/** The one that is this cluster's, or else the one that it would take over. */
export const partToWrite = (parts: Part[], cluster: string): string =>
  parts.findLast(({ manifest }) => manifest?.cluster === cluster)?.folder ?? latestPart(parts);

/** The parts that served before this time, each with the time at which the next one took over. */
export function partsBefore(parts: Part[], time: string): (Part & { until: string })[] {
  const earlier = lineageOf(parts).filter((part) => startOf(part) < Date.parse(time));
  return earlier.map((part, index) => ({ ...part, until: earlier[index + 1]?.manifest?.servesFrom ?? time }));
}

/** Of these windows, what lies in the time in which their part served. */
export function whileServing(windows: Window[], version: number | undefined, span: Partial<Window>): Window[] {
  const isAfter = (one: string | undefined, other: string | undefined) =>
    Date.parse(one ?? "") > Date.parse(other ?? "");
  return windows
    .map(({ from, to }) => ({
      from: span.from && isAfter(span.from, from) ? span.from : from,
      to: span.to && isAfter(to, span.to) ? span.to : to,
      version,
    }))
    .filter(({ from, to }) => !isAfter(from, to));
}
