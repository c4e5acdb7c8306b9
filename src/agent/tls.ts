import { readFile, rename, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { Credentials } from "../api/agent-client.ts";
import { identities } from "../api/agent-protocol.ts";
import { ports } from "../api/names.ts";
import type { Layout } from "./layout.ts";

const FILES = { ca: "ca.crt", cert: "tls.crt", key: "tls.key" } as const;

export async function readCredentials({ tlsDir }: Layout): Promise<Credentials> {
  const read = (name: string) => readFile(join(tlsDir, name), "utf8");
  return { ca: await read(FILES.ca), cert: await read(FILES.cert), key: await read(FILES.key) };
}

export const tlsPath = (layout: Layout, part: keyof Credentials): string => join(layout.runDir, FILES[part]);

export async function replaceFile(path: string, text: string): Promise<void> {
  await writeFile(`${path}.next`, text, { mode: 0o600 });
  await rename(`${path}.next`, path);
}

/** Postgres wants a key that only its user can read, which a mounted Secret is not. */
export async function installCredentials(layout: Layout, credentials: Credentials): Promise<void> {
  for (const part of ["ca", "cert", "key"] as const) await replaceFile(tlsPath(layout, part), credentials[part]);
}

/** libpq's options for reaching another member. */
export const memberConnection = (layout: Layout, address: string): Record<string, string> => ({
  host: identities.member,
  hostaddr: address,
  port: String(ports.postgres),
  user: "postgres",
  dbname: "postgres",
  sslmode: "verify-full",
  gssencmode: "disable",
  sslrootcert: tlsPath(layout, "ca"),
  sslcert: tlsPath(layout, "cert"),
  sslkey: tlsPath(layout, "key"),
  connect_timeout: "5",
  keepalives_idle: "10",
  keepalives_interval: "5",
  keepalives_count: "3",
});
