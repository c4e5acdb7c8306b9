import { createHash } from "node:crypto";

/** A short fingerprint of JSON data, to tell whether it has changed. */
export const digest = (value: unknown): string =>
  createHash("sha256").update(JSON.stringify(value)).digest("hex").slice(0, 16);
