// One pass over a group whose members have been observed. With nothing to change, it only reads.
import { followersOf, isPeer, peersOf, recorded } from "../api/group-record.ts";
import type { GroupMemberStatus } from "../api/group-status.ts";
import type { Finding } from "../logical/pass.ts";
import { explain } from "../postgres/session.ts";
import { factsOf } from "./check/facts.ts";
import { checkGroup } from "./check/group.ts";
import { keepLinkRole, routesTo } from "./endpoint/routes.ts";
import { keepIdentities } from "./identities.ts";
import { equipTables, install, installEventTriggers } from "./install.ts";
import { admit, keepDataPhase, keepSchemaPhase, taskName } from "./join/join.ts";
import { copyRoles } from "./join/roles.ts";
import { keepLink, type LinkReport } from "./link/keep.ts";
import { writeMark } from "./marks.ts";
import { linkName } from "./names.ts";
import type { Live, Member } from "./observe.ts";
import { part } from "./part.ts";
import { forEach, liveOf, type Pass } from "./pass.ts";
import { isBeingAdmitted, isCandidate } from "./peers/admit.ts";
import { keepPeers, prunePeer } from "./peers/keep.ts";
import { chooseServing, keepLeader, leadBlocker, servingOf } from "./peers/lead.ts";
import { isWanted, livePeer } from "./peers/mesh.ts";
import { copySteps } from "./peers/strides.ts";
import { promotionBlocker, type Scene } from "./promotion/plan.ts";
import { copySequences, readSequences } from "./sequences.ts";
import { liftFence, pruneLinks, raiseFence, storeRecord } from "./standing.ts";
import { memberStatus } from "./status/members.ts";
import { Superseded } from "./store.ts";

const [FENCE_MS, RECHECK_MS] = [5000, 20_000];
const [SEQUENCES_MS, TIDY_MS] = [30_000, 3_600_000];

const TIDY = `
  delete from pgbaton_group.history where at < now() - interval '30 days';
  delete from pgbaton_group.received where not exists (select from pg_class where oid = relid);
  delete from pgbaton_group.identities where not exists (select from pg_class where oid = relid)`;

const forEachInstalled = (pass: Pass, work: (live: Live, member: Member) => Promise<unknown>) =>
  forEach(pass, async (member) => member.live?.standing && work(member.live, member));

/** Who takes writes comes first, and needs nothing else to work. */
async function keepFences(pass: Pass): Promise<void> {
  const { writer, sequence } = pass.record;
  // One of several that leaves the group goes on by itself.
  const writes = ({ name, leaving }: Member) =>
    name === writer ||
    (livePeer(pass, name) !== undefined &&
      (leaving || (isWanted(pass, name) && recorded(pass.record, name)?.phase === "Writing")));
  await forEachInstalled(pass, async (live, member) => {
    if (writes(member) || live.standing?.fenced || (member.leaving && live.peer)) return;
    await raiseFence(live, sequence, FENCE_MS);
    const message = `Member ${live.name} took writes although ${writer} is the writer, and has been fenced.`;
    if (!isPeer(pass.record, live.name)) pass.announce("Fenced", message, true);
  });
  await forEachInstalled(
    pass,
    async (live, member) => writes(member) && live.standing?.fenced && liftFence(live, sequence),
  );
}

/** From the upstream alone, so that a follower which is away is seen to fall behind. */
function noteLags(pass: Pass): void {
  const { lastSeen } = pass.memory;
  for (const { name, link } of pass.record.members) {
    const upstream = liveOf(pass, link?.upstream);
    if (lastSeen.get(name)?.link !== link?.id) lastSeen.delete(name);
    if (!link || !upstream) continue;
    const slot = upstream.slots.find((one) => one.name === linkName(pass.group, link.id));
    const figures = slot && { lsn: slot.current, lagBytes: Math.max(0, slot.current - slot.confirmed) };
    if (figures)
      lastSeen.set(name, { ...lastSeen.get(name), ...figures, link: link.id, time: new Date().toISOString() });
    else lastSeen.delete(name);
  }
}

async function keepRoutes(pass: Pass): Promise<Finding | undefined> {
  const { record, members, poolers } = pass;
  const { live, spec } = members.get(servingOf(record)) ?? {};
  let problem: Finding | undefined;
  const config =
    live &&
    (await routesTo(pass, live).catch((error: unknown) => {
      problem = { reason: "EndpointRefused", message: `The endpoint has no route: ${explain(error)}` };
      return undefined;
    }));
  const paused = Boolean(spec?.fenced) || Boolean(live?.standing?.fenced);
  const answers = await poolers.order(record, { paused, config }, pass.signal);
  const failed = answers.find(({ serving, error }) => serving && error);
  if (problem) return problem;
  if (paused)
    return { reason: "WriterFenced", message: `${servingOf(record)} is fenced, so the endpoint holds its clients.` };
  if (failed) return { reason: "EndpointFailing", message: `${failed.pod} does not obey: ${failed.error ?? ""}.` };
  return answers.some(({ serving }) => serving)
    ? undefined
    : { reason: "EndpointStarting", message: "No pod of the endpoint is ready." };
}

async function keepInstalled(pass: Pass, { name, live }: Member): Promise<void> {
  const entry = recorded(pass.record, name);
  if (!live || !entry || entry.phase === "Parting") return;
  if (!live.standing && entry.phase === "Schema")
    await install(pass.group, live, { writer: false, captures: (await factsOf(live.session)).eventTriggers });
  if (!live.standing) return;
  await storeRecord(pass, live);
  const mayCapture = async () => (await factsOf(live.session)).eventTriggers;
  if (!live.standing.captures && (await pass.memory.cached(`may capture ${name}`, "", RECHECK_MS, mayCapture))) {
    await installEventTriggers(live);
    pass.announce(
      "DriftRepaired",
      `Member ${name} has its event triggers. Schema changes made without them were not replicated.`,
      true,
    );
  }
  if (followersOf(pass.record, name).length > 0) await keepLinkRole(pass, live);
  if (entry.phase !== "Schema") await equipTables(live.session);
  if (entry.phase === "Leading") await keepIdentities(pass, live);
}

/** What no stream carries. */
async function keepUp(pass: Pass, writer: Live, live: Live, { spec }: Member): Promise<void> {
  const { memory, record } = pass;
  await memory.cached(`tidy ${live.name}`, "", TIDY_MS, () => live.session.query(TIDY));
  // A failover slot syncs to the standbys only while it moves.
  if (
    [...live.slots, ...live.between.slots].some(
      ({ name, failover, activePid }) => failover && activePid && live.access.managed?.hasSynced(name) === false,
    )
  ) {
    await writeMark(writer.session);
    await live.session.query("select pg_log_standby_snapshot()");
    pass.busy = true;
  }
  const phase = recorded(record, live.name)?.phase;
  if (phase === "Data" || phase === "Following" || phase === "Writing")
    await copyRoles(writer.session, live.session, spec.role !== "Subscriber", pass.logins.given);
  if (phase !== "Following" || recorded(record, live.name)?.peer) return;
  await memory.cached(`sequences ${live.name}`, String(writer.peer?.id), SEQUENCES_MS, async () => {
    await copySteps(writer.session, live.session);
    // Its own rows may have ids beyond the writer's.
    if (!isCandidate(pass, live.name)) await copySequences(await readSequences(writer.session), live.session);
  });
}

async function keepFollowing(pass: Pass, member: Member): Promise<LinkReport | undefined> {
  const entry = recorded(pass.record, member.name);
  if (!entry?.link) return undefined;
  if (entry.phase === "Schema") return keepSchemaPhase(pass, member, entry).then(() => undefined);
  if (isBeingAdmitted(pass, member.name)) return undefined;
  const indexing = pass.memory.task(taskName(entry))?.state === "running";
  const report = await keepLink(pass, member, entry.link, !member.spec.paused && !indexing);
  if (report && entry.phase === "Data") await keepDataPhase(pass, member, entry, report);
  return report;
}

export async function reconcile(pass: Pass): Promise<Scene & { endpoint?: Finding }> {
  const writer = pass.members.get(pass.record.writer);
  if (writer?.live && !writer.live.standing && recorded(pass.record, writer.name) && pass.record.members.length > 1) {
    // Its followers would be told that they have missed everything, and might be emptied for it.
    writer.lack = {
      problem: "it has no schema pgbaton_group, so it is not the database that led. Point its source back.",
      cause: "refused",
    };
    writer.live = undefined;
  }
  noteLags(pass);
  await forEach(pass, async ({ name }) => name === pass.record.writer && chooseServing(pass));
  await keepFences(pass);
  const endpoint = await keepRoutes(pass);
  await forEachInstalled(pass, (live) => pruneLinks(pass, live).then(() => prunePeer(pass, live)));
  try {
    pass.findings = await checkGroup(pass);
    await forEach(pass, (member) => admit(pass, member));
  } catch (error) {
    if (error instanceof Superseded) throw error;
    pass.findings = pass.store.status.findings ?? [];
    pass.problems.push({ reason: "CheckFailed", message: `The check could not be run: ${explain(error)}.` });
  }
  await forEach(pass, (member) => keepInstalled(pass, member));
  const leading = liveOf(pass, pass.record.writer);
  if (leading?.standing) await forEachInstalled(pass, (live, member) => keepUp(pass, leading, live, member));

  const reports = new Map<string, LinkReport | undefined>();
  await forEach(pass, async (member) => reports.set(member.name, await keepFollowing(pass, member)));
  const waits = await keepPeers(pass, reports);
  await forEach(pass, async ({ name }) => name === pass.record.writer && keepLeader(pass));
  const alone = pass.record.members.length === 1;
  await forEach(
    pass,
    async (member) =>
      (member.leaving || alone || recorded(pass.record, member.name)?.phase === "Parting") && part(pass, member),
  );

  const members: GroupMemberStatus[] = [];
  for (const member of pass.members.values()) {
    if (member.leaving && !recorded(pass.record, member.name)) continue;
    const failed = (error: unknown) =>
      memberStatus(
        pass,
        { ...member, live: undefined, lack: { problem: `${explain(error)}.`, cause: "silent" } },
        undefined,
      );
    members.push(await memberStatus(pass, member, reports.get(member.name), waits.get(member.name)).catch(failed));
  }
  const scene = { spec: pass.group.spec, writer: pass.record.writer, members, findings: pass.findings };
  for (const status of members.filter(({ name }) => name !== scene.writer)) {
    const unchecked = pass.problems.find(({ reason }) => reason === "CheckFailed") && "the check could not be run";
    status.promotionBlocker =
      peersOf(pass.record).length > 0
        ? leadBlocker(scene, status.name, pass.record)
        : (promotionBlocker(scene, status.name, pass.memory.lastSeen.get(status.name)?.complete === false) ??
          unchecked);
  }
  return { ...scene, endpoint };
}
