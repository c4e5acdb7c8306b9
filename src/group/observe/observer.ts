// Reads all members of a group at the start of a pass.
import { GroupMember, type GroupSpec } from "../../api/group-spec.ts";
import { LagClock } from "../../logical/lag-clock.ts";
import { parseRowFilter, type RowFilter } from "../../postgres/row-filter.ts";
import { now } from "../../runtime/wait.ts";
import type { Access, Connection } from "../database/sessions.ts";
import type { Unreachable } from "../model/database.ts";
import { isDeleted, type Group } from "../model/group.ts";
import type { Member, Observation } from "../model/snapshot.ts";
import { isMonitored } from "../model/vitals.ts";
import { readDatabase } from "./database.ts";
import { MemberSessions } from "./member-sessions.ts";
import { Monitor } from "./monitor.ts";

export interface Observed {
  observation: Observation;
  /** By member, for those that answer. */
  connections: Map<string, Connection>;
}

export type FindAccess = (
  group: Group,
  source: Member["source"],
  linkPassword: string,
  signal: AbortSignal,
) => Access | Unreachable | Promise<Access | Unreachable>;

const ENDPOINT_DEFAULTS = `
  select coalesce((select rolname from pg_roles where rolname = 'app'), pg_get_userbyid(datdba)) as role
  from pg_database where datname = current_database()`;

export async function parseFilters({ sets = [] }: GroupSpec): Promise<Map<string, RowFilter>> {
  const filters = new Map<string, RowFilter>();
  for (const { where } of sets.flatMap(({ tables = [] }) => tables))
    if (where !== undefined) filters.set(where, await parseRowFilter(where));
  return filters;
}

/** Those in the spec, and those that have left it and are still in the record. */
export function membersOf(group: Group): Member[] {
  const toMember = (spec: GroupMember, leaving: boolean): Member => {
    const { name, cluster, database, secretRef } = spec;
    return { name, spec, leaving, source: { cluster, database, secretRef } };
  };
  const listed = group.spec.members.map((spec) => toMember(spec, isDeleted(group)));
  const left = (group.object.status.record?.members ?? [])
    .filter(({ name }) => !listed.some((one) => one.name === name))
    .map(({ name, source }) => toMember(GroupMember.parse({ name, ...source }), true));
  return [...listed, ...left];
}

async function readEndpointDefaults({ session, access }: Connection): Promise<Observation["endpointDefaults"]> {
  const [row] = await session.query<{ role: string }>(ENDPOINT_DEFAULTS);
  return { database: access.remote.dbname, role: row?.role ?? "app" };
}

/** The member that cannot apply a change has rolled back its entry in the history, so the others are asked. */
async function describeFailedChanges(
  members: Member[],
  connections: Map<string, Connection>,
): Promise<Map<string, string>> {
  const ids = members.flatMap(({ database }) => database?.installed?.failedChange ?? []);
  const described = new Map<string, string>();
  for (const { name, database } of ids.length > 0 ? members : []) {
    const rows = await (database?.installed && connections.get(name))?.session
      .query<{ id: string; what: string }>(
        "select id::text, format('%s %s, by role %s', tag, object, issuer) as what from pgbaton_group.history where id = any($1)",
        [ids],
      )
      .catch(() => []);
    for (const { id, what } of rows ?? []) described.set(id, what);
  }
  return described;
}

export class Observer {
  readonly #sessions = new MemberSessions();
  readonly #lag = new LagClock();
  readonly #lastAccess = new Map<string, Access>();

  #monitor: Monitor | undefined;

  constructor(
    private readonly findAccess: FindAccess,
    private readonly wake: () => void,
  ) {}

  get monitor(): Monitor | undefined {
    return this.#monitor;
  }

  /** Starts, changes or ends the monitoring that the group needs. */
  async watch(group: Group, linkPassword: string): Promise<void> {
    if (!isMonitored(group)) return this.unwatch();
    this.#monitor ??= new Monitor(group, { silence: (name) => this.#sessions.interrupt(name), change: this.wake });
    this.#monitor.follow(group, membersOf(group), async ({ source }, signal) =>
      this.findAccess(group, source, linkPassword, signal),
    );
  }

  async unwatch(): Promise<void> {
    await this.#monitor?.close();
    this.#monitor = undefined;
  }

  async observe(
    group: Group,
    linkPassword: string,
    tasks: Observation["tasks"],
    signal: AbortSignal,
  ): Promise<Observed> {
    const { status } = group.object;
    const everyone = membersOf(group);
    await this.watch(group, linkPassword);
    this.#sessions.close(everyone.map(({ name }) => name));
    const connections = new Map<string, Connection>();
    const members = await Promise.all(
      everyone.map(async (member) => {
        const { connection, ...seen } = await this.#observeMember(group, member, linkPassword, signal);
        if (connection) connections.set(member.name, connection);
        return { ...member, ...seen };
      }),
    );
    const firstWriter = status.record ? undefined : connections.get(group.spec.writer);
    const observation = {
      group,
      status,
      tasks,
      members: new Map(members.map((member) => [member.name, member])),
      failedChanges: await describeFailedChanges(members, connections),
      endpointDefaults: firstWriter && (await readEndpointDefaults(firstWriter)),
      vitals: this.#monitor?.vitals(),
      now: now(),
      time: new Date().toISOString(),
    };
    return { observation, connections };
  }

  close(): void {
    this.#sessions.close();
  }

  async #observeMember(
    group: Group,
    { name, source, leaving }: Member,
    linkPassword: string,
    signal: AbortSignal,
  ): Promise<Pick<Member, "database" | "unreachable"> & { connection?: Connection }> {
    const found = await this.findAccess(group, source, linkPassword, signal);
    const answering = this.#monitor?.answering(name);
    const read = async (access: Access) => {
      const look = (connection: Connection) => readDatabase(group, name, connection, this.#lag);
      const seen = answering?.aborted ? undefined : await this.#sessions.read(name, access, look, answering);
      return seen && !answering?.aborted ? seen : { unreachable: answering?.reason as Unreachable };
    };
    if (!("problem" in found)) {
      if (source.secretRef) this.#lastAccess.set(name, found);
      return read(found);
    }
    // Its Secret is often deleted along with it, and a slot that is left behind fills a disk.
    const last = leaving && source.secretRef ? this.#lastAccess.get(name) : undefined;
    const seen = last && (await read(last));
    return seen && "database" in seen ? seen : { unreachable: found };
  }
}
