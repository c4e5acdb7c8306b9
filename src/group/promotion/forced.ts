// A promotion without the writer. Nothing is recorded before its end, so one that is cut short is simply begun again.
import { followersOf, recorded, unlinked, withMember } from "../../api/group-record.ts";
import { formatBytes, formatLsn } from "../../api/units.ts";
import { refusalOf } from "../../postgres/session.ts";
import { stopSubscription } from "../link/subscription.ts";
import { linkName } from "../names.ts";
import type { Live } from "../observe.ts";
import { commit, liveOf, reach, type Pass } from "../pass.ts";
import { outrunSequences } from "../sequences.ts";
import { chooseSuccessor, ineligibility, type Position } from "./plan.ts";
import { createSlots, holdings, numberMoves, prepareLinks, withWriter } from "./relink.ts";
import { statusDuring, Steps } from "./report.ts";
import { setsOf } from "../../api/group-spec.ts";
import { WHOLE } from "../selection.ts";

/** Those that follow the writer itself. One further down can be no further ahead. */
export function successors(pass: Pass): string[] {
  return followersOf(pass.record, pass.record.writer).flatMap(({ name, phase }) => {
    const member = pass.members.get(name);
    const fit = member?.live && !member.leaving && !ineligibility(member.spec) && phase === "Following";
    return fit && (!setsOf(pass.group.spec, member.spec) || pass.memory.lastSeen.get(name)?.complete) ? [name] : [];
  });
}

async function stop(pass: Pass, { name, session }: Live): Promise<Position> {
  const subscription = linkName(pass.group, recorded(pass.record, name)?.link?.id ?? 0);
  await stopSubscription(session, subscription);
  try {
    const [row] = await session.query<{ lsn: number | null }>(
      `select (pg_replication_origin_progress('pg_' || oid, true) - '0/0')::float8 as lsn from pg_subscription where subname = $1`,
      [subscription],
    );
    return { name, lsn: row?.lsn ?? undefined };
  } catch (error) {
    refusalOf(error, session);
    return { name };
  }
}

/** Tables that it was in the middle of copying. */
async function halfCopied(pass: Pass, name: string): Promise<boolean> {
  const held = await holdings(pass, name);
  const [row] = await reach(pass, name).session.query<{ count: number }>(
    "select count(*)::int from pgbaton_group.received where exists (select from pg_class where oid = relid) and relid in (select relid from pgbaton_group.tables where carried)",
  );
  return [...held.values()].filter((stamp) => stamp === WHOLE).length < (row?.count ?? 0);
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

/** `wanted`: the member that a person has named. Returns why not, if it was refused. */
export async function force(pass: Pass, candidates: string[], wanted?: string): Promise<string | undefined> {
  const from = pass.record.writer;
  const direct = followersOf(pass.record, from);
  const reachable = direct.flatMap(({ name, phase }) => (phase === "Following" && liveOf(pass, name)) || []);
  const positions = await Promise.all(reachable.map((live) => stop(pass, live)));
  const eligible = [];
  for (const position of positions)
    if (candidates.includes(position.name) && !(await halfCopied(pass, position.name))) eligible.push(position);
  const best = chooseSuccessor({ spec: pass.group.spec, writer: from }, eligible);
  const chosen = wanted === undefined ? best : eligible.find(({ name }) => name === wanted);
  if (!chosen || !best)
    return `${wanted ?? "No member"} ${wanted ? "is no" : "is a"} Data member that follows ${from} itself, has every table, and can be reached.`;
  if ((best.lsn ?? -1) > (chosen.lsn ?? -1))
    return `${best.name} is further ahead than ${chosen.name}: promote that one.`;

  const to = chosen.name;
  const steps = new Steps(pass, from, to);
  const level = positions.filter(({ name, lsn }) => name !== to && lsn !== undefined && lsn === chosen.lsn);
  const links = numberMoves(
    pass.record,
    level.map(({ name }) => ({ name, upstream: to })),
  );
  await commit(pass, { ...pass.record, links: pass.record.links + links.length });
  await steps.take("prepare", () => prepareLinks(pass, links));
  await steps.take("sequences", () => outrunSequences(reach(pass, to).session));
  await steps.take("slots", () => createSlots(pass, links));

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
