// Reads the key against which tokens are checked. The kind of key decides which algorithms pass, and never the token.
import { createPublicKey, type JsonWebKey, type KeyObject } from "node:crypto";
import * as z from "zod";
import { parseJson } from "../../runtime/json.ts";

export type TokenKey =
  { kind: "public"; key: KeyObject } | { kind: "set"; keys: JsonWebKey[] } | { kind: "secret"; bytes: Buffer };

const SHORTEST_SECRET = 32;

const Jwk = z.looseObject({ kty: z.string(), k: z.string().optional(), d: z.string().optional() });
const Jwks = z.object({ keys: z.array(Jwk).min(1) });

function secretOf(bytes: Buffer): TokenKey {
  if (bytes.length < SHORTEST_SECRET) throw new Error(`a shared secret must have at least ${SHORTEST_SECRET} bytes`);
  return { kind: "secret", bytes };
}

function publicKeyOf(key: string | JsonWebKey): KeyObject {
  if (typeof key === "string" ? key.includes("PRIVATE KEY") : key.d !== undefined)
    throw new Error("it is a private key: give only the public one");
  try {
    return typeof key === "string" ? createPublicKey(key) : createPublicKey({ key, format: "jwk" });
  } catch {
    throw new Error("it is not a valid public key, certificate or JWK");
  }
}

/** PEM without its first and last lines, as some login services show a key. */
const isBareKey = (text: string): boolean =>
  ["PUBLIC KEY", "RSA PUBLIC KEY", "CERTIFICATE"].some((label) => {
    try {
      return Boolean(createPublicKey(`-----BEGIN ${label}-----\n${text}\n-----END ${label}-----`));
    } catch {
      return false;
    }
  });

/** Throws if the text is none of the kinds. Whatever looks like a public key is never taken for a secret, since anyone could sign with it. */
export function parseKey(given: string): TokenKey {
  const text = given.trim();
  if (text.includes("-----BEGIN")) return { kind: "public", key: publicKeyOf(text) };
  if (/^(ssh-|ecdsa-sha2-|LS0tLS1CRUdJT|https?:\/\/)/.test(text) || isBareKey(text))
    throw new Error(
      "it looks like a public key or a URL: give the key in PEM, with its -----BEGIN line, or use jwksUrl",
    );
  if (!text.includes('"kty"')) return secretOf(Buffer.from(given.replace(/\r?\n$/, "")));
  const json = parseJson(text);
  const { data: set } = Jwks.safeParse(json);
  if (set) {
    set.keys.forEach(publicKeyOf);
    return { kind: "set", keys: set.keys };
  }
  const { data: jwk } = Jwk.safeParse(json);
  if (!jwk) throw new Error("it is neither a valid JWK nor a JWKS");
  return jwk.kty === "oct"
    ? secretOf(Buffer.from(jwk.k ?? "", "base64url"))
    : { kind: "public", key: publicKeyOf(jwk) };
}
