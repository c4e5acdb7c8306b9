// Takes a sync out of its database, and out of a member that is no longer the writer.
import { SYNC_SLOT_PREFIX } from "../../api/names.ts";
import { displayName } from "../../logical/names.ts";
import { dropSlot, readSlots } from "../../logical/slot-catalog.ts";
import { attempt } from "../../postgres/attempt.ts";
import type { Session } from "../../postgres/session.ts";
import { readCatalog } from "../database/catalog.ts";
import { SCHEMA, PUBLICATION } from "../model/names.ts";
import { withdrawal } from "./access-plan.ts";
import { Blocked } from "./blocked.ts";
import { holderOf, readClaim } from "./claim.ts";
import type { Sync } from "./context.ts";
import { ddlObstacle } from "./group-ddl.ts";
import { withOperatorSession } from "./operator-session.ts";
import { ROLE_COMMENT, shutOut, dropRoles } from "./roles.ts";
import { hasSchema } from "./schema.ts";
import type { Server, Source } from "./source.ts";
import { locking } from "./tables.ts";

async function dropSlots(session: Session): Promise<void> {
  for (const { name, here } of await readSlots(session))
    if (here && name.startsWith(SYNC_SLOT_PREFIX)) await dropSlot(session, name);
}

/** On a member that was the writer, the slot would keep WAL for ever. It does nothing to one that takes writes. */
export function cleanFollower(server: Server, signal: AbortSignal): Promise<void> {
  return withOperatorSession(server, signal, async (session) => {
    const [member] = await session.query<{ isFenced: boolean }>(
      `select case when to_regclass('pgbaton_group.open') is not null then pg_sequence_last_value(to_regclass('pgbaton_group.open')) is null end as "isFenced"`,
    );
    if (!member?.isFenced) return;
    await dropSlots(session);
    const [publication] = await session.query("select from pg_publication where pubname = $1", [PUBLICATION]);
    if (publication) await session.execute(`set session_replication_role = replica; drop publication ${PUBLICATION}`);
  });
}

/** Leaves the database as it was, unless another resource holds it. Throws `LeftBehind` if only the slot and the publication can go. */
export function uninstall(sync: Sync, source: Source, signal: AbortSignal): Promise<void> {
  const { writer, wasPromoted } = source;
  const own = holderOf(sync);
  return withOperatorSession(writer, signal, async (session) => {
    const isInstalled = await hasSchema(session, wasPromoted).catch((error: unknown) => {
      if (!(error instanceof Blocked)) throw error;
    });
    const claim = isInstalled ? await readClaim(session) : undefined;
    const made = await session.query<{ name: string }>(
      "select rolname as name from pg_roles where shobj_description(oid, 'pg_authid') = $1",
      [ROLE_COMMENT + own.key],
    );
    const roles = made.map(({ name }) => name);
    if (isInstalled === undefined || (claim && claim.holder.uid !== own.uid)) return;
    // The slot goes first, since it keeps WAL, and the rest may have to wait for the application's locks.
    await shutOut(session, roles);
    await dropSlots(session);
    await session.execute(`drop publication if exists ${PUBLICATION}`);
    const obstacle = isInstalled ? await ddlObstacle(session, source, signal) : undefined;
    if (obstacle !== undefined)
      throw new Blocked("LeftBehind", `the schema, the policies and the roles stay, since ${obstacle}.`);
    for (const table of await readCatalog(session, [])) {
      const refusal = await attempt(session, locking(table, withdrawal(table)));
      if (refusal !== undefined)
        throw new Blocked("Deleting", `the policies on ${displayName(table)} could not be dropped yet: ${refusal}.`);
    }
    await dropRoles(session, roles);
    await session.execute(`drop schema if exists ${SCHEMA} cascade`);
  });
}
