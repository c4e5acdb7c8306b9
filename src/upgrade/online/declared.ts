// What the spec declares in a database, as far as it has to cross to the other side.
import { compile } from "../../cluster/databases/compile.ts";
import type { Cluster } from "../../cluster/context.ts";
import { loginsOf } from "../../cluster/databases/logins.ts";
import type { PrimaryConnection } from "../../cluster/databases/primary-connection.ts";
import { reconcileFollower } from "../../logical/reconcile.ts";
import { otherSide } from "../../api/upgrade-record.ts";
import { steeredOn, type UpgradeContext } from "../context.ts";
import { followingLink } from "./link.ts";

export function declaredIn({ spec }: Cluster, database: string) {
  const {
    publications = [],
    subscriptions = [],
    slots = [],
  } = spec.databases.find(({ name }) => name === database) ?? {};
  const published = publications.map(({ name }) => name);
  return {
    publications: published,
    subscriptions: subscriptions.map(({ name }) => name),
    /** By slot, its publications. */
    reads: new Map(slots.map(({ name, publication }) => [name, publication === undefined ? published : [publication]])),
  };
}

/** Resolves with the extensions that the follower refuses. Whatever else it refuses, the side that serves does too. */
export async function reconcileDeclared(context: UpgradeContext, primary: PrimaryConnection): Promise<string[]> {
  const { operator, cluster, store, signal } = context;
  const { serving, databases } = store.record;
  const record = steeredOn(context, otherSide(serving))?.seen.record;
  const logins = loginsOf(operator, cluster);
  if (!record || !logins) return [];
  const copied = databases.filter((one) => one.seeded !== undefined && one.seeded === followingLink(one, serving));
  const spec = {
    ...cluster.spec,
    hooks: undefined,
    databases: cluster.spec.databases
      .filter(({ name }) => copied.some((one) => one.name === name))
      .map((database) => ({ ...database, subscriptions: undefined })),
  };
  const { declared } = await compile(operator, { ...cluster, spec }, record, { logins, passwords: new Map() });
  const { problems } = await reconcileFollower({ declared, signal, endpoint: primary.endpoint });
  return problems.flatMap(({ reason, message }) => (reason === "ExtensionRefused" ? [message] : []));
}
