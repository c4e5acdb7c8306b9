// What the operator tells the gateway pods. All but the tables comes in a Secret. The tables are in the database, so that all
// pods see a change at the same time.
import * as z from "zod";
import type { DeclaredTable } from "../../api/sync-spec.ts";
import type { Remote } from "../../postgres/connection-string.ts";
import { digest } from "../../runtime/digest.ts";

export const SETTINGS_FILE = "settings.json";
export const HTTP_PORT = 8080;

const Login = z.object({ user: z.string(), password: z.string() });
export type Login = z.infer<typeof Login>;

const Tokens = z.object({ issuer: z.string(), audience: z.string(), userClaim: z.string() });

export const Settings = z.object({
  version: z.literal(1),
  /** Every server that may become the writer, without a login. */
  servers: z.array(z.custom<Remote>()),
  logins: z.object({ gateway: Login, consumer: Login }),
  auth: z.discriminatedUnion("kind", [
    Tokens.extend({ kind: z.literal("jwks"), url: z.string() }),
    Tokens.extend({ kind: z.literal("key"), key: z.string() }),
    z.object({ kind: z.literal("header"), header: z.string() }),
  ]),
  limits: z.object({
    bodyBytes: z.int(),
    batchSize: z.int(),
    connectionsPerUser: z.int(),
    requestsPerSecond: z.int(),
    connections: z.int(),
  }),
  allowedOrigins: z.array(z.string()),
});
export type Settings = z.infer<typeof Settings>;

/** The column `spec` of pgbaton_sync.declaration. */
export interface Declaration {
  tables: DeclaredTable[];
  compactAfterMs: number;
  keepChangesForMs: number;
}

export const withLogin = (server: Remote, { user, password }: Login): Remote => ({
  ...server,
  user,
  password,
  otherHosts: server.otherHosts?.map((host) => ({ ...host, password })),
});

export const serverId = ({ host, port, dbname }: Remote): string => digest([host, port, dbname]);
