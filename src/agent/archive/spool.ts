// Postgres's list of files to archive: a marker in archive_status for each.
import { readdir, rename, rm, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { ignoreMissing } from "../../runtime/errors.ts";
import { pushSpool, type Layout } from "../layout.ts";

const marker = ({ walDir }: Layout, name: string, state: "ready" | "done") =>
  join(walDir, "archive_status", `${name}.${state}`);

export const isSegment = (name: string): boolean => /^[0-9A-F]{24}$/.test(name);

export async function waitingFiles({ walDir }: Layout): Promise<string[]> {
  const markers = await readdir(join(walDir, "archive_status"));
  return markers.flatMap((name) => (name.endsWith(".ready") ? [name.slice(0, -6)] : [])).sort();
}

export async function waitedMs(layout: Layout, name: string): Promise<number> {
  const found = await stat(marker(layout, name, "ready")).catch(ignoreMissing);
  return found ? Date.now() - found.mtimeMs : 0;
}

export async function markWaiting(layout: Layout, name: string): Promise<void> {
  // With pgBackRest's own mark of an earlier push, it would not be sent again.
  await rm(join(pushSpool(layout), "archive/main/out", `${name}.ok`), { force: true });
  await writeFile(marker(layout, name, "ready"), "");
  await rm(marker(layout, name, "done"), { force: true });
}

export async function markDone(layout: Layout, name: string): Promise<void> {
  await rename(marker(layout, name, "ready"), marker(layout, name, "done")).catch(ignoreMissing);
}
