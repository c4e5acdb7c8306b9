// How the operator steers a PgBouncer pod: on the agent's port, with the same mutual TLS. Fields are only ever added.
import * as z from "zod";

export const POOLER_ORDER = "/v1/pooler";

export const POOLER_TIMEOUT_MS = 3000;

/** It has to fit on one line of PgBouncer's files. */
const line = z.string().regex(/^[^\0\r\n]*$/);

const databaseName = z.string().regex(/^[\w.-]{1,63}$/);

const Route = z.object({
  /** What the client gives. */
  database: databaseName,
  /**
   * A second name for the same route, always in session mode. It is no route of its own, because a pod that does not
   * know this field must refuse the name, and not serve it in transaction mode.
   */
  sessionDatabase: databaseName.optional(),
  role: line,
  password: line,
  server: z.object({
    host: line,
    port: z.int(),
    dbname: line,
    user: line,
    password: line,
    connect_query: line.optional(),
  }),
});
export type Route = z.infer<typeof Route>;

/** Every database of one server, for roles that log in there as they do here. */
const Passage = z.object({
  /** Several, with commas between them, get new connections in turn. */
  host: line,
  databases: z.array(z.string()),
  logins: z.array(z.object({ role: line, password: line })),
  /** Of the role that looks up other roles' verifiers in Postgres. */
  lookupPassword: line.optional(),
  /** The lookup may not work, so `logins` are to be checked without it. */
  listsLogins: z.boolean().optional(),
});
export type Passage = z.infer<typeof Passage>;

export const PoolerConfig = z.object({
  routes: z.array(Route),
  passage: Passage.optional(),
  mode: z.enum(["transaction", "session"]).optional(),
  sslmode: z.enum(["disable", "allow", "prefer", "require", "verify-ca", "verify-full"]),
  ca: z.string().optional(),
  poolSize: z.int(),
  maxClients: z.int(),
  /** How long an order, PgBouncer's console or a login to the server may take. Default: `POOLER_TIMEOUT_MS`. */
  timeoutMs: z.int().optional(),
  /** The user's settings of PgBouncer. */
  parameters: z.record(z.string().regex(/^\w+$/), line).optional(),
});
export type PoolerConfig = z.infer<typeof PoolerConfig>;

export const PoolerOrder = z.object({
  /** An order with a lower one than the last is refused. */
  sequence: z.int(),
  /** Whose sequence it is. With one, an order that is out of date is ignored, not refused. */
  source: z.string().optional(),
  term: z.int(),
  /** Absent: stay with the last. Clients wait rather than follow one that was given in an earlier term. */
  config: PoolerConfig.optional(),
  /** Absent: stay as it is. */
  paused: z.boolean().optional(),
  /** The pause ends by itself after this long, unless an order that pauses for good follows. */
  expiresMs: z.int().optional(),
  /** How long to wait for open transactions to end. Meanwhile, the routes' session-mode clients are disconnected. */
  drainMs: z.int().default(0),
  /** When it changes, every connection is cut: the old server will not end them. */
  epoch: z.int().default(0),
});
export type PoolerOrder = z.input<typeof PoolerOrder>;

/** From level 1, a pod knows of lookups and parameters, and serves metrics. */
export const POOLER_LEVEL = 1;

export const PoolerReply = z.object({ transactions: z.int(), level: z.int().optional() });

/** PgBouncer takes few characters in the name of a listed database, and keeps one name for its console. */
export const isListable = (database: string): boolean => /^[\w.-]{1,63}$/.test(database) && database !== "pgbouncer";
