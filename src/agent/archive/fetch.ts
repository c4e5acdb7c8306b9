// Brings a standby the WAL that its primary no longer has. Not by restore_command, with which Postgres could follow a
// timeline that this cluster has lost.
import { rename, rm } from "node:fs/promises";
import { join } from "node:path";
import type { Archive } from "../../api/recovery-protocol.ts";
import { segmentAt } from "../../backup/coverage.ts";
import { readControlData } from "../../postgres/control-data.ts";
import { readTimelines, timelineOfFile } from "../../postgres/wal-files.ts";
import { repositoryPlace, type Layout } from "../layout.ts";
import { sync } from "../volume.ts";
import { openOwnPart } from "./own-part.ts";

const AT_A_TIME = 16;

export async function fetchWal(
  layout: Layout,
  { archive, cluster }: { archive: Archive; cluster: string },
  { from, to }: { from: number; to: number },
  signal: AbortSignal,
): Promise<void> {
  const repository = await openOwnPart(archive, cluster, repositoryPlace(layout, "fetch"), signal);
  const { segmentSize } = await readControlData(layout.dataDir, signal);
  const timelines = await readTimelines(layout.walDir);
  const manifest = await repository.readManifest();
  const staged = join(layout.walDir, "pgbaton.fetched");
  const first = from - (from % segmentSize);
  try {
    for (let start = first; start < Math.min(to, first + AT_A_TIME * segmentSize); start += segmentSize) {
      const name = segmentAt(timelines, start, segmentSize);
      const { id = 0, begin } = timelines.find((timeline) => timeline.id === timelineOfFile(name)) ?? {};
      if (typeof manifest === "string" || (manifest.timelines[id]?.begin ?? begin) !== begin)
        throw new Error(`${repository.label} lacks timeline ${id}`);
      await repository.fetchWal(name, staged);
      // Commits that this standby goes on to acknowledge count on it.
      await sync(staged);
      await rename(staged, join(layout.walDir, name));
      await sync(layout.walDir);
    }
  } finally {
    await rm(staged, { force: true });
  }
}
