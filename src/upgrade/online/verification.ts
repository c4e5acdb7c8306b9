// Compares a database's copy with the original, beside the passes, since it reads every row.
import type { Side } from "../../api/upgrade-record.ts";
import type { Pass } from "../../group/members.ts";
import type { MemberReport } from "../../group/verify/compare.ts";
import { verifyMember } from "../../group/verify/verify.ts";
import { listSome } from "../../logical/names.ts";
import { explain } from "../../postgres/session.ts";
import { now } from "../../runtime/wait.ts";
import { trouble, type Wait } from "../plan/facts.ts";

const AGAIN_MS = 5000;

/** The cutover itself compares the schemas, sets the sequences, and waits for every table to be there. */
const isLeftToCutover = (unverified: string) => /^the schema, |: it has not been copied$/.test(unverified);

function flawIn({ tableDifferences, unverified }: MemberReport): string | undefined {
  const unread = unverified.filter((one) => !isLeftToCutover(one));
  if (tableDifferences.length > 0) return `the rows of ${listSome(tableDifferences.map(({ table }) => table))} differ`;
  return unread.length > 0 ? `this could not be compared: ${listSome(unread, 2)}` : undefined;
}

interface Attempt {
  link: number;
  stop: AbortController;
  ended?: { at: number; flaw?: string };
  /** That of the attempt before. */
  flaw?: string;
}

/** One database at a time. */
export class Verification {
  #current: (Attempt & { database: string }) | undefined;

  constructor(private readonly wake: () => void) {}

  /** Undefined once the copy that this link has made is verified. After a difference, the next attempt repairs it. */
  advance(database: string, link: number, { context }: Pass, follower: Side): Wait | undefined {
    const held = this.#current?.database === database && this.#current.link === link ? this.#current : undefined;
    if (held?.ended && held.ended.flaw === undefined) return undefined;
    const flaw = held?.ended?.flaw ?? held?.flaw;
    const member = context.snapshot.members.get(follower);
    if (member && (!held || now() - (held.ended?.at ?? Infinity) > AGAIN_MS)) {
      this.stop();
      const attempt: Attempt = { link, stop: new AbortController(), flaw };
      const current = (this.#current = { ...attempt, database });
      void verifyMember({ ...context, signal: attempt.stop.signal }, member, flaw !== undefined)
        .then(flawIn, explain)
        .then((found) => {
          current.ended = { at: now(), flaw: found };
          this.wake();
        });
    }
    return flaw === undefined
      ? { why: `The rows of database ${database} are being compared.` }
      : trouble(`Database ${database} is compared again, since ${flaw}.`);
  }

  stop(): void {
    this.#current?.stop.abort();
    this.#current = undefined;
  }
}
