// Ownership records say what pgbaton made, what it may drop, and which hooks have run. They are in the database postgres,
// which is not replicated, and some of them hold oids.
import { isDeepStrictEqual } from "node:util";
import { OwnershipRecords, type Kind, type OwnershipRecord } from "../../logical/ownership-records.ts";
import type { Session } from "../../postgres/session.ts";

export interface SessionPair {
  source: Session;
  target: Session;
}

const OWNER = "PostgresReplication";

async function copyKinds(
  servers: SessionPair,
  kinds: Kind[],
  database: string | undefined,
  adapt: (data: OwnershipRecord, kind: Kind) => OwnershipRecord,
): Promise<void> {
  const [theirs, own] = await Promise.all([
    OwnershipRecords.load(servers.source, OWNER),
    OwnershipRecords.load(servers.target, OWNER),
  ]);
  for (const kind of kinds) {
    for (const record of own.mine(kind, database)) if (!theirs.get(record)) await own.remove(record);
    for (const record of theirs.mine(kind, database)) {
      const wanted = JSON.parse(JSON.stringify(adapt(record.data, kind))) as OwnershipRecord;
      const held = own.get(record);
      if (isDeepStrictEqual(wanted, held)) continue;
      const cleared = Object.fromEntries(Object.keys(held ?? {}).map((field) => [field, undefined]));
      await own.update(record, { ...cleared, ...wanted });
    }
  }
}

/** Those of what only the side that serves reconciles. */
export const copyOwnership = (servers: SessionPair): Promise<void> =>
  copyKinds(servers, ["role", "hook", "slot", "served-slot", "subscription"], undefined, (data, kind) => ({
    ...data,
    transaction: undefined,
    // A subscription's are the oids on its publisher, which stay. It is found disabled, and that is no drift.
    publications: kind === "slot" ? undefined : data.publications,
    spec: kind === "subscription" ? undefined : data.spec,
  }));

const RELATIONS = "select oid::text, oid::regclass::text as name from pg_class where oid >= 16384";

/** Those of what both sides reconcile. Call it once, when a database has been copied. */
export async function seedOwnership(servers: SessionPair, database: string, inside: SessionPair): Promise<void> {
  const read = (session: Session) => session.query<{ oid: string; name: string }>(RELATIONS);
  const [theirs, own] = await Promise.all([read(inside.source), read(inside.target)]);
  const byName = new Map(own.map(({ oid, name }) => [name, oid]));
  const oids = new Map(theirs.map(({ oid, name }) => [oid, byName.get(name)]));
  const translate = (privilege: string) => {
    const [, head, oid = ""] = /^(\w+ (?:table|sequence)) (\d+)$/.exec(privilege) ?? [];
    if (head === undefined) return [privilege];
    return oids.get(oid) === undefined ? [] : [`${head} ${oids.get(oid) ?? ""}`];
  };
  await copyKinds(servers, ["extension", "grants", "publication"], database, (data) => ({
    ...data,
    granted: data.granted?.flatMap(translate),
    tables: undefined,
    spec: undefined,
  }));
}
