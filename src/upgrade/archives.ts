// The repositories, as the primary of one side sees them.
import { randomUUID } from "node:crypto";
import { paths } from "../api/agent-protocol.ts";
import type { BackupRequest } from "../api/backup-status.ts";
import { nameOf } from "../api/record.ts";
import { ArchiveReport } from "../api/recovery-protocol.ts";
import { servingPrimary } from "../cluster/failover/plan/observed.ts";
import { messageOf } from "../runtime/errors.ts";
import { until } from "../runtime/wait.ts";
import type { Steered, UpgradeContext } from "./context.ts";
import { trouble, type Wait } from "./plan/facts.ts";

const ASK_MS = 3000;
const RETRY_MS = 60_000;
const FLUSH_MS = 20_000;

type Ask = (request?: BackupRequest) => Promise<ArchiveReport>;

function askers({ cluster, signal }: UpgradeContext, { loop, seen: { record } }: Steered): Ask[] {
  const { backup } = cluster.spec;
  const asker =
    (look: string, take: string): Ask =>
    (body) =>
      loop.call(nameOf(record, record.primary), body ? take : look, ArchiveReport, { body, timeoutMs: ASK_MS, signal });
  return [
    ...(backup ? [asker(paths.archive, paths.backup)] : []),
    ...(backup?.secondRepository ? [asker(paths.secondArchive, paths.secondBackup)] : []),
  ];
}

/** The first wait of any repository. A problem that the agent reports is the reason for it. */
async function inEach(
  context: UpgradeContext,
  side: Steered | undefined,
  awaited: (report: ArchiveReport, ask: Ask) => Promise<string | undefined> | string | undefined,
): Promise<Wait | undefined> {
  if (!context.cluster.spec.backup) return undefined;
  if (!side || !servingPrimary(side.seen)) return trouble("No primary is seen that could use the backup repository.");
  try {
    for (const ask of askers(context, side)) {
      const report = await ask();
      const why = await awaited(report, ask);
      const failure = report.problem ?? report.failure;
      if (why !== undefined)
        return failure ? trouble(`${why} It fails: ${failure.message.replace(/\.$/, "")}.`) : { why };
    }
    return undefined;
  } catch (error) {
    return trouble(`The primary's agent did not tell of the backup repository: ${messageOf(error)}.`);
  }
}

/** Until the side that follows could be restored to the present. Nothing else asks it for backups. */
export const awaitBackup = (context: UpgradeContext, side: Steered | undefined, version: number) =>
  inEach(context, side, async ({ contents, running, failure, problem }, ask) => {
    if (contents?.connected && contents.windows.length > 0 && !problem) return undefined;
    const hasJustFailed = failure !== undefined && Date.now() - Date.parse(failure.time) < RETRY_MS;
    if (contents && !contents.connected && !running && !hasJustFailed) await ask({ id: randomUUID(), type: "full" });
    return `Postgres ${version} is being backed up.`;
  });

/** Until restores to moments after the cutover find the new version. */
export const awaitSuccession = (context: UpgradeContext, side: Steered | undefined) =>
  inEach(context, side, ({ contents }) => {
    const { cutoverTime, to } = context.store.record;
    const isKnown = contents?.servesFrom === cutoverTime && contents?.windows.at(-1)?.version === to;
    return isKnown ? undefined : `The backup repository has yet to hold a recovery window on Postgres ${to}.`;
  });

/** Until the old version has archived up to the cutover. One that cannot is not waited for. */
export async function awaitLastWal(context: UpgradeContext, side: Steered | undefined): Promise<Wait | undefined> {
  const cutover = Date.parse(context.store.record.cutoverTime ?? "");
  const awaited = await inEach(context, side, async ({ contents, running }, ask) => {
    if (!contents?.connected || Date.parse(contents.windows.at(-1)?.to ?? "") >= cutover) return undefined;
    if (!running) await ask({ id: randomUUID(), type: "wal" });
    return "The old version archives its last WAL.";
  });
  return awaited?.isTrouble ? undefined : awaited;
}

export const awaitDiscard = (context: UpgradeContext, side: Steered | undefined) =>
  inEach(context, side, ({ discarded }) => (discarded ? undefined : "The new version's backups are being removed."));

/** Brings the archives up to now, as far as that can be done quickly. */
export async function flushArchives(context: UpgradeContext, side: Steered): Promise<void> {
  const request = { id: randomUUID(), type: "wal" } as const;
  const flush = (ask: Ask) => {
    const isOver = async () => {
      const { answer, problem, running } = await ask(request);
      return answer?.id === request.id || problem !== undefined || running !== undefined;
    };
    return until("the archive", isOver, { timeoutMs: FLUSH_MS, everyMs: 50, signal: context.signal });
  };
  await Promise.allSettled(askers(context, side).map(flush));
}
