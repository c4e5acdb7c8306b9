// Runs a group's SQL hooks.
import type { GroupHookName } from "../../api/hook-spec.ts";
import { parseDuration } from "../../api/units.ts";
import { readUserConfigMap } from "../../cluster/databases/sources.ts";
import { bodyOf } from "../../logical/hooks.ts";
import { quoteText } from "../../postgres/quote.ts";
import { explain, type Session } from "../../postgres/session.ts";
import { connect, type StepContext } from "../context.ts";
import { readRoleNames } from "../database/role-names.ts";
import { withSessions } from "../database/sessions.ts";

const ROLE = `
  select r.oid from pg_roles r, pg_database d
  where datname = current_database() and case when $1::text is null then r.oid = datdba else rolname = $1 end`;

/** The script runs in a function of its role's, and so cannot get back to the operator's rights. */
async function runScript(
  session: Session,
  role: string | undefined,
  body: string,
  isReplicated: boolean,
): Promise<void> {
  const [found] = await session.query<{ oid: number }>(ROLE, [role ?? null]);
  if (!found) throw new Error(`there is no role ${role ?? ""}`);
  const asWriter = ["set local session_replication_role = origin", "set local pgbaton_group.local_only = off"];
  const settings = { search_path: '"$user", public', row_security: "on", check_function_bodies: "on" };
  await session.queryLast([
    "set local synchronous_commit = on",
    `select pgbaton_group.run_as(${found.oid}, 'select')`,
    ...(isReplicated ? asWriter : []),
    `select pgbaton_group.run_as(${found.oid}, ${quoteText(body)}, ${quoteText(JSON.stringify(settings))})`,
  ]);
}

export async function runHook(context: StepContext, member: string, name: GroupHookName): Promise<void> {
  const { snapshot, operator, signal } = context;
  const hook = snapshot.group.spec.hooks?.[name];
  if (!hook) return;
  try {
    const { value: script, problem } = await readUserConfigMap(operator, snapshot.group.namespace, hook.configMapRef);
    if (script === undefined) throw new Error(problem.replace(/\.$/, ""));
    const body = await bodyOf(script);
    await withSessions(connect(context, member).access, 1, signal, async (session) => {
      await session.setTimeout(parseDuration(hook.timeout));
      const role = hook.role && (await readRoleNames(session)).local(hook.role);
      await runScript(session, role, body, name === "afterPromotion");
    });
  } catch (error) {
    throw new Error(`spec.hooks.${name} failed on ${member}: ${explain(error)}`, { cause: error });
  }
  context.recordEvent({
    reason: "HookRan",
    message: `The script of spec.hooks.${name} was committed on ${member}.`,
    warning: false,
  });
}
