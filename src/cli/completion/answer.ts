// Answers a shell, or kubectl, in kubectl's protocol: a line of `VALUE<tab>DESCRIPTION` for each candidate, and then
// `:0` if the shell should complete file names or `:4` if it should not.
import { once } from "node:events";
import type { Command } from "commander";
import { bashReply, splitBashLine } from "./bash.ts";
import { plan, type Candidate, type Plan } from "./plan.ts";

const LOOKUP_MS = 2000;

/** An error would be printed into the line that the user is typing, so a failure gives no candidates instead. */
async function candidatesFor(next: Plan): Promise<Candidate[]> {
  if (next.kind !== "names") return next.kind === "words" ? next.candidates : [];
  const { lookUp } = await import("./names.ts");
  const signal = AbortSignal.timeout(LOOKUP_MS);
  // A kubeconfig's credential plugin does not heed the signal.
  const late = once(signal, "abort").then(() => []);
  return Promise.race([lookUp(next.lookup, next.partial, signal).catch(() => []), late]);
}

async function matching(next: Plan): Promise<Candidate[]> {
  const candidates = await candidatesFor(next);
  return candidates.filter(({ value }) => value.startsWith(next.partial) && !/\p{Cc}/u.test(value));
}

const finish = (lines: string[], { kind }: Plan) => [...lines, kind === "files" ? ":0" : ":4", ""].join("\n");

export async function answer(program: Command, typed: string[]): Promise<string> {
  const next = plan(program, typed);
  const lines = (await matching(next)).map(({ value, description }) =>
    description ? `${value}\t${description}` : value,
  );
  return finish(lines, next);
}

/** `line` ends at the cursor, and `tail` is the part of its last word that bash will replace. */
export async function answerBash(program: Command, [line = "", tail = ""]: string[]): Promise<string> {
  const { words, quote } = splitBashLine(line);
  const next = plan(program, words.slice(1));
  const lines = (await matching(next)).map(({ value }) => bashReply(value, { partial: next.partial, tail, quote }));
  return finish(lines, next);
}
