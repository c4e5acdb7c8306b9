// The Secret that database and pooler pods mount.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { digest } from "../runtime/digest.ts";
import { ignoreMissing } from "../runtime/errors.ts";
import type { Credentials } from "./agent-client.ts";

/** pgbaton's own parties know each other by `ca`, `cert` and `key`. Clients are shown the user's pair, if there is one. */
export interface MountedTls extends Credentials {
  serverCert: string;
  serverKey: string;
  /** Every CA that a server's certificate may come from. */
  serverCas: string;
  /** By this the operator knows that a pod has taken up a change. */
  fingerprint: string;
}

export function mountedTls(read: (key: string) => string | undefined): MountedTls {
  const [ca = "", cert = "", key = ""] = ["ca.crt", "tls.crt", "tls.key"].map(read);
  const [serverCert = cert, serverKey = key, theirCa = ""] = ["server.crt", "server.key", "server-ca.crt"].map(read);
  const fingerprint = digest([ca, cert, key, serverCert, serverKey, theirCa]);
  return { ca, cert, key, serverCert, serverKey, serverCas: ca + theirCa, fingerprint };
}

export const readMountedTls = (folder: string): MountedTls =>
  mountedTls((key) => {
    try {
      return readFileSync(join(folder, key), "utf8");
    } catch (error) {
      if (!key.startsWith("server")) throw error;
      ignoreMissing(error);
      return undefined;
    }
  });
