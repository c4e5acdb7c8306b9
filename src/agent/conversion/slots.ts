// From Postgres 17, pg_upgrade refuses a logical slot that has changes left.
import { readdir, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { SYNC_SLOT_PREFIX } from "../../api/names.ts";

/** In a logical slot's state file, the oid of its database is not zero. */
const SLOT_DATABASE_OFFSET = 80;

/** The server must be stopped. Any but a sync's goes only if a person has accepted the loss. */
export async function dropLogicalSlots(dataDir: string, acceptsSlotLoss: boolean): Promise<void> {
  const folder = join(dataDir, "pg_replslot");
  for (const name of await readdir(folder)) {
    if (!acceptsSlotLoss && !name.startsWith(SYNC_SLOT_PREFIX)) continue;
    const state = await readFile(join(folder, name, "state"));
    if (state.readUInt32LE(SLOT_DATABASE_OFFSET) !== 0) await rm(join(folder, name), { recursive: true });
  }
}
