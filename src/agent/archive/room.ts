// When WAL that waits for the repository is given up: only to keep the volume from filling, which would stop the writes.
import { MiB } from "../../api/units.ts";

const LEAST_RESERVE = 64 * MiB;
const FEW_SEGMENTS = 4;

export interface Room {
  /** As the file system has it. */
  freeBytes: number;
  /** As the spec has it. Some storage classes share a larger file system, and do not enforce this. */
  volumeBytes: number;
  waitingBytes: number;
  segmentSize: number;
}

export function mustGiveUp({ freeBytes, volumeBytes, waitingBytes, segmentSize }: Room): boolean {
  const free = Math.min(freeBytes, volumeBytes - waitingBytes);
  // A volume that is full of data gains too little from a gap in the archive.
  const isWorthIt = waitingBytes > FEW_SEGMENTS * segmentSize && waitingBytes >= free;
  return isWorthIt && free < Math.max(LEAST_RESERVE, volumeBytes / 20);
}
