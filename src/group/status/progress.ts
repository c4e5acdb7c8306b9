import type { GroupMemberStatus } from "../../api/group-status.ts";
import { displayName } from "../../logical/names.ts";
import { now } from "../../runtime/wait.ts";
import { isReady, type LinkTable } from "../link/plan.ts";
import type { Live } from "../observe.ts";
import type { Pass } from "../pass.ts";

const SHOWN = 20;
const STATES: Record<string, string> = { d: "Copying", f: "CatchingUp", s: "CatchingUp" };
/** For a table that has never been analysed. */
const ROWS_PER_PAGE = 60;

type Progress = Pick<GroupMemberStatus, "copying" | "percentCopied" | "secondsLeft">;

export async function progressOf(
  { memory }: Pass,
  upstream: Live,
  link: string,
  tables: LinkTable[],
): Promise<Progress> {
  const waiting = tables.filter((one) => one.wanted && !isReady(one));
  if (waiting.length === 0) {
    memory.forget(`progress ${link}`);
    return {};
  }
  const rows = await upstream.session.query<{ oid: number; pages: number; rows: number }>(
    `select oid, pages::float8 + 1 as pages,
       round(pages * case when relpages > 0 and reltuples > 0 then reltuples / relpages else ${ROWS_PER_PAGE} end)::float8 as rows
     from pg_class, lateral (select case when relpages > 0 then relpages else pg_relation_size(oid) / 8192 end) size (pages) where oid = any($1)`,
    [tables.map(({ oid }) => oid)],
  );
  const sizes = new Map(rows.map((row) => [row.oid, row]));
  const shareOf = (one: LinkTable) => {
    if (isReady(one) || STATES[one.local?.state ?? ""] === "CatchingUp") return 1;
    return Math.min(0.99, (one.local?.rows ?? 0) / Math.max(1, sizes.get(one.oid)?.rows ?? 1));
  };
  const weigh = (share: (one: LinkTable) => number) =>
    tables.reduce((sum, one) => sum + share(one) * (sizes.get(one.oid)?.pages ?? 0), 0);
  const done =
    weigh(shareOf) /
    Math.max(
      1,
      weigh(() => 1),
    );
  const first = await memory.cached(`progress ${link}`, "", Infinity, () => Promise.resolve({ done, at: now() }));
  const rate = (done - first.done) / (now() - first.at);
  const stateOf = (one: LinkTable) => STATES[one.local?.state ?? ""] ?? "Waiting";
  return {
    percentCopied: Math.floor(done * 100),
    secondsLeft: rate > 0 ? Math.ceil((1 - done) / rate / 1000) : undefined,
    copying: waiting
      .toSorted((a, b) => stateOf(a).localeCompare(stateOf(b)))
      .slice(0, SHOWN)
      .map((one) => ({
        table: displayName(one.table),
        state: stateOf(one),
        rowsCopied: one.local?.rows ?? undefined,
        estimatedRows: sizes.get(one.oid)?.rows,
      })),
  };
}
