// Each builder keeps what the Secret already holds, for as long as that is good.
import { randomBytes } from "node:crypto";
import type { Credentials } from "../../api/agent-client.ts";
import { identities } from "../../api/agent-protocol.ts";
import { ports } from "../../api/names.ts";
import { secretData, secretText, type Secret } from "../../kube/kinds.ts";
import { NameConflict } from "../../kube/owned.ts";
import { createAuthority, isSound, issue, type KeyPair, type Subject } from "../tls/certificates.ts";
import type { Login } from "../databases/logins.ts";

export const pairIn = (secret: Secret | undefined, name: string): Partial<KeyPair> => ({
  cert: secretText(secret, `${name}.crt`),
  key: secretText(secret, `${name}.key`),
});

export async function keptOrIssued(held: Partial<KeyPair>, authority: KeyPair, subject: Subject): Promise<KeyPair> {
  return isSound(held, authority.cert, subject.hosts, Date.now()) ? held : issue(authority, subject, Date.now());
}

export function authorityIn(secret: Secret): KeyPair {
  const { cert = "", key = "" } = pairIn(secret, "ca");
  return { cert, key };
}

export function operatorCredentials(secret: Secret | undefined): Credentials | undefined {
  const ca = secretText(secret, "ca.crt");
  const { cert, key } = pairIn(secret, "operator");
  return ca && cert && key ? { ca, cert, key } : undefined;
}

/** Never mounted in a pod. */
export async function authoritySecret({ name }: { name: string }, existing: Secret | undefined) {
  const held = pairIn(existing, "ca");
  const ca = isSound(held, held.cert ?? "", [], Date.now()) ? held : await createAuthority(name, Date.now());
  const operator = await keptOrIssued(pairIn(existing, "operator"), ca, { commonName: identities.operator, hosts: [] });
  return {
    data: secretData({
      "ca.crt": ca.cert,
      "ca.key": ca.key,
      "operator.crt": operator.cert,
      "operator.key": operator.key,
    }),
  };
}

/** Every name of a Service from inside the Kubernetes cluster. */
export const serviceHosts = (service: string, namespace: string): string[] =>
  ["", `.${namespace}`, `.${namespace}.svc`, `.${namespace}.svc.cluster.local`].map((suffix) => service + suffix);

export async function serverSecret(serves: string[], authority: KeyPair, existing: Secret | undefined) {
  const hosts = [identities.member, "localhost", ...serves];
  const { cert, key } = await keptOrIssued(pairIn(existing, "tls"), authority, {
    commonName: identities.member,
    hosts,
  });
  return { type: "kubernetes.io/tls", data: secretData({ "ca.crt": authority.cert, "tls.crt": cert, "tls.key": key }) };
}

interface RoleSecretOptions {
  caCert: string;
  /** The password, if the user chose it. */
  given?: string;
  poolerHost?: string;
  readPoolerHost?: string;
  /** A group's Service for reads. */
  readerHost?: string;
  /** The name under which the same host serves the database in session mode. */
  sessionDatabase?: string;
}

export function roleSecret(
  host: string,
  { role, database, secret: secretName, extra }: Login,
  { caCert, given, poolerHost, readPoolerHost, readerHost, sessionDatabase }: RoleSecretOptions,
  existing: Secret | undefined,
) {
  const holder = secretText(existing, "username") ?? role;
  if (holder !== role)
    throw new NameConflict(`Roles "${holder}" and "${role}" would share Secret ${secretName}. Rename one.`);
  const password = given ?? secretText(existing, "password") ?? randomBytes(24).toString("base64url");

  const user = encodeURIComponent(role);
  const secret = encodeURIComponent(password);
  const uri = (at: string, name = database) =>
    `postgresql://${user}:${secret}@${at}:${ports.postgres}/${encodeURIComponent(name)}?sslmode=require`;
  return {
    data: secretData({
      username: role,
      password,
      host,
      port: `${ports.postgres}`,
      dbname: database,
      uri: uri(host),
      ...(poolerHost && { "pooler-host": poolerHost, "pooler-uri": uri(poolerHost) }),
      ...(readPoolerHost && { "pooler-ro-host": readPoolerHost, "pooler-ro-uri": uri(readPoolerHost) }),
      ...(readerHost && { "reader-host": readerHost, "reader-uri": uri(readerHost) }),
      ...(sessionDatabase && { "session-dbname": sessionDatabase, "session-uri": uri(host, sessionDatabase) }),
      "ca.crt": caCert,
      ...extra,
    }),
  };
}
