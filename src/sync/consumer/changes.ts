// From the stream's messages to batches for pgbaton_sync.apply. It does no I/O.
import { MiB, parseLsn } from "../../api/units.ts";
import type { Pgoutput } from "../../postgres/pgoutput.ts";
import type { Keepalive } from "../../postgres/replication-connection.ts";
import type { CatalogTable } from "../model/catalog.ts";
import { findTable, type StoredTable } from "../model/tables.ts";

/** The stream no longer tells all that has happened, so the tables must be compared. */
export class Discontinuity extends Error {}

type Tuple = Record<string, string | null | undefined>;

interface Change {
  table: number;
  xid: number;
  /** Set on the first change of a transaction. */
  begins?: true;
  key: string;
  /** Set if an update has changed the key. */
  newKey?: string;
  /** Absent for a delete. */
  value?: Tuple;
}

export interface Batch {
  changes: Change[];
  /** Where to go on in the WAL. Absent if the batch ends inside a transaction. */
  lsn?: number;
  /** One of its transactions has several changes, and so may have changed a row twice. */
  mayRepeat: boolean;
}

const MOST_CHANGES = 1000;
const MOST_BYTES = 4 * MiB;

/** As pgbaton_sync.key_part has it. */
const keyOf = ({ key }: StoredTable, tuple: Tuple, fallback?: Tuple): string =>
  key.map((column) => `"${(tuple[column] ?? fallback?.[column] ?? "").replaceAll('"', '""')}"`).join("/");

function visibleOf({ columns }: StoredTable, tuple: Tuple): Tuple {
  const value = Object.create(null) as Tuple;
  for (const { name } of columns) value[name] = tuple[name];
  return value;
}

/** By table id, what pgbaton_sync.apply needs to know. */
export function rulesOf(tables: StoredTable[]): object {
  const rule = (table: StoredTable) => {
    const { owner, ownedVia, deletedAt } = table.declared;
    const children = tables.filter(({ parent }) => findTable(tables, parent) === table).map(({ id }) => id);
    return { key: table.key, owner, ownedVia, deletedAt, parent: findTable(tables, table.parent)?.id, children };
  };
  return Object.fromEntries(tables.map((table) => [table.id, rule(table)]));
}

export class Batcher {
  readonly #tables = new Map<number, { stored: StoredTable; catalog: CatalogTable }>();
  /** Of transactions that have ended. */
  #committed: Change[] = [];
  #committedBytes = 0;
  #committedRepeat = false;
  #lsn: number | undefined;
  #open: { xid: number; count: number; changes: Change[]; bytes: number } | undefined;

  constructor(tables: StoredTable[], catalog: CatalogTable[]) {
    for (const table of catalog) {
      const stored = findTable(tables, table);
      if (stored) this.#tables.set(table.oid, { stored, catalog: table });
    }
  }

  get isFull(): boolean {
    const count = this.#committed.length + (this.#open?.changes.length ?? 0);
    return count >= MOST_CHANGES || this.#committedBytes + (this.#open?.bytes ?? 0) >= MOST_BYTES;
  }

  get hasCommits(): boolean {
    return this.#committed.length > 0;
  }

  add(message: Pgoutput.Message | Keepalive, bytes: number): void {
    if (message.tag === "begin") this.#open = { xid: message.xid >>> 0, count: 0, changes: [], bytes: 0 };
    else if (message.tag === "commit") this.#commit(parseLsn(message.commitEndLsn ?? "0/0"));
    else if (message.tag === "keepalive" && !this.#open) this.#lsn = Math.max(this.#lsn ?? 0, message.lsn);
    else if (message.tag === "relation") this.#checkColumns(message);
    else if (message.tag === "truncate") throw new Discontinuity("a table was truncated");
    else if (message.tag === "insert" || message.tag === "update" || message.tag === "delete")
      this.#change(message, bytes);
  }

  /** The transactions that have ended, or else the start of one that is too large to wait for. */
  take(): Batch | undefined {
    if (this.#lsn !== undefined) {
      const batch = { changes: this.#committed, lsn: this.#lsn, mayRepeat: this.#committedRepeat };
      this.#committed = [];
      this.#committedBytes = 0;
      this.#committedRepeat = false;
      this.#lsn = undefined;
      return batch;
    }
    if (!this.#open || !this.isFull) return undefined;
    this.#open.bytes = 0;
    return { changes: this.#open.changes.splice(0), mayRepeat: true };
  }

  #commit(lsn: number): void {
    const { changes = [], count = 0, bytes = 0 } = this.#open ?? {};
    this.#committed.push(...changes);
    this.#committedBytes += bytes;
    this.#committedRepeat ||= count > 1;
    this.#lsn = lsn;
    this.#open = undefined;
  }

  #checkColumns({ relationOid, columns }: Pgoutput.MessageRelation): void {
    const expected = this.#tables.get(relationOid >>> 0)?.catalog.columns.filter(({ isGenerated }) => !isGenerated);
    const matches = ({ name, typeOid }: { name: string; typeOid: number }, place: number) =>
      columns[place]?.name === name && columns[place].typeOid >>> 0 === typeOid;
    if (expected && (expected.length !== columns.length || !expected.every(matches)))
      throw new Discontinuity("a table's columns have changed");
  }

  #change(message: Pgoutput.MessageInsert | Pgoutput.MessageUpdate | Pgoutput.MessageDelete, bytes: number): void {
    const table = this.#tables.get(message.relation.relationOid >>> 0)?.stored;
    const open = this.#open;
    if (!table || !open) return;
    const former =
      message.tag === "insert" ? undefined : ((message.old ?? message.key ?? undefined) as Tuple | undefined);
    const latest = message.tag === "delete" ? undefined : (message.new as Tuple);
    if (former && table.key.some((column) => former[column] === undefined))
      throw new Discontinuity("a table's replica identity has changed");
    const key = keyOf(table, former ?? latest ?? {});
    const newKey = former && latest && keyOf(table, latest, former);
    open.changes.push({
      table: table.id,
      xid: open.xid,
      begins: open.count === 0 || undefined,
      key,
      newKey: newKey === key ? undefined : newKey,
      value: latest && visibleOf(table, latest),
    });
    open.count += 1;
    open.bytes += bytes;
  }
}
