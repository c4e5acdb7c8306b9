// The operator's way into both sides.
import { memberOf } from "../../api/record.ts";
import { otherSide, versionOn, type Side } from "../../api/upgrade-record.ts";
import type { PrimaryConnection } from "../../cluster/databases/primary-connection.ts";
import { connect } from "../../group/context.ts";
import { openSession } from "../../group/database/sessions.ts";
import type { Pass } from "../../group/members.ts";
import type { Endpoint, Session } from "../../postgres/session.ts";
import { resourceOn, steeredOn, type UpgradeContext } from "../context.ts";
import { endClients } from "../server/access.ts";
import type { Servers } from "../server/slots.ts";

const STATEMENT_MS = 60_000;

export const primaryOn = (
  { operator, cluster, store, signal }: UpgradeContext,
  side: Side,
): PrimaryConnection | undefined =>
  operator.primaryConnectionOf({ namespace: cluster.namespace, name: resourceOn(cluster, store.record, side) }, signal);

/** A session as a group has them: it passes the fence, and nothing that it does is replicated as DDL. */
export async function inSession<T>(
  { signal }: UpgradeContext,
  managed: PrimaryConnection,
  use: (session: Session) => Promise<T>,
  where: Partial<Endpoint> = {},
): Promise<T> {
  const session = await openSession(
    { endpoint: { ...managed.endpoint, ...where }, managed: { ...managed, cluster: "" } },
    STATEMENT_MS,
  );
  const close = () => session.close();
  signal.addEventListener("abort", close);
  try {
    return await use(session);
  } finally {
    signal.removeEventListener("abort", close);
    close();
  }
}

/** The sessions that a pass over one database has there. Undefined unless both sides answer. */
export function sessionsIn(
  { store: { record } }: UpgradeContext,
  { context }: Pass,
  serving = record.serving,
): Servers | undefined {
  const follower = otherSide(serving);
  if (![serving, follower].every((side) => context.snapshot.members.get(side)?.database)) return undefined;
  const sessionOn = (side: Side) => connect(context, side).session;
  return { source: sessionOn(serving), target: sessionOn(follower), targetVersion: versionOn(record, follower) };
}

/** Readers would otherwise stay on standbys that are about to be removed. One that does not answer has none. */
export async function endStandbysClients(
  context: UpgradeContext,
  side: Side,
  primary: PrimaryConnection,
): Promise<void> {
  const record = steeredOn(context, side)?.seen.record;
  const standbys = record?.members.filter((member) => member !== memberOf(record, record.primary)) ?? [];
  await Promise.allSettled(standbys.map(({ address: host }) => inSession(context, primary, endClients, { host })));
}
