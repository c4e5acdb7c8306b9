// What a link's tables need next. Postgres copies a table when a refresh first finds it published, and one refresh
// either copies all new tables or none. So a table is published only just before the refresh that is meant for it, and
// whatever is found half way is taken back and begun again.
import type { TableName } from "../../logical/names.ts";
import type { Channel } from "../names.ts";
import { WHOLE, type Wanted } from "../selection.ts";

export interface LocalTable {
  oid: number;
  /** pg_subscription_rel.srsubstate, or null if the subscription does not know it. */
  state: string | null;
  /** The next three are null unless it has been filled from upstream. */
  stamp: string | null;
  logged: boolean | null;
  dirty: boolean | null;
  rows: number | null;
}

export interface LinkTable {
  table: TableName;
  /** On the upstream. */
  oid: number;
  wanted?: Wanted;
  held: boolean;
  published: Channel[];
  /** The upstream logs its rows for this link. */
  newborn: boolean;
  local?: LocalTable;
}

export type Verb = "release" | "withdraw" | "forget" | "introduce" | "go native" | "copy";

const isKnown = ({ local }: LinkTable) => (local?.state ?? null) !== null;

/** The follower has had every row of it since it was made. */
const comesByLog = ({ newborn, wanted, local }: LinkTable) =>
  newborn && wanted?.stamp === WHOLE && local?.stamp === WHOLE && local.logged === true && !local.dirty;

function isAsWanted({ wanted, local, published, newborn }: LinkTable): boolean {
  if (!wanted || local?.stamp !== wanted.stamp) return false;
  return String(published.toSorted()) === String(newborn ? ["k"] : Object.keys(wanted.channels).sort());
}

export function needOf(one: LinkTable): Verb | undefined {
  const { wanted, local, published, newborn, held } = one;
  // A held table cannot be published, but the log still carries it.
  if (newborn && held && local?.logged && !local.dirty) return undefined;
  if (newborn && !comesByLog(one)) return "release";
  if (published.length > 0) {
    if (!isKnown(one) || local?.dirty !== false || !(held || isAsWanted(one))) return "withdraw";
    return newborn ? "go native" : undefined;
  }
  if (isKnown(one)) return "forget";
  if (newborn) return "introduce";
  return wanted && local ? "copy" : undefined;
}

const ORDER: Verb[] = ["release", "withdraw", "forget", "introduce", "go native", "copy"];

export function planLink(tables: LinkTable[]): { do: Verb; tables: LinkTable[] } | undefined {
  const needs = tables.map(needOf);
  const verb = ORDER.find((one) => needs.includes(one));
  return verb && { do: verb, tables: tables.filter((_, index) => needs[index] === verb) };
}

/** The follower holds all of it that it should, up to where it has applied. */
export const isReady = (one: LinkTable): boolean =>
  comesByLog(one) || (needOf(one) === undefined && one.wanted !== undefined && one.local?.state === "r");
