// A Postgres that only this process can reach, for data that is not yet fit to serve.
import { mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { ports } from "../../api/names.ts";
import { renderSettings } from "../../postgres/conf-syntax.ts";
import { readControlData, type ControlData } from "../../postgres/control-data.ts";
import { ProgramError, runProgram, signalProcess } from "../../postgres/programs.ts";
import type { Endpoint } from "../../postgres/session.ts";
import { ignoreMissing } from "../../runtime/errors.ts";
import { until } from "../../runtime/wait.ts";
import type { Layout } from "../layout.ts";
import { endLeftovers } from "../postmaster.ts";

type Settings = Record<string, string>;

/** It archives nothing and runs no subscription or other worker, so nothing of the original's is touched. */
export async function configurePrivate(
  layout: Layout,
  settings: Settings,
  floors: ControlData["floors"],
  name = "private",
) {
  const folder = join(layout.runDir, name);
  await rm(folder, { recursive: true, force: true });
  await mkdir(folder, { mode: 0o700 });
  const file = join(folder, "postgresql.conf");
  const hba = join(folder, "pg_hba.conf");
  const own = {
    listen_addresses: "",
    port: String(ports.postgres),
    unix_socket_directories: folder,
    hba_file: hba,
    ident_file: "/dev/null",
    archive_mode: "off",
    hot_standby: "off",
    max_logical_replication_workers: "0",
    max_worker_processes: "0",
    autovacuum: "off",
    wal_level: "logical",
    wal_log_hints: "on",
    lc_messages: "C",
    log_line_prefix: "",
    log_statement: "none",
    max_prepared_transactions: String(floors.max_prepared_transactions),
  };
  await writeFile(hba, "local all all trust\n");
  await writeFile(file, renderSettings({ ...settings, ...own }));
  await writeFile(join(layout.dataDir, "postgresql.auto.conf"), "");
  return { folder, file, args: ["-D", layout.dataDir, "-c", `config_file=${file}`] };
}

async function configure(layout: Layout, settings: Settings, signal: AbortSignal) {
  return configurePrivate(layout, settings, (await readControlData(layout.dataDir, signal)).floors);
}

function complaint(error: unknown): Error {
  const lines =
    error instanceof ProgramError ? error.output.match(/(?<=^(FATAL|PANIC): {2}|ERROR: \[\d+\]: ).*/gm) : undefined;
  return lines
    ? new Error(lines.slice(-2).join("; ").slice(0, 600), { cause: error })
    : new Error("Postgres stopped", { cause: error });
}

/** As the superuser that made the data, whatever its name. A statement that fails is passed over. */
export async function runAlone(
  layout: Layout,
  settings: Settings,
  statements: string[],
  signal: AbortSignal,
): Promise<void> {
  const { args } = await configure(layout, settings, signal);
  await runProgram("postgres", ["--single", ...args, "-c", "exit_on_error=off", "template1"], signal, {
    input: `${statements.join("\n")}\n`,
  }).catch((error: unknown) => {
    throw complaint(error);
  });
}

/** `use` is called once recovery has ended. Then the server is stopped cleanly. */
export async function withPrivateServer<T>(
  layout: Layout,
  settings: Settings,
  signal: AbortSignal,
  use: (endpoint: Endpoint) => Promise<T>,
): Promise<T> {
  const { folder, args } = await configure(layout, settings, signal);
  const end = new AbortController();
  const ended = runProgram("postgres", args, AbortSignal.any([signal, end.signal])).then(
    () => undefined,
    (error: unknown) => complaint(error),
  );
  void ended.then((error) => end.abort(error ?? new Error("Postgres stopped")));
  const pidFile = async () =>
    (await readFile(join(layout.dataDir, "postmaster.pid"), "utf8").catch(ignoreMissing))?.split("\n") ?? [];
  try {
    await until("recovery", async () => (await pidFile())[7]?.trim() === "ready", {
      timeoutMs: Infinity,
      everyMs: 50,
      signal: end.signal,
    });
    const result = await use({ host: folder, port: ports.postgres, user: "postgres", database: "postgres" });
    signalProcess(Number((await pidFile())[0]), "SIGINT");
    const error = await ended;
    if (error) throw error;
    return result;
  } finally {
    end.abort();
    await endLeftovers(layout);
  }
}
