// The three ways in which a member gets its data.
import { randomUUID } from "node:crypto";
import { readdir, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import type { MountedTls } from "../api/mounted-tls.ts";
import { ports } from "../api/names.ts";
import { formatBytes, formatLsn, MiB, parseLsn } from "../api/units.ts";
import type { Continuation } from "../api/upgrade-record.ts";
import { renderConninfo } from "../postgres/conf-syntax.ts";
import { readControlData } from "../postgres/control-data.ts";
import { ProgramError, runProgram } from "../postgres/programs.ts";
import { withSession } from "../postgres/session.ts";
import { segmentName } from "../postgres/wal-files.ts";
import { codeOf } from "../runtime/errors.ts";
import type { Layout } from "./layout.ts";
import type { Source } from "./rules/steps.ts";
import { memberConnection, memberTls } from "./tls.ts";
import { spaceOf } from "./volume.ts";
import { dropUnusedWal, newWalOption, removeData } from "./wal-volume.ts";

export const CHECKPOINT_MS = 600_000;

export async function checkVersion(wanted: number, signal: AbortSignal): Promise<void> {
  const printed = await runProgram("postgres", ["--version"], signal).catch((error: unknown) => {
    if (codeOf(error) !== "ENOENT") throw error;
    throw new Error("the image has no program postgres on its PATH: correct spec.image, or set PATH in the image", {
      cause: error,
    });
  });
  const found = /\(PostgreSQL\) (\d+)/.exec(printed)?.[1];
  if (Number(found) === wanted) return;
  throw new Error(`the image holds Postgres ${found ?? "?"}, but spec.version is ${wanted}: correct spec.image`);
}

/** With `continuation`, it goes on from another server's numbers, which that server's clients have stored. */
export async function initdb(layout: Layout, signal: AbortSignal, continuation?: Continuation): Promise<void> {
  await removeData(layout);
  const options = ["--username=postgres", "--encoding=UTF8", "--data-checksums", "--auth=reject", "--no-instructions"];
  await runProgram("initdb", ["-D", layout.dataDir, ...options, ...newWalOption(layout)], signal);
  if (!continuation) return;
  const { segmentSize } = await readControlData(layout.dataDir, signal);
  const first = segmentName(1, continuation.lsn, segmentSize);
  await runProgram("pg_resetwal", ["-l", first, "-e", String(continuation.xidEpoch), "-D", layout.dataDir], signal);
}

/** The slot exists only on the primary of the right term. Resolves with the size of its data. */
export function checkSource(
  source: Source,
  credentials: MountedTls,
  { checkpoint, isStandbyLeader, signal }: { checkpoint: boolean; isStandbyLeader: boolean; signal: AbortSignal },
): Promise<number> {
  const endpoint = { host: source.address, port: ports.postgres, user: "postgres", database: "postgres" };
  return withSession(
    { ...endpoint, ssl: memberTls(credentials) },
    { timeoutMs: CHECKPOINT_MS, signal },
    async (session) => {
      const [found] = await session.query<{ bytes: number }>(
        `select (select sum(pg_database_size(oid)) from pg_database)::float8 as bytes
       from pg_replication_slots where slot_name = $1 and pg_is_in_recovery() = $2`,
        [source.slot, isStandbyLeader],
      );
      if (!found) throw new Error(`${source.address} is not serving as the primary`);
      if (checkpoint) await session.query("checkpoint");
      return found.bytes;
    },
  );
}

/** With the WAL that comes in while it is copied. */
const roomFor = (bytes: number) => bytes * 1.1 + 48 * MiB;

/** Data is not given up for a copy that cannot fit. */
export async function checkRoom(layout: Layout, bytes: number): Promise<void> {
  const { size } = await spaceOf(layout);
  if (bytes + 32 * MiB < size) return;
  throw new Error(
    `the ${formatBytes(bytes)} of data do not fit on a volume of ${formatBytes(size)}: raise spec.storage.size`,
  );
}

function baseBackup(layout: Layout, into: string, source: Source, signal: AbortSignal): Promise<string> {
  const from = renderConninfo(memberConnection(layout, source.address));
  const options = [
    "--checkpoint=fast",
    "--wal-method=stream",
    `--slot=${source.slot}`,
    "--no-manifest",
    "--no-password",
    ...newWalOption(layout),
  ];
  return runProgram("pg_basebackup", ["-D", into, "-d", from, ...options], signal);
}

const STAGED = "data.next-";

/** Removes copies that were never finished, or never used. */
export async function dropStaged({ volume }: Pick<Layout, "volume">): Promise<void> {
  const names = (await readdir(volume)).filter((name) => name.startsWith(STAGED));
  for (const name of names) await rm(join(volume, name), { recursive: true, force: true });
}

/** Clones beside the old data, which stays whole in case the primary is lost meanwhile. Nothing, if there is no room. */
export async function stageClone(layout: Layout, source: Source, bytes: number, signal: AbortSignal) {
  await dropStaged(layout);
  await dropUnusedWal(layout);
  if ((await spaceOf(layout)).free < roomFor(bytes)) return undefined;
  const staged = join(layout.volume, STAGED + randomUUID());
  try {
    await baseBackup(layout, staged, source, signal);
    return staged;
  } catch (error) {
    // On a busy primary the WAL can outgrow the margin, and would on every try.
    if (error instanceof ProgramError && error.output.includes("No space left")) return undefined;
    // An election must not wait for this.
    rm(staged, { recursive: true, force: true }).catch(() => undefined);
    throw error;
  }
}

export async function clone(layout: Layout, source: Source, staged: string | undefined, signal: AbortSignal) {
  await removeData(layout, staged);
  if (staged !== undefined) return rename(staged, layout.dataDir);
  await dropStaged(layout);
  await baseBackup(layout, layout.dataDir, source, signal);
}

export async function rewind(layout: Layout, source: Source, sharedEnd: number, signal: AbortSignal): Promise<void> {
  // pg_rewind first finishes crash recovery, which refuses to run as a standby.
  await rm(join(layout.dataDir, "standby.signal"), { force: true });
  const from = renderConninfo(memberConnection(layout, source.address));
  const output = await runProgram(
    "pg_rewind",
    ["-D", layout.dataDir, `--source-server=${from}`, `--config-file=${layout.configFile}`],
    signal,
  );
  // It goes by timeline numbers, which two terms can share.
  const diverged = /diverged at WAL location (\S+)/.exec(output)?.[1];
  if (!diverged || parseLsn(diverged) > sharedEnd || output.includes("no rewind required")) {
    throw new Error(`pg_rewind did not go back to ${formatLsn(sharedEnd)}, where the histories part`);
  }
}
