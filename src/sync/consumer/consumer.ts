// Writes the changelog. Every gateway pod runs this, and the one that holds an advisory lock on the writer does the work.
import { randomInt } from "node:crypto";
import { readSlots } from "../../logical/slot-catalog.ts";
import { ReplicationConnection } from "../../postgres/replication-connection.ts";
import { describeError, type Session } from "../../postgres/session.ts";
import { backoffMs } from "../../runtime/backoff.ts";
import type { Logger } from "../../runtime/log.ts";
import { aborted, now, sleep } from "../../runtime/wait.ts";
import {
  findWriter,
  openSession,
  TEXT_FORMS,
  watchForSuccessor,
  WRITE_PROBE,
  type Writer,
} from "../database/writer.ts";
import { ERA_DIGITS } from "../model/cursor.ts";
import { CONSUMER_LOCK } from "../model/names.ts";
import type { Settings } from "../model/settings.ts";
import { Discontinuity } from "./changes.ts";
import { compareTables, type Connections } from "./compare.ts";
import { readDefinitions, type Definitions } from "./definitions.ts";
import { followSlot, type Progress } from "./stream.ts";

const LOCK_RETRY_MS = 250;
const CHECK_EVERY_MS = 1000;
const PROBE_MS = 5000;
/** A change that fails this often is passed by a comparison, which succeeds once the row has been mended. */
const MOST_RESUMPTIONS = 5;
/** A comparison, or a change of owner that takes many children along, may run for hours. `watchServer` sees a server fall silent. */
const LONGEST_STATEMENT_MS = 24 * 3_600_000;

/** A pod that is frozen or cut off must lose its lock. */
const LET_GO = `
  set idle_session_timeout = '10s'; set idle_in_transaction_session_timeout = '60s'; set client_connection_check_interval = '5s';
  set tcp_keepalives_idle = 10; set tcp_keepalives_interval = 3; set tcp_keepalives_count = 3; set work_mem = '32MB'`;

export interface ConsumerCounts {
  isActive: boolean;
  comparisons: number;
}

async function takeLock(main: Session, signal: AbortSignal): Promise<void> {
  const attempt = [WRITE_PROBE, `select where pg_try_advisory_lock(${CONSUMER_LOCK.join(", ")})`];
  while ((await main.queryLast(attempt)).length === 0) {
    await sleep(LOCK_RETRY_MS, signal);
    signal.throwIfAborted();
  }
}

/** Undefined unless the stored slot goes on exactly where the changelog ends. */
async function resumable(main: Session, { stamp }: Definitions): Promise<Progress | undefined> {
  const [progress] = await main.query<Progress>(
    "select slot, (lsn - '0/0')::float8 as lsn, head::float8 from pgbaton_sync.progress where stamp = $1",
    [stamp],
  );
  const slot = (await readSlots(main)).find(({ name, here }) => here && name === progress?.slot);
  if (!progress || !slot || slot.invalid || slot.confirmed > progress.lsn) return undefined;
  // The sender of the last consumer may not have noticed yet that it is gone.
  const evict =
    "select pg_terminate_backend(active_pid, 3000) from pg_replication_slots where slot_name = $1 and active";
  await main.execute(evict, [slot.name]);
  return progress;
}

async function watchDefinitions(side: Session, { stamp }: Definitions, signal: AbortSignal): Promise<void> {
  for (;;) {
    await sleep(CHECK_EVERY_MS, signal);
    if (signal.aborted) return;
    if ((await readDefinitions(side)).stamp !== stamp)
      throw new Discontinuity("the tables or their declaration have changed");
  }
}

async function compact(session: Session, signal: AbortSignal): Promise<void> {
  const step = `
    select pgbaton_sync.compact((spec ->> 'compactAfterMs')::int8 * interval '1ms', (spec ->> 'keepChangesForMs')::int8 * interval '1ms') as more
    from pgbaton_sync.declaration`;
  while (!signal.aborted) {
    const [row] = await session.query<{ more: boolean }>(step);
    await sleep(row?.more ? 100 : 2000, signal);
  }
}

async function watchServer(session: Session, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    await session.execute("select");
    await sleep(CHECK_EVERY_MS, signal);
  }
}

export class Consumer {
  readonly counts: ConsumerCounts = { isActive: false, comparisons: 0 };

  #resumed: { lsn?: number; times: number } = { times: 0 };

  constructor(
    private readonly settings: () => Settings,
    private readonly log: Logger,
  ) {}

  async run(signal: AbortSignal): Promise<void> {
    let failures = 0;
    while (!signal.aborted) {
      const began = now();
      let writer: Writer | undefined;
      try {
        const { servers, logins } = this.settings();
        writer = await findWriter(servers, logins.consumer);
        await this.#runOn(writer, signal);
      } catch (error) {
        failures = now() - began > 5000 && this.counts.isActive ? 1 : failures + 1;
        if (error instanceof Discontinuity) this.log.info(`The tables will be compared, since ${error.message}.`);
        else if (!(signal.aborted as boolean)) await this.#report(writer, describeError(error).summary);
      }
      this.counts.isActive = false;
      await sleep(backoffMs(failures, 100, 1000), signal);
    }
  }

  /** The operator shows it in the status. */
  async #report(writer: Writer | undefined, error: string): Promise<void> {
    this.log.warn(`The consumer starts again: ${error}`);
    if (!writer || !this.counts.isActive) return;
    const session = await openSession(writer.endpoint, 2000).catch(() => undefined);
    await session?.execute("update pgbaton_sync.progress set error = $1", [error]).catch(() => undefined);
    session?.close();
  }

  async #runOn(writer: Writer, shutdown: AbortSignal): Promise<void> {
    const ending = new AbortController();
    const { signal } = ending;
    const end = () => ending.abort();
    // Postgres ends its sessions first when it stops, and then waits for the slot's consumer to leave.
    const open = async (timeoutMs: number) => {
      const session = await openSession(writer.endpoint, timeoutMs);
      if (signal.aborted) session.close();
      signal.addEventListener("abort", () => session.close());
      session.closing.addEventListener("abort", end);
      return session;
    };
    const lost = aborted(signal).then(() => Promise.reject(new Error("the connection to the database has ended")));
    lost.catch(() => undefined);
    shutdown.addEventListener("abort", end);
    const servers = () => this.settings().servers;
    try {
      await Promise.race([
        this.#consume(writer, open, signal),
        watchForSuccessor(servers, this.settings().logins.consumer, writer, signal),
        lost,
      ]);
    } finally {
      shutdown.removeEventListener("abort", end);
      end();
    }
  }

  async #consume(
    { endpoint }: Writer,
    open: (timeoutMs: number) => Promise<Session>,
    signal: AbortSignal,
  ): Promise<void> {
    const main = await open(PROBE_MS);
    await main.execute(LET_GO);
    await takeLock(main, signal);
    this.counts.isActive = true;
    await main.setTimeout(LONGEST_STATEMENT_MS);
    const side = await open(PROBE_MS);
    const replication = await ReplicationConnection.open(
      endpoint,
      { ...TEXT_FORMS, statement_timeout: "0", lock_timeout: "0", idle_in_transaction_session_timeout: "0" },
      signal,
    );
    const connections = { main, side, replication };
    await Promise.race([this.#write(connections, open, signal), watchServer(side, signal)]);
  }

  async #write(
    connections: Connections,
    open: (timeoutMs: number) => Promise<Session>,
    signal: AbortSignal,
  ): Promise<void> {
    const { main, side } = connections;
    const era = randomInt(10 ** ERA_DIGITS);
    let definitions = await readDefinitions(main);
    let progress = await resumable(main, definitions);
    this.#resumed = { lsn: progress?.lsn, times: progress?.lsn === this.#resumed.lsn ? this.#resumed.times + 1 : 1 };
    if (!progress || this.#resumed.times > MOST_RESUMPTIONS) {
      const began = now();
      this.counts.comparisons += 1;
      await compareTables(connections, era);
      this.log.info({ seconds: Math.round(now() - began) / 1000 }, "The changelog has been compared with the tables.");
      definitions = await readDefinitions(main);
      progress = await resumable(main, definitions);
      if (!progress) throw new Discontinuity("they have changed again");
    }
    const compacting = await open(LONGEST_STATEMENT_MS);
    try {
      await Promise.race([
        followSlot(connections, definitions, progress, era, signal),
        watchDefinitions(side, definitions, signal),
        compact(compacting, signal),
      ]);
    } catch (error) {
      // The stamp may be as it was, if a schema change has been undone, and the stream would then stop here again.
      if (error instanceof Discontinuity) await side.execute("update pgbaton_sync.progress set stamp = null");
      throw error;
    }
  }
}
