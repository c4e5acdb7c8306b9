// The changelog is a moment behind the tables. A pull waits for it, so that a client finds the row that it has just had written.
import { Bell, now, sleep } from "../../runtime/wait.ts";
import { REPORT_CHANNEL } from "../model/names.ts";
import type { Pool } from "./pool.ts";

const PATIENCE_MS = 1000;
/** About as long in all. */
const PAUSES_MS = [2, 2, 4, 8, 16, 32, 64, 128, 256, 480];
/** A consumer that is far behind is not waited for again at once, or it would slow every pull. */
const RESPITE_MS = 5000;

const ASK = `select pg_current_wal_flush_lsn()::text as lsn, pg_notify('${REPORT_CHANNEL}', '')`;
const CHECK = `
  select lsn >= $1 as "isReached", case when lsn < $1 then pg_notify('${REPORT_CHANNEL}', '') end from pgbaton_sync.progress`;

/** No user's id is empty, so this waits behind nobody's reads. */
const NOBODY = "";

export class CatchUp {
  #latest: Promise<void> = Promise.resolve();
  /** The round that has not begun yet. All who come meanwhile share it. */
  #next: Promise<void> | undefined;
  #gaveUpAt = -Infinity;

  constructor(private readonly pool: Pool) {}

  /** Resolves once the changelog has every commit from before the call, or has taken too long. It never rejects. */
  wait(): Promise<void> {
    if (this.#next) return this.#next;
    const ended = new Bell();
    this.#latest = this.#latest.then(async () => {
      this.#next = undefined;
      // The pull itself will find that the database cannot be reached.
      await this.#round().catch(() => undefined);
      ended.ring();
    });
    // A round can hang, since a notification queues behind any other whose commit waits for a standby.
    return (this.#next = ended.wait(PATIENCE_MS));
  }

  async #round(): Promise<void> {
    if (now() - this.#gaveUpAt < RESPITE_MS) return;
    const [wanted] = await this.pool.use(NOBODY, (session) => session.query<{ lsn: string }>(ASK, [], "ask"));
    for (const pause of PAUSES_MS) {
      await sleep(pause);
      const [progress] = await this.pool.use(NOBODY, (session) =>
        session.query<{ isReached: boolean | null }>(CHECK, [wanted?.lsn], "check"),
      );
      if (progress?.isReached) return;
    }
    this.#gaveUpAt = now();
  }
}
