import type { Publication } from "../../api/logical-spec.ts";
import { parseRowFilter, type RowFilter } from "../../postgres/row-filter.ts";
import { quoteName, type Session } from "../../postgres/session.ts";
import { digest } from "../../runtime/digest.ts";
import type { DeclaredDatabase } from "../declared.ts";
import { displayName, listSome } from "../names.ts";
import { announceDrift, attempt, type Pass } from "../pass.ts";
import type { Table, Tables } from "../tables.ts";
import { readPublications, type CatalogPublication } from "./catalog.ts";
import { keepGuard, readFullByUs } from "./guard.ts";
import { planPublications, type Change, type Managed } from "./plan.ts";
import { joinRule, selectTables, type Entry } from "./selection.ts";

const keyOf = (database: string, name: string) => ({ kind: "publication", database, name }) as const;

function report(pass: Pass, database: string, name: string, state: string, problems: string[], tables?: number): void {
  const more = problems.length > 5 ? ` And ${problems.length - 5} more.` : "";
  const message = problems.length > 0 ? problems.slice(0, 5).join(" ") + more : undefined;
  pass.findings.publications.push({ database, name, state, tables, message });
  if (message)
    pass.findings.logicalProblems.push({ reason: `Publication${state}`, message: `publication "${name}": ${message}` });
}

async function parseFilters(publications: Publication[]): Promise<Map<string, RowFilter>> {
  const filters = new Map<string, RowFilter>();
  for (const { where } of publications.flatMap(({ tables = [] }) => tables)) {
    if (where !== undefined && !filters.has(where)) filters.set(where, await parseRowFilter(where));
  }
  return filters;
}

/** Postgres cannot turn FOR ALL TABLES into a list, and a new publication would stop its subscribers. */
const unconvertible = (declared: Publication, actual: CatalogPublication | undefined) =>
  actual?.allTables && !(declared.allTables && !declared.exclude && !declared.tables)
    ? "it is FOR ALL TABLES, so it can only be declared as allTables with no tables or exclude."
    : undefined;

async function prune(session: Session, pass: Pass, { name: database, publications }: DeclaredDatabase): Promise<void> {
  for (const mark of pass.marks.mine("publication", database)) {
    if (publications.some(({ name }) => name === mark.name)) continue;
    const refusal =
      !mark.data.adopted && (await attempt(session, [`drop publication if exists ${quoteName(mark.name)}`]));
    if (refusal)
      pass.findings.logicalProblems.push({ reason: "PruneFailed", message: `publication "${mark.name}": ${refusal}.` });
    else await pass.marks.remove(mark);
    if (!refusal && !mark.data.adopted) pass.announce("Pruned", `Publication "${mark.name}" was dropped.`);
  }
}

/** By publication: what Postgres refused. */
async function applyChanges(session: Session, changes: Change[]): Promise<Map<string, string[]>> {
  const refusals = new Map<string, string[]>();
  for (const { publications, about, statements, last } of changes) {
    if (last && refusals.size > 0) {
      for (const name of publications)
        refusals.set(name, [...(refusals.get(name) ?? []), "its options wait for its tables."]);
      continue;
    }
    const refusal = await attempt(session, statements);
    for (const name of refusal ? publications : [])
      refusals.set(name, [...(refusals.get(name) ?? []), `${about}: ${refusal ?? ""}.`]);
  }
  return refusals;
}

function noteDrift(
  pass: Pass,
  { declared, actual, mark }: Managed,
  entries: Entry[],
  changes: Change[],
  tables: Tables,
): void {
  if (mark.spec !== digest(declared)) return;
  const wanted = new Map(entries.map((entry) => [entry.table.oid, entry]));
  const altered = entries.filter(({ table, columns }) => {
    const [known, entry] = [mark.tables?.[table.oid], actual?.entries.get(table.oid)];
    return (
      known && !actual?.allTables && (!entry || entry.filter !== known[1] || entry.columns?.length !== columns?.length)
    );
  });
  const added = [...(actual?.entries.keys() ?? [])].filter(
    (oid) => !wanted.has(oid) && !mark.tables?.[oid] && tables.get(oid)?.parent === null,
  );
  const options = changes.some(
    ({ about, publications }) => about === "its options" && publications.includes(declared.name),
  );
  if (!options && altered.length + added.length === 0) return;
  const names = listSome(altered.map(({ table }) => displayName(table)));
  announceDrift(
    pass,
    `Publication "${declared.name}"`,
    names && ` Consumers may have missed changes to ${names}: resync them.`,
  );
}

/** Returns the tables of every publication in the database, whoever made it. */
export async function keepPublications(session: Session, pass: Pass, declared: DeclaredDatabase, tables: Tables) {
  const { name: database } = declared;
  await prune(session, pass, declared);
  let catalog = await readPublications(session);
  const filters = await parseFilters(declared.publications);
  let managed: Managed[] = [];
  for (const publication of declared.publications) {
    const key = keyOf(database, publication.name);
    const actual = catalog.find(({ name }) => name === publication.name);
    const refusal =
      pass.marks.refusal(key, actual !== undefined, publication.adopt) ?? unconvertible(publication, actual);
    if (refusal) report(pass, database, publication.name, "Refused", [refusal]);
    else {
      if (!pass.marks.get(key)) await pass.marks.update(key, { adopted: actual !== undefined });
      managed.push({
        declared: publication,
        actual,
        mark: pass.marks.get(key) ?? {},
        selection: selectTables(publication, tables, filters),
      });
    }
  }

  const unguarded = await keepGuard(
    session,
    Object.fromEntries(managed.map((one) => [one.declared.name, joinRule(one.declared, one.selection)])),
  );
  if (unguarded) {
    for (const one of managed) report(pass, database, one.declared.name, "Refused", [`${unguarded}.`]);
    managed = [];
  }
  const others = catalog.filter((one) => !managed.some(({ actual }) => actual === one));
  const fullByUs = managed.length > 0 ? await readFullByUs(session) : new Set<number>();
  const { changes, outcomes } = planPublications({ version: pass.version, tables, managed, others, fullByUs });
  const refusals = await applyChanges(session, changes);
  if (changes.length > 0) catalog = await readPublications(session);

  const tablesOf = ({ allTables, schemas, entries }: CatalogPublication): Table[] =>
    tables.all.filter(
      ({ oid, schema, kind, logged }) =>
        entries.has(oid) || (logged && "rp".includes(kind) && (allTables || schemas.includes(schema))),
    );
  const published = new Map(catalog.map((one) => [one.name, tablesOf(one)]));

  for (const one of managed) {
    const { name } = one.declared;
    const { entries = [], problems = [] } = outcomes.get(name) ?? {};
    const refused = refusals.get(name) ?? [];
    const now = catalog.find((candidate) => candidate.name === name);
    if (refused.length === 0) noteDrift(pass, one, entries, changes, tables);
    const known = entries.flatMap(({ table, where }): [string, string[]][] => {
      const [before, entry] = [one.mark.tables?.[table.oid], now?.entries.get(table.oid)];
      // A filter that Postgres refused must not be remembered as the one in force.
      if (refused.some((text) => text.startsWith(`${displayName(tables.root(table))}: `)))
        return before ? [[`${table.oid}`, before]] : [];
      return entry
        ? [[`${table.oid}`, where === undefined || entry.filter === undefined ? [] : [where, entry.filter]]]
        : [];
    });
    await pass.marks.update(keyOf(database, name), {
      tables: Object.fromEntries(known),
      spec: refused.length === 0 ? digest(one.declared) : undefined,
    });
    const all = [...refused, ...problems];
    report(pass, database, name, all.length > 0 ? "Incomplete" : "Published", all, published.get(name)?.length);
  }
  return published;
}
