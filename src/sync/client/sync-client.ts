// Two loops, which share nothing but the SQLite database: one pulls, and one pushes. Either may be cut off at any point.
import { request, SyncError, type ConnectionOptions } from "./connection.ts";
import { transact, type Driver, type Steps } from "./driver.ts";
import { beginSnapshot, forgetCursor, receivePage } from "./inbox.ts";
import { abandon, recordResults, seal, readOutbox, leaveTwin, type Outcome, type RefusedChange } from "./outbox.ts";
import type { Push, PushResult, Registration, Tables } from "./protocol.ts";
import { openState, readState, type State } from "./state.ts";
import { localName } from "./values.ts";

export interface SyncOptions extends ConnectionOptions {
  driver: Driver;
  /** The sync has changed rows of these tables. */
  onChange?: (tables: string[]) => void;
  /** The server has refused a change. It has been undone, and is kept in the table pgbaton_refused. */
  onRefused?: (change: RefusedChange) => void;
  /** A request or a transaction has failed, and will be tried again. */
  onError?: (error: unknown) => void;
  /** How often the client looks for the application's changes. Default: 200. */
  pollMs?: number;
  /** The longest wait between two attempts. Default: 30,000. */
  maxRetryMs?: number;
}

/** A push that was answered, and whose effects no pull has brought, is sent again after this long. */
const RESEND_MS = 5000;
const FIRST_RETRY_MS = 250;
const BUSY_MS = 25;

export class SyncClient {
  readonly #stop = new AbortController();
  readonly #wakers = new Set<() => void>();
  readonly #running: Promise<unknown>;
  readonly #opened: Promise<unknown>;
  /** Ends the pull that is under way. */
  #pulling = new AbortController();
  /** Rises when a pull begins. */
  #pulls = 0;
  /** The last pull that ended up to date, or 0 after a failure. */
  #upToDatePull = 0;
  #isLive = false;
  /** The outbox's last change when the database was opened. No other copy of the database can have a later one. */
  #inheritedId = 0;
  #restarts = 0;
  #answered = { body: "", at: 0 };
  #mostChanges = Infinity;

  /** It starts at once, and runs until `stop`. */
  constructor(private readonly options: SyncOptions) {
    this.#opened = this.#transact(function* () {
      yield* openState();
      return yield* readOutbox();
    }).then(({ lastId }) => (this.#inheritedId = lastId));
    this.#running = this.#opened.then(
      () => Promise.all([this.#loop(() => this.#pull()), this.#loop(() => this.#push())]),
      (error: unknown) => options.onError?.(error),
    );
  }

  /** Whether the last pull reached the server, and left nothing to fetch. */
  get isUpToDate(): boolean {
    return this.#upToDatePull > 0;
  }

  /** Resolves once the tables exist. Only the first time needs the server. */
  ready(signal?: AbortSignal): Promise<void> {
    return this.#until(async () => (await this.#transact(readState)).tables !== undefined, signal);
  }

  /** The number of the application's changes that have not yet come back from the server. */
  async pending(): Promise<number> {
    await this.#opened;
    return (await this.#transact(readOutbox)).count;
  }

  /** Tries at once, and resolves when nothing is pending and a pull that began after the call has ended. It waits while offline. */
  synced(signal?: AbortSignal): Promise<void> {
    const after = this.#pulls;
    this.#isLive = false;
    this.#pulling.abort();
    this.#wake();
    return this.#until(async () => this.#upToDatePull > after && (await this.pending()) === 0, signal);
  }

  async stop(): Promise<void> {
    this.#stop.abort();
    this.#pulling.abort();
    this.#wake();
    await this.#running;
  }

  /** Waits while the application has a transaction open. */
  async #transact<T>(steps: () => Steps<T>): Promise<T> {
    for (;;) {
      try {
        return await transact(this.options.driver, steps);
      } catch (error) {
        if (
          this.#stop.signal.aborted ||
          !/is locked|SQLITE_BUSY|within a transaction|connection is busy/.test(String(error))
        )
          throw error;
        await this.#sleep(BUSY_MS);
      }
    }
  }

  #wake(): void {
    for (const wake of this.#wakers) wake();
  }

  #sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = () => {
        clearTimeout(timer);
        this.#wakers.delete(wake);
        resolve();
      };
      const timer = setTimeout(wake, this.#stop.signal.aborted ? 0 : ms);
      this.#wakers.add(wake);
    });
  }

  async #until(holds: () => Promise<boolean>, signal: AbortSignal | undefined): Promise<void> {
    await this.#opened;
    while (!(await holds())) {
      signal?.throwIfAborted();
      if (this.#stop.signal.aborted) throw new Error("The sync client has been stopped.");
      await this.#sleep(100);
    }
  }

  async #loop(step: () => Promise<void>): Promise<void> {
    const { onError, maxRetryMs = 30_000 } = this.options;
    const isStopped = () => this.#stop.signal.aborted;
    for (let failures = 0; !isStopped();) {
      try {
        await step();
        failures = 0;
      } catch (error) {
        if (isStopped()) return;
        this.#tell(() => onError?.(error));
        const backoffMs = Math.min(maxRetryMs, FIRST_RETRY_MS * 2 ** failures++) * (0.5 + Math.random() / 2);
        await this.#sleep(
          Math.max(backoffMs, Math.min(maxRetryMs, error instanceof SyncError ? error.retryAfterMs : 0)),
        );
      }
    }
  }

  /** An error in the application's callback is its own, and must not end a loop. */
  #tell(callback: () => void): void {
    queueMicrotask(callback);
  }

  #report({ changed, refused }: Outcome): void {
    const { onChange, onRefused } = this.options;
    for (const change of refused) this.#tell(() => onRefused?.(change));
    if (changed.length > 0) this.#tell(() => onChange?.([...new Set(changed.map(localName))]));
  }

  async #json<T>(path: string, body?: string): Promise<T> {
    return JSON.parse((await request(this.options, path, this.#stop.signal, body)).text) as T;
  }

  async #register({ clientId, user }: State): Promise<Registration> {
    const registration = await this.#json<Registration>("/sync/register", JSON.stringify({ clientId }));
    this.#checkUser(user, registration.user);
    return registration;
  }

  #checkUser(own: string | undefined, given: string): void {
    if (own !== undefined && own !== given)
      throw new SyncError(
        "This SQLite database holds another user's rows than the token's. Give each user a database.",
        403,
        "WrongUser",
      );
  }

  async #pull(): Promise<void> {
    const state = await this.#transact(readState);
    const from = state.cursor;
    if (!from) {
      await this.#register(state);
      const tables = await this.#json<Tables>("/sync/tables");
      this.#checkUser(state.user, tables.user);
      return this.#transact(() => beginSnapshot(tables));
    }

    const pull = ++this.#pulls;
    const pulling = (this.#pulling = new AbortController());
    this.#stop.signal.throwIfAborted();
    const path = `/sync/pull?handle=${encodeURIComponent(from.handle)}&offset=${from.offset}${this.#isLive ? "&live=true" : ""}`;
    try {
      const { text, headers } = await request(this.options, path, pulling.signal);
      const offset = headers.get("electric-offset");
      if (offset === null) throw new Error("The response lacks the header electric-offset. A proxy must pass it on.");
      // Some proxies drop a header that is empty, so the body is what counts.
      const isUpToDate = /\{"headers":\{"control":"up-to-date"[^{}]*\}\}\]\s*$/.test(text.slice(-200));
      JSON.parse(text);
      const changed = await this.#transact(() => receivePage({ from, offset, messages: text, isUpToDate }));
      this.#isLive = isUpToDate && !pulling.signal.aborted;
      if (isUpToDate) this.#restarts = 0;
      const wasDown = this.#upToDatePull === 0;
      this.#upToDatePull = isUpToDate ? pull : 0;
      this.#report({ changed, refused: [] });
      // Not after every pull, or a push that keeps failing would never back off.
      if (isUpToDate && (wasDown || this.#answered.at > 0)) this.#wake();
    } catch (error) {
      this.#isLive = false;
      if (pulling.signal.aborted) return;
      this.#upToDatePull = 0;
      if (!(error instanceof SyncError) || error.status !== 409) throw error;
      await this.#transact(forgetCursor);
      // One is normal. More in a row are backed off from.
      if (this.#restarts++ > 0) throw error;
    }
  }

  async #push(): Promise<void> {
    const state = await this.#transact(() => seal(Math.floor(this.#mostChanges)));
    const { batch } = state;

    if (batch?.body !== this.#answered.body) this.#answered = { body: "", at: 0 };
    if (!batch || Math.abs(Date.now() - this.#answered.at) < RESEND_MS) return this.#sleep(this.options.pollMs ?? 200);

    const { body } = batch;
    try {
      const { results } = await this.#json<PushResult>("/sync/push", body);
      this.#report(await this.#transact(() => recordResults(body, results)));
      this.#answered = { body, at: Date.now() };
      this.#mostChanges *= 1.25;
    } catch (error) {
      if (!(error instanceof SyncError)) throw error;
      if (error.code !== "StaleSequence" && error.status !== 413) throw error;
      const registration = await this.#register(state);
      this.#report(await this.#transact(() => this.#afterRefusal(body, error, registration)));
    }
  }

  #afterRefusal(body: string, { status, message }: SyncError, server: Registration): Steps<Outcome> {
    const { sequence, lastEdit, changes } = JSON.parse(body) as Push;
    if (status === 413 && server.sequence === sequence && server.lastEdit === lastEdit)
      return abandon(body, {
        status: "unknown",
        message: "It was pushed, and its result is lost since a limit has been lowered.",
      });
    if (server.sequence >= sequence) return leaveTwin(body, this.#inheritedId, server.lastEdit);
    // The server's limit has been lowered, a proxy has a lower one, or one change alone is too large.
    this.#mostChanges = changes.length > 1 ? Math.ceil(changes.length / 2) : Infinity;
    return abandon(body, changes.length > 1 ? undefined : { status: "rejected", message });
  }
}
