import { randomUUID } from "node:crypto";
import { GroupSpec } from "../../api/group-spec.ts";
import { annotations } from "../../api/names.ts";
import { FURTHEST_AHEAD, ineligibility, planMoves } from "../../group/plan/promotion/eligibility.ts";
import { kinds, type GroupObject } from "../../kube/kinds.ts";
import { confirm } from "../terminal/confirm.ts";
import { awaitObject, checkMember, type Connection } from "../connection.ts";
import { renderGroup } from "./status.ts";
import { table } from "../terminal/layout.ts";
import type { PromoteFlags } from "../promote.ts";

function planLines({ spec: given, status }: GroupObject, member: string): string[] {
  const { writer = "", members = [], findings = [] } = status;
  const spec = GroupSpec.parse(given);
  if (status.endpoint !== undefined)
    return [`${member} will take the schema changes and the endpoint's clients. ${writer} goes on taking writes.`];
  const { moving, staying, detached } = planMoves({ spec, writer, members, findings }, member);
  const followers = [member, ...moving.map(({ name }) => name).filter((name) => name !== writer)].join(", ");
  const upstreamOf = (name: string) => members.find((one) => one.name === name)?.upstream ?? "";
  return [
    ...table([
      ["prepare", `Make the new links, and compare the schemas of ${writer} and ${member}.`],
      ["catch up", `Wait until ${followers} is close behind.`],
      ["pause", `Hold the endpoint's clients, for at most ${spec.promotion.timeout}.`],
      ["fence", `Make ${writer} refuse writes.`],
      ["marker", `Wait until ${followers} has applied all that it committed.`],
      ["compare", "Make sure that the schema has not changed meanwhile."],
      ["carry", `Give ${member} the last changes to roles, settings and large objects.`],
      ["sequences", `Move them all to ${member}.`],
      ["slots", "Start the new links at this point."],
      ["record", `Record ${member} as the writer. There is no way back from here, but by another promotion.`],
      ["open", `Let ${member} take writes.`],
      ["route", "Send the clients there."],
    ]),
    "",
    ...moving.map(({ name, upstream }) => `${name} will follow ${upstream}.`),
    ...staying.map((name) => `${name} is not current, and goes on following ${upstreamOf(name)} until it is.`),
    ...(detached ? [`${detached} will stay fenced, and follow nobody.`] : []),
  ];
}

async function confirmLoss(group: GroupObject, flags: PromoteFlags): Promise<void> {
  if (flags.yes) return;
  if (process.stdin.isTTY) console.error(`${renderGroup(group)}\n`);
  const writer = group.status.writer ?? "the writer";
  await confirm(
    group.metadata.name,
    group.status.endpoint !== undefined
      ? `A schema change that has not left ${writer} may clash with later ones. Its rows arrive if it returns.`
      : group.status.record?.scope?.quorum.copies
        ? `Under the commit scope nothing acknowledged is lost, if enough members answer. Otherwise, make sure that ${writer} is down.`
        : `Every commit that has not left ${writer} will be lost. Make sure that it is down: cut off, it still takes writes.`,
  );
}

export async function promoteGroup(
  connection: Connection,
  group: GroupObject,
  member: string | undefined,
  flags: PromoteFlags,
): Promise<void> {
  const { name } = group.metadata;
  if (member !== undefined) checkMember(group, member);
  else if (!flags.force) throw new Error("name the member that is to lead");
  const spec = GroupSpec.parse(group.spec);
  const declared = spec.members.find((one) => one.name === member);
  const unfit = declared && ineligibility(declared);
  if (unfit) throw new Error(`${declared.name} cannot take over: ${unfit}`);
  const setWriter = (writer: string, more = {}) =>
    connection.kube.patch(kinds.group, group.metadata, { spec: { writer }, ...more });
  if (member !== undefined && member === group.status.writer) {
    if (!flags.dryRun && spec.writer !== member) await setWriter(member);
    console.log(`${member} is the writer already.`);
    return;
  }

  const waitUntil = (done: (seen: GroupObject) => boolean, otherwise: string) =>
    awaitObject(connection, kinds.group, name, { done, otherwise, timeout: flags.timeout });
  const id = randomUUID();
  if (flags.force) {
    if (flags.dryRun)
      throw new Error("a forced promotion has no plan until the members are stopped: see pgbaton status");
    await confirmLoss(group, flags);
    const request = { [annotations.promoteId]: id, [annotations.acceptDataLoss]: member ?? FURTHEST_AHEAD };
    await connection.kube.patch(kinds.group, group.metadata, { metadata: { annotations: request } });
    await waitUntil(
      ({ metadata }) => !(annotations.acceptDataLoss in metadata.annotations),
      "the operator has not answered, and the request stands",
    );
  } else if (member !== undefined) {
    const blocker = group.status.members?.find((one) => one.name === member)?.promotionBlocker;
    if (flags.dryRun) console.log(planLines(group, member).join("\n"));
    if (blocker) throw new Error(`${member} cannot take over: ${blocker}`);
    if (flags.dryRun) return;
    await setWriter(member, { metadata: { annotations: { [annotations.promoteId]: id } } });
  }

  const isAnswered = ({ status }: GroupObject) =>
    Boolean(flags.force) ||
    (status.lastPromotion?.request === id &&
      status.lastPromotion.to === member &&
      !status.conditions?.some(({ reason }) => reason === "Promoting"));
  const result = (await waitUntil(isAnswered, "it has not taken over, and spec.writer still asks for that")).status
    .lastPromotion;
  if (result?.request !== id) throw new Error("the request was interrupted, replaced or withdrawn: run it again");
  console.log(table((result.steps ?? []).map((step) => [step.name, `${step.ms} ms`.padStart(8)])).join("\n"));
  if (result.result !== "Succeeded") throw new Error(result.message);
  if (flags.force) await setWriter(result.to);
  console.log(result.message + (result.pauseMs === undefined ? "" : ` Writes were held for ${result.pauseMs} ms.`));
}
