import pg from "pg";

/** One command on PgBouncer's console, which its own user may open over the socket. Aborting stops only the wait. */
export async function askPooler<Row extends object>(
  socket: { host: string; port: number; connectionTimeoutMillis: number },
  command: string,
  signal: AbortSignal,
): Promise<Row[]> {
  const client = new pg.Client({ ...socket, user: "pgbouncer", database: "pgbouncer" });
  const end = () => void client.end().catch(() => undefined);
  client.on("error", () => undefined);
  try {
    await client.connect();
    const answer = client.query<Row>(command);
    if (signal.aborted) end();
    signal.addEventListener("abort", end);
    return (await answer).rows;
  } finally {
    signal.removeEventListener("abort", end);
    end();
  }
}
