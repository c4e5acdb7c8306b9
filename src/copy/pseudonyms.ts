// Stand-ins that are equal where the values are, computed by stock Postgres from a key that no query's text holds.
import { createHash } from "node:crypto";
import { copyVariables } from "../api/copy-spec.ts";
import type { BulkSession } from "../postgres/bulk-session.ts";

const SHORTEST_KEY = 16;
const ROUNDS = 6;
/** Numbers below 2^15 are shuffled among themselves. */
const LEAST_BITS = 15;

export function checkKey(key = ""): string {
  if (key.length >= SHORTEST_KEY) return key;
  throw new Error(
    `pseudonyms need a secret key of ${SHORTEST_KEY} characters or more, in $${copyVariables.key} or spec.pseudonymKeySecretRef`,
  );
}

export const needsKey = (expression: string): boolean => expression.includes(pad("inner"));

/** HMAC's two padded keys, for the length of the transaction. */
export async function setKey(session: BulkSession, key: string): Promise<void> {
  const bytes = Buffer.byteLength(key) <= 64 ? Buffer.from(key) : createHash("sha256").update(key).digest();
  const padded = (pad: number) =>
    Buffer.from(Array.from({ length: 64 }, (_, at) => (bytes[at] ?? 0) ^ pad)).toString("hex");
  await session.query("select set_config('pgbaton.inner_key', $1, true), set_config('pgbaton.outer_key', $2, true)", [
    padded(0x36),
    padded(0x5c),
  ]);
}

const pad = (which: "inner" | "outer") => `(select decode(current_setting('pgbaton.${which}_key'), 'hex'))`;
const hmac = (bytes: string) => `encode(sha256(${pad("outer")} || sha256(${pad("inner")} || ${bytes})), 'hex')`;

/** The first characters of HMAC-SHA-256, in hexadecimal. */
export const textPseudonym = (value: string, length: number): string =>
  `left(${hmac(`convert_to(${value}::text, 'UTF8')`)}, ${length})`;

/**
 * A Feistel network over the bits below the highest. So no two numbers collide, each fits wherever its original does,
 * and an integer column still joins a bigint.
 */
export function numberPseudonym(value: string): string {
  const low = "((1::int8 << (bits / 2)) - 1)";
  const high = `(((1::int8 << bits) - 1) # ${low})`;
  let from = `(select n, sign, greatest(${LEAST_BITS}, length(ltrim(n::bit(64)::text, '0')) - 1) as bits
    from (select v # (v >> 63) as n, v >> 63 as sign from (select ${value}::int8 as v) given) unsigned offset 0)`;
  for (let round = 0; round < ROUNDS; round++) {
    const changed = round % 2 === 0 ? low : high;
    // The byte 0xff is in no UTF-8, so no text has the same hash.
    const noise = `('x' || left(${hmac(`'\\xff0${round}'::bytea || int8send(n & ~${changed})`)}, 16))::bit(64)::int8`;
    from = `(select n # (${noise} & ${changed}) as n, sign, bits from ${from} step offset 0)`;
  }
  return `(select n # sign from ${from} step)`;
}
