// A cluster's spec.atMostOnce and spec.readYourWrites, in one of its databases.
import type { Session } from "../../postgres/session.ts";
import type { DatabaseContext } from "../context.ts";
import type { DeclaredDatabase } from "../declared.ts";
import { installClientFunctions, hasOutcomes, expireOutcomes, type ClientFunctions } from "./install.ts";

/** An upgrade's side is a member of a group too, but the cluster's spec goes on deciding for it. */
const MEMBERSHIP = `
  select to_regclass('pgbaton_group.open') is not null and pg_sequence_last_value(to_regclass('pgbaton_group.open')) is null as "isFenced",
    exists (select from pg_publication where pubname ~ '^pgbaton_[gp]_(?!upgrade_)'
      union all select from pg_subscription join pg_database d on d.oid = subdbid
      where datname = current_database() and subname ~ '^pgbaton_[gp]_(?!upgrade_)') as "isMember"`;

async function reconcile(session: Session, wanted: ClientFunctions): Promise<string | undefined> {
  const [{ isFenced, isMember } = { isFenced: false, isMember: false }] =
    await session.query<Record<"isFenced" | "isMember", boolean>>(MEMBERSHIP);
  // The other members need the same tables.
  const refusal = await installClientFunctions(session, isMember ? {} : wanted);
  if (refusal || wanted.keepForMs === undefined) return refusal;
  if (!(await hasOutcomes(session))) return "it is a member of a ReplicationGroup: set spec.atMostOnce on the group";
  return isFenced ? undefined : expireOutcomes(session);
}

export async function reconcileClientFunctions(
  session: Session,
  { results }: DatabaseContext,
  { name, clientFunctions }: DeclaredDatabase,
): Promise<void> {
  const refusal = clientFunctions && (await reconcile(session, clientFunctions));
  if (refusal)
    results.problems.push({ reason: "FunctionsFailed", message: `The functions in database "${name}": ${refusal}.` });
}
