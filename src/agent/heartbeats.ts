import { AgentClient } from "../api/agent-client.ts";
import { HeartbeatReply, paths, type Heartbeat } from "../api/agent-protocol.ts";
import { requestTimeoutMs, stretch } from "../api/timing.ts";
import { Bell, now } from "../runtime/wait.ts";
import type { Agent } from "./agent.ts";
import { isConfirmed } from "./rules/confirmation.ts";
import { noteHeartbeatReply, outgoingHeartbeat } from "./rules/messages.ts";

const EVERY_MS = 750;
/** Each takes a connection of its own, so a member that has this many to answer is sent fewer. */
const BACKLOG = 3;

/** The primary spreads its record and collects confirmations, so that it runs on without the operator. */
export async function sendHeartbeats(agent: Agent, signal: AbortSignal): Promise<void> {
  const bell = new Bell();
  agent.on("change", () => bell.ring());
  let { credentials } = agent;
  let client = new AgentClient(credentials);
  const unanswered = new Set<{ address: string; askedAt: number }>();

  async function send(address: string, heartbeat: Heartbeat): Promise<void> {
    const afterMs = agent.member.stored.config?.failoverAfterMs;
    const askedAt = now();
    const backlog = [...unanswered].filter((one) => one.address === address);
    const isRecent = backlog.some((one) => askedAt - one.askedAt < stretch(EVERY_MS, afterMs));
    if (backlog.length >= BACKLOG && isRecent) return;

    const request = { address, askedAt };
    unanswered.add(request);
    const options = { body: heartbeat, timeoutMs: requestTimeoutMs(afterMs), signal };
    const reply = await client
      .call(address, paths.heartbeat, HeartbeatReply, options)
      .finally(() => unanswered.delete(request));
    await agent.learn(reply.record);
    const wasConfirmed = isConfirmed(agent.member, now());
    noteHeartbeatReply(agent.member, reply, askedAt);
    if (!wasConfirmed) agent.notice();
  }

  while (!signal.aborted) {
    if (credentials !== agent.credentials) {
      client.close();
      credentials = agent.credentials;
      client = new AgentClient(credentials);
    }
    const outgoing = outgoingHeartbeat(agent.member, now());
    // A member that does not answer shows as a missing confirmation.
    if (outgoing) for (const { address } of outgoing.to) send(address, outgoing.heartbeat).catch(() => undefined);
    await bell.wait(EVERY_MS, signal);
  }
  client.close();
}
