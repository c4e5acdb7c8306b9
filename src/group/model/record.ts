import type { GroupRecord } from "../../api/group-record.ts";
import type { GroupStatus } from "../../api/group-status.ts";

/** Sites that have decided apart have each counted on. A later term has then replaced the writer of an earlier one. */
export const isNewer = (record: GroupRecord, than: GroupRecord | undefined): boolean =>
  !than || (record.term - than.term || record.sequence - than.sequence) > 0;

/** The sequence rises by the clock too, so that a record which is recovered from an older copy still outranks every order given. */
export function statusWithRecord(record: GroupRecord, stored: GroupRecord | undefined, timeMs: number): GroupStatus {
  const sequence = Math.max(record.sequence + 1, (stored?.sequence ?? 0) + 1, timeMs);
  return { record: { ...record, sequence }, writer: record.writer, term: record.term };
}
