// `skip` and `resync`: requests that the operator carries out, and answers in status.
import { randomUUID } from "node:crypto";
import type { Action } from "../api/logical-status.ts";
import { annotations } from "../api/names.ts";
import { kinds, type ClusterObject } from "../kube/kinds.ts";
import { suggestion } from "../logical/names.ts";
import { confirm } from "./confirm.ts";
import { awaitCluster, connect, findCluster, type Connection, type GlobalFlags } from "./connection.ts";

export interface ActionFlags extends GlobalFlags {
  yes?: boolean;
  timeout: number;
}

export function findNamed<T extends { name: string }>(
  { metadata }: ClusterObject,
  what: string,
  list: T[],
  name: string,
): T {
  const found = list.find((one) => one.name === name);
  if (found) return found;
  throw new Error(
    `${metadata.name} has no ${what} "${name}" in its status.${suggestion(
      name,
      list.map((one) => one.name),
    )}`,
  );
}

async function request(
  connection: Connection,
  { metadata }: ClusterObject,
  action: Omit<Action, "id">,
  timeout: number,
): Promise<void> {
  if (annotations.action in metadata.annotations) {
    throw new Error(
      `another request is waiting. To withdraw it: kubectl annotate pgr ${metadata.name} ${annotations.action}-`,
    );
  }
  const id = randomUUID();
  await connection.kube.patch(kinds.cluster, metadata, {
    metadata: { annotations: { [annotations.action]: JSON.stringify({ id, ...action }) } },
  });
  const { status } = await awaitCluster(connection, metadata.name, {
    done: (cluster) => !cluster.metadata.annotations[annotations.action]?.includes(id),
    otherwise: "the operator has not answered, and the request stands",
    timeout,
  });
  if (status.lastAction?.id !== id) throw new Error("the request was replaced or withdrawn");
  if (status.lastAction.result === "Failed") throw new Error(status.lastAction.message);
  console.log(status.lastAction.message);
}

export async function skip(name: string, subscription: string, flags: ActionFlags): Promise<void> {
  const connection = connect(flags);
  const cluster = await findCluster(connection, name);
  const { failedLsn, state } = findNamed(cluster, "subscription", cluster.status.subscriptions ?? [], subscription);
  if (!failedLsn) throw new Error(`subscription "${subscription}" is ${state}, and not stopped at a transaction`);
  await request(connection, cluster, { verb: "skip", name: subscription, lsn: failedLsn }, flags.timeout);
}

export async function resync(
  name: string,
  target: string,
  table: string | undefined,
  flags: ActionFlags,
): Promise<void> {
  const connection = connect(flags);
  const cluster = await findCluster(connection, name);
  const { subscriptions = [], slots = [] } = cluster.status;
  const found = findNamed(cluster, "subscription or slot", [...subscriptions, ...slots], target);
  const isSlot = slots.some((slot) => slot === found);
  if (isSlot && table !== undefined) throw new Error(`"${target}" is a slot, which has no tables to copy`);
  // Naming a table says what is to be emptied. These do not.
  if (table === undefined && !flags.yes) {
    await confirm(
      target,
      isSlot ? `Whatever ${target} still holds is given up.` : `Every table that ${target} receives is emptied first.`,
    );
  }
  await request(connection, cluster, { verb: "resync", name: target, table }, flags.timeout);
}
