import { parseLsn } from "../api/units.ts";
import { runProgram } from "./programs.ts";

export interface ControlData {
  checkpoint: number;
  minRecoveryPoint: number;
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
