import { LogicalReplicationService, type Pgoutput } from "pg-logical-replication";
import { TextPlugin } from "./pgoutput.ts";
import { formatLsn, parseLsn } from "../api/units.ts";
import { aborted } from "../runtime/wait.ts";
import type { Endpoint } from "./session.ts";
import { quoteName } from "./quote.ts";

type Row = Record<string, unknown>;

export interface Change {
  /** The transaction's commit position and the change's place in it. Together they never repeat. */
  lsn: string;
  index: number;
  xid: number;
  time: string;
  operation: "insert" | "update" | "delete" | "truncate";
  schema: string;
  table: string;
  new?: Row;
  old?: Row;
}

export interface Stream {
  slot: string;
  publications: string[];
  /** Resolves once the changes are written. Only then is their transaction confirmed. */
  write: (changes: Change[]) => Promise<void>;
  onStart: () => void;
}

const CONFIRM_EVERY_MS = 500;
/** The cutover of a major upgrade waits for it, and then sends no change twice. */
const CONFIRM_AFTER_MS = 10;
const BATCH = 500;

function transactionOf({ commitTime, commitLsn, xid }: Pgoutput.MessageBegin) {
  const time = new Date(Number(commitTime.valueOf() / 1000n)).toISOString();
  return { lsn: formatLsn(parseLsn(commitLsn ?? "0/0")), index: 0, xid: xid >>> 0, time };
}

function changesIn(message: Pgoutput.Message): Omit<Change, "lsn" | "index" | "xid" | "time">[] {
  const on = ({ schema, name }: Pgoutput.MessageRelation) => ({ schema, table: name });
  if (message.tag === "insert") return [{ operation: "insert", ...on(message.relation), new: message.new }];
  if (message.tag === "truncate") return message.relations.map((one) => ({ operation: "truncate", ...on(one) }));
  if (message.tag !== "update" && message.tag !== "delete") return [];
  const old = message.old ?? message.key ?? undefined;
  return [{ operation: message.tag, ...on(message.relation), ...("new" in message && { new: message.new }), old }];
}

/** Reads what `pg_logical_slot_peek_binary_changes` gives for pgoutput, one message after another. */
export class ChangeDecoder {
  readonly #plugin = new TextPlugin({ protoVersion: 1, publicationNames: [] });
  #transaction = { lsn: "", index: 0, xid: 0, time: "" };

  /** `end` is set for a commit, and is the position just after it. */
  decode(data: Buffer): { changes: Change[]; end?: number } {
    const message = this.#plugin.parse(data);
    if (message.tag === "begin") this.#transaction = transactionOf(message);
    if (message.tag === "commit") return { changes: [], end: parseLsn(message.commitEndLsn ?? "0/0") };
    const transaction = this.#transaction;
    return { changes: changesIn(message).map((change) => ({ ...transaction, index: transaction.index++, ...change })) };
  }
}

/** Follows a pgoutput slot. Resolves when the signal aborts, and rejects when the connection ends. */
export async function streamChanges(endpoint: Endpoint, stream: Stream, signal: AbortSignal): Promise<void> {
  const options = "-c DateStyle=ISO -c TimeZone=UTC -c extra_float_digits=3";
  const service = new LogicalReplicationService(
    { ...endpoint, options, application_name: "pgbaton feed", connectionTimeoutMillis: 5000, keepAlive: true },
    // The library's own acknowledgements would confirm what it has received.
    { acknowledge: { auto: false, timeoutSeconds: 0 }, flowControl: { enabled: true } },
  );
  const publicationNames = stream.publications.map((name) => quoteName(name).replaceAll("'", "''"));
  let transaction = { lsn: "", index: 0, xid: 0, time: "" };
  let batch: Change[] = [];
  let unwritten = 0;
  let written = 0;
  let failed = false;

  const plugin = new (class extends TextPlugin {
    override parse(buffer: Buffer): Pgoutput.Message {
      const message = super.parse(buffer);
      if (message.tag === "begin") unwritten += 1;
      return message;
    }
  })({ protoVersion: 1, publicationNames });

  async function take(message: Pgoutput.Message): Promise<void> {
    if (failed) return;
    if (message.tag === "begin") transaction = transactionOf(message);
    for (const change of changesIn(message)) batch.push({ ...transaction, index: transaction.index++, ...change });
    if (message.tag !== "commit" && batch.length < BATCH) return;
    const full = batch;
    batch = [];
    failed = true;
    await stream.write(full);
    failed = false;
    if (message.tag !== "commit") return;
    advance(parseLsn(message.commitEndLsn ?? "0/0"));
    unwritten -= 1;
  }

  // The library adds one, which would pass over a commit that starts exactly there.
  const confirm = () => (written > 0 ? service.acknowledge(formatLsn(written - 1)) : undefined);
  const timer = setInterval(() => void confirm(), CONFIRM_EVERY_MS);
  let soon: NodeJS.Timeout | undefined;
  function advance(lsn: number): void {
    if (lsn <= written) return;
    written = lsn;
    soon ??= setTimeout(() => {
      soon = undefined;
      void confirm();
    }, CONFIRM_AFTER_MS);
  }
  try {
    await new Promise<void>((resolve, reject) => {
      service.on("start", stream.onStart);
      service.on("data", (_: string, message: Pgoutput.Message) => take(message));
      service.on("heartbeat", (lsn: string, _: number, urgent: boolean) => {
        if (unwritten === 0) advance(parseLsn(lsn));
        if (urgent) void confirm();
      });
      service.on("error", reject);
      service.subscribe(plugin, stream.slot).then(() => reject(new Error("the server ended the stream")), reject);
      void aborted(signal).then(resolve);
    });
    await confirm();
  } finally {
    clearInterval(timer);
    clearTimeout(soon);
    await service.stop().catch(() => undefined);
  }
}
