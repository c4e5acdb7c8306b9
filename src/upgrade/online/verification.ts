// Compares a database's copy with the original, beside the passes, since it reads every row. The cutover itself compares
// the schemas, sets the sequences, and waits for every table to be there.
import type { Side } from "../../api/upgrade-record.ts";
import type { Pass } from "../../group/members.ts";
import type { MemberReport } from "../../group/verify/compare.ts";
import { verifyRows } from "../../group/verify/verify.ts";
import { explain } from "../../postgres/session.ts";
import { now } from "../../runtime/wait.ts";
import { trouble, type Wait } from "../plan/facts.ts";

const AGAIN_MS = 2000;

/** A table that is too new to compare, and rows that are rewritten all the time, are no sign of a bad copy. */
const HARMLESS = /: it has not been copied$|, which never stopped changing$/;

/** Each begins with the name of its table. */
const flawsIn = ({ tableDifferences, unverified }: MemberReport, acceptsUnverified: boolean): string[] => [
  ...tableDifferences.map(({ table }) => `${table}: its rows differed, and are copied again`),
  ...unverified
    .filter((one) => !acceptsUnverified && !HARMLESS.test(one))
    .map((one) => `${one}. If that lasts, correct it, or put Unverified in spec.upgrade.ignoreFindings`),
];

interface Attempt {
  database: string;
  link: number;
  /** A table that cannot be compared is passed over. */
  acceptsUnverified: boolean;
  stop: AbortController;
  endedAt?: number;
  /** What the last attempt that came to its end has left in doubt. */
  flaws?: string[];
  error?: string;
}

/** One database at a time. */
export class Verification {
  #current: Attempt | undefined;

  constructor(private readonly wake: () => void) {}

  /** Undefined once the copy that this link has made is verified. A later attempt looks only at the tables in doubt. */
  advance(
    copy: Pick<Attempt, "database" | "link" | "acceptsUnverified">,
    pass: Pass,
    follower: Side,
  ): Wait | undefined {
    const { database, link } = copy;
    const held = this.#current?.database === database && this.#current.link === link ? this.#current : undefined;
    if (held?.flaws?.length === 0) return undefined;
    if (!held || now() - (held.endedAt ?? Infinity) > AGAIN_MS) this.#start({ ...held, ...copy }, pass, follower);
    const doubt = held?.error ?? held?.flaws?.[0];
    return doubt === undefined
      ? { why: `The rows of database ${database} are being compared.` }
      : trouble(`Database ${database} is compared again. ${doubt}.`);
  }

  stop(): void {
    this.#current?.stop.abort();
    this.#current = undefined;
  }

  #start(last: Omit<Attempt, "stop">, { context }: Pass, follower: Side): void {
    this.stop();
    const attempt: Attempt = { ...last, stop: new AbortController(), endedAt: undefined };
    this.#current = attempt;
    const isInDoubt = (table: string) => last.flaws?.some((flaw) => flaw.startsWith(`${table}: `)) ?? true;
    void verifyRows({ ...context, signal: attempt.stop.signal }, follower, true, isInDoubt)
      .then(
        (report) => ({ flaws: flawsIn(report, last.acceptsUnverified), error: undefined }),
        (error: unknown) => ({ error: explain(error) }),
      )
      .then((outcome) => {
        Object.assign(attempt, outcome, { endedAt: now() });
        this.wake();
      });
  }
}
