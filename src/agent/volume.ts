// The agent's own state on the volume.
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { open, readFile, rename, statfs } from "node:fs/promises";
import { join } from "node:path";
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

/** Resolves once the volume has taken a write. */
export const probeVolume = (layout: Layout): Promise<void> => sync(join(layout.volume, "pgbaton.probe"), "probe\n");

export async function spaceOf({ volume }: Layout): Promise<{ free: number; size: number }> {
  const { bavail, blocks, bsize } = await statfs(volume);
  return { free: bavail * bsize, size: blocks * bsize };
}

/** With less room than two WAL segments, Postgres is about to stop, or has. */
export const isFull = async (layout: Layout): Promise<boolean> => (await spaceOf(layout)).free < 32 * MiB;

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

export async function loadStored(layout: Layout): Promise<Stored> {
  const text = await readFile(layout.stateFile, "utf8").catch(ignoreMissing);
  const stored = text === undefined ? undefined : parseStored(layout, text);
  const hasData = existsSync(join(layout.dataDir, "PG_VERSION"));
  if (stored && (hasData || stored.data === "none" || stored.data === "building")) return stored;

  // Without its data this is a new member: it cannot speak for what the old one acknowledged.
  const blank = blankVolume(randomBytes(4).toString("hex"));
  if (hasData) return { ...blank, data: "foreign" };
  await writeStored(layout, blank);
  return blank;
}
