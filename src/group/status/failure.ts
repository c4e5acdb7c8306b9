// Why a follower has stopped. Only an agent can read Postgres's log, so a failed schema change leaves its id and SQLSTATE.
import type { GroupMemberStatus } from "../../api/group-status.ts";
import { readSubscriptions } from "../../logical/subscriptions/catalog.ts";
import { currentFailure, publicText } from "../../logical/subscriptions/status.ts";
import type { Live } from "../observe.ts";
import type { Pass } from "../pass.ts";

const CAUSES: [RegExp, string][] = [
  [/^(42P0[467]|4270[1]|42710|42723)$/, "the object already exists"],
  [/^(42P01|4270[34]|42883|3F000)$/, "something that it needs does not exist"],
  [/^42501$/, "its role has fewer rights here, or is a superuser only here"],
  [/^23/, "rows here break the constraint"],
  [/^2BP01$/, "other objects here depend on it"],
  [/^(42601|0A000)$/, "this version of Postgres does not take it"],
];

async function loggedError({ access, session }: Live, subscription: string) {
  const errors = access.managed?.applyErrors().filter((error) => error.subscription === subscription) ?? [];
  if (errors.length === 0) return undefined;
  return currentFailure(
    (await readSubscriptions(session)).find(({ name }) => name === subscription),
    errors,
  );
}

export async function failureOf(
  { group }: Pass,
  follower: Live,
  upstream: Live,
  subscription: string,
): Promise<Pick<GroupMemberStatus, "message" | "failedChange"> | undefined> {
  const logged = await loggedError(follower, subscription);
  const { failedChange, failedState } = follower.standing ?? {};
  if (!failedChange) {
    const where = logged?.table ? `the copy of ${logged.table} fails` : "it fails";
    const fix = `Mend that in the replica role, or run: kubectl pgbaton resync ${group.name} ${follower.name}`;
    return logged && { message: `${where}: ${publicText(logged)}. ${fix}` };
  }
  const [change] = await upstream.session.query<{ what: string }>(
    "select format('%s %s, by role %s', tag, object, issuer) as what from pgbaton_group.history where id = $1",
    [failedChange],
  );
  const cause =
    (logged && publicText(logged).replace(" in pgbaton_group.queue", "")) ??
    CAUSES.find(([codes]) => codes.test(failedState ?? ""))?.[1] ??
    "see its server's log";
  const fix = `Mend that in the replica role, or run: kubectl pgbaton skip ${group.name} ${follower.name}`;
  return {
    failedChange,
    message: `it is stopped at ${change?.what ?? "a schema change"}: ${cause} (SQLSTATE ${failedState ?? ""}). ${fix}`,
  };
}
