// A backup that is read from a standby. pgBackRest runs there, and still needs a process of its own on the primary, to
// start and end the backup. It would reach that by SSH. Instead tunnel.ts carries it over the agents' mutual TLS.
import { spawn } from "node:child_process";
import type { IncomingMessage } from "node:http";
import { join } from "node:path";
import { pipeline, type Duplex } from "node:stream";
import * as z from "zod";
import { AgentClient } from "../../api/agent-client.ts";
import { paths } from "../../api/agent-protocol.ts";
import { ports } from "../../api/names.ts";
import { memberOf, type RecordedMember } from "../../api/record.ts";
import type { StandbyBackup } from "../../api/recovery-protocol.ts";
import { configIn, PROGRAM } from "../../backup/repository.ts";
import { withoutLimits } from "../../postgres/programs.ts";
import { messageOf } from "../../runtime/errors.ts";
import { parseJson } from "../../runtime/json.ts";
import { now } from "../../runtime/wait.ts";
import type { Agent } from "../agent.ts";
import { repositoryPlace } from "../layout.ts";
import type { Server } from "../rules/member.ts";
import { openOwnPart } from "./own-part.ts";

type Request = z.infer<typeof StandbyBackup>;

const Outcome = z.object({ error: z.string().optional() });

/** The longest that a timer can wait. */
const LONGEST_MS = 2 ** 31 - 1;
const SILENCE_MS = 60_000;

/** Of those that stream and are not delayed, the one that has replayed most. */
export function chooseStandby({ member }: Agent, { standbys }: Server): RecordedMember | undefined {
  const { record, config } = member.stored;
  const [best] = [...standbys.values()]
    .filter(({ streaming, heardAt }) => streaming && now() - heardAt < (config?.failoverAfterMs ?? 0))
    .sort((one, other) => other.replayLsn - one.replayLsn)
    .flatMap(({ id }) => (record && memberOf(record, id)) ?? [])
    .filter(({ name }) => config?.members?.[name] === undefined);
  return best;
}

/** On the primary. The standby gives the backup up if this call ends. */
export async function askStandby(
  agent: Agent,
  server: Server,
  { id, name, address }: RecordedMember,
  body: Request,
  until: AbortSignal,
) {
  const client = new AgentClient(agent.credentials);
  const lost = new AbortController();
  // Nothing closes the connection to a node that has died.
  const watch = setInterval(
    () => now() - (server.standbys.get(id)?.heardAt ?? -Infinity) > SILENCE_MS && lost.abort(),
    1000,
  );
  try {
    const signal = AbortSignal.any([until, lost.signal]);
    const { error } = await client.call(address, paths.standbyBackup, Outcome, { body, timeoutMs: LONGEST_MS, signal });
    if (error !== undefined) throw new Error(error);
  } catch (error) {
    throw new Error(`on ${name}: ${lost.signal.aborted ? "it has stopped streaming" : messageOf(error)}`, {
      cause: error,
    });
  } finally {
    clearInterval(watch);
    client.close();
  }
}

/** On the standby. */
export async function backUpHere(
  { layout, member, recovery }: Agent,
  { archive, type }: Request,
  signal: AbortSignal,
): Promise<z.infer<typeof Outcome>> {
  const { record, config } = member.stored;
  const access = recovery[archive];
  const primary = record && memberOf(record, record.primary);
  if (!access || !primary || !config) return { error: "it has yet to be told of the repository" };
  const stanzaOptions = {
    "cmd-ssh": join(import.meta.dirname, "tunnel"),
    // The tunnel takes the place of its credentials from the user name.
    "pg2-host": primary.address,
    "pg2-host-user": layout.runDir,
    "pg2-host-cmd": PROGRAM,
    "pg2-host-config": configIn(repositoryPlace(layout, archive).folder),
    "pg2-path": layout.dataDir,
    "pg2-socket-path": layout.runDir,
    "pg2-port": String(ports.postgres),
    "pg2-user": "postgres",
  };
  try {
    const repository = await openOwnPart(
      access,
      record.cluster,
      { ...repositoryPlace(layout, `standby-${archive}`), stanzaOptions },
      signal,
    );
    await repository.backUp(type, config.version, signal, member.name);
    return {};
  } catch (error) {
    return { error: messageOf(error) };
  }
}

/** On the primary: the far end of the tunnel. The caller is a member, which is a superuser here anyway. */
export function serveRemote({ member }: Agent, { headers }: IncomingMessage, socket: Duplex): void {
  const args = z.array(z.string()).safeParse(parseJson(String(headers.arguments))).data;
  if (args?.at(-1) !== "backup:remote") return void socket.destroy();
  socket.write("HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: pgbackrest\r\n\r\n");
  const env = { ...process.env, ...withoutLimits(member.stored.config?.version ?? 0) };
  const child = spawn(PROGRAM, args, { env, stdio: ["pipe", "pipe", "inherit"] });
  child.on("error", () => socket.destroy());
  pipeline(socket, child.stdin, () => undefined);
  pipeline(child.stdout, socket, () => undefined);
  socket.on("close", () => child.kill("SIGTERM"));
}
