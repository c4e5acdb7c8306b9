// The agent's own state on the volume.
import { randomBytes, randomUUID } from "node:crypto";
import { constants, existsSync } from "node:fs";
import { open, readFile, rename, stat, statfs, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { Space } from "../api/agent-protocol.ts";
import { MiB } from "../api/units.ts";
import { ignoreMissing, messageOf } from "../runtime/errors.ts";
import type { Layout } from "./layout.ts";
import { blankVolume, Stored } from "./rules/member.ts";

export async function sync(path: string, text?: string): Promise<void> {
  const file = await open(path, text === undefined ? "r" : "w", 0o600);
  try {
    if (text !== undefined) await file.writeFile(text);
    await file.sync();
  } finally {
    await file.close();
  }
}

export async function writeStored(layout: Layout, stored: Stored): Promise<void> {
  const next = `${layout.stateFile}.next`;
  await sync(next, JSON.stringify(stored));
  await rename(next, layout.stateFile);
  await sync(layout.volume);
}

const probeFile = (volume: string) => join(volume, "pgbaton.probe");
/** In the pod's own folder, which outlasts a container, and does not go back with the volume. */
const probeCopy = ({ runDir }: Layout) => join(runDir, "pgbaton.probe");

/** It is made in place, so that a crash leaves the old time or the new. */
async function writeProbe(volume: string, writtenAt: number): Promise<void> {
  const file = await open(probeFile(volume), constants.O_WRONLY | constants.O_CREAT, 0o600);
  try {
    await file.write(`${writtenAt}\n`, 0);
    await file.sync();
  } finally {
    await file.close();
  }
}

/** Resolves once the volumes have taken a write. The WAL volume is first, so it is behind only if it has gone back. */
export async function probeVolume(layout: Layout, writtenAt: number): Promise<void> {
  if (layout.walVolume) await writeProbe(layout.walVolume, writtenAt);
  await writeProbe(layout.volume, writtenAt);
  await writeFile(probeCopy(layout), `${writtenAt}\n`).catch(() => undefined);
}

/** The first release wrote a word there, and no time. */
export async function readWrittenAt(volume: string): Promise<number | undefined> {
  const text = await readFile(probeFile(volume), "utf8").catch(ignoreMissing);
  if (!text) return undefined;
  return Number(text) || Math.floor((await stat(probeFile(volume))).mtimeMs);
}

/**
 * Notices a volume whose files were copied, by one of them that never changes: its time of birth cannot be set. It also
 * notices one that was rolled back under this very pod, whose agent would not wait for the operator to say so, and a WAL
 * volume that is older than the data.
 */
export async function checkRestored(layout: Layout, stored: Stored, writtenAt = Infinity): Promise<Stored> {
  const path = join(layout.volume, "pgbaton.birthmark");
  if (!existsSync(path)) await sync(path, "").catch(() => undefined);
  const born = (await stat(path, { bigint: true }).catch(ignoreMissing))?.birthtimeNs.toString();
  const walWrittenAt = layout.walVolume === undefined ? undefined : await readWrittenAt(layout.walVolume);
  const isWalOlder = writtenAt !== Infinity && (walWrittenAt ?? Infinity) < writtenAt;
  const wasRolledBack =
    isWalOlder || Number(await readFile(probeCopy(layout), "utf8").catch(ignoreMissing)) > writtenAt;
  if (born === stored.born && !wasRolledBack) return stored;
  const isCopy = (wasRolledBack || stored.born !== undefined) && stored.data !== "none";
  const checked = { ...stored, born, ...(isCopy && { restored: randomUUID() }) };
  // On a full volume this is known for now, and found again at the next start.
  await writeStored(layout, checked).catch(() => undefined);
  return checked;
}

export async function spaceOf({ volume }: Pick<Layout, "volume">): Promise<Space> {
  const { bavail, blocks, bsize } = await statfs(volume);
  return { free: bavail * bsize, size: blocks * bsize };
}

/** Of the volume that holds the WAL. */
export const walSpaceOf = ({ volume, walVolume = volume }: Layout): Promise<Space> => spaceOf({ volume: walVolume });

export const spacesOf = async (layout: Layout): Promise<{ data: Space; wal?: Space }> => ({
  data: await spaceOf(layout),
  wal: layout.walVolume ? await walSpaceOf(layout) : undefined,
});

/** With less room than two WAL segments, Postgres is about to stop, or has. */
export async function isFull(layout: Layout): Promise<boolean> {
  const { data, wal = data } = await spacesOf(layout);
  return Math.min(data.free, wal.free) < 32 * MiB;
}

function parseStored(layout: Layout, text: string): Stored {
  try {
    return Stored.parse(JSON.parse(text));
  } catch (error) {
    throw new Error(
      `${layout.stateFile} is damaged or from a newer release. Upgrade the operator, or delete this member's claim ` +
        `and pod so that it is cloned again. ${messageOf(error)}`,
      { cause: error },
    );
  }
}

export async function readStored(layout: Layout): Promise<Stored | undefined> {
  const text = await readFile(layout.stateFile, "utf8").catch(ignoreMissing);
  return text === undefined ? undefined : parseStored(layout, text);
}

export async function loadStored(layout: Layout): Promise<Stored> {
  const stored = await readStored(layout);
  const hasData = existsSync(join(layout.dataDir, "PG_VERSION"));
  if (stored && (hasData || stored.data === "none" || stored.data === "building")) return stored;

  // Without its data this is a new member: it cannot speak for what the old one acknowledged.
  const blank = blankVolume(randomBytes(4).toString("hex"));
  if (hasData) return { ...blank, data: "foreign" };
  await writeStored(layout, blank);
  return blank;
}
