// Asks one member for its positions, again and again, on a session of its own.
import { withSession } from "../../postgres/session.ts";
import { now, sleep } from "../../runtime/wait.ts";
import type { Access } from "../database/sessions.ts";
import type { Unreachable } from "../model/database.ts";
import { unreachableBy } from "./member-sessions.ts";

const EVERY_MS = 200;
const RETRY_MS = 300;
const CONNECT_MS = 2000;
/** Its Secret may have been pointed at another server. */
const RENEW_MS = 30_000;

const POSITIONS = `
  select (pg_current_wal_flush_lsn() - '0/0')::float8 as current,
    (select coalesce(json_agg(json_build_object('name', slot_name, 'confirmed', coalesce(confirmed_flush_lsn - '0/0', 0), 'isConnected', active)), '[]')
     from pg_replication_slots where database = current_database() and starts_with(slot_name, $1)) as slots,
    (select coalesce(json_object_agg(subname, received_lsn - '0/0'), '{}')
     from pg_stat_subscription where relid is null and received_lsn is not null and starts_with(subname, $1)) as received`;

export interface Positions {
  current: number;
  slots: { name: string; confirmed: number; isConnected: boolean }[];
  /** By subscription. */
  received: Record<string, number>;
}

export interface ProbeOptions {
  findAccess: (signal: AbortSignal) => Promise<Access | Unreachable>;
  prefix: string;
  silenceMs: () => number;
  onAnswer: (positions: Positions) => void;
}

export class Probe {
  /** Its last answer, while it goes on answering. */
  positions: Positions | undefined;
  /** Why it last failed to. */
  problem: string | undefined;
  /** When it last showed that it is up, if only by refusing. */
  heardAt = now();
  readonly #stop = new AbortController();
  readonly #ended: Promise<void>;

  constructor(private readonly options: ProbeOptions) {
    this.#ended = this.#run(this.#stop.signal);
  }

  close(): Promise<void> {
    this.#stop.abort();
    return this.#ended;
  }

  async #run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const failure = await this.#ask(signal).catch(unreachableBy);
      if (!failure) continue;
      this.positions = undefined;
      this.problem = failure.problem;
      if (failure.cause !== "silent") this.heardAt = now();
      await sleep(RETRY_MS, signal);
    }
  }

  async #ask(signal: AbortSignal): Promise<Unreachable | undefined> {
    const { findAccess, prefix, silenceMs, onAnswer } = this.options;
    const access = await findAccess(signal);
    if ("problem" in access) return access;
    const limits = { timeoutMs: Math.max(CONNECT_MS, Math.round(silenceMs())), signal, guest: !access.managed };
    return withSession(access.endpoint, limits, async (session) => {
      const renewAt = now() + RENEW_MS;
      while (now() < renewAt && !signal.aborted) {
        const [positions] = await session.query<Positions>(POSITIONS, [prefix], "positions");
        if (positions) onAnswer(positions);
        this.positions = positions;
        this.problem = undefined;
        this.heardAt = now();
        await sleep(EVERY_MS, signal);
      }
      return undefined;
    });
  }
}
