// What the code that acts on a group works with. The planner sees none of it but the snapshot.
import type { Credentials } from "../api/agent-client.ts";
import type { Peer } from "../api/group-record.ts";
import type { GroupFinding } from "../api/group-status.ts";
import { names } from "../api/names.ts";
import type { OperatorContext } from "../cluster/context.ts";
import type { PrimaryConnection } from "../cluster/databases/primary-connection.ts";
import { Cache } from "../kube/cache.ts";
import type { Kube, Ref } from "../kube/client.ts";
import type { EventDetails } from "../kube/events.ts";
import { kinds, secretText } from "../kube/kinds.ts";
import type { RowFilter } from "../postgres/row-filter.ts";
import type { Logger } from "../runtime/log.ts";
import { Throttle } from "../runtime/throttle.ts";
import { withSessions, connectionOf, type Connected, type Connection } from "./database/sessions.ts";
import type { ComparisonLog } from "./model/comparison-log.ts";
import type { PeerState } from "./model/database.ts";
import { observedPeer, observedPeers } from "./model/peers.ts";
import { requireDatabase, type Snapshot } from "./model/snapshot.ts";
import type { Vitals } from "./model/vitals.ts";
import type { WorkerHistory } from "./plan/workers.ts";

/** Apart from the clusters' caches, so that failover never waits for these. */
export const createGroupCaches = (kube: Kube, namespaces: string[], log: Logger) => ({
  groups: new Cache(kube, kinds.group, { namespaces }, log),
});

export interface GroupContext extends OperatorContext, ReturnType<typeof createGroupCaches> {
  primaryConnectionOf(cluster: Ref, signal: AbortSignal): PrimaryConnection | undefined;
}

export interface Logins {
  /** The passwords of the roles that pgbaton makes. */
  readonly link: string;
  readonly standIn: string;
  /** By role: the passwords in the user's own Secrets. */
  readonly given: ReadonlyMap<string, string>;
  readonly clients: readonly { role: string; database: string; password: string }[];
  /** The operator's, towards the poolers. */
  readonly credentials?: Credentials;
}

/** Steps that the planner asks for at every pass, and that need not do their work every time. */
export const createThrottles = () => ({
  preflight: new Throttle<GroupFinding[]>(),
  eventTriggerPrivilege: new Throttle<boolean>(),
  catchUpMarker: new Throttle<number>(),
  cleanUp: new Throttle(),
  sequences: new Throttle(),
  globals: new Throttle<string[]>(),
  owners: new Throttle<boolean>(),
  unstreamed: new Throttle<{ refused: string[]; pauseMs: number }>(),
  adjustments: new Throttle(),
  copyFailure: new Throttle<string | undefined>(),
  rolePassword: new Throttle(),
  subscriptionSettings: new Throttle(),
  sharedTables: new Throttle(),
  sequenceKinds: new Throttle<boolean>(),
  heartbeat: new Throttle(),
  clientFunctions: new Throttle(),
  delayMarker: new Throttle(),
  fullGarbageCollection: new Throttle(),
});

/** For one step. A background task keeps the one that it was started with. */
export interface StepContext {
  readonly snapshot: Snapshot;
  readonly connections: ReadonlyMap<string, Connection>;
  readonly operator: GroupContext;
  readonly logins: Logins;
  /** The sets' row filters, parsed. */
  readonly filters: Map<string, RowFilter>;
  readonly throttles: ReturnType<typeof createThrottles>;
  /** By follower: what earlier passes saw of its subscription's workers. */
  readonly workers: Map<string, WorkerHistory>;
  readonly comparisonLog: ComparisonLog;
  /** As the monitor has them now, and not as they were when the snapshot was taken. */
  readonly vitals: () => Vitals | undefined;
  readonly log: Logger;
  readonly signal: AbortSignal;
  readonly recordEvent: (event: EventDetails) => void;
}

export function connect({ snapshot, connections }: StepContext, name: string): Connected {
  const database = requireDatabase(snapshot, name);
  const connection = connections.get(name);
  const spec = snapshot.members.get(name)?.spec;
  if (!connection || !spec) throw new Error(`${name} was observed, and has no session`);
  return { ...database, ...connection, name, spec };
}

export const connectWriter = (context: StepContext): Connected => connect(context, context.snapshot.record.writer);

/** For a background task: the same context, in which these members have sessions of the task's own. */
export function withOwnSessions<T>(
  context: StepContext,
  names: string[],
  use: (own: StepContext) => Promise<T>,
): Promise<T> {
  const [name, ...rest] = new Set(names);
  if (name === undefined) return use(context);
  const { access } = connect(context, name);
  return withSessions(access, 1, context.signal, (session) => {
    const connections = new Map(context.connections).set(name, connectionOf(access, session));
    return withOwnSessions({ ...context, connections }, rest, use);
  });
}

export type ConnectedPeer = Connected & Peer & { peer: PeerState };

export function connectPeer(context: StepContext, name: string): ConnectedPeer {
  const peer = observedPeer(context.snapshot, name);
  if (!peer) throw new Error(`${name} cannot be reached`);
  return { ...connect(context, name), ...peer };
}

/** The writers that answer, but for one that is parting. */
export const connectPeers = (context: StepContext): ConnectedPeer[] =>
  observedPeers(context.snapshot).map(({ name }) => connectPeer(context, name));

export const sessionsLeaderFirst = (peers: ConnectedPeer[], leader: string): Connection["session"][] =>
  peers.toSorted((a, b) => Number(b.name === leader) - Number(a.name === leader)).map(({ session }) => session);

/** The password of a role for which the member's PostgresReplication keeps a Secret. */
export function declaredPassword(
  { operator, snapshot }: StepContext,
  { access }: Connected,
  role: string,
): string | undefined {
  if (!access.managed) return undefined;
  const name = names.roleSecret(access.managed.cluster, role);
  const secret = operator.caches.secrets.get({ namespace: snapshot.group.namespace, name });
  return secretText(secret, "username") === role ? secretText(secret, "password") : undefined;
}
