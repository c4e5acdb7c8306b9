// The queries on a Witness. It is the one arbiter between sites, so there is no consensus protocol beside it.
import { z } from "zod";
import type { GroupStatus } from "../../api/group-status.ts";
import { Refusal, attempt } from "../../postgres/attempt.ts";
import type { Session } from "../../postgres/session.ts";
import { defineModule, readInstalled, migrationStatements, isUnknown } from "../../postgres/sql-module.ts";
import { CHOOSE_COMMIT_MODE, SERVER_KEY } from "../database/sessions.ts";
import { withEdits, type SharedSpec } from "../model/shared-spec.ts";
import { SiteReport } from "../model/sites.ts";

const witnessModule = defineModule(new URL("sql/", import.meta.url), "witness", {
  functionFiles: [],
  formatOn: { kind: "schema", name: "pgbaton_witness" },
  digestOn: { kind: "table", name: "pgbaton_witness.groups" },
});

/** Names a group's row, and the site that asks. */
export interface SiteKey {
  key: string;
  site: string;
}

const Content = z.object({
  id: z.string(),
  sequence: z.number(),
  record: z.unknown(),
  steering: z.string().nullable(),
  spec: z.record(z.string(), z.unknown()).nullable(),
  generation: z.int(),
  status: z.unknown(),
  status_generation: z.int().nullable(),
  hold_sequence: z.number().nullable(),
  left_by: z.string().nullable(),
});

export interface WitnessRow extends z.infer<typeof Content> {
  /** Changes with the content. */
  revision: string;
  holdLeftMs: number;
  others: (SiteReport & { id: string; silentMs: number })[];
  /** Tells its server from any other. */
  server: string;
}

/** The owner of the schema could make this role run anything. */
const IS_FOREIGN = `
  select from pg_namespace join pg_roles r on r.oid = nspowner, pg_roles me
  where nspname = 'pgbaton_witness' and me.rolname = current_user and not (pg_has_role(nspowner, 'usage') and (r.rolsuper or not me.rolsuper))`;

export async function prepareWitness(session: Session): Promise<void> {
  await session.query(`select ${CHOOSE_COMMIT_MODE}`);
  if ((await session.query(IS_FOREIGN)).length > 0)
    throw new Refusal("its schema pgbaton_witness belongs to another role. Let every site log in as the same role");
  const module = witnessModule();
  let [installed] = await readInstalled(session, [module]);
  if (!installed?.present) {
    const refusal = await attempt(session, migrationStatements(module, 0));
    // Another site may have been quicker.
    [installed] = await readInstalled(session, [module]);
    if (refusal && !installed?.present) throw new Refusal(refusal);
  }
  if (installed && isUnknown(module, installed)) throw new Refusal("its schema pgbaton_witness is of a newer release");
}

/** It always writes, since a read alone could see a record that the Witness's own standbys do not have yet. */
const HEARTBEAT = `
  with beat as (
    insert into pgbaton_witness.sites values ($1, $2, $3, now())
    on conflict (key, site) do update set report = excluded.report, seen_at = excluded.seen_at)
  select revision, case when revision <> $4 then to_jsonb(g) end as content, ${SERVER_KEY} as server,
    coalesce(date_part('epoch', hold_until - now()) * 1000, 0) as "holdLeftMs",
    (select coalesce(jsonb_agg(report || jsonb_build_object('id', site, 'silentMs', date_part('epoch', now() - seen_at) * 1000) order by site), '[]')
     from pgbaton_witness.sites where key = $1 and site <> $2) as others
  from pgbaton_witness.groups g, concat(g.xmin, g.ctid, g.sequence) revision where key = $1`;

const Others = z.array(SiteReport.extend({ id: z.string(), silentMs: z.number() }));

export async function heartbeat(
  session: Session,
  siteKey: SiteKey,
  report: SiteReport,
  last?: WitnessRow,
): Promise<WitnessRow> {
  const values = [siteKey.key, siteKey.site, JSON.stringify(report), last?.revision ?? ""];
  type Row = Pick<WitnessRow, "revision" | "holdLeftMs" | "server"> & { content: unknown; others: unknown };
  const [row] = await session.query<Row>(HEARTBEAT, values, "heartbeat");
  if (row) return { ...row, ...Content.parse(row.content ?? last), others: Others.parse(row.others) };
  await session.query("insert into pgbaton_witness.groups (key) values ($1) on conflict do nothing", [siteKey.key]);
  return heartbeat(session, siteKey, report);
}

const changed = async (session: Session, sql: string, values: unknown[]) =>
  (await session.query(`${sql} returning 1`, values)).length > 0;

export const takeLease = (session: Session, { key, site }: SiteKey, from: string | null): Promise<boolean> =>
  changed(
    session,
    "update pgbaton_witness.groups set steering = $2, left_by = null where key = $1 and steering is not distinct from $3",
    [key, site, from],
  );

/** False if the record is not the one that `sequence` names, or another site steers. */
export const swap = (
  session: Session,
  { key, site }: SiteKey,
  sequence: number,
  { record, ...status }: GroupStatus,
  generation: number | null,
) =>
  changed(
    session,
    `update pgbaton_witness.groups set sequence = $4, record = $5, status = $6, status_generation = $7
     where key = $1 and steering = $2 and sequence = $3 and left_by is null`,
    [
      key,
      site,
      sequence,
      record?.sequence ?? 0,
      record ? JSON.stringify(record) : null,
      JSON.stringify(status),
      generation,
    ],
  );

/** Merges this site's edits into the spec that is in force. */
export async function shareSpec(session: Session, { key, site }: SiteKey, own: SharedSpec): Promise<void> {
  await session.query("begin");
  const [row] = await session.query<Record<"inForce" | "before", SharedSpec | null>>(
    `select g.spec as "inForce", s.spec as before from pgbaton_witness.groups g join pgbaton_witness.sites s using (key)
     where key = $1 and site = $2 for update`,
    [key, site],
  );
  const merged = JSON.stringify(withEdits(row?.inForce ?? null, row?.before ?? null, own));
  await session.query(
    `with noted as (update pgbaton_witness.sites set spec = $3 where key = $1 and site = $2),
       forgotten as (delete from pgbaton_witness.sites where key = $1 and seen_at < now() - interval '30 days')
     update pgbaton_witness.groups set spec = $4, generation = generation + 1 where key = $1 and spec is distinct from $4`,
    [key, site, JSON.stringify(own), merged],
  );
  await session.query("commit");
}

export const askForHold = (session: Session, { key }: SiteKey, sequence: number, forMs: number): Promise<void> =>
  session.execute(
    "update pgbaton_witness.groups set hold_sequence = $2, hold_until = now() + $3 * interval '1ms' where key = $1",
    [key, sequence, forMs],
  );

/** No site steers by it any more, unless this one returns to it. */
export const markLeft = (session: Session, { key, site }: SiteKey): Promise<void> =>
  session.execute("update pgbaton_witness.groups set left_by = $2, steering = null where key = $1", [key, site]);

/** With `dissolved`, the group's row goes too, and the schema with the last of those. */
export async function withdraw(session: Session, { key, site }: SiteKey, dissolved: boolean): Promise<void> {
  await session.query("delete from pgbaton_witness.sites where key = $1 and (site = $2 or $3)", [key, site, dissolved]);
  if (!dissolved) return;
  await session.query("delete from pgbaton_witness.groups where key = $1", [key]);
  await attempt(session, [
    "lock table pgbaton_witness.sites, pgbaton_witness.groups nowait",
    "do 'begin if not exists (select from pgbaton_witness.groups) then drop schema pgbaton_witness cascade; end if; end'",
  ]);
}
