// A group leaves publications out. After an upgrade, slots and subscribers need them as they were.
import { attempt } from "../../postgres/attempt.ts";
import { quoteName, quoteText } from "../../postgres/quote.ts";
import type { Session } from "../../postgres/session.ts";

const USERS_OWN = "pubname !~ '^pgbaton_[gp]_'";

const PUBLICATIONS = `
  select pubname as name, pg_get_userbyid(pubowner) as owner, puballtables as "allTables", pubviaroot as "viaRoot",
    concat_ws(', ', case when pubinsert then 'insert' end, case when pubupdate then 'update' end,
      case when pubdelete then 'delete' end, case when pubtruncate then 'truncate' end) as operations,
    (select coalesce(json_object_agg(object, object || detail), '{}') from (
       select format('table only %s', prrelid::regclass), concat(
         (select ' (' || string_agg(quote_ident(attname), ', ' order by attname) || ')' from pg_attribute
          where attrelid = prrelid and attnum = any(prattrs)),
         ' where (' || pg_get_expr(prqual, prrelid) || ')')
       from pg_publication_rel where prpubid = p.oid
       union all select format('tables in schema %s', pnnspid::regnamespace), '' from pg_publication_namespace where pnpubid = p.oid
     ) entries (object, detail)) as entries
  from pg_publication p where ${USERS_OWN}`;

interface Publication {
  name: string;
  owner: string;
  allTables: boolean;
  viaRoot: boolean;
  operations: string;
  /** By the words that follow DROP, those that follow ADD. */
  entries: Record<string, string>;
}

/** Each is one transaction, since a table may be missing until its schema change has arrived. */
function changesFor(wanted: Publication, held: Publication | undefined): string[][] {
  const { name, owner, allTables, viaRoot, operations, entries } = wanted;
  const alter = `alter publication ${quoteName(name)}`;
  const options = `(publish = ${quoteText(operations)}, publish_via_partition_root = ${String(viaRoot)})`;
  const kept = held?.allTables === allTables ? held : undefined;
  const changes: string[][] = [];
  if (!kept)
    changes.push([
      `drop publication if exists ${quoteName(name)}`,
      `create publication ${quoteName(name)} ${allTables ? "for all tables" : ""} with ${options}`,
    ]);
  else if (kept.operations !== operations || kept.viaRoot !== viaRoot) changes.push([`${alter} set ${options}`]);
  for (const object of new Set([...Object.keys(kept?.entries ?? {}), ...Object.keys(entries)])) {
    const before = kept?.entries[object];
    const after = entries[object];
    if (before !== after)
      changes.push([...(before ? [`${alter} drop ${object}`] : []), ...(after ? [`${alter} add ${after}`] : [])]);
  }
  if (kept?.owner !== owner) changes.push([`${alter} owner to ${quoteName(owner)}`]);
  return changes;
}

/** Makes the target's equal to the source's, but for those in `except`. Resolves with what it refused. */
export async function copyPublications(source: Session, target: Session, except: string[]): Promise<string[]> {
  const read = async (session: Session) =>
    (await session.query<Publication>(PUBLICATIONS)).filter(({ name }) => !except.includes(name));
  const [wanted, held] = await Promise.all([read(source), read(target)]);
  const refused: string[] = [];
  for (const name of new Set([...wanted, ...held].map((one) => one.name))) {
    const [publication, found] = [wanted, held].map((some) => some.find((one) => one.name === name));
    for (const statements of publication ? changesFor(publication, found) : [[`drop publication ${quoteName(name)}`]]) {
      const refusal = await attempt(target, statements);
      if (refusal) refused.push(`publication ${name}: ${refusal}`);
    }
  }
  return refused;
}

/** SQL for a text that changes whenever any of them does, even if it is changed back. */
export const PUBLICATIONS_STAMP = `(
  select coalesce(md5(string_agg(concat_ws('/', p.oid, p.xmin,
    (select string_agg(oid::text, ',' order by oid) from pg_publication_rel where prpubid = p.oid),
    (select string_agg(oid::text, ',' order by oid) from pg_publication_namespace where pnpubid = p.oid)), ' ' order by p.oid)), '')
  from pg_publication p where ${USERS_OWN})`;

export async function publicationNames(session: Session): Promise<string[]> {
  const rows = await session.query<{ name: string }>(`select pubname as name from pg_publication where ${USERS_OWN}`);
  return rows.map(({ name }) => name);
}
