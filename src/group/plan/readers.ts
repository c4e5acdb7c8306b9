// Which members this site's endpoint sends reads to, and with several writers, which one its writes.
import { recorded, isPeer } from "../../api/group-record.ts";
import { setsOf } from "../../api/group-spec.ts";
import type { PoolerConfig } from "../../api/pooler-protocol.ts";
import { parseDuration } from "../../api/units.ts";
import { observedPeer, observedPeers, peerLink, namesOf } from "../model/peers.ts";
import { locationOf } from "../model/sites.ts";
import { databaseOf, heldMs, type Snapshot } from "../model/snapshot.ts";
import { usableWriters } from "./multi-writer/endpoint.ts";
import { take, survivable, type Plan } from "./plan.ts";
import { failedPooler } from "./routing.ts";
import type { PoolerAnswer } from "./steps.ts";

/** A failover inside a PostgresReplication is mostly over by then. */
const SILENT_MS = 5000;

/** How far it is behind the writer, over every link between them. */
function behindMs(snapshot: Snapshot, name: string, hops = 0): number {
  const { record, vitals } = snapshot;
  const { phase, link } = recorded(record, name) ?? {};
  if (name === record.writer) return 0;
  if (phase === "Writing") return peerLagMs(snapshot, name);
  if (phase !== "Following" || !link || hops > record.members.length) return Infinity;
  return (vitals?.links.get(link.id)?.behindMs ?? Infinity) + behindMs(snapshot, link.upstream, hops + 1);
}

function peerLagMs(snapshot: Snapshot, name: string): number {
  const own = observedPeer(snapshot, name);
  if (!own || own.peer.recovery === "rewound") return Infinity;
  const others = observedPeers(snapshot).filter((one) => one.name !== name);
  return 1000 * Math.max(0, ...others.map((from) => peerLink(snapshot, from, own).slot?.lagSeconds ?? Infinity));
}

/** One that has fallen out must come well within the limit again, so that clients are not moved back and forth. */
export function chooseReaders(snapshot: Snapshot, maxLagMs: number): string[] {
  const { group, members, memory, status } = snapshot;
  const fit = [...members.values()].filter(({ name, spec, database, leaving }) => {
    if (!database || leaving || spec.fenced || spec.paused || spec.applyDelay || setsOf(group.spec, spec)) return false;
    // A table that is being copied again is empty.
    if (status.members?.some((one) => one.name === name && one.copying)) return false;
    return behindMs(snapshot, name) <= (memory.routes?.readers?.includes(name) ? maxLagMs : maxLagMs / 2);
  });
  const location = locationOf(group.spec);
  const near = fit.filter(({ spec }) => location !== undefined && spec.location === location);
  return namesOf(near.length > 0 ? near : fit);
}

const forReading = (config: PoolerConfig): PoolerConfig => ({
  ...config,
  mode: "transaction",
  routes: config.routes.map(({ server, ...route }) => ({
    ...route,
    sessionDatabase: undefined,
    server: { ...server, connect_query: "set default_transaction_read_only = on" },
  })),
});

function problemOf(readers: string[], answers: PoolerAnswer[], refusal: string | undefined): string | undefined {
  const failed = failedPooler(answers);
  if (failed) return `Pod ${failed.pod} did not accept its configuration: ${failed.error ?? ""}.`;
  if (readers.length === 0) return refusal ?? "No member is within spec.endpoint.readers.maxLag.";
  return answers.some(({ serving }) => serving) ? undefined : "No pod of the Service for reads is ready.";
}

export function* routeReaders(snapshot: Snapshot): Plan {
  const { readers: spec } = snapshot.group.spec.endpoint;
  if (!spec) return;
  const readers: string[] = [];
  const configs: PoolerConfig[] = [];
  let refusal: string | undefined;
  for (const member of chooseReaders(snapshot, parseDuration(spec.maxLag))) {
    try {
      configs.push(forReading(yield* take({ do: "prepareRoutes", member })));
      readers.push(member);
    } catch (error) {
      refusal = `Reads have no route: ${survivable(error)}`;
    }
  }
  const answers = yield* take({ do: "orderReaders", record: snapshot.record, configs });
  yield { do: "rememberRoutes", routes: { readers } };
  const message = problemOf(readers, answers, refusal);
  if (message) yield { do: "reportProblem", reason: "ReadersUnavailable", message };
}

/** With several writers, the one in this endpoint's location. Clients return to it only once it has what they wrote. */
export function nearWriter(snapshot: Snapshot): string | undefined {
  const { group, record, members, memory } = snapshot;
  const location = group.witness ? locationOf(group.spec) : group.spec.endpoint.location;
  if (location === undefined || !isPeer(record, record.writer)) return undefined;
  const isNear = (name: string) => members.get(name)?.spec.location === location;
  const usable = usableWriters(snapshot).filter(isNear);
  const last = memory.routes?.writer;
  if (last !== undefined && isNear(last) && isPeer(record, last)) {
    const mayReturn = !databaseOf(snapshot, last) && heldMs(snapshot, `silent ${last}`) < SILENT_MS;
    if (mayReturn || usable.includes(last)) return last;
  }
  return usable.find((name) => peerLagMs(snapshot, name) === 0);
}
