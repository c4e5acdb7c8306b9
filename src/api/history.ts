// Which term wrote which stretch of WAL. Timeline numbers cannot say: two standbys promoted in turn take the same one.
import * as z from "zod";

/** Each entry's term wrote the WAL from `start` up to the next entry's. */
export const History = z.array(z.object({ term: z.int(), start: z.number() }));
export type History = z.infer<typeof History>;

/** All that a member holds: its WAL's history, and where the last whole record ends. */
export const Wal = z.object({ history: History, end: z.number() });
export type Wal = z.infer<typeof Wal>;

/** A member that has missed more terms than this is cloned again. */
const TERMS_KEPT = 64;

const written = (wal: Wal): History => wal.history.filter((fork) => fork.start < wal.end);
export const lastTerm = (history: History): number => history.at(-1)?.term ?? 0;

/** Positive when `a` is further ahead: by the term that wrote the last record, then by position. */
export const compareWal = (a: Wal, b: Wal): number => lastTerm(written(a)) - lastTerm(written(b)) || a.end - b.end;

export const forkAt = (wal: Wal, term: number): History =>
  [...written(wal), { term, start: wal.end }].slice(-TERMS_KEPT);

/** How far `wal` agrees with `history`. It is a prefix when this is its end. */
export function sharedEnd(wal: Wal, history: History): number {
  let end = wal.end;
  for (const fork of written(wal).reverse()) {
    const index = history.findIndex((other) => other.term === fork.term);
    if (index >= 0) return Math.min(end, history[index + 1]?.start ?? Infinity);
    end = fork.start;
  }
  return 0;
}
