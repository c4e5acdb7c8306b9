// The three ways in which a member gets its data.
import { rm } from "node:fs/promises";
import { join } from "node:path";
import type { Credentials } from "../api/agent-client.ts";
import { identities } from "../api/agent-protocol.ts";
import { ports } from "../api/names.ts";
import { formatLsn, parseLsn } from "../api/units.ts";
import { renderConninfo } from "../postgres/conf-syntax.ts";
import { runProgram } from "../postgres/programs.ts";
import { withSession } from "../postgres/session.ts";
import type { Layout } from "./layout.ts";
import type { Source } from "./rules/steps.ts";
import { memberConnection } from "./tls.ts";

export const CHECKPOINT_MS = 600_000;

const wipe = (layout: Layout) => rm(layout.dataDir, { recursive: true, force: true });

export async function checkVersion(wanted: number, signal: AbortSignal): Promise<void> {
  const found = /\(PostgreSQL\) (\d+)/.exec(await runProgram("postgres", ["--version"], signal))?.[1];
  if (Number(found) === wanted) return;
  throw new Error(`the image holds Postgres ${found ?? "?"}, but spec.version is ${wanted}: correct spec.image`);
}

export async function initdb(layout: Layout, signal: AbortSignal): Promise<void> {
  await wipe(layout);
  const options = ["--username=postgres", "--encoding=UTF8", "--data-checksums", "--auth=reject", "--no-instructions"];
  await runProgram("initdb", ["-D", layout.dataDir, ...options], signal);
}

/** The slot exists only on the primary of the right term. */
export async function checkSource(
  source: Source,
  credentials: Credentials,
  { checkpoint, signal }: { checkpoint: boolean; signal: AbortSignal },
): Promise<void> {
  const ssl = { ...credentials, checkServerIdentity: () => undefined, servername: identities.member };
  const endpoint = { host: source.address, port: ports.postgres, user: "postgres", database: "postgres", ssl };
  await withSession(endpoint, { timeoutMs: CHECKPOINT_MS, signal }, async (session) => {
    const slots = await session.query(
      "select from pg_replication_slots where slot_name = $1 and not pg_is_in_recovery()",
      [source.slot],
    );
    if (slots.length === 0) throw new Error(`${source.address} is not serving as the primary`);
    if (checkpoint) await session.query("checkpoint");
  });
}

export async function clone(layout: Layout, source: Source, signal: AbortSignal): Promise<void> {
  await wipe(layout);
  const from = renderConninfo(memberConnection(layout, source.address));
  const options = [
    "--checkpoint=fast",
    "--wal-method=stream",
    `--slot=${source.slot}`,
    "--no-manifest",
    "--no-password",
  ];
  await runProgram("pg_basebackup", ["-D", layout.dataDir, "-d", from, ...options], signal);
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
