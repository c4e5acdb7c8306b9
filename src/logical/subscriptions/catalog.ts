// Both ends of a subscription, as their catalogs have them.
import type { Session } from "../../postgres/session.ts";
import type { TableName } from "../names.ts";
import { readSlots, type CatalogSlot } from "../slot-catalog.ts";

export interface SubscribedTable extends TableName {
  oid: number;
  /** pg_subscription_rel.srsubstate. */
  state: string;
  rows: number | null;
  bytes: number | null;
}

export interface Local {
  oid: number;
  name: string;
  enabled: boolean;
  conninfo: string;
  slot: string | null;
  publications: string[];
  binary: boolean;
  synchronousCommit: string;
  disableOnError: boolean;
  failover: boolean;
  /** How far the publisher's commits have been applied. */
  applied: number;
  /** Of the apply worker, if one runs. */
  workerAgeMs: number | null;
  tables: SubscribedTable[];
}

const LOCAL = `
  select s.oid, subname as name, subenabled as enabled, subconninfo as conninfo, subslotname as slot,
    subpublications as publications, subbinary as binary, subsynccommit as "synchronousCommit",
    subdisableonerr as "disableOnError", coalesce((to_jsonb(s) -> 'subfailover')::boolean, false) as failover,
    coalesce((select remote_lsn - '0/0' from pg_replication_origin_status where external_id = 'pg_' || s.oid), 0)::float8 as applied,
    (select extract(epoch from now() - min(backend_start))::float8 * 1000
     from pg_stat_subscription w join pg_stat_activity using (pid) where w.subid = s.oid and w.relid is null) as "workerAgeMs",
    coalesce((select json_agg(json_build_object('oid', c.oid::int8, 'schema', n.nspname, 'name', c.relname, 'state', srsubstate,
                                                'rows', tuples_processed, 'bytes', bytes_processed) order by n.nspname, c.relname)
              from pg_subscription_rel join pg_class c on c.oid = srrelid join pg_namespace n on n.oid = c.relnamespace
                left join (select relid, tuples_processed, bytes_processed, subid
                           from pg_stat_progress_copy join pg_stat_subscription using (pid, relid)) copy
                  on copy.relid = c.oid and copy.subid = s.oid
              where srsubid = s.oid), '[]') as tables
  from pg_subscription s where subdbid = (select oid from pg_database where datname = current_database())`;

export const readSubscriptions = (session: Session): Promise<Local[]> => session.query<Local>(LOCAL);

export interface PublishedTable extends TableName {
  /** One for each publication that has it. See gaps.ts. */
  stamps: string[];
}

export interface Publisher {
  version: number;
  recovering: boolean;
  position: number;
  /** Every publication in the database, with its oid. */
  publications: Record<string, number>;
  /** Of the publications that were asked about. */
  tables: PublishedTable[];
  slots: CatalogSlot[];
}

export async function readPublisher(session: Session, publications: string[]): Promise<Publisher> {
  const [server] = await session.query<Omit<Publisher, "tables" | "slots">>(
    `select current_setting('server_version_num')::int / 10000 as version, pg_is_in_recovery() as recovering,
       (case when pg_is_in_recovery() then pg_last_wal_replay_lsn() else pg_current_wal_lsn() end - '0/0')::float8 as position,
       (select coalesce(json_object_agg(pubname, oid::int8), '{}') from pg_publication) as publications`,
  );
  if (!server) throw new Error("the publisher returned nothing");
  const definition = server.version >= 15 ? "concat(pg_get_expr(r.prqual, r.prrelid), r.prattrs)" : "''";
  const tables = await session.query<PublishedTable>(
    `select n.nspname as schema, c.relname as name,
       json_agg(concat(c.oid, '/', r.oid, '/', hashtext(${definition})) order by p.oid) as stamps
     from pg_publication p cross join pg_get_publication_tables(p.pubname::text) t
       join pg_class c on c.oid = t.relid join pg_namespace n on n.oid = c.relnamespace
       left join pg_publication_rel r on r.prpubid = p.oid and r.prrelid = c.oid
     where p.pubname = any($1) group by 1, 2 order by 1, 2`,
    [publications],
  );
  return { ...server, tables, slots: await readSlots(session) };
}

/** pg_dump patterns for every relation on the publisher but these tables and their partitions. */
export async function relationsExcept(session: Session, tables: TableName[]): Promise<string[]> {
  const rows = await session.query<{ pattern: string }>(
    `with named as (
       select c.oid from unnest($1::name[], $2::name[]) t (schema, name)
         join pg_namespace n on n.nspname = t.schema join pg_class c on c.relnamespace = n.oid and c.relname = t.name)
     select format('"%s"."%s"', replace(n.nspname, '"', '""'), replace(c.relname, '"', '""')) as pattern
     from pg_class c join pg_namespace n on n.oid = c.relnamespace
     where c.relkind in ('r', 'p', 'f') and c.oid >= 16384 and c.relpersistence <> 't'
       and c.oid not in (select oid from named union select relid from named, pg_partition_tree(oid))`,
    [tables.map(({ schema }) => schema), tables.map(({ name }) => name)],
  );
  return rows.map(({ pattern }) => pattern);
}
