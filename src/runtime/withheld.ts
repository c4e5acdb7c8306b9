// Text that may hold row values stays out of status, events and logs, which more people can read than the database.
// A reference takes its place there, and the text itself goes into a Secret.
import { createHmac, randomBytes } from "node:crypto";

const MOST_KEPT = 2000;
const LONGEST = 2000;
const REFERENCE = /\[details ([0-9a-f]{8})\]/g;

/** With a plain hash, a short value could be guessed from its reference. */
const key = randomBytes(16);
const texts = new Map<string, string>();
let isForOwner = false;

/** For a command that prints to someone who has given it the database's password. */
export function withholdNothing(): void {
  isForOwner = true;
}

/** `summary` is as much of `text` as anyone may read. */
export function withhold(summary: string, text: string): string {
  if (isForOwner || summary === text) return text;
  const id = createHmac("sha256", key).update(text).digest("hex").slice(0, 8);
  texts.delete(id);
  texts.set(id, text.slice(0, LONGEST));
  const [oldest] = texts.keys();
  if (texts.size > MOST_KEPT && oldest !== undefined) texts.delete(oldest);
  return `${summary} [details ${id}]`;
}

export const referencesIn = (value: object): string[] => [
  ...new Set([...JSON.stringify(value).matchAll(REFERENCE)].map(([, id = ""]) => id)),
];

export const withheldText = (id: string): string | undefined => texts.get(id);
