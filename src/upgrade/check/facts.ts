// What the check reads from the primary. It changes nothing.
import type { GroupFinding } from "../../api/group-status.ts";
import { SYNC_SLOT_PREFIX } from "../../api/names.ts";
import type { OldServer } from "../../api/upgrade-record.ts";
import { openSession } from "../../group/database/sessions.ts";
import { check } from "../../group/preflight/check.ts";
import type { PrimaryConnection } from "../../cluster/databases/primary-connection.ts";
import { HAS_COLUMN_VERSIONS } from "../../postgres/column-versions.ts";
import type { Session } from "../../postgres/session.ts";
import { HOLDS_OBJECTS, listDatabases } from "../server/databases.ts";

const STATEMENT_MS = 30_000;

export interface ServerFacts extends Omit<OldServer, "extensions"> {
  dataBytes: number;
  lsn: number;
  xidEpoch: number;
  tablespaces: string[];
  closedDatabases: string[];
  templates: string[];
  /** Names beyond ASCII, of databases whose own encoding would spell them differently. */
  recodedNames: string[];
  /** Those that stream WAL and are no members. */
  followers: string[];
  preparedTransactions: number;
  usedSlots: number;
  usedOrigins: number;
  limits: Record<string, number>;
}

export interface DatabaseFacts {
  name: string;
  holdsObjects: boolean;
  relations: number;
  extensions: string[];
  unlogged: string[];
  slots: string[];
  subscriptions: string[];
  allTablePublications: string[];
  hasSecurityLabels: boolean;
  hasOwnTypes: boolean;
  /** Columns of types that hold oids which pg_upgrade does not keep, or whose format has changed since 15. */
  oidColumns: string[];
  aclColumns: string[];
  hasGroup: boolean;
  /** The key of the group that it is in. */
  group?: string;
  /** From a group's own check. */
  findings: GroupFinding[];
}

const SERVER = `
  select (select sum(pg_database_size(oid)) from pg_database where datconnlimit <> -2)::float8 as "dataBytes",
    (pg_current_wal_lsn() - '0/0')::float8 as lsn, (pg_snapshot_xmax(pg_current_snapshot())::text::int8 >> 32)::int as "xidEpoch",
    pg_get_userbyid(10) as "installUser", ${HAS_COLUMN_VERSIONS} as "hasColumnVersions",
    (select setting from pg_config where name = 'BINDIR') as "binDir", (select setting from pg_config where name = 'PKGLIBDIR') as "libDir",
    (select setting from pg_config where name = 'SHAREDIR') as "shareDir",
    array(select spcname::text from pg_tablespace where oid >= 16384) as tablespaces,
    array(select datname::text from pg_database where not datallowconn and datname <> 'template0') as "closedDatabases",
    array(select datname::text from pg_database where datistemplate and datname !~ '^template[01]$') as templates,
    array(select datname::text from pg_database
          where datname !~ '^[ -~]*$' and pg_encoding_to_char(encoding) not in ('UTF8', 'SQL_ASCII')) as "recodedNames",
    array(select distinct usename::text from pg_stat_replication r where usename <> 'postgres'
            and (select datid from pg_stat_activity a where a.pid = r.pid) is null
          union select slot_name from pg_replication_slots where slot_type = 'physical' and not temporary and slot_name !~ '^pgbaton_') as followers,
    (select count(*)::int from pg_prepared_xacts) as "preparedTransactions",
    (select count(*)::int from pg_replication_slots where slot_name !~ '^pgbaton_g_upgrade_|^pg_\\d+_sync_') as "usedSlots",
    (select count(*)::int from pg_subscription where subname !~ '^pgbaton_g_upgrade_') as "usedOrigins",
    (select json_object_agg(name, setting::int) from pg_settings
     where name in ('max_replication_slots', 'max_wal_senders', 'max_logical_replication_workers', 'max_worker_processes')) as limits`;

const columnsOf = (types: string) => `array(
  select format('%s.%I', c.oid::regclass, attname) from pg_attribute join pg_class c on c.oid = attrelid join pg_type t on t.oid = atttypid
  where c.oid >= 16384 and relkind in ('r', 'm') and not attisdropped and relnamespace::regnamespace::text !~ '^pgbaton(_group)?$'
    and array[t.oid, typelem, typbasetype] && '{${types}}'::regtype[]::oid[] order by 1)`;

const DATABASE = `
  select current_database() as name, ${HOLDS_OBJECTS} as "holdsObjects", (select count(*)::int from pg_class where oid >= 16384) as relations,
    array(select extname::text from pg_extension) as extensions,
    array(select oid::regclass::text from pg_class where relkind = 'r' and relpersistence = 'u'
            and relnamespace::regnamespace::text !~ '^pgbaton(_group)?$' order by 1) as unlogged,
    array(select slot_name::text from pg_replication_slots
          where database = current_database() and not temporary and slot_name !~ '^pgbaton_[gp]_|^${SYNC_SLOT_PREFIX}|^pg_\\d+_sync_' order by 1) as slots,
    array(select subname::text from pg_subscription join pg_database d on d.oid = subdbid
          where datname = current_database() and subname !~ '^pgbaton_[gp]_' order by 1) as subscriptions,
    array(select pubname::text from pg_publication where puballtables order by 1) as "allTablePublications",
    exists (select from pg_seclabels) as "hasSecurityLabels",
    exists (select from pg_type t where oid >= 16384 and (typtype in ('e', 'r') or typtype = 'b' and typelem = 0)) as "hasOwnTypes",
    ${columnsOf("regcollation,regconfig,regdictionary,regnamespace,regoper,regoperator,regproc,regprocedure")} as "oidColumns",
    ${columnsOf("aclitem")} as "aclColumns",
    exists (select from pg_class c join pg_roles r on r.oid = relowner
            where c.oid = to_regclass('pgbaton_group.state') and relkind = 'r' and rolsuper) as "hasGroup"`;

async function readDatabase(session: Session, asGroup: boolean): Promise<DatabaseFacts> {
  const [facts] = await session.query<DatabaseFacts>(DATABASE);
  if (!facts) throw new Error("the server returned nothing");
  const [state] = facts.hasGroup
    ? await session.query<{ key: string }>("select group_key as key from pgbaton_group.state")
    : [];
  const isChecked = asGroup && facts.holdsObjects && facts.name !== "template1";
  return { ...facts, group: state?.key, findings: isChecked ? await check({ name: "old", session }, [], {}) : [] };
}

export interface CheckFacts {
  server: ServerFacts;
  /** Those that would be linked. */
  linked: string[];
  /** All that take connections. */
  databases: DatabaseFacts[];
}

/** `asGroup`: also by the check that a group runs on its writer. */
export async function readFacts(
  primary: PrimaryConnection,
  asGroup: boolean,
  signal: AbortSignal,
): Promise<CheckFacts> {
  async function inside<T>(database: string, use: (session: Session) => Promise<T>): Promise<T> {
    signal.throwIfAborted();
    const access = { endpoint: { ...primary.endpoint, database }, managed: { ...primary, cluster: "" } };
    const session = await openSession(access, STATEMENT_MS);
    return use(session).finally(() => session.close());
  }
  const { server, linked } = await inside("postgres", async (session) => ({
    server: (await session.query<ServerFacts>(SERVER))[0],
    linked: await listDatabases(session, []),
  }));
  if (!server) throw new Error("the server returned nothing");
  const databases: DatabaseFacts[] = [];
  for (const name of new Set([...linked, "postgres", "template1"]))
    if (!server.closedDatabases.includes(name))
      databases.push(await inside(name, (session) => readDatabase(session, asGroup)));
  return { server, linked, databases };
}
