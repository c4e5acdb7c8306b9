// Commits a transaction exactly once with node-postgres, whatever happens to the connection. See docs/at-most-once.md.
import { setTimeout as sleep } from "node:timers/promises";

const RETRY_MS = 100;

/** The server is starting, stopping or no longer the writer. */
const LOST_SERVER = /^(08|57P|25006)/;

/** Nothing is known of what the server has done. */
const IN_DOUBT = Symbol("in doubt");

/**
 * Runs `use` in a transaction, and commits it. Resolves with IN_DOUBT if the connection is lost, or the commit draws a
 * warning, as one does whose wait for the standbys is cancelled. Any other error is the caller's.
 */
async function inTransaction(pool, begin, use) {
  let client;
  try {
    client = await pool.connect();
  } catch (error) {
    if (error.severity === undefined || LOST_SERVER.test(error.code)) return IN_DOUBT;
    throw error;
  }
  let isInDoubt = false;
  let isReusable = false;
  // Without a listener, a connection that breaks would end the process.
  const onError = () => (isInDoubt = true);
  const onNotice = ({ severity }) => (isInDoubt ||= severity === "WARNING");
  client.on("error", onError);
  try {
    await client.query(begin);
    const result = await use(client);
    client.on("notice", onNotice);
    const { command } = await client.query("commit");
    isReusable = !isInDoubt;
    if (command !== "COMMIT") throw new Error("the transaction had failed, and was rolled back");
    return isInDoubt ? IN_DOUBT : result;
  } catch (error) {
    if (isInDoubt || LOST_SERVER.test(error.code) || error.message === "Query read timeout") return IN_DOUBT;
    throw error;
  } finally {
    if (isReusable) client.off("error", onError).off("notice", onNotice);
    client.release(!isReusable);
  }
}

/** Asks until it gets an answer, which counts only once its own transaction is committed. */
async function outcomeOf(pool, token) {
  const ask = async (client) => (await client.query("select pgbaton.outcome($1) as outcome", [token])).rows[0].outcome;
  for (;;) {
    const outcome = await inTransaction(pool, "begin isolation level read committed", ask);
    if (outcome !== IN_DOUBT) return outcome;
    await sleep(RETRY_MS);
  }
}

/** `work` gets a client in an open transaction. It may run several times, and one of those is committed. */
export async function exactlyOnce(pool, work, { begin = "begin", onOutcome } = {}) {
  for (;;) {
    let sent;
    const answer = await inTransaction(pool, begin, async (client) => {
      const { rows } = await client.query("select token, pgbaton.once(token) from pgbaton.token() token");
      sent = { token: rows[0].token, result: await work(client) };
    });
    if (answer !== IN_DOUBT) return sent.result;
    if (sent) {
      const outcome = await outcomeOf(pool, sent.token);
      onOutcome?.(outcome);
      if (outcome === "committed") return sent.result;
      if (outcome === "unknown") throw new Error(`the outcome of transaction ${sent.token} is no longer known`);
    }
    await sleep(RETRY_MS);
  }
}
