// The names and timelines of the files in pg_wal.
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { parseLsn } from "../api/units.ts";

export interface Timeline {
  id: number;
  begin: number;
}

const hex = (value: number) => value.toString(16).toUpperCase().padStart(8, "0");

export const segmentName = (timeline: number, lsn: number, segmentSize: number): string =>
  hex(timeline) + hex(Math.floor(lsn / 2 ** 32)) + hex(Math.floor((lsn % 2 ** 32) / segmentSize));

export const historyName = (timeline: number): string => `${hex(timeline)}.history`;

export const segmentStart = (name: string, segmentSize: number): number =>
  parseInt(name.slice(8, 16), 16) * 2 ** 32 + parseInt(name.slice(16), 16) * segmentSize;

export const timelineOfFile = (name: string): number | undefined =>
  /^[0-9A-F]{8}/.test(name) ? parseInt(name.slice(0, 8), 16) : undefined;

export async function oldestWal(walDir: string, segmentSize: number): Promise<number> {
  const starts = (await readdir(walDir))
    .filter((name) => /^[0-9A-F]{24}$/.test(name))
    .map((name) => segmentStart(name, segmentSize));
  return starts.reduce((oldest, start) => Math.min(oldest, start), starts[0] ?? 0);
}

/** The newest timeline and its ancestors, oldest first. */
export async function readTimelines(walDir: string): Promise<Timeline[]> {
  const newest = (await readdir(walDir))
    .filter((name) => /^[0-9A-F]{8}\.history$/.test(name))
    .sort()
    .at(-1);
  return parseTimelines(timelineOfFile(newest ?? "") ?? 1, newest ? await readFile(join(walDir, newest), "utf8") : "");
}

export function parseTimelines(newest: number, history: string): Timeline[] {
  const timelines: Timeline[] = [];
  let begin = 0;
  for (const [, id, switchPoint = ""] of history.matchAll(/^(\d+)\t(\S+)/gm)) {
    timelines.push({ id: Number(id), begin });
    begin = parseLsn(switchPoint);
  }
  return [...timelines, { id: newest, begin }];
}
