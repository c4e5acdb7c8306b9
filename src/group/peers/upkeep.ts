// What keeps the writers' own tables small, and gets parked and outdated changes moving.
import { attempt } from "../../logical/pass.ts";
import type { Session } from "../../postgres/session.ts";
import { now } from "../../runtime/wait.ts";
import type { Pass } from "../pass.ts";
import { beat, level, withPeers } from "./beats.ts";
import { resend } from "./links.ts";
import { livePeers, type LivePeer } from "./mesh.ts";

const [BEAT_MS, LEVEL_MS] = [2000, 600_000];
const [SWEEP_ROWS, SWEEP_MS, FULL_SWEEP_MS] = [20_000, 1000, 3_600_000];
const [RETRY_ROWS, RETRY_MS] = [500, 1000];

/** The next tick of each writer that may take one. The rule is in group-peer-upkeep.sql. */
export function nextTicks(peers: Pick<LivePeer, "id" | "peer">[]): Map<number, number> {
  const latest = Math.max(...peers.map(({ peer }) => peer.tick));
  const behind = peers.filter(({ peer }) => peer.tick < latest);
  if (behind.length > 0) return new Map(behind.map(({ id, peer }) => [id, peer.tick + 1]));
  const ready = peers.every(({ peer }) => peer.calm && peers.every(({ id }) => peer.heard[id] === latest));
  return new Map(ready ? peers.map(({ id }) => [id, latest + 1]) : []);
}

/** Tries parked changes again, those that have waited longest first. Returns how many applied. */
export async function retryParked(session: Session, forMs: number, only?: string): Promise<number> {
  const started = now();
  const parked = await session.query<{ id: string }>(
    `select id::text from pgbaton_group.peer_parked where id = coalesce($1, id) order by tried, id limit ${RETRY_ROWS}`,
    [only],
  );
  let applied = 0;
  for (const { id } of parked) {
    if (now() - started > forMs) break;
    applied += (await session.query("select where pgbaton_group.peer_retry($1)", [id])).length;
  }
  return applied;
}

async function sweep({ memory }: Pass, { name, session }: LivePeer): Promise<void> {
  const drain = async (everywhere: boolean) => {
    for (const started = now(); now() - started < SWEEP_MS;) {
      if (
        (await session.query(`select where pgbaton_group.peer_sweep($1, ${SWEEP_ROWS}) = ${SWEEP_ROWS}`, [everywhere]))
          .length === 0
      )
        return;
    }
  };
  await drain(false);
  await memory.cached(`full sweep ${name}`, "", FULL_SWEEP_MS, () => drain(true));
}

async function offer(peers: LivePeer[], { id, peer }: LivePeer): Promise<void> {
  // After a change of key: that change has to be everywhere, and then what was written before it.
  await level(peers, LEVEL_MS).then(() => level(peers, LEVEL_MS));
  for (const one of peers) await resend(one);
  for (const { session } of peers.filter((one) => one.id === id)) {
    for (const table of peer.offering.map(BigInt)) {
      await session.query(`begin isolation level repeatable read; select pgbaton_group.peer_offer(${table}); commit`);
      await session.query(`select pgbaton_group.peer_end_offer(${table})`);
    }
  }
}

function keepOffering(pass: Pass, live: LivePeer): void {
  const [{ memory }, peers] = [pass, livePeers(pass)];
  const task = `peers offer ${live.id} ${peers.map(({ id }) => id).join()}`;
  const outcome = memory.task(task);
  if (outcome?.state === "done") memory.forgetEnded(task);
  else if (live.peer.offering.length > 0 && memory.isDue(task))
    memory.start(task, (signal) => withPeers(peers, signal, (own) => offer(own, live)));
  if (outcome?.state === "failed") throw new Error(`its rows could not be sent to the others: ${outcome.error}`);
}

/** `tick` is absent while it may take none. */
export async function keepUpPeer(
  pass: Pass,
  live: LivePeer,
  tick: number | undefined,
  mayOffer: boolean,
): Promise<void> {
  const { name, session, peer } = live;
  for (const id of peer.stale) await attempt(session, [`select pgbaton_group.peer_freshen(${BigInt(id)})`]);
  if (peer.parked > 0 && (await retryParked(session, RETRY_MS)) > 0) pass.busy = true;
  await pass.memory.cached(`beat ${name}`, "", BEAT_MS, async () => {
    if (tick !== undefined) await session.query("select pgbaton_group.peer_tick($1)", [tick]);
    await beat(session);
    await session.query("select pgbaton_group.peer_rotate(), pgbaton_group.peer_count_conflicts()");
    if (tick !== undefined) await sweep(pass, live);
  });
  if (mayOffer) keepOffering(pass, live);
}
