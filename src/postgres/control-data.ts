import { readFile } from "node:fs/promises";
import { endianness } from "node:os";
import { join } from "node:path";
import { parseLsn } from "../api/units.ts";
import { runProgram } from "./programs.ts";

export interface ControlData {
  checkpoint: number;
  minRecoveryPoint: number;
  /** The latest that the data files depend on. */
  timeline: number;
  segmentSize: number;
  /** The primary's values of the settings that a standby must match or exceed. */
  floors: Record<string, number>;
}

export async function readControlData(dataDir: string, signal: AbortSignal): Promise<ControlData> {
  const output = await runProgram("pg_controldata", ["-D", dataDir], signal);
  const field = (label: string) => {
    const value = new RegExp(`^${label}:\\s*(\\S+)`, "m").exec(output)?.[1];
    if (value === undefined) throw new Error(`pg_controldata did not print "${label}"`);
    return value;
  };
  const setting = (name: string) => Number(field(`${name} setting`));
  return {
    checkpoint: parseLsn(field("Latest checkpoint location")),
    minRecoveryPoint: parseLsn(field("Minimum recovery ending location")),
    timeline: Math.max(
      Number(field("Latest checkpoint's TimeLineID")),
      Number(field("Min recovery ending loc's timeline")),
    ),
    segmentSize: Number(field("Bytes per WAL segment")),
    floors: {
      max_connections: setting("max_connections"),
      max_worker_processes: setting("max_worker_processes"),
      max_wal_senders: setting("max_wal_senders"),
      max_prepared_transactions: setting("max_prepared_xacts"),
      max_locks_per_transaction: setting("max_locks_per_xact"),
    },
  };
}

export type ServerState = "in production" | "recovering" | "checkpointing" | "shut down";

/** By the number in the file. `checkpointing` is the last checkpoint of a primary's clean stop. */
const STATES: Record<number, ServerState> = { 1: "shut down", 2: "shut down", 3: "checkpointing", 6: "in production" };
/** After the system's identifier and two version numbers, in every version of Postgres. */
const STATE_OFFSET = 16;

/** From the file itself, since it is asked a hundred times a second. */
export async function readServerState(dataDir: string): Promise<ServerState> {
  const file = await readFile(join(dataDir, "global/pg_control"));
  return STATES[file[`readUInt32${endianness()}`](STATE_OFFSET)] ?? "recovering";
}
