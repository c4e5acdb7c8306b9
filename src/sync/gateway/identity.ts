// Who a request is from. Nothing else in a request has any say in that.
import type { IncomingMessage } from "node:http";
import { createLocalJWKSet, createRemoteJWKSet, errors, jwtVerify, type JWTPayload, type JWTVerifyGetKey } from "jose";
import { messageOf } from "../../runtime/errors.ts";
import type { Logger } from "../../runtime/log.ts";
import { parseKey } from "../model/keys.ts";
import { LONGEST_USER } from "../model/names.ts";
import type { Settings } from "../model/settings.ts";
import { HttpRefusal, unavailable } from "./refusal.ts";

export interface Identity {
  user: string;
  /** In milliseconds since 1970. */
  expires: number;
}

export type Identify = (request: IncomingMessage) => Identity | Promise<Identity>;

const SYMMETRIC = ["HS256", "HS384", "HS512"];
const ASYMMETRIC = [
  "RS256",
  "RS384",
  "RS512",
  "PS256",
  "PS384",
  "PS512",
  "ES256",
  "ES384",
  "ES512",
  "EdDSA",
  "Ed25519",
];
const CLOCK_TOLERANCE_S = 5;
/** A live client sends the same token with every request. A key that is withdrawn counts for this much longer. */
const REMEMBER_MS = 60_000;
const MOST_REMEMBERED_BYTES = 16 * 2 ** 20;

const unauthenticated = (message: string) => new HttpRefusal("Unauthenticated", message);

function userOf(value: unknown, where: string): string {
  const user = Number.isSafeInteger(value) ? String(value) : value;
  if (typeof user !== "string" || user === "") throw unauthenticated(`${where} does not name a user.`);
  // Half of a surrogate pair would reach Postgres as U+FFFD, and so as another user's id.
  if (Buffer.byteLength(user) > LONGEST_USER || /[\0\p{Surrogate}]/u.test(user))
    throw unauthenticated(`${where} must be text of at most ${LONGEST_USER} bytes.`);
  return user;
}

function byHeader(header: string): Identify {
  return ({ headersDistinct }) => {
    const [value, second] = headersDistinct[header.toLowerCase()] ?? [];
    // A proxy that adds its header after the client's own must not let the client choose.
    if (second !== undefined) throw unauthenticated(`The header ${header} is given twice.`);
    // Node reads a header as Latin-1.
    const user = value && Buffer.from(value, "latin1").toString();
    if (user?.includes("\ufffd")) throw unauthenticated(`The header ${header} is not UTF-8.`);
    return { user: userOf(user, `The header ${header}`), expires: Infinity };
  };
}

type TokenAuth = Exclude<Settings["auth"], { kind: "header" }>;

function keysOf(auth: TokenAuth, log: Logger): { getKey: JWTVerifyGetKey; algorithms: string[] } {
  if (auth.kind === "jwks") {
    const remote = createRemoteJWKSet(new URL(auth.url), { cooldownDuration: 5000 });
    const getKey: JWTVerifyGetKey = (header, token) =>
      remote(header, token).catch((error: unknown) => {
        if (error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWKSMultipleMatchingKeys) throw error;
        log.warn(`The keys at spec.auth.jwksUrl could not be read: ${messageOf(error)}`);
        throw unavailable("The keys for checking tokens could not be fetched. Try again.");
      });
    return { getKey, algorithms: ASYMMETRIC };
  }
  const key = parseKey(auth.key);
  if (key.kind === "secret") return { getKey: () => key.bytes, algorithms: SYMMETRIC };
  return {
    getKey: key.kind === "set" ? createLocalJWKSet({ keys: key.keys }) : () => key.key,
    algorithms: ASYMMETRIC,
  };
}

function byToken(auth: TokenAuth, log: Logger): Identify {
  const { issuer, audience, userClaim } = auth;
  const { getKey, algorithms } = keysOf(auth, log);
  const options = { issuer, audience, algorithms, requiredClaims: ["exp"], clockTolerance: CLOCK_TOLERANCE_S };
  const remembered = new Map<string, Identity & { until: number }>();
  let rememberedBytes = 0;

  async function claimsOf(token: string): Promise<JWTPayload> {
    try {
      return (await jwtVerify(token, getKey, options)).payload;
    } catch (error) {
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
      // A set whose keys have no ids.
      for await (const key of error) {
        const verified = await jwtVerify(token, key, options).catch((failure: unknown) => {
          if (!(failure instanceof errors.JWSSignatureVerificationFailed)) throw failure;
        });
        if (verified) return verified.payload;
      }
      throw new errors.JWSSignatureVerificationFailed();
    }
  }

  async function verify(token: string): Promise<Identity> {
    const claims = await claimsOf(token).catch((error: unknown) => {
      throw error instanceof HttpRefusal ? error : unauthenticated(`The token is not valid: ${messageOf(error)}.`);
    });
    const user = userOf(claims[userClaim], `The token's claim ${userClaim}`);
    const expires = ((claims.exp ?? 0) + CLOCK_TOLERANCE_S) * 1000;
    rememberedBytes += remembered.has(token) ? 0 : token.length;
    // At different times, so that the clients of a new pod are not all checked again at once.
    remembered.set(token, {
      user,
      expires,
      until: Math.min(expires, Date.now() + REMEMBER_MS * (0.5 + Math.random() / 2)),
    });
    for (const oldest of remembered.keys()) {
      if (rememberedBytes <= MOST_REMEMBERED_BYTES) break;
      remembered.delete(oldest);
      rememberedBytes -= oldest.length;
    }
    return { user, expires };
  }

  return ({ headers }) => {
    const [, token] = /^Bearer +(\S+)$/i.exec(headers.authorization ?? "") ?? [];
    if (token === undefined) throw unauthenticated("Send a token in the header Authorization: Bearer TOKEN.");
    const known = remembered.get(token);
    return known && Date.now() < known.until ? known : verify(token);
  };
}

export const createIdentify = (auth: Settings["auth"], log: Logger): Identify =>
  auth.kind === "header" ? byHeader(auth.header) : byToken(auth, log);
