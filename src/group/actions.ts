// `skip`, `resync`, `verify` and `conflicts`: requests in an annotation, answered in status.
import { recorded } from "../api/group-record.ts";
import { GroupAction } from "../api/group-status.ts";
import { annotations } from "../api/names.ts";
import { displayName, sqlName } from "../logical/names.ts";
import { explain } from "../postgres/session.ts";
import { parseJson } from "../runtime/json.ts";
import { beginJoin, joinBlockers, joinWait, mayReplace } from "./join/join.ts";
import { beginParting } from "./part.ts";
import { reach, type Pass } from "./pass.ts";
import { tendConflicts } from "./peers/conflicts.ts";
import { Superseded } from "./store.ts";
import { verifyGroup } from "./verify/verify.ts";

async function skip(pass: Pass, { name = "", change }: GroupAction): Promise<string> {
  const { session, standing } = reach(pass, name);
  if (!change || standing?.failedChange !== change) throw new Error(`${name} is not stopped at that schema change`);
  await session.query("update pgbaton_group.state set skip = $1", [change]);
  return `${name} passes over that one statement. The rest of its transaction is applied.`;
}

async function resync(pass: Pass, { name = "", table }: GroupAction): Promise<string> {
  const [member, live] = [pass.members.get(name), reach(pass, name)];
  if (!member || name === pass.record.writer)
    throw new Error(`${name} is the writer, which the others are copied from`);
  if (!recorded(pass.record, name) || member.leaving)
    throw new Error(`${name} has not joined. To replace what it holds, set its overwrite: true`);
  const entry = recorded(pass.record, name);
  if (entry?.phase === "Writing") {
    if (table !== undefined)
      throw new Error(`${name} is one of several writers. To mend a table, run pgbaton verify with --repair`);
    await beginParting(pass, entry, true);
    return `${name} takes no more writes. Once its changes have reached the others, it is emptied and copied again.`;
  }
  if (table === undefined) {
    const obstacle = joinWait(pass, member) ?? joinBlockers(pass, member)[0]?.message;
    if (obstacle) throw new Error(obstacle);
    await beginJoin(pass, member, mayReplace(pass, member));
    return `${name} is emptied, and copied again.`;
  }
  const tables = await live.tables();
  const found = tables.resolve(table);
  if ("problem" in found) throw new Error(found.problem);
  const spoiled = await live.session.query(
    "update pgbaton_group.received set dirty = true where relid = any($1::regclass[]) returning relid",
    [found.tables.flatMap((one) => tables.family(one)).map(sqlName)],
  );
  if (spoiled.length === 0) throw new Error(`${name} does not receive ${table}`);
  return `${found.tables.map(displayName).join(", ")} is emptied on ${name}, and copied again.`;
}

/** Undefined while it runs. */
async function carryOut(pass: Pass, action: GroupAction): Promise<string | undefined> {
  if (action.verb !== "verify") return { skip, resync, conflicts: tendConflicts }[action.verb](pass, action);
  const task = `verify ${action.id} ${pass.record.term}`;
  const outcome = pass.memory.task(task);
  if (!outcome) pass.memory.start(task, (signal) => verifyGroup(pass, action, signal));
  if (outcome?.state === "failed") throw new Error(outcome.error);
  return outcome?.state === "done" ? String(outcome.value) : undefined;
}

/** True if it answered one. */
export async function tendAction(pass: Pass): Promise<boolean> {
  const { world, group, store } = pass;
  const text = group.object.metadata.annotations[annotations.action];
  const action = GroupAction.safeParse(parseJson(text)).data;
  await pass.memory.endTasks(
    (name) => name.startsWith("verify ") && name !== `verify ${action?.id ?? ""} ${pass.record.term}`,
  );
  if (text === undefined) return false;
  if (!action)
    pass.announce(
      "InvalidAction",
      `The annotation ${annotations.action} is not a request. Use pgbaton skip, resync, verify or conflicts.`,
      true,
    );
  else if (action.id !== store.status.lastAction?.id) {
    const answer = await carryOut(pass, action).then(
      (message) => message && { result: "Succeeded" as const, message },
      (error: unknown) => {
        if (error instanceof Superseded) throw error;
        return { result: "Failed" as const, message: explain(error) };
      },
    );
    if (!answer) return false;
    await store.write({ lastAction: { id: action.id, ...answer } });
  }
  if (store.object.metadata.annotations[annotations.action] !== text) return true;
  const patch = {
    metadata: { resourceVersion: store.object.metadata.resourceVersion, annotations: { [annotations.action]: null } },
  };
  store.object = world.groups.offer(await world.kube.patch(world.groups.kind, group, patch));
  return true;
}
