// Sessions on the writer. A user has one at a time, so that one user's slow requests hold up nobody else's.
import type { Endpoint, Session } from "../../postgres/session.ts";
import { openSession } from "../database/writer.ts";

export class Pool {
  #idle: Session[] = [];
  readonly #all = new Set<Session>();
  readonly #waiting: (() => void)[] = [];
  readonly #turns = new Map<string, Promise<unknown>>();
  #free: number;
  #endpoint: Endpoint | undefined;

  constructor(
    private readonly options: { size: number; timeoutMs: number; settings: Record<string, string | undefined> },
  ) {
    this.#free = options.size;
  }

  /** Ends every session, with whatever it is doing. */
  pointAt(endpoint: Endpoint | undefined): void {
    this.#endpoint = endpoint;
    for (const session of this.#all) session.close();
    this.#idle = [];
  }

  isBusyWith(user: string): boolean {
    return this.#turns.has(user);
  }

  /** A session in which `work` throws is closed, which also ends its transaction. */
  use<T>(user: string, work: (session: Session) => Promise<T>): Promise<T> {
    const run = () => this.#run(work);
    const result = this.#turns.get(user)?.then(run) ?? run();
    const end = () => {
      if (this.#turns.get(user) === turn) this.#turns.delete(user);
    };
    const turn = result.then(end, end);
    this.#turns.set(user, turn);
    return result;
  }

  async #run<T>(work: (session: Session) => Promise<T>): Promise<T> {
    if (this.#free > 0) this.#free -= 1;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    let session: Session | undefined;
    try {
      session = await this.#session();
      const result = await work(session);
      this.#idle.push(session);
      return result;
    } catch (error) {
      session?.close();
      throw error;
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#free += 1;
    }
  }

  async #session(): Promise<Session> {
    for (let idle = this.#idle.pop(); idle; idle = this.#idle.pop()) if (!idle.closed) return idle;
    const endpoint = this.#endpoint;
    if (!endpoint) throw new Error("no server takes writes");
    const session = await openSession(endpoint, this.options.timeoutMs, this.options.settings);
    this.#all.add(session);
    session.closing.addEventListener("abort", () => this.#all.delete(session));
    if (endpoint !== this.#endpoint) session.close();
    return session;
  }
}
