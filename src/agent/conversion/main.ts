// The Jobs of an upgrade in place. Each prints its result as its last line.
// usage: convert.mjs export|rehearse|convert VOLUME RUN_DIR OLD_PROGRAMS [WAL_VOLUME]
import { chmod, rm } from "node:fs/promises";
import { join } from "node:path";
import { CONVERSION_VARIABLE, ConversionOrder, type ConversionReport } from "../../api/conversion-protocol.ts";
import { HAS_COLUMN_VERSIONS } from "../../postgres/column-versions.ts";
import { explain, withSession } from "../../postgres/session.ts";
import { parseJson } from "../../runtime/json.ts";
import { shutdownSignal } from "../../runtime/shutdown.ts";
import { checkVersion, initdb } from "../copy-data.ts";
import { layoutOf } from "../layout.ts";
import { withPrivateServer } from "../origin/private-server.ts";
import { readStored, writeStored } from "../volume.ts";
import { finish } from "./finish.ts";
import { exportPrograms, glibcVersion, oldGlibcVersion, tryOldPrograms } from "./old-programs.ts";
import { newSettings, runPgUpgrade } from "./pg-upgrade.ts";
import { clearMark, isConverted, markConverted, swapData, takeBack } from "./volume.ts";

const [step, volume = "", runDir = "", programs = "", walVolume] = process.argv.slice(2);
const layout = layoutOf(volume, runDir, "", { walVolume });
const signal = shutdownSignal();
const report: ConversionReport = {};

/** On an empty volume, while the cluster serves: all that can fail without the data. It also has both images pulled. */
async function rehearse(order: ConversionOrder): Promise<void> {
  await checkVersion(order.to, signal);
  await tryOldPrograms(programs, join(volume, "old"), signal);
  const before = await oldGlibcVersion(programs);
  if (before !== glibcVersion() && !order.acceptsNewCollation)
    throw new Error(
      `the new image has glibc ${glibcVersion()} and the old one ${before}, so indexes on text would have to be rebuilt. ` +
        "Give spec.image the old one's Debian release, or put CollationChanges in spec.upgrade.ignoreFindings and run pgbaton reindex afterwards",
    );
  await initdb(layout, signal);
  const [found] = await withPrivateServer(layout, newSettings(order), signal, (endpoint) =>
    withSession(endpoint, { timeoutMs: 60_000, signal }, (session) =>
      session.query<{ missing: string[]; hasColumnVersions: boolean; release: string }>(
        `select array(select unnest($1::text[]) except select name from pg_available_extensions) as missing,
           ${HAS_COLUMN_VERSIONS} as "hasColumnVersions", split_part(current_setting('server_version'), ' ', 1) as release`,
        [order.oldServer.extensions],
      ),
    ),
  );
  if (!found) throw new Error("the new server returned nothing");
  if (found.missing.length > 0)
    throw new Error(`the new image lacks the extension ${found.missing.join(", ")}: correct spec.image`);
  if (order.oldServer.hasColumnVersions && !found.hasColumnVersions)
    throw new Error(
      `Postgres ${found.release} was released before the old server's minor version, whose catalog it cannot take. ` +
        `Give spec.image the latest release of ${order.to}`,
    );
}

/** It may be killed at any point, and is then run again. */
async function convert(order: ConversionOrder): Promise<void> {
  const { former, next } = order.records ?? {};
  const stored = await readStored(layout);
  if (!former || !next || !stored) throw new Error("the volume has no state, or the Job no records");
  if (stored.record?.cluster === next.cluster) return clearMark(layout);
  if (!isConverted(layout)) {
    try {
      await takeBack(layout);
      if (stored.id !== former.primary || stored.promotedIn !== former.term || stored.restored !== undefined)
        throw new Error("the volume is not that of the last primary");
      // A pod's fsGroup loosens the mode, and a process id of an earlier pod may be in use again.
      await chmod(layout.dataDir, 0o700);
      await rm(join(layout.dataDir, "postmaster.pid"), { force: true });
      await runPgUpgrade(layout, order, stored, programs, signal);
    } catch (error) {
      await takeBack(layout);
      report.isIntact = true;
      throw error;
    }
    await markConverted(layout);
  }
  await swapData(layout);
  await chmod(layout.dataDir, 0o700);
  await rm(join(layout.dataDir, "postmaster.pid"), { force: true });
  report.leftOver = await withPrivateServer(layout, newSettings(order), signal, (endpoint) =>
    finish(endpoint, order, signal).catch((error: unknown) => [
      `Update the extensions and run ANALYZE: ${explain(error)}.`,
    ]),
  );
  const { version, id, claim, born } = stored;
  const { history, term: promotedIn } = next;
  await writeStored(layout, { version, id, claim, born, data: "ready", record: next, history, promotedIn });
  await clearMark(layout);
}

try {
  const order = ConversionOrder.parse(parseJson(process.env[CONVERSION_VARIABLE]));
  if (step === "export") await exportPrograms(order.oldServer, programs, signal);
  else await (step === "rehearse" ? rehearse(order) : convert(order));
} catch (error) {
  report.error = explain(error).slice(0, 1100);
  process.exitCode = 1;
}
// With no key, the line would not be told from Postgres's own.
console.log(JSON.stringify({ leftOver: [], ...report }));
