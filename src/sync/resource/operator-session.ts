import { withSession, type Session } from "../../postgres/session.ts";
import { Blocked } from "./blocked.ts";
import type { Server } from "./source.ts";

export const TIMEOUT_MS = 15_000;

/** DDL that waits for a lock makes the application queue behind it. */
export function withOperatorSession<T>(
  { endpoint, hasSynced }: Server,
  signal: AbortSignal,
  use: (session: Session) => Promise<T>,
): Promise<T> {
  if (!endpoint) throw new Blocked("SourceUnreachable", "no primary is seen to serve.");
  return withSession(endpoint, { timeoutMs: TIMEOUT_MS, signal, guest: !hasSynced }, async (session) => {
    await session.execute("set lock_timeout = '250ms'");
    return use(session);
  });
}
