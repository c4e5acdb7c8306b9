// A connection in the replication protocol, for a consumer that keeps its own position. Unlike change-stream.ts, it can make
// a slot with a snapshot, starts where it is told, and reads from the socket only as fast as its caller takes messages.
import type { Duplex } from "node:stream";
import type pg from "pg";
import { both } from "pg-copy-streams";
import { formatLsn, parseLsn } from "../api/units.ts";
import { connect, type Endpoint } from "./connect.ts";
import { TextPlugin, type Pgoutput } from "./pgoutput.ts";
import { quoteName, quoteText } from "./quote.ts";

/** Every transaction that ends before `lsn` has been sent. */
export interface Keepalive {
  tag: "keepalive";
  lsn: number;
}

const KEEPALIVE = "k".charCodeAt(0);
/** A byte for the kind, two positions and a time. */
const DATA_HEADER_BYTES = 25;
const POSTGRES_EPOCH_MS = Date.UTC(2000, 0);

export class ReplicationConnection {
  #stream: Duplex | undefined;
  #received = 0;

  private constructor(
    private readonly client: pg.Client,
    private readonly version: number,
  ) {}

  /** It is closed when the signal aborts, which ends whatever it waits for. */
  static async open(endpoint: Endpoint, settings: Record<string, string>, signal: AbortSignal) {
    const { client, version } = await connect(endpoint, {
      replication: "database",
      application_name: "pgbaton sync",
      options: Object.entries(settings)
        .map(([name, value]) => `-c ${name}=${value}`)
        .join(" "),
      connectionTimeoutMillis: 5000,
      keepAliveInitialDelayMillis: 10_000,
      signal,
    });
    const connection = new ReplicationConnection(client, version);
    if (signal.aborted) connection.close();
    signal.addEventListener("abort", () => connection.close(), { once: true });
    return connection;
  }

  /** It waits for the transactions that are writing. The snapshot can be imported until the next command. */
  async createSlot(name: string): Promise<{ lsn: number; snapshot: string }> {
    const options = `snapshot 'export'${this.version >= 17 ? ", failover" : ""}`;
    const { rows } = await this.client.query<{ consistent_point: string; snapshot_name: string }>(
      `CREATE_REPLICATION_SLOT ${quoteName(name)} LOGICAL pgoutput (${options})`,
    );
    const [slot] = rows;
    if (!slot) throw new Error("Postgres made no slot");
    return { lsn: parseLsn(slot.consistent_point), snapshot: slot.snapshot_name };
  }

  /** The transactions that commit at `from` or later. `bytes` is the size of the message. It ends only by throwing. */
  async *messages(slot: string, publication: string, from: number) {
    const options = `proto_version '1', publication_names ${quoteText(quoteName(publication))}`;
    const command = `START_REPLICATION SLOT ${quoteName(slot)} LOGICAL ${formatLsn(from)} (${options})`;
    // In object mode, so that two messages are never joined.
    const stream = this.client.query(both(command, { alignOnCopyDataFrame: true, readableObjectMode: true }));
    this.#stream = stream.on("error", () => undefined);
    this.#received = from;
    const plugin = new TextPlugin({ protoVersion: 1, publicationNames: [] });
    for await (const frame of stream as AsyncIterable<Buffer>) {
      const lsn = Number(frame.readBigUInt64BE(1));
      this.#received = Math.max(this.#received, lsn);
      const message: Pgoutput.Message | Keepalive =
        frame[0] === KEEPALIVE ? { tag: "keepalive", lsn } : plugin.parse(frame.subarray(DATA_HEADER_BYTES));
      yield { message, bytes: frame.length };
    }
    throw new Error("the server ended the stream");
  }

  /** Lets the slot forget what ends before `lsn`, and asks for a keepalive. */
  confirm(lsn: number): void {
    const status = Buffer.alloc(34);
    status.write("r");
    status.writeBigUInt64BE(BigInt(Math.max(lsn, this.#received)), 1);
    status.writeBigUInt64BE(BigInt(lsn), 9);
    status.writeBigUInt64BE(BigInt(lsn), 17);
    status.writeBigInt64BE(BigInt(Date.now() - POSTGRES_EPOCH_MS) * 1000n, 25);
    status.writeUInt8(1, 33);
    if (this.#stream?.writable) this.#stream.write(status);
  }

  close(): void {
    this.client.connection.stream.destroy();
    this.#stream?.destroy(new Error("the replication connection was closed"));
  }
}
