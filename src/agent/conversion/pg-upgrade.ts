// Runs pg_upgrade --link on a primary's volume.
import { readFile } from "node:fs/promises";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import type { ConversionOrder } from "../../api/conversion-protocol.ts";
import { MiB } from "../../api/units.ts";
import { ProgramError, runProgram, withoutLimits } from "../../postgres/programs.ts";
import type { Layout } from "../layout.ts";
import { userSettings } from "../libraries.ts";
import { configurePrivate } from "../origin/private-server.ts";
import { endLeftovers } from "../postmaster.ts";
import type { Stored } from "../rules/member.ts";
import { newWalOption } from "../wal-volume.ts";
import { oldBinDir } from "./old-programs.ts";
import { dropLogicalSlots } from "./slots.ts";
import { newDataDir } from "./volume.ts";

export const JOBS = String(Math.min(8, availableParallelism()));

/** pg_upgrade refuses a limit on slots' WAL, and none of the user's time-outs is meant for it. */
export const forUpgrade = (settings: Record<string, string>): Record<string, string> => ({
  ...Object.fromEntries(Object.entries(settings).filter(([name]) => !/^max_slot_wal_keep_size$|_timeout$/.test(name))),
  jit: "off",
});

export const newSettings = ({ settings, libraries }: ConversionOrder): Record<string, string> =>
  forUpgrade(userSettings({ computed: {}, parameters: settings, libraries }));

/** If the upgrade fails, the standbys and the archive go on from the old server's WAL. */
const KEEP_ALL_WAL = { wal_keep_size: "1TB" };

/** Progress, and advice on files that the user cannot reach. */
const UNINFORMATIVE =
  / ok$|^-+$|^Performing|^Failure, exiting|^If pg_upgrade fails|^new cluster before|^\*failure|^Consult the last|^the probable cause|^child process/;

/** Once one database has failed, the sessions in the others are ended. */
const isCause = (line: string) => /ERROR|FATAL/.test(line) && !line.includes("administrator command");

/** What pg_upgrade said, and what it put into the files that it refers to, which go with the new data. */
async function complaint(layout: Layout, error: ProgramError): Promise<Error> {
  const said = error.output.split("\n").filter((line) => line.trim() && !UNINFORMATIVE.test(line));
  const named = error.output.match(new RegExp(`${newDataDir(layout)}/[^\\s"]+\\.(txt|log)`, "g")) ?? [];
  const details: string[] = [];
  for (const path of new Set(named)) {
    const lines = (await readFile(path, "utf8").catch(() => "")).split("\n").filter(Boolean);
    details.push(...(path.endsWith(".txt") ? lines : lines.filter(isCause)).slice(0, 6));
  }
  const gist = (lines: string[]) => lines.join(" ").replace(/\s+/g, " ").trim();
  const summary = gist(said).replace(new RegExp(`${newDataDir(layout)}/\\S*/`, "g"), "");
  return new Error(
    `pg_upgrade failed: ${summary.slice(-600).replace(/\w$/, "$&.")} ${gist(details).slice(0, 400)}`.trim(),
    { cause: error },
  );
}

export async function runPgUpgrade(
  layout: Layout,
  order: ConversionOrder,
  { provenConfig, config }: Stored,
  programs: string,
  signal: AbortSignal,
): Promise<void> {
  const old = (program: string) => join(oldBinDir(programs), program);
  const fresh = { ...layout, dataDir: newDataDir(layout) };
  const control = await runProgram(old("pg_controldata"), ["-D", layout.dataDir], signal);
  const field = (label: string) => new RegExp(`^${label}:\\s*(.*)`, "m").exec(control)?.[1] ?? "";
  if (!["shut down", "shutting down", "in production", "in crash recovery"].includes(field("Database cluster state")))
    throw new Error(`the data on the primary's volume is ${field("Database cluster state")}`);

  const floors = { max_prepared_transactions: Number(field("max_prepared_xacts setting")) };
  const proven = provenConfig ?? config;
  const oldSettings = { ...forUpgrade(proven ? userSettings(proven) : {}), ...KEEP_ALL_WAL };
  const { file: oldConfig, args: oldArgs } = await configurePrivate(layout, oldSettings, floors, "old");
  // A stop that takes too long is cut short, and pg_upgrade does not recover from that.
  if (field("Database cluster state") !== "shut down")
    await runProgram(old("postgres"), ["--single", ...oldArgs, "template1"], signal, { input: "" });
  const hasChecksums = field("Data page checksum version") !== "0";
  await runProgram(
    "initdb",
    [
      ...["-D", fresh.dataDir, `--username=${order.oldServer.installUser}`, "--encoding=UTF8", "--auth=reject"],
      `--wal-segsize=${Number(field("Bytes per WAL segment")) / MiB}`,
      ...(hasChecksums ? ["--data-checksums"] : order.to >= 18 ? ["--no-data-checksums"] : []),
      // pg_upgrade syncs all of it at its end.
      "--no-sync",
      ...newWalOption(layout),
    ],
    signal,
  );
  const { file: newConfig } = await configurePrivate(fresh, newSettings(order), floors, "new");
  if (order.from >= 17) await dropLogicalSlots(layout.dataDir, order.acceptsSlotLoss);
  try {
    await runProgram(
      "pg_upgrade",
      [
        ...["--link", `--jobs=${JOBS}`, `--username=${order.oldServer.installUser}`, `--socketdir=${layout.runDir}`],
        ...[`--old-bindir=${oldBinDir(programs)}`, `--old-datadir=${layout.dataDir}`, `--new-datadir=${fresh.dataDir}`],
        ...[`--old-options=-c config_file=${oldConfig}`, `--new-options=-c config_file=${newConfig}`],
      ],
      signal,
      { cwd: layout.runDir, env: withoutLimits(order.from) },
    );
  } catch (error) {
    for (const one of [layout, fresh]) await endLeftovers(one);
    throw error instanceof ProgramError ? await complaint(layout, error) : error;
  }
}
