import { createHash } from "node:crypto";

/** A short fingerprint of JSON data, to tell whether it has changed. */
export const digest = (value: unknown): string =>
  createHash("sha256").update(JSON.stringify(value)).digest("hex").slice(0, 16);

const known = new WeakMap<object, string>();

/** `digest`, worked out once for an object that never changes. */
export function digestOnce(value: object): string {
  const result = known.get(value) ?? digest(value);
  known.set(value, result);
  return result;
}
