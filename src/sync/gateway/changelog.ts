// A pod's view of the changelog: its head, its tables, and which owners have had changes lately. So a client that waits, or
// has nothing new, costs no query.
import type { TableName } from "../../logical/names.ts";
import type { Endpoint, Session } from "../../postgres/session.ts";
import { digest } from "../../runtime/digest.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Logger } from "../../runtime/log.ts";
import { Bell, now, sleep } from "../../runtime/wait.ts";
import { readStoredTables } from "../database/stored-tables.ts";
import { findWriter, openSession, watchForSuccessor, WRITE_PROBE } from "../database/writer.ts";
import { headOf, isWithin, type History, type Cursor } from "../model/cursor.ts";
import { CHANNEL } from "../model/names.ts";
import type { Declaration, Settings } from "../model/settings.ts";
import { stillDeclared, nameOf, findTable, type StoredTable } from "../model/tables.ts";

export interface Served {
  tables: StoredTable[];
  /** Declared, and not to be served now. */
  withheld: TableName[];
  /** Of all their definitions. */
  digest: string;
}

export interface View extends History {
  served: Served;
}

/** One owner's rows of one table. */
export const topicOf = (table: number, owner: string): string => `${table}:${owner}`;

const TIMEOUT_MS = 5000;
const PROBE_EVERY_MS = 1000;
const RETRY_MS = 200;
const MOST_TOPICS = 200_000;
/** After a larger step, every client is woken to look for itself. */
const LARGEST_STEP = 50_000;

// The column xmin tells cheaply whether the definitions must be read again.
const TAIL = `
  select era, head::float8, horizon::float8,
    (select concat(count(*), '/', max(xmin::text)) from pgbaton_sync.tables) || '/' || (select md5(spec::text) from pgbaton_sync.declaration) as definitions,
    case when era is distinct from $2 or horizon is distinct from $3 then (select coalesce(json_object_agg(id, last), '{}') from pgbaton_sync.eras) end as "eraEnds",
    case when head - $1 <= ${LARGEST_STEP} then
      (select coalesce(json_object_agg(topic, last), '{}') from (
         select table_id || ':' || owner as topic, max(position) as last from pgbaton_sync.changes where transaction > $1 group by table_id, owner) topics) end as topics
  from pgbaton_sync.progress, pgbaton_sync.retention`;

interface Tail extends Omit<History, "eraEnds"> {
  definitions: string;
  eraEnds: History["eraEnds"] | null;
  topics: Record<string, number> | null;
}

type Wake = (quietUntil?: Cursor) => void;

export class Changelog {
  #view: View | undefined;
  #definitions = "";
  /** By topic, its last position. It has every change after `#knownAfter`. */
  readonly #latest = new Map<string, number>();
  #knownAfter = 0;
  readonly #waiters = new Set<Wake>();
  readonly #byTopic = new Map<string, Set<Wake>>();
  readonly #bell = new Bell();
  #refreshed: (() => void)[] = [];

  constructor(
    private readonly settings: () => Settings,
    private readonly onWriter: (endpoint: Endpoint | undefined) => void,
    private readonly log: Logger,
  ) {}

  /** Undefined while no writer is reached. */
  get view(): View | undefined {
    return this.#view;
  }

  get waiting(): number {
    return this.#waiters.size;
  }

  /** The last position at which any of the topics may have changed. */
  lastChangeOf(topics: string[]): number {
    return topics.reduce((last, topic) => Math.max(last, this.#latest.get(topic) ?? 0), this.#knownAfter);
  }

  /** Resolves once the view has been read anew, or has been lost. */
  refresh(): Promise<void> {
    if (!this.#view) return Promise.resolve();
    this.#bell.ring();
    return new Promise((resolve) => this.#refreshed.push(resolve));
  }

  /**
   * Resolves when one of the topics changes, the view is replaced, the time is up or the signal aborts. It gives the cursor
   * up to which the topics are known not to have changed meanwhile.
   */
  wait(topics: string[], ms: number, signal: AbortSignal): Promise<Cursor | undefined> {
    if (signal.aborted) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      const giveUp = () => wake(this.#view && headOf(this.#view));
      const wake: Wake = (quietUntil) => {
        clearTimeout(timer);
        signal.removeEventListener("abort", giveUp);
        this.#waiters.delete(wake);
        for (const topic of topics) {
          const waiters = this.#byTopic.get(topic);
          if (waiters?.delete(wake) && waiters.size === 0) this.#byTopic.delete(topic);
        }
        resolve(quietUntil);
      };
      const timer = setTimeout(giveUp, ms);
      signal.addEventListener("abort", giveUp);
      this.#waiters.add(wake);
      for (const topic of topics) this.#byTopic.set(topic, (this.#byTopic.get(topic) ?? new Set<Wake>()).add(wake));
    });
  }

  async run(signal: AbortSignal): Promise<void> {
    let lastError = "";
    while (!signal.aborted) {
      const ending = new AbortController();
      const end = () => ending.abort();
      signal.addEventListener("abort", end);
      try {
        const { servers, logins } = this.settings();
        const writer = await findWriter(servers, logins.gateway);
        lastError = "";
        const following = this.#follow(writer.endpoint, ending.signal);
        const watching = watchForSuccessor(() => this.settings().servers, logins.gateway, writer, ending.signal);
        await Promise.race([following, watching]).finally(async () => {
          end();
          await Promise.allSettled([following]);
        });
      } catch (error) {
        if (messageOf(error) !== lastError) this.log.warn(`The changelog cannot be read: ${messageOf(error)}`);
        lastError = messageOf(error);
      }
      signal.removeEventListener("abort", end);
      const lost = this.#view;
      this.#view = undefined;
      if (lost) for (const wake of this.#waiters) wake(headOf(lost));
      this.onWriter(undefined);
      for (const resolve of this.#refreshed.splice(0)) resolve();
      await sleep(RETRY_MS, signal);
    }
  }

  async #follow(endpoint: Endpoint, signal: AbortSignal): Promise<void> {
    const session = await openSession(endpoint, TIMEOUT_MS, { enable_seqscan: "off" });
    const close = () => session.close();
    signal.addEventListener("abort", close);
    try {
      await session.listen(CHANNEL, () => this.#bell.ring());
      this.onWriter(endpoint);
      let probedAt = now();
      while (!signal.aborted) {
        const asking = this.#refreshed.length;
        await this.#read(session);
        for (const resolve of this.#refreshed.splice(0, asking)) resolve();
        await this.#bell.wait(PROBE_EVERY_MS, session.closing);
        if (now() - probedAt < PROBE_EVERY_MS) continue;
        probedAt = now();
        await session.execute(WRITE_PROBE);
      }
    } finally {
      close();
    }
  }

  async #read(session: Session): Promise<void> {
    const before = this.#view;
    const [tail] = await session.query<Tail>(TAIL, [before?.head, before?.era, before?.horizon], "tail");
    if (!tail) throw new Error("pgbaton_sync.progress is empty");
    const served = before && tail.definitions === this.#definitions ? before.served : await this.#readServed(session);
    const { era, head, horizon, topics } = tail;
    const view = { era, head, horizon, eraEnds: tail.eraEnds ?? before?.eraEnds ?? {}, served };
    this.#definitions = tail.definitions;
    this.#view = view;
    if (
      !before ||
      !topics ||
      served.digest !== before.served.digest ||
      !isWithin(view, headOf(before)) ||
      this.#latest.size > MOST_TOPICS
    ) {
      this.#latest.clear();
      this.#knownAfter = head;
      for (const wake of this.#waiters) wake(before && headOf(before));
      return;
    }
    for (const [topic, last] of Object.entries(topics)) {
      this.#latest.set(topic, last);
      for (const wake of this.#byTopic.get(topic) ?? []) wake(headOf(before));
    }
  }

  async #readServed(session: Session): Promise<Served> {
    const [row] = await session.query<{ spec: Declaration }>("select spec from pgbaton_sync.declaration");
    if (!row) throw new Error("pgbaton_sync.declaration is empty");
    const tables = stillDeclared(await readStoredTables(session), row.spec.tables);
    const declared = row.spec.tables.flatMap((table) => nameOf(table) ?? []);
    const withheld = declared.filter((name) => !findTable(tables, name));
    return { tables, withheld, digest: digest([tables, withheld]) };
  }
}
