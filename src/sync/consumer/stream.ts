// Follows the slot. Each batch is one transaction with the position that it reaches, so a change is logged exactly once.
import { formatLsn } from "../../api/units.ts";
import { Bell, now, sleep } from "../../runtime/wait.ts";
import { areStillPublished } from "../database/catalog.ts";
import { readStoredTables } from "../database/stored-tables.ts";
import { PUBLICATION, REPORT_CHANNEL } from "../model/names.ts";
import { Batcher, Discontinuity, rulesOf, type Batch } from "./changes.ts";
import type { Connections } from "./compare.ts";
import type { Definitions } from "./definitions.ts";

export interface Progress {
  slot: string;
  lsn: number;
  head: number;
}

/** An idle consumer still stores its position, which lets the slot move on. */
const HEARTBEAT_MS = 1000;
/** Under load, commits are gathered for this long. */
const GATHER_MS = 5;

const APPLY = "select head::float8, transaction_start::float8 as start from pgbaton_sync.apply($1, $2, $3, $4)";
const APPLY_AND_ADVANCE = `
  select pgbaton_sync.advance($5, $6, head, $7, $8)::float8 as head from pgbaton_sync.apply($1, $2, $3, $4)`;

/** Resolves when the signal aborts, and throws when the stream breaks. */
export async function followSlot(
  { main, side, replication }: Connections,
  { catalog }: Definitions,
  progress: Progress,
  era: number,
  signal: AbortSignal,
): Promise<void> {
  const tables = await readStoredTables(main);
  const rules = JSON.stringify(rulesOf(tables));
  const batcher = new Batcher(tables, catalog);
  const arrived = new Bell();
  const taken = new Bell();
  const { slot } = progress;
  let { lsn, head } = progress;
  /** Set while a large transaction is half written. */
  let transactionStart: number | undefined;
  let isAsked = false;
  await side.listen(REPORT_CHANNEL, () => {
    isAsked = true;
    arrived.ring();
  });

  async function read(): Promise<void> {
    for await (const { message, bytes } of replication.messages(slot, PUBLICATION, lsn)) {
      batcher.add(message, bytes);
      if (message.tag === "commit" || batcher.isFull) arrived.ring();
      while (batcher.isFull && !signal.aborted) await taken.wait(HEARTBEAT_MS, signal);
    }
  }

  async function store({ changes, lsn: reached, mayRepeat }: Batch): Promise<void> {
    const values = [JSON.stringify(changes), rules, head, transactionStart ?? 0];
    if (reached === undefined) {
      if (transactionStart === undefined) await main.execute("begin");
      const [row] = await main.query<{ head: number; start: number }>(APPLY, values, "apply");
      head = row?.head ?? head;
      transactionStart = row?.start;
      return;
    }
    // The stream says nothing of a table that has taken another's name. Clients would get a push's record without its rows.
    const hasChanges = changes.length > 0 || transactionStart !== undefined;
    if (hasChanges && !(await areStillPublished(main, catalog)))
      throw new Discontinuity("a table has been replaced, or has left the publication");
    const next = Math.max(lsn, reached);
    const [row] = await main.query<{ head: number }>(
      APPLY_AND_ADVANCE,
      [...values, slot, era, formatLsn(next), mayRepeat],
      "advance",
    );
    if (transactionStart !== undefined) await main.execute("commit");
    head = row?.head ?? head;
    lsn = next;
    transactionStart = undefined;
  }

  async function write(): Promise<void> {
    let storedAt = -Infinity;
    while (!signal.aborted) {
      const isDue = isAsked || now() - storedAt >= HEARTBEAT_MS;
      isAsked = false;
      const isOpen = transactionStart !== undefined;
      const batch = isDue || isOpen || batcher.hasCommits || batcher.isFull ? batcher.take() : undefined;
      taken.ring();
      const work = batch ?? (isDue && !isOpen ? { changes: [], lsn, mayRepeat: false } : undefined);
      if (!work) {
        // The rest of the transaction may be long in coming, and the server ends a session that is idle in one.
        if (isOpen) await main.execute("select");
        await arrived.wait(isOpen ? HEARTBEAT_MS : storedAt + HEARTBEAT_MS - now(), signal);
        continue;
      }
      storedAt = now();
      await store(work);
      if (work.changes.length === 0) replication.confirm(lsn);
      const rest = storedAt + GATHER_MS - now();
      if (rest > 0 && !batcher.isFull) await sleep(rest, signal);
    }
  }

  // Only a stored position is confirmed. So a slot that is past the stored one shows that a failover has lost the changelog's end.
  const confirming = setInterval(() => replication.confirm(lsn), HEARTBEAT_MS / 2);
  await Promise.race([read(), write()]).finally(() => clearInterval(confirming));
}
