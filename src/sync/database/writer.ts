// How a pod finds the server that takes writes. It asks the servers themselves, so it needs no operator and no new Secret.
import { endpointOf, type Remote } from "../../postgres/connection-string.ts";
import { Session, type Endpoint } from "../../postgres/session.ts";
import { messageOf } from "../../runtime/errors.ts";
import { sleep } from "../../runtime/wait.ts";
import { withLogin, serverId, type Login } from "../model/settings.ts";

/** Values are printed as Electric prints them, and alike in the stream and in a comparison. */
export const TEXT_FORMS = {
  DateStyle: "ISO,DMY",
  TimeZone: "UTC",
  IntervalStyle: "iso_8601",
  bytea_output: "hex",
  extra_float_digits: "1",
  lc_monetary: "C",
  search_path: "pg_catalog",
};

const SURVEY_MS = 2000;

export const openSession = (endpoint: Endpoint, timeoutMs: number, settings: Record<string, string | undefined> = {}) =>
  Session.open(endpoint, timeoutMs, {
    guest: true,
    connectTimeoutMs: SURVEY_MS,
    settings: { ...TEXT_FORMS, ...settings },
  });

/** It changes no row, and yet a standby and a group's write fence refuse it. */
export const WRITE_PROBE = "update pgbaton_sync.clients set digest = null where false";

export interface Writer {
  endpoint: Endpoint;
  term: number;
}

async function survey(server: Remote, login: Login, hasRivals: boolean): Promise<Writer> {
  const endpoint = endpointOf(withLogin(server, login));
  const session = await openSession(endpoint, SURVEY_MS);
  try {
    const [declared] = await session.queryLast<{ term: number; server: string }>([
      WRITE_PROBE,
      "select term, server from pgbaton_sync.declaration",
    ]);
    if (!declared) throw new Error("the operator has not set the database up yet");
    if (hasRivals && declared.server !== serverId(server))
      throw new Error("the operator has not named this server the writer");
    return { endpoint, term: declared.term };
  } finally {
    session.close();
  }
}

/** A writer that was replaced by force may still take writes, so the latest term wins. */
export async function findWriter(servers: Remote[], login: Login): Promise<Writer> {
  const answers = await Promise.allSettled(servers.map((server) => survey(server, login, servers.length > 1)));
  const writers = answers.flatMap((answer) => (answer.status === "fulfilled" ? [answer.value] : []));
  const [writer] = writers.toSorted((a, b) => b.term - a.term);
  if (writer) return writer;
  const reasons = answers.flatMap((answer) => (answer.status === "rejected" ? [messageOf(answer.reason)] : []));
  throw new Error(`no server takes writes: ${reasons.join("; ")}`);
}

/** Throws once another server is found to be the writer of a later term. Resolves when the signal aborts. */
export async function watchForSuccessor(
  servers: () => Remote[],
  login: Login,
  writer: Writer,
  signal: AbortSignal,
): Promise<void> {
  for (;;) {
    await sleep(SURVEY_MS, signal);
    if (signal.aborted) return;
    if (servers().length < 2) continue;
    const found = await findWriter(servers(), login).catch(() => undefined);
    if (!found || found.term <= writer.term) continue;
    const { host, port, database } = found.endpoint;
    if (host !== writer.endpoint.host || port !== writer.endpoint.port || database !== writer.endpoint.database)
      throw new Error("another member has become the writer");
  }
}
