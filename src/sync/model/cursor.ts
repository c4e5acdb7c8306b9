// A client's place in the changelog.
//
// A restore or a failover that loses commits takes entries away, and their positions are then used again. So each run of the
// consumer writes in an era of its own, with a random id, and a cursor names its era. A cursor from a lost history names an era
// that the database does not have, or lies past that era's end.

export interface Cursor {
  era: number;
  /** The client has, or is getting in its snapshot, everything up to here. */
  position: number;
  /** Within a snapshot: it has the rows that their owner got up to this position. */
  snapshotAfter?: number;
}

export interface History {
  era: number;
  head: number;
  /** The changes up to here have been deleted. */
  horizon: number;
  /** By id, the last position of each earlier era. */
  eraEnds: Record<number, number>;
}

export const ERA_DIGITS = 9;
const OFFSET = new RegExp(String.raw`^(\d{1,15})(\d{${ERA_DIGITS}})_(\d{1,15})$`);

/** Electric's clients take an offset for two numbers, and never look inside. */
export const formatOffset = ({ era, position, snapshotAfter = 0 }: Cursor): string =>
  `${position}${String(era).padStart(ERA_DIGITS, "0")}_${snapshotAfter}`;

export function parseOffset(offset: string): Cursor | undefined {
  const [, position, era, after] = OFFSET.exec(offset) ?? [];
  if (position === undefined) return undefined;
  return { era: Number(era), position: Number(position), ...(Number(after) > 0 && { snapshotAfter: Number(after) }) };
}

export const headOf = ({ era, head }: History): Cursor => ({ era, position: head });

/** Whether everything that the cursor has seen is part of this history. */
export const isWithin = (history: History, { era, position }: Cursor): boolean =>
  position <= (era === history.era ? history.head : (history.eraEnds[era] ?? -1));
