// What status says of several writers.
import type { GroupMemberStatus } from "../../api/group-status.ts";
import { parseDuration } from "../../api/units.ts";
import { fails, holds, unknown, type Verdict } from "../../kube/conditions.ts";
import { retentionWarning, slotFigures } from "../../logical/slot-catalog.ts";
import type { Pass } from "../pass.ts";
import { failureOf } from "../status/failure.ts";
import { lossOfLink, mendingTask, nameOfLink } from "./links.ts";
import { livePeer, livePeers, stayingPeers, type LivePeer } from "./mesh.ts";

/** A worker that ended is started again within this time. */
const RECONNECT_MS = 12_000;
const WORST_FIRST = ["SlotLost", "Failing", "Starting", "Writer"];

type Judged = Pick<GroupMemberStatus, "state"> & Partial<GroupMemberStatus>;

async function judgeLink(pass: Pass, from: LivePeer, to: LivePeer): Promise<Judged> {
  const { group, memory } = pass;
  const name = nameOfLink(group, from, to);
  const [loss, mending] = [lossOfLink(pass, from, to), memory.task(mendingTask(group, from, to))];
  const slot = from.between.slots.find((one) => one.name === name);
  if (mending?.state === "failed")
    return { state: "Failing", message: `its link from ${from.name} could not be made again: ${mending.error}.` };
  if (mending) return { state: "Starting" };
  if (loss !== undefined || !slot) {
    const fix = `To send plain rows through the log, and so mend the link, give their tables another policy than Disjoint; then run pgbaton verify.`;
    return { state: "SlotLost", message: `it has missed changes of ${from.name}: ${loss ?? ""}. ${fix}` };
  }
  const { lagBytes, lagSeconds } = slotFigures(slot, name, pass.lag);
  const subscription = to.between.subscriptions.find((one) => one.name === name);
  const connected = Boolean(subscription?.connected) && slot.activePid !== null;
  const silentMs = memory.heldMs(`silent ${name}`, !connected && Boolean(subscription?.enabled));
  const failure =
    (await failureOf(pass, to, from, name)) ??
    (silentMs > RECONNECT_MS
      ? { message: `it does not stay connected to ${from.name}. Its server's log says why.` }
      : undefined);
  return {
    lagBytes,
    lagSeconds,
    state: failure ? "Failing" : connected ? "Writer" : "Starting",
    message: retentionWarning(slot),
    ...failure,
  };
}

/** By the links that it reads. The lag is the greatest of theirs. */
export async function judgePeer(pass: Pass, name: string): Promise<Judged> {
  const to = livePeer(pass, name);
  if (!to) {
    const alone = stayingPeers(pass).length === 1;
    return alone
      ? { state: "Writer" }
      : {
          state: "Failing",
          message: `it is not the database that joined. Point its source back, or run: kubectl pgbaton resync ${pass.group.name} ${name}`,
        };
  }
  const links: Judged[] = [];
  for (const from of livePeers(pass).filter((one) => one.name !== name)) links.push(await judgeLink(pass, from, to));
  const most = (key: "lagBytes" | "lagSeconds") =>
    links.length > 0 ? Math.max(...links.map((link) => link[key] ?? 0)) : undefined;
  const { resolved, parked, clockOffsetMs, offering } = to.peer;
  const figures = {
    ...{ lagBytes: most("lagBytes"), lagSeconds: most("lagSeconds"), conflicts: resolved, parked },
    clockOffsetMs:
      Math.abs(clockOffsetMs) - to.peer.clockErrorMs >= 100 ? Math.round(clockOffsetMs / 100) * 100 : undefined,
  };
  const [worst = { state: "Writer" }] = links.toSorted(
    (a, b) => WORST_FIRST.indexOf(a.state) - WORST_FIRST.indexOf(b.state) || Number(!a.message) - Number(!b.message),
  );
  if (pass.members.get(name)?.spec.paused) return { ...figures, state: "Paused" };
  if (worst.state === "Writer" && to.standing?.fenced) return { ...figures, state: "Starting" };
  return { ...worst, ...figures, ...(worst.state === "Writer" && offering.length > 0 && { state: "Merging" }) };
}

/** The two whose clocks are certainly furthest apart, and by how much at least. */
export function widestSkew(
  peers: Pick<LivePeer, "name" | "peer">[],
): { ahead: string; behind: string; ms: number } | undefined {
  const pairs = peers.flatMap((a) =>
    peers.map((b) => ({
      ahead: a.name,
      behind: b.name,
      ms: a.peer.clockOffsetMs - a.peer.clockErrorMs - b.peer.clockOffsetMs - b.peer.clockErrorMs,
    })),
  );
  return pairs.toSorted((a, b) => b.ms - a.ms)[0];
}

export function peerVerdicts(pass: Pass): Record<string, Verdict> {
  const [{ name, spec }, peers] = [pass.group, livePeers(pass)];
  if (stayingPeers(pass).length < 2 && !peers.some(({ peer }) => peer.parked > 0)) return {};
  const away = stayingPeers(pass).find((one) => !livePeer(pass, one.name));
  const unless = (verdict: Verdict) =>
    away ? unknown("MemberUnreachable", `${away.name} cannot be reached.`) : verdict;
  const holding = peers.filter(({ peer }) => peer.parked > 0).map((one) => one.name);
  const skew = widestSkew(peers);
  const limit = spec.conflicts.maxClockSkew;
  return {
    NothingParked:
      holding.length > 0
        ? fails(
            "ChangesParked",
            `Changes wait on ${holding.join(", ")}, whose rows differ from the others' meanwhile. See: kubectl pgbaton conflicts ${name}`,
          )
        : unless(holds("AllApplied", "No change waits for a person.")),
    ClocksAgree:
      skew && skew.ms > parseDuration(limit)
        ? fails(
            "ClockSkew",
            `The clock of ${skew.ahead} is more than ${limit} ahead of that of ${skew.behind}. Rows still converge, but the wrong one of two concurrent writes may win.`,
          )
        : unless(holds("WithinLimit", `No two writers' clocks differ by more than ${limit}.`)),
  };
}
