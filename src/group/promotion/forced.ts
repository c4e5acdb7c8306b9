// A promotion without the writer. Nothing is recorded before its end, so one that is cut short is simply begun again.
import { followersOf, recorded, unlinked, withMember } from "../../api/group-record.ts";
import { setsOf } from "../../api/group-spec.ts";
import { formatBytes, formatLsn } from "../../api/units.ts";
import { matchKey } from "../../logical/names.ts";
import { explain, refusalOf } from "../../postgres/session.ts";
import { all } from "../../runtime/parallel.ts";
import { routesTo } from "../endpoint/routes.ts";
import { alterSubscription, stopSubscription } from "../link/subscription.ts";
import { linkName } from "../names.ts";
import type { Live } from "../observe.ts";
import { commit, endVerify, liveOf, reach, type Pass } from "../pass.ts";
import { carriedTables, WHOLE } from "../selection.ts";
import { outrunSequences } from "../sequences.ts";
import { chooseSuccessor, ineligibility, type Position } from "./plan.ts";
import { createSlots, holdings, numberMoves, prepareLinks, withWriter, type Relink } from "./relink.ts";
import { statusDuring, Steps } from "./report.ts";

const SLOT_MS = 30_000;

/** Those that follow the writer itself. One further down can be no further ahead. */
export function successors(pass: Pass): string[] {
  return followersOf(pass.record, pass.record.writer).flatMap(({ name, phase }) => {
    const member = pass.members.get(name);
    const fit = member?.live && !member.leaving && !ineligibility(member.spec) && phase === "Following";
    return fit && (pass.memory.lastSeen.get(name)?.complete ?? !setsOf(pass.group.spec, member.spec)) ? [name] : [];
  });
}

async function stop(pass: Pass, { name, session }: Live): Promise<Position> {
  const subscription = linkName(pass.group, recorded(pass.record, name)?.link?.id ?? 0);
  await stopSubscription(session, subscription);
  try {
    const [row] = await session.query<{ lsn: number | null }>(
      `select (pg_replication_origin_progress('pg_' || subid, true) - '0/0')::float8 as lsn from pg_stat_subscription where subname = $1`,
      [subscription],
    );
    return { name, lsn: row?.lsn ?? undefined };
  } catch (error) {
    refusalOf(error, session);
    return { name };
  }
}

/** Whether it has a table that was never filled, or is half way through a copy. */
async function lacksRows(pass: Pass, name: string): Promise<boolean> {
  const [held, tables] = [await holdings(pass, name), await reach(pass, name).tables(true)];
  return carriedTables(pass.group.spec, tables).some((table) => held.get(matchKey(table)) !== WHOLE);
}

function lossReport(pass: Pass, from: string, { name, lsn }: Position): string {
  const seen = pass.memory.lastSeen.get(name);
  const upTo = lsn === undefined ? "what it had received" : `${formatLsn(lsn)} in its WAL`;
  const behind = seen && Math.min(seen.lagBytes, Math.max(0, seen.lsn - (lsn ?? 0)));
  const last = seen
    ? ` At ${seen.time}, when ${from} last answered, that was at most ${formatBytes(behind ?? 0)}.`
    : "";
  return `${name} has taken over from ${from} by force. Whatever ${from} committed after ${upTo} is missing.${last} ${from} may still take writes until it can be reached and fenced.`;
}

async function choose(pass: Pass, positions: Position[], candidates: string[], wanted?: string): Promise<Position> {
  const from = pass.record.writer;
  const eligible = [];
  for (const position of positions)
    if (candidates.includes(position.name) && !(await lacksRows(pass, position.name))) eligible.push(position);
  const best = chooseSuccessor({ spec: pass.group.spec, writer: from }, eligible);
  const chosen = wanted === undefined ? best : eligible.find(({ name }) => name === wanted);
  const fit = `Data member that follows ${from} itself, has every table, and can be reached`;
  if (!chosen || !best) throw new Error(wanted ? `${wanted} is no ${fit}` : `There is no ${fit}`);
  if ((best.lsn ?? -1) > (chosen.lsn ?? -1))
    throw new Error(`${best.name} is further ahead than ${chosen.name}: promote that one`);
  return chosen;
}

async function prepare(
  pass: Pass,
  steps: Steps,
  { name: to, lsn }: Position,
  positions: Position[],
): Promise<Relink[]> {
  const level = positions.filter((one) => one.name !== to && lsn !== undefined && one.lsn === lsn);
  const links = numberMoves(
    pass.record,
    level.map(({ name }) => ({ name, upstream: to })),
  );
  const target = reach(pass, to);
  await commit(pass, { ...pass.record, links: pass.record.links + links.length });
  await steps.take("prepare", () => routesTo(pass, target).then(() => prepareLinks(pass, links)));
  await target.session.query(`set lock_timeout = ${SLOT_MS}`);
  await steps.take("sequences", () => outrunSequences(target.session));
  await steps.take("slots", () => createSlots(pass, links));
  return links;
}

/** `wanted`: the member that a person has named. Returns why not, if it was refused. */
export async function force(pass: Pass, candidates: string[], wanted?: string): Promise<string | undefined> {
  const from = pass.record.writer;
  const direct = followersOf(pass.record, from);
  const reachable = direct.flatMap(({ name, phase }) => (phase === "Following" ? (liveOf(pass, name) ?? []) : []));
  let positions: Position[], links: Relink[], chosen: Position, steps: Steps;
  try {
    await endVerify(pass);
    positions = await all(reachable.map((live) => stop(pass, live)));
    chosen = await choose(pass, positions, candidates, wanted);
    steps = new Steps(pass, from, chosen.name);
    links = await prepare(pass, steps, chosen, positions);
  } catch (error) {
    // They may yet hear from the writer, and nothing else starts them while the operator does not.
    for (const { session, subscriptions } of reachable)
      for (const { name } of subscriptions.filter(({ enabled }) => enabled))
        await alterSubscription(session, name, "enable");
    return `${explain(error).replace(/\.$/, "")}.`;
  }

  const to = chosen.name;
  let next = withWriter(pass.record, to, links);
  next.forcedTerm = next.term;
  const old = recorded(next, from);
  if (old) next = withMember(next, unlinked(old, "Diverged", `it may hold commits that ${to} lacks`));
  for (const member of direct.filter(({ name }) => name !== to && !links.some((link) => link.name === name))) {
    const lsn = positions.find(({ name }) => name === member.name)?.lsn;
    const behind = member.phase !== "Following" || (lsn ?? Infinity) < (chosen.lsn ?? -1);
    next = withMember(
      next,
      behind
        ? unlinked(member, "Lost", `it was behind ${to} when ${from} was lost`)
        : unlinked(member, "Diverged", `it may hold commits of ${from} that ${to} lacks`),
    );
  }
  const message = lossReport(pass, from, chosen);
  const lastPromotion = steps.outcome("Succeeded", message, { dataLoss: "Possible" });
  await steps.take("record", () => commit(pass, next, { ...statusDuring(pass, next, message), lastPromotion }));
  pass.announce("PromotedByForce", message, true);
  return undefined;
}
