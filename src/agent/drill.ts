// A restore drill's pod: restores the latest state onto a scratch volume, checks it, and prints the result as its last line.
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import type { DrillReport } from "../api/backup-status.ts";
import { DRILL_VARIABLE, DrillOrder, Recovery, RECOVERY_KEY } from "../api/recovery-protocol.ts";
import { runProgram, withoutLimits } from "../postgres/programs.ts";
import { explain, withSession, type Endpoint } from "../postgres/session.ts";
import { parseJson } from "../runtime/json.ts";
import { shutdownSignal } from "../runtime/shutdown.ts";
import { now } from "../runtime/wait.ts";
import { layoutOf } from "./layout.ts";
import { planRestore, replay, restoreFiles } from "./origin/restore.ts";

const [volume = "", runDir = "", secretDir = ""] = process.argv.slice(2);
const [layout, signal] = [layoutOf(volume, runDir, secretDir), shutdownSignal()];
const report: DrillReport = {};
const secondsSince = (start: number) => Math.round((now() - start) / 100) / 10;

/** Reads every table and B-tree index of every database. */
async function check(endpoint: Endpoint, { database, version, check: query }: DrillOrder): Promise<void> {
  await runProgram(
    "pg_amcheck",
    ["--all", "--install-missing", "--host", endpoint.host, "--username", endpoint.user, "--no-password"],
    signal,
    { env: withoutLimits(version) },
  );
  if (query === undefined) return;
  const rows = await withSession({ ...endpoint, database }, { timeoutMs: 86_400_000, signal }, async (session) => {
    await session.query('set search_path = "$user", public');
    return session.query(query);
  });
  if (rows.length !== 1 || Object.values(rows[0] ?? {})[0] !== true)
    throw new Error("spec.backup.drill.check did not return one row of true");
}

try {
  const order = DrillOrder.parse(parseJson(process.env[DRILL_VARIABLE]));
  const { archive } = Recovery.parse(parseJson(await readFile(join(secretDir, RECOVERY_KEY), "utf8")));
  if (!archive) throw new Error("the cluster has no repository");
  const startedAt = now();
  const plan = await planRestore(layout, archive.repository, undefined, order, signal);
  report.backup = plan.backup.name;
  await restoreFiles(layout, plan);
  await replay(layout, plan, order.settings, signal, async (endpoint) => {
    const restoredAt = now();
    report.restoreSeconds = secondsSince(startedAt);
    await check(endpoint, order);
    report.checkSeconds = secondsSince(restoredAt);
  });
} catch (error) {
  report.error = explain(error).slice(0, 1000);
  process.exitCode = 1;
}
console.log(JSON.stringify(report));
