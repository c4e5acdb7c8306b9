import { randomUUID } from "node:crypto";
import { createInterface } from "node:readline/promises";
import { annotations } from "../api/names.ts";
import { kinds, type ClusterObject } from "../kube/kinds.ts";
import { now, sleep } from "../runtime/wait.ts";
import { checkMember, connect, findCluster, type GlobalFlags } from "./connection.ts";
import { renderStatus } from "./status.ts";

export interface PromoteFlags extends GlobalFlags {
  force?: boolean;
  yes?: boolean;
  timeout: number;
}

const POLL_MS = 200;

async function confirmLoss(cluster: ClusterObject, member: string): Promise<void> {
  if (!process.stdin.isTTY) throw new Error("--force can lose acknowledged commits: add --yes to go ahead unasked");
  console.error(
    `${renderStatus(cluster)}\n\nEvery commit that ${member} lacks will be lost for good. Make sure that the old primary is down: cut off, it may still take writes.`,
  );
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question(`Type ${member} to go ahead: `);
  terminal.close();
  if (answer.trim() !== member) throw new Error("nothing was changed");
}

export async function promote(name: string, member: string, flags: PromoteFlags): Promise<void> {
  const connection = connect(flags);
  let cluster = await findCluster(connection, name);
  checkMember(cluster, member);
  const pending = cluster.metadata.annotations[annotations.promote];
  if (pending !== undefined && !flags.force) {
    throw new Error(
      `a switchover to ${pending} is already requested. Wait for it, or withdraw it: ` +
        `kubectl annotate pgr ${name} ${annotations.promote}-`,
    );
  }
  if (flags.force && !flags.yes) await confirmLoss(cluster, member);

  const id = randomUUID();
  const before = cluster.status.lastPromotion?.time;
  const request = {
    [annotations.promote]: member,
    [annotations.promoteId]: id,
    [annotations.acceptDataLoss]: flags.force ? member : null,
  };
  cluster = await connection.kube.patch(kinds.cluster, cluster.metadata, { metadata: { annotations: request } });
  const deadline = now() + flags.timeout * 1000;
  async function waitUntil(done: () => boolean, otherwise: string): Promise<void> {
    while (!done()) {
      if (now() > deadline) throw new Error(`after ${flags.timeout} s, ${otherwise}. See: pgbaton status ${name}`);
      await sleep(POLL_MS);
      cluster = await findCluster(connection, name);
    }
  }

  const answered = () => cluster.metadata.annotations[annotations.promoteId] !== id;
  await waitUntil(answered, "the operator has not answered, and the request stands");
  const result = cluster.status.lastPromotion;
  if (!result || result.time === before || result.to !== member)
    throw new Error("the request was replaced or withdrawn");
  if (result.result !== "Succeeded") throw new Error(`${result.result.toLowerCase()}: ${result.message}`);
  console.log(result.message);

  // After a forced promotion commits may wait for standbys that are not there.
  const serving = () =>
    flags.force
      ? (cluster.status.members?.some(({ name: pod, state }) => pod === member && state === "Serving") ?? false)
      : (cluster.status.conditions?.some(({ type, status }) => type === "Ready" && status === "True") ?? false);
  await waitUntil(serving, `${member} leads but takes no writes yet`);
}
