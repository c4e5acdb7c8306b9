import type { GroupMemberStatus } from "../../api/group-status.ts";
import { displayName } from "../../logical/names.ts";
import type { LinkReport } from "../model/link.ts";
import type { Snapshot } from "../model/snapshot.ts";
import { copyStateOf, expectedTables, fractionCopied, uncopiedTables } from "../plan/copy-progress.ts";
import { isReady } from "../plan/tables.ts";

const SHOWN = 20;
/** A follower that keeps pace is behind by less. */
const NOTABLE_LAG_BYTES = 64 * 1024;

type Progress = Pick<GroupMemberStatus, "tables" | "tablesReady" | "copying" | "percentCopied" | "secondsLeft">;

export function progressOf({ memory, now }: Snapshot, link: number, report: LinkReport): Progress {
  const expected = expectedTables(report);
  const counts = { tables: expected.length, tablesReady: expected.filter(isReady).length };
  const uncopied = uncopiedTables(report);
  if (uncopied.length === 0) return counts;

  const fraction = fractionCopied(report);
  const start = memory.copyStarts.get(link) ?? { fraction, at: now };
  const fractionPerMs = (fraction - start.fraction) / (now - start.at);
  return {
    ...counts,
    percentCopied: Math.floor(fraction * 100),
    secondsLeft: fractionPerMs > 0 ? Math.ceil((1 - fraction) / fractionPerMs / 1000) : undefined,
    copying: uncopied
      .toSorted((a, b) => copyStateOf(a).localeCompare(copyStateOf(b)))
      .slice(0, SHOWN)
      .map((one) => ({
        table: displayName(one.table),
        state: copyStateOf(one),
        rowsCopied: one.local?.rows ?? undefined,
        estimatedRows: report.sizes.get(one.oid)?.rows,
      })),
  };
}

/** From how the lag has shrunk over the last seconds. */
export function catchUpSeconds({ memory }: Snapshot, member: string): number | undefined {
  const { earlier = [] } = memory.lastSeen.get(member) ?? {};
  const last = earlier.at(-1);
  const worst = earlier.reduce((a, b) => (b.lagBytes >= a.lagBytes ? b : a), earlier[0] ?? { at: 0, lagBytes: 0 });
  if (!last || last.lagBytes < NOTABLE_LAG_BYTES || worst.lagBytes <= last.lagBytes) return undefined;
  const bytesPerMs = (worst.lagBytes - last.lagBytes) / (last.at - worst.at);
  return Math.ceil(last.lagBytes / bytesPerMs / 1000);
}
