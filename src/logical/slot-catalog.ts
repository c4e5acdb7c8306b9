// Logical slots, on this cluster or on a publisher.
import { formatLsn } from "../api/units.ts";
import type { Session } from "../postgres/session.ts";
import { codeOf } from "../runtime/errors.ts";
import { now, sleep } from "../runtime/wait.ts";

export interface CatalogSlot {
  name: string;
  plugin: string | null;
  /** It belongs to the database of the session. */
  here: boolean;
  activePid: number | null;
  invalid: boolean;
  failover: boolean;
  current: number;
  confirmed: number;
  retained: number;
  /** WAL that can still be written before the slot is given up. Null without a cap. */
  headroom: number | null;
}

const OBJECT_IN_USE = "55006";

const SLOTS = `
  select slot_name as name, plugin, database is not distinct from current_database() as here, active_pid as "activePid",
    wal_status is not distinct from 'lost' or to_jsonb(s) ->> 'invalidation_reason' is not null as invalid,
    coalesce((to_jsonb(s) -> 'failover')::boolean, false) as failover, (position - '0/0')::float8 as current,
    coalesce(confirmed_flush_lsn - '0/0', 0)::float8 as confirmed,
    greatest(0, position - restart_lsn)::float8 as retained, safe_wal_size::float8 as headroom
  from pg_replication_slots s,
    (select case when pg_is_in_recovery() then pg_last_wal_replay_lsn() else pg_current_wal_flush_lsn() end) now (position)
  where not temporary`;

export const readSlots = (session: Session): Promise<CatalogSlot[]> => session.query<CatalogSlot>(SLOTS);

/** From Postgres 17 it is a failover slot. */
export async function createSlot(session: Session, name: string, plugin: string, version: number): Promise<void> {
  await session.query(`select pg_create_logical_replication_slot($1, $2${version >= 17 ? ", failover => true" : ""})`, [
    name,
    plugin,
  ]);
}

export async function dropSlot(session: Session, name: string): Promise<void> {
  const slot = "from pg_replication_slots where slot_name = $1 and database = current_database()";
  const dropped = async () => {
    await session.query(`select pg_terminate_backend(active_pid) ${slot}`, [name]);
    return session.query(`select pg_drop_replication_slot(slot_name) ${slot}`, [name]).then(
      () => true,
      (error: unknown) => {
        if (codeOf(error) !== OBJECT_IN_USE || now() > deadline) throw error;
        return false;
      },
    );
  };
  const deadline = now() + 3000;
  while (!(await dropped())) await sleep(20);
}

/** It is left as it is if it is there already, or in use. */
export async function advanceSlot(session: Session, name: string, lsn: number): Promise<void> {
  await session.query(
    `select pg_replication_slot_advance(slot_name, $2) from pg_replication_slots
     where slot_name = $1 and confirmed_flush_lsn < $2 and not active`,
    [name, formatLsn(lsn)],
  );
}
