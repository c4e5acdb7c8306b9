// The states of a volume while pg_upgrade converts it. The new data is made beside the old, with hard links to the same
// files. Until the mark is written, the new server has not run on those files, and all can be taken back.
import { existsSync } from "node:fs";
import { rename, rm } from "node:fs/promises";
import { join } from "node:path";
import type { Layout } from "../layout.ts";
import { sync } from "../volume.ts";

export const newDataDir = ({ volume }: Layout): string => join(volume, "data.upgrade");
const oldDataDir = ({ volume }: Layout) => join(volume, "data.upgraded");
const mark = ({ volume }: Layout) => join(volume, "pgbaton.upgraded");

export const isConverted = (layout: Layout): boolean => existsSync(mark(layout));

/** Call it only while `isConverted` is false. */
export async function takeBack(layout: Layout): Promise<void> {
  if (!existsSync(newDataDir(layout))) return;
  // pg_upgrade renames it before it links, so that the old server cannot start.
  const control = join(layout.dataDir, "global/pg_control");
  if (existsSync(`${control}.old`)) {
    await rename(`${control}.old`, control);
    await sync(join(layout.dataDir, "global"));
  }
  await rm(newDataDir(layout), { recursive: true });
}

export async function markConverted(layout: Layout): Promise<void> {
  await sync(mark(layout), "");
  await sync(layout.volume);
}

/** Puts the new data in the place of the old. It can be repeated. */
export async function swapData(layout: Layout): Promise<void> {
  if (existsSync(newDataDir(layout))) {
    if (existsSync(layout.dataDir)) await rename(layout.dataDir, oldDataDir(layout));
    await rename(newDataDir(layout), layout.dataDir);
    await sync(layout.volume);
  }
  await rm(oldDataDir(layout), { recursive: true, force: true });
}

export async function clearMark(layout: Layout): Promise<void> {
  await rm(mark(layout), { force: true });
  await sync(layout.volume);
}

/** For an agent that starts on a volume whose conversion was cut short. */
export async function recoverVolume(layout: Layout): Promise<void> {
  if (!isConverted(layout)) return takeBack(layout);
  throw new Error(
    'pg_upgrade has converted this volume, and its Job did not finish. See "An upgrade in place has failed" in the runbooks',
  );
}
