// Makes a connection as libpq would: host after host, with TLS or without, until a server of the wanted kind takes it.
import type { ConnectionOptions } from "node:tls";
import pg from "pg";
import { codeOf, messageOf } from "../runtime/errors.ts";

export const SERVER_KINDS = ["any", "read-write", "read-only", "primary", "standby", "prefer-standby"] as const;
export const AUTH_METHODS = ["password", "md5", "scram-sha-256", "none", "gss", "sspi", "oauth"];

export interface Endpoint {
  /** An address, or the folder of a socket. */
  host: string;
  port: number;
  user: string;
  database: string;
  password?: string;
  /** Command-line options for the server's process. */
  options?: string;
  /** For the statements of a user's. */
  searchPath?: string;
  ssl?: ConnectionOptions;
  /** Whether a connection without TLS is tried too, and when. */
  plainText?: "first" | "second";
  directTls?: boolean;
  channelBinding?: "disable" | "prefer" | "require";
  /** The ways in which the server may authenticate the client. Default: any. */
  authMethods?: string[];
  /** libpq's `target_session_attrs`. */
  serverKind?: (typeof SERVER_KINDS)[number];
  otherHosts?: Endpoint[];
}

export interface Connected {
  client: pg.Client;
  /** The major version. */
  version: number;
  /** 0 for the endpoint's own host, and then those in `otherHosts`. */
  hostIndex: number;
}

/** `options` come after the endpoint's, and so win over them. */
type Config = Pick<
  pg.ClientConfig,
  "application_name" | "options" | "connectionTimeoutMillis" | "keepAliveInitialDelayMillis"
> & { signal?: AbortSignal; replication?: "database" };

/** Returns a check, which throws unless the method that the server has asked for is acceptable. */
function watchAuthentication(client: pg.Client, { channelBinding, authMethods, ssl }: Endpoint) {
  const seen = { method: "none", bound: false, proven: false };
  client.connection.on("authenticationCleartextPassword", () => (seen.method = "password"));
  client.connection.on("authenticationMD5Password", () => (seen.method = "md5"));
  client.connection.on("authenticationSASLFinal", () => (seen.proven = true));
  client.connection.on("authenticationSASL", ({ mechanisms }: { mechanisms: string[] }) => {
    seen.method = "scram-sha-256";
    seen.bound = ssl !== undefined && mechanisms.includes("SCRAM-SHA-256-PLUS");
  });
  return (when: "before the password" | "at the end") => {
    const method = when === "at the end" && seen.method === "scram-sha-256" && !seen.proven ? "none" : seen.method;
    if (channelBinding === "require" && !(method === "scram-sha-256" && seen.bound))
      throw new Error("channel_binding=require needs TLS and SCRAM authentication, and the server does not offer both");
    if (authMethods && !authMethods.includes(method))
      throw new Error(`the server's method of authentication is ${method}, which require_auth does not allow`);
  };
}

async function connectOnce(endpoint: Endpoint, { signal, ...config }: Config): Promise<Omit<Connected, "hostIndex">> {
  signal?.throwIfAborted();
  const { host, port, user, database, ssl, channelBinding = "disable" } = endpoint;
  const client: pg.Client = new pg.Client({
    ...config,
    host,
    port,
    user,
    database,
    options: [endpoint.options, config.options].filter(Boolean).join(" "),
    ssl: ssl ?? false,
    sslnegotiation: endpoint.directTls ? "direct" : "postgres",
    enableChannelBinding: ssl !== undefined && channelBinding !== "disable",
    // As a function, or pg would fall back on the environment and on ~/.pgpass.
    password() {
      checkAuthentication("before the password");
      return endpoint.password ?? "";
    },
    keepAlive: true,
  });
  client.on("error", () => undefined);
  const checkAuthentication = watchAuthentication(client, endpoint);
  let version = 0;
  client.connection.on("parameterStatus", (status: { parameterName: string; parameterValue: string }) => {
    if (status.parameterName === "server_version") version = parseInt(status.parameterValue);
  });
  const abandon = () => client.connection.stream.destroy();
  signal?.addEventListener("abort", abandon);
  try {
    await client.connect();
    checkAuthentication("at the end");
    return { client, version };
  } catch (error) {
    client.end().catch(() => undefined);
    throw error;
  } finally {
    signal?.removeEventListener("abort", abandon);
  }
}

const lacksTls = (error: unknown) => messageOf(error).includes("does not support SSL");

/** Unlike libpq, it never gives TLS up because a certificate fails the check against a CA that was given. */
const mayDifferByTls = (error: unknown) =>
  lacksTls(error) || /^(28...|08P01|EPROTO|ERR_SSL_.*)$/.test(codeOf(error) ?? "");

async function connectToHost(endpoint: Endpoint, config: Config): ReturnType<typeof connectOnce> {
  if (!endpoint.ssl || !endpoint.plainText) return connectOnce(endpoint, config);
  const plain = { ...endpoint, ssl: undefined };
  const plainFirst = endpoint.plainText === "first";
  try {
    return await connectOnce(plainFirst ? plain : endpoint, config);
  } catch (first) {
    // A wrong password would be as wrong again, and would count twice towards a lock-out.
    if (!mayDifferByTls(first) || codeOf(first) === "28P01") throw first;
    return connectOnce(plainFirst ? endpoint : plain, config).catch((second: unknown) => {
      throw lacksTls(second) || (codeOf(second) === "28000" && codeOf(first) === "28000") ? first : second;
    });
  }
}

async function checkKind(client: pg.Client, kind: Endpoint["serverKind"], timeoutMs?: number): Promise<void> {
  if (kind === undefined || kind === "any") return;
  const timer = setTimeout(() => client.connection.stream.destroy(), timeoutMs);
  const { rows } = await client
    .query<{ kinds: string[] }>(
      `select array[case when pg_catalog.pg_is_in_recovery() then 'standby' else 'primary' end,
         case pg_catalog.current_setting('transaction_read_only') when 'on' then 'read-only' else 'read-write' end] as kinds`,
    )
    .finally(() => clearTimeout(timer));
  const kinds = rows[0]?.kinds ?? [];
  if (!kinds.includes(kind))
    throw new Error(`the server is a ${kinds.toReversed().join(" ")}, and target_session_attrs asks for ${kind}`);
}

export async function connect(endpoint: Endpoint, config: Config): Promise<Connected> {
  const hosts = [endpoint, ...(endpoint.otherHosts ?? [])];
  const { serverKind } = endpoint;
  const errors: unknown[] = [];
  for (const kind of serverKind === "prefer-standby" ? (["standby", "any"] as const) : [serverKind]) {
    for (const [hostIndex, host] of hosts.entries()) {
      let connected: Omit<Connected, "hostIndex"> | undefined;
      try {
        connected = await connectToHost(host, config);
        await checkKind(connected.client, kind, config.connectionTimeoutMillis);
        return { ...connected, hostIndex };
      } catch (error) {
        connected?.client.end().catch(() => undefined);
        errors[hostIndex] = error;
      }
    }
  }
  if (hosts.length === 1) throw errors[0];
  const reasons = hosts.map(({ host, port }, index) => `${host}:${port}: ${messageOf(errors[index])}`);
  // A SQLSTATE tells callers that a server is up.
  const code = codeOf(errors.find((error) => error instanceof pg.DatabaseError));
  throw Object.assign(new Error(`no host takes the connection (${reasons.join("; ")})`), { code });
}
