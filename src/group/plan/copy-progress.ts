// How much of a link's data the follower has.
import type { Slot } from "../model/database.ts";
import type { LinkReport, LinkTable } from "../model/link.ts";
import { WHOLE } from "../model/selection.ts";
import { databaseOf, type Snapshot } from "../model/snapshot.ts";
import { isReady } from "./tables.ts";

const COPY_STATES: Record<string, string> = { d: "Copying", f: "CatchingUp", s: "CatchingUp" };

export const copyStateOf = ({ local }: LinkTable): string => COPY_STATES[local?.state ?? ""] ?? "Waiting";

/** The tables that the follower is to receive. */
export const expectedTables = ({ tables }: Pick<LinkReport, "tables">): LinkTable[] =>
  tables.filter((one) => one.wanted ?? one.held);

export const uncopiedTables = ({ tables }: Pick<LinkReport, "tables">): LinkTable[] =>
  tables.filter((one) => one.wanted && !isReady(one));

/** It has every table of the group whole, and so could lead. */
export const isComplete = ({ tables, carried }: LinkReport): boolean =>
  tables.filter((one) => isReady(one) && one.wanted?.stamp === WHOLE).length === carried;

/** It misses rows, and not only for a schema change that it has yet to apply. */
export const isLacking = ({ tables, problems }: LinkReport): boolean =>
  problems.length > 0 ||
  uncopiedTables({ tables }).some(({ local, newborn }) => local && (local.dirty === true || !newborn));

/** From 0 to 1, by the tables' sizes. */
export function fractionCopied(report: LinkReport): number {
  let allPages = 0;
  let copiedPages = 0;
  for (const table of expectedTables(report)) {
    const { pages = 0, rows = 1 } = report.sizes.get(table.oid) ?? {};
    const isCopied = isReady(table) || copyStateOf(table) === "CatchingUp";
    allPages += pages;
    copiedPages += pages * (isCopied ? 1 : Math.min(0.99, (table.local?.rows ?? 0) / Math.max(1, rows)));
  }
  return copiedPages / Math.max(1, allPages);
}

/** The WAL that a follower has yet to apply. One that is busy confirms seldom, so its own word counts too. */
export function backlogOf(snapshot: Snapshot, link: number, slot: Slot): number {
  const follower = snapshot.record.members.find((entry) => entry.link?.id === link);
  const received = databaseOf(snapshot, follower?.name)?.subscriptions.find(({ name }) => name === slot.name)?.received;
  return Math.max(0, slot.current - Math.max(slot.confirmed, received ?? 0));
}
