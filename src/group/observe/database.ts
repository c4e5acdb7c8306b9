// What a member's catalogs say of the group.
import { scopeLabelOf } from "../../api/commit-scope.ts";
import type { LagClock } from "../../logical/lag-clock.ts";
import { readSlots } from "../../logical/slot-catalog.ts";
import { readSubscriptions } from "../../logical/subscriptions/catalog.ts";
import { currentFailure, publicText } from "../../logical/subscriptions/status.ts";
import type { Session } from "../../postgres/session.ts";
import { HISTORY } from "../database/markers.ts";
import { CHOOSE_COMMIT_MODE, type Connection } from "../database/sessions.ts";
import { readSqlVersions } from "../install/modules.ts";
import type { Database, InstalledState, LinkObjects, Slot, Subscription, Unreachable } from "../model/database.ts";
import type { Group } from "../model/group.ts";
import { linkPrefix, peerPrefix, scopeHolder } from "../model/names.ts";
import { readPeerState } from "./peer-state.ts";

const SERVER = `
  select current_setting('server_version_num')::int / 10000 as version, pg_is_in_recovery() as recovering,
    current_setting('synchronous_standby_names') as "standbyNames", ${CHOOSE_COMMIT_MODE},
    n.oid is not null as "hasSchema", pg_has_role(nspowner, 'usage') and (r.rolsuper or not me.rolsuper) as "ownsSchema",
    array(select pubname::text from pg_publication where starts_with(pubname, $1) or starts_with(pubname, $2)) as publications,
    (select coalesce(json_agg(json_build_object('name', subname, 'enabled', subenabled, 'connected', received_lsn is not null,
       'received', received_lsn - '0/0', 'quietMs', date_part('epoch', clock_timestamp() - last_msg_receipt_time) * 1000)), '[]')
     from pg_subscription s join pg_database d on d.oid = subdbid left join lateral (
       select received_lsn, last_msg_receipt_time from pg_stat_subscription w
       where w.subname = s.subname and relid is null and received_lsn is not null limit 1) worker on true
     where datname = current_database() and (starts_with(subname, $1) or starts_with(subname, $2))) as subscriptions
  from pg_roles me left join pg_namespace n on nspname = 'pgbaton_group' left join pg_roles r on r.oid = nspowner
  where me.rolname = current_user`;

const INSTALLED = `
  select group_key as "groupKey", member, sequence::float8, record, rules, link,
    pg_sequence_last_value('pgbaton_group.open') is null as fenced, ${HISTORY} as history,
    (select jsonb_build_object('last', own -> 'last_marker', 'link', own -> 'link', 'missedOn', own -> 'missed_on')
     from pgbaton_group.progress, to_jsonb(progress) own) as markers,
    (select count(*) = 5 from pg_event_trigger where evtname ~ '^!pgbaton_group_' and evtenabled = 'O') as captures,
    nullif(pg_sequence_last_value('pgbaton_group.failed'), 0)::text as "failedChange",
    encode(substr(int8send(pg_sequence_last_value('pgbaton_group.failed_state')), 4), 'escape') as "failedState"
  from pgbaton_group.state`;

type Server = Pick<Database, "version" | "publications" | "subscriptions"> &
  Record<"recovering" | "hasSchema" | "ownsSchema", boolean> & { standbyNames: string };

export const readInstalledState = async (session: Session): Promise<InstalledState | undefined> =>
  (await session.query<InstalledState>(INSTALLED))[0];

async function readOwnSlots({ session, access }: Connection, prefixes: string[], lag: LagClock): Promise<Slot[]> {
  const own = (await readSlots(session)).filter(
    ({ here, name }) => here && prefixes.some((one) => name.startsWith(one)),
  );
  return own.map((slot) => ({
    ...slot,
    lagSeconds: lag.seconds(slot.name, slot.current, slot.confirmed),
    awaitsSync: slot.failover && access.managed?.hasSynced(slot.name) === false,
  }));
}

async function withErrors({ session, access }: Connection, subscriptions: readonly Subscription[]) {
  const isOurs = ({ subscription }: { subscription: string }) =>
    subscriptions.some(({ name }) => name === subscription);
  const errors = access.managed?.applyErrors().filter(isOurs) ?? [];
  if (errors.length === 0) return subscriptions;
  const workers = await readSubscriptions(session);
  return subscriptions.map((subscription): Subscription => {
    const worker = workers.find(({ name }) => name === subscription.name);
    const failure = currentFailure(worker, errors);
    return { ...subscription, error: failure && { text: publicText(failure), table: failure.table } };
  });
}

const refused = (problem: string): Unreachable => ({ problem, cause: "refused" });

export async function readDatabase(
  group: Group,
  name: string,
  connection: Connection,
  lag: LagClock,
): Promise<Database | Unreachable> {
  const { session } = connection;
  const prefixes = [linkPrefix(group), peerPrefix(group)];
  const [server] = await session.query<Server>(SERVER, prefixes, "server");
  if (!server || server.recovering) return refused("it is a standby: give the address of its primary.");
  // Its owner could make pgbaton's role run anything.
  if (server.hasSchema && !server.ownsSchema)
    return refused("its schema pgbaton_group belongs to another role: drop that schema.");
  const sql = server.hasSchema ? await readSqlVersions(session) : undefined;
  if (sql?.unknown) return refused("its schema pgbaton_group is not of this release: upgrade the operator.");
  const installed = sql && (await readInstalledState(session));
  if (installed && (installed.groupKey !== group.key || installed.member !== name)) {
    return refused(
      `this database is member ${installed.member} of ReplicationGroup ${installed.groupKey}. ` +
        "If it is only a copy of that, run in it: drop schema pgbaton_group cascade",
    );
  }

  const slots = await readOwnSlots(connection, prefixes, lag);
  const subscriptions = await withErrors(connection, server.subscriptions);
  const named = (prefix: string): LinkObjects => ({
    slots: slots.filter((slot) => slot.name.startsWith(prefix)),
    publications: server.publications.filter((publication) => publication.startsWith(prefix)),
    subscriptions: subscriptions.filter((subscription) => subscription.name.startsWith(prefix)),
  });
  const scope = scopeLabelOf(server.standbyNames);
  return {
    ...named(linkPrefix(group)),
    scope: scope?.holder === scopeHolder(group, name) ? scope : undefined,
    peerLinks: named(peerPrefix(group)),
    version: server.version,
    isAsynchronous: connection.access.managed?.isAsynchronous,
    installed,
    outdated: sql?.outdated ?? false,
    peer: sql?.hasPeer ? await readPeerState(session, server.version) : undefined,
  };
}
