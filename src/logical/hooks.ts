// Runs the user's SQL hooks, each exactly once for its occasion.
//
// A hook logs in as its role, since a script can undo SET ROLE. So its ownership record cannot be written in its own
// transaction. Instead that transaction's id is recorded before the script begins, and Postgres later tells whether it was
// committed. The record's commit is the later transaction, so no primary that has the record gives the id out again.
import { Refusal } from "../postgres/attempt.ts";
import { describeError, explain, withSession, type Endpoint, type Session } from "../postgres/session.ts";
import { splitStatements, type Statement } from "../postgres/statements.ts";
import { digest } from "../runtime/digest.ts";
import { codeOf, messageOf } from "../runtime/errors.ts";
import type { DatabaseContext } from "./context.ts";
import type { DeclaredHook } from "./declared.ts";
import type { OwnershipKey, OwnershipRecord } from "./ownership-records.ts";

/** A script that has failed is tried again after this long, or as soon as it changes. */
const RETRY_MS = 30_000;
const READ_ONLY_TRANSACTION = "25006";

const keyOf = ({ name }: DeclaredHook): OwnershipKey => ({ kind: "hook", database: "", name });

export function hasRun({ ownership }: DatabaseContext, hook: DeclaredHook): boolean {
  const last = ownership.get(keyOf(hook));
  return last?.occasion === hook.occasion && last.made === true;
}

/** A group's writer runs its own hooks, and their changes come here. To run this one later would apply them twice. */
const isRefusedByGroup = (error: unknown) =>
  codeOf(error) === READ_ONLY_TRANSACTION && messageOf(error).includes(" of ReplicationGroup ");

const isOneOf = (statement: Statement | undefined, ...kinds: string[]) =>
  kinds.some((kind) => statement?.transaction === `TRANS_STMT_${kind}`);

/** Without the BEGIN and COMMIT around the whole, if it has those. */
export async function bodyOf(script: string): Promise<string> {
  const all = await splitStatements(script).catch((error: unknown) => {
    throw new Refusal(`${messageOf(error)}. It must be plain SQL, without the commands of psql`);
  });
  const isWrapped = isOneOf(all[0], "BEGIN", "START") && isOneOf(all.at(-1), "COMMIT");
  const statements = isWrapped ? all.slice(1, -1) : all;
  if (statements.some((one) => isOneOf(one, "BEGIN", "START", "COMMIT", "ROLLBACK", "PREPARE")))
    throw new Refusal("it runs as one transaction, so it cannot begin or end another");
  return statements.map(({ text }) => text).join("\n;");
}

async function run(context: DatabaseContext, superuser: Endpoint, hook: DeclaredHook, body: string): Promise<void> {
  const endpoint = { ...superuser, ...hook.login, database: hook.database };
  const limits = { timeoutMs: hook.timeoutMs, signal: context.signal, guest: hook.login !== undefined };
  await withSession(endpoint, limits, async (session) => {
    const [begun] = await session.queryLast<{ id: string }>(["begin", "select pg_current_xact_id()::text as id"]);
    await context.ownership.update(keyOf(hook), { transaction: begun?.id });
    await session.execute(`set search_path = "$user", public; ${body}`);
    await session.execute("commit");
  });
}

async function outcomeOf(session: Session, id: string | undefined): Promise<string | undefined> {
  if (id === undefined) return undefined;
  const [found] = await session.query<{ status: string | null }>("select pg_xact_status($1::xid8) as status", [id]);
  // One that is too old to tell is not run a second time.
  return found?.status ?? "committed";
}

/** Resolves with why it has not run. */
async function reconcileHook(
  session: Session,
  context: DatabaseContext,
  superuser: Endpoint,
  hook: DeclaredHook,
): Promise<string | undefined> {
  const { ownership } = context;
  const key = keyOf(hook);
  const done = (data: OwnershipRecord) => ownership.update(key, { ...data, made: true }).then(() => undefined);
  const before = ownership.get(key);
  // The primary that is there when the hook is added is not a new one.
  if (!before && hook.name === "afterPromotion") return done({ occasion: hook.occasion });
  const last = before?.occasion === hook.occasion ? before : undefined;
  if (last?.made) return undefined;
  const outcome = await outcomeOf(session, last?.transaction);
  if (outcome === "committed") return done({ failure: undefined });
  if (outcome === "in progress") return "an earlier run has yet to end.";

  const { value: script, problem = "" } = await hook.read();
  if (script === undefined) return problem;
  const spec = digest([script, hook.database, hook.login?.user, hook.timeoutMs]);
  if (last?.failure && last.spec === spec && Date.now() - (last.since ?? 0) < RETRY_MS) return `${last.failure}.`;
  await ownership.update(key, {
    occasion: hook.occasion,
    spec,
    made: false,
    transaction: undefined,
    failure: undefined,
  });
  try {
    await run(context, superuser, hook, await bodyOf(script));
  } catch (error) {
    if (isRefusedByGroup(error)) {
      context.recordEvent("HookSkipped", `The script of spec.hooks.${hook.name} is left out: ${explain(error)}.`);
      return done({});
    }
    // Its commit may yet have gone through, so the transaction's id stays.
    await ownership.update(key, { failure: describeError(error).summary, since: Date.now() });
    return `${explain(error)}.`;
  }
  context.recordEvent("HookRan", `The script of spec.hooks.${hook.name} was committed in database "${hook.database}".`);
  return done({});
}

export async function reconcileHooks(
  session: Session,
  context: DatabaseContext,
  superuser: Endpoint,
  hooks: DeclaredHook[] = [],
) {
  for (const hook of hooks) {
    const why = await reconcileHook(session, context, superuser, hook);
    if (why) context.results.problems.push({ reason: "HookFailed", message: `spec.hooks.${hook.name}: ${why}` });
  }
}

/** So that one which is added again does not run for a promotion that came in between. */
export async function forgetPromotionHook({ ownership }: DatabaseContext, hooks: DeclaredHook[]): Promise<void> {
  if (!hooks.some(({ name }) => name === "afterPromotion"))
    await ownership.remove({ kind: "hook", database: "", name: "afterPromotion" });
}
