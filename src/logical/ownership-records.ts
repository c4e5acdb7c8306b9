// Ownership records say what pgbaton made. They are the rows of table pgbaton.marks. Only objects that have one are ever
// dropped, and a record outlives its object, which is how a lost slot is told from one that never existed.
import { readFileSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import * as z from "zod";
import type { Session } from "../postgres/session.ts";
import { OWN_SCHEMA } from "./own-schema.ts";

const FORMAT = 1;

const SCHEMA = `
  select "isForeign", to_regclass('pgbaton.marks') is not null as "hasMarks" from (${OWN_SCHEMA}) own`;

export type Kind = "role" | "extension" | "grants" | "publication" | "subscription" | "slot" | "served-slot" | "hook";

const OwnershipRecord = z
  .object({
    /** It existed before, so it is never dropped. */
    adopted: z.boolean(),
    /** It has been complete once. From then on its absence is drift, or a loss. */
    made: z.boolean(),
    /** A digest of the declaration that was last in force. A difference with no new declaration is drift. */
    spec: z.string(),
    /** When a wait with a deadline began, in milliseconds since 1970. */
    since: z.number(),
    lastLoss: z.string(),
    /** Privileges or memberships that pgbaton granted. */
    granted: z.array(z.string()),
    /** A publication's tables by oid, each with its row filter as declared and as Postgres prints it. */
    tables: z.record(z.string(), z.array(z.string())),
    slot: z.string(),
    /** A subscription had no slot when it was adopted, as in a restored copy. Any that exists is somebody else's. */
    slotless: z.boolean(),
    servedBy: z.string(),
    /** The oids of a subscription's or slot's publications, by name. */
    publications: z.record(z.string(), z.number()),
    /** The major version of a subscription's publisher. An upgrade gives every object there another oid. */
    publisherVersion: z.number(),
    /** Publications that can be added once the slot has passed this position. */
    awaiting: z.object({ publications: z.array(z.string()), lsn: z.number() }),
    /** Tables whose schema is being copied. */
    copyingSchema: z.array(z.string()),
    /** The tables to empty before the copy. */
    emptyFirst: z.array(z.string()),
    /** By subscribed table: what identifies it in its publications. And the tables for which that has changed. */
    stamps: z.record(z.string(), z.array(z.string())),
    gaps: z.array(z.string()),
    /** A digest of the tables on both sides at the last refresh. */
    refreshed: z.string(),
    /** What a hook was last run for, the id of that transaction, and why it failed. */
    occasion: z.string(),
    transaction: z.string(),
    failure: z.string(),
  })
  .partial();
export type OwnershipRecord = z.infer<typeof OwnershipRecord>;

export interface OwnershipKey {
  kind: Kind;
  /** Empty for a role or a hook. */
  database: string;
  name: string;
}

interface StoredRecord extends OwnershipKey {
  owner: string;
  data: OwnershipRecord;
}

const keyOf = ({ kind, database, name }: OwnershipKey) => JSON.stringify([kind, database, name]);

export class OwnershipRecords {
  private constructor(
    private readonly session: Session,
    private readonly owner: string,
    private readonly records: Map<string, StoredRecord>,
    private installed: boolean,
  ) {}

  static async load(session: Session, owner: string): Promise<OwnershipRecords> {
    const [schema] = await session.query<{ isForeign: boolean; hasMarks: boolean }>(SCHEMA);
    // Its owner could make the superuser run anything, and mark any object to be dropped.
    if (schema?.isForeign)
      throw new Error("schema pgbaton in database postgres belongs to a role that is no superuser: rename it");
    if (!schema?.hasMarks) return new OwnershipRecords(session, owner, new Map(), false);
    const [format] = await session.query<{ version: number }>("select version from pgbaton.format");
    if (format?.version !== FORMAT)
      throw new Error("pgbaton.marks was written by a newer release: upgrade the operator");
    const rows = await session.query<StoredRecord>("select kind, database, name, owner, data from pgbaton.marks");
    const records = rows.map((row) => [keyOf(row), { ...row, data: OwnershipRecord.parse(row.data) }] as const);
    return new OwnershipRecords(session, owner, new Map(records), true);
  }

  get(key: OwnershipKey): OwnershipRecord | undefined {
    const record = this.records.get(keyOf(key));
    return record?.owner === this.owner ? record.data : undefined;
  }

  mine(kind?: Kind, database?: string): StoredRecord[] {
    return [...this.records.values()].filter(
      (record) =>
        record.owner === this.owner &&
        record.kind === (kind ?? record.kind) &&
        record.database === (database ?? record.database),
    );
  }

  /** Why this owner may not manage the object, if it may not. */
  refusal(key: OwnershipKey, exists: boolean, adopt: boolean): string | undefined {
    const owner = this.records.get(keyOf(key))?.owner;
    if (owner !== undefined) return owner === this.owner ? undefined : `it belongs to ${owner}. Use another name.`;
    return exists && !adopt
      ? "it exists, and pgbaton did not make it. Set adopt: true, or use another name."
      : undefined;
  }

  /** Changes the given fields, and writes only if that changes anything. */
  async update(key: OwnershipKey, changes: OwnershipRecord): Promise<void> {
    const json = JSON.stringify({ ...this.get(key), ...changes });
    const data = OwnershipRecord.parse(JSON.parse(json));
    if (isDeepStrictEqual(data, this.get(key))) return;
    if (!this.installed)
      await this.session.query(readFileSync(new URL("ownership-records.sql", import.meta.url), "utf8"));
    this.installed = true;
    await this.session.query(
      `insert into pgbaton.marks values ($1, $2, $3, $4, $5)
       on conflict (kind, database, name) do update set data = excluded.data where marks.owner = excluded.owner`,
      [key.kind, key.database, key.name, this.owner, json],
    );
    this.records.set(keyOf(key), { kind: key.kind, database: key.database, name: key.name, owner: this.owner, data });
  }

  async remove(key: OwnershipKey): Promise<void> {
    if (!this.get(key)) return;
    const values = [key.kind, key.database, key.name, this.owner];
    await this.session.query(
      "delete from pgbaton.marks where (kind, database, name, owner) = ($1, $2, $3, $4)",
      values,
    );
    this.records.delete(keyOf(key));
  }
}
