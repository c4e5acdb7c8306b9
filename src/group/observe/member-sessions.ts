import { endpointOf, pinnedTo } from "../../postgres/connection-string.ts";
import { explain, type Session } from "../../postgres/session.ts";
import { digest } from "../../runtime/digest.ts";
import { codeOf } from "../../runtime/errors.ts";
import { openSession, connectionOf, type Access, type Connection } from "../database/sessions.ts";
import type { Database, Unreachable } from "../model/database.ts";

const ANSWER_MS = 6000;
const STATEMENT_MS = 60_000;
/** With any other SQLSTATE, the server is up. */
const ANSWERED = /^(?!57P|08|E)[0-9A-Z]{5}$/;

export const unreachableBy = (error: unknown): Unreachable => ({
  problem: `${explain(error)}.`,
  cause: ANSWERED.test(codeOf(error) ?? "") ? "refused" : "silent",
});

interface Held {
  /** Of the login. Undefined once the session's settings have been changed. */
  key: string | undefined;
  session: Session;
}

type Reading = { database: Database; connection: Connection } | { unreachable: Unreachable };

/** Of several hosts, the endpoint, the links and all other sessions use the one that is observed. */
function pinned(access: Access, { hostIndex }: Session): Access {
  if (access.managed) return access;
  const remote = pinnedTo(access.remote, hostIndex);
  return { endpoint: endpointOf(remote), remote };
}

/** One session for each member, kept from pass to pass. */
export class MemberSessions {
  readonly #held = new Map<string, Held>();

  async read(
    name: string,
    access: Access,
    look: (connection: Connection) => Promise<Database | Unreachable>,
    signal?: AbortSignal,
  ): Promise<Reading> {
    const key = digest(access.endpoint);
    const before = this.#held.get(name);
    if (before?.key !== key) before?.session.close();
    const reused = before && !before.session.closed;
    let timer: NodeJS.Timeout | undefined;
    try {
      const held = reused ? before : { key, session: await openSession(access, STATEMENT_MS, { signal }) };
      this.#held.set(name, held);
      timer = setTimeout(() => held.session.close(), ANSWER_MS);
      const connection = connectionOf(pinned(access, held.session), held.session, () => (held.key = undefined));
      const seen = await look(connection);
      return "problem" in seen ? { unreachable: seen } : { database: seen, connection };
    } catch (error) {
      this.#held.get(name)?.session.close();
      return reused ? await this.read(name, access, look, signal) : { unreachable: unreachableBy(error) };
    } finally {
      clearTimeout(timer);
    }
  }

  /** Ends whatever waits for this member. */
  interrupt(name: string): void {
    this.#held.get(name)?.session.close();
  }

  close(except: string[] = []): void {
    for (const [name, { session }] of this.#held) {
      if (except.includes(name)) continue;
      session.close();
      this.#held.delete(name);
    }
  }
}
