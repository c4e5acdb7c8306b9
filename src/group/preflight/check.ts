// The check, of a group or of two databases that are not one yet.
import { randomInt } from "node:crypto";
import type { GroupSpec } from "../../api/group-spec.ts";
import type { GroupFinding } from "../../api/group-status.ts";
import { displayName, listSome } from "../../logical/names.ts";
import { Tables, type Table } from "../../logical/tables.ts";
import { refusalOf, type Session } from "../../postgres/session.ts";
import { readGlobals } from "../carry/catalog.ts";
import { readLeftOut, type LeftOut } from "../database/left-out.ts";
import { proposeRoleNames, readIfInstalled, readRoleNames } from "../database/role-names.ts";
import { holdingRows } from "../database/rows.ts";
import { carriedTables } from "../model/selection.ts";
import { factsOf } from "./facts.ts";
import { dataFindings } from "./data.ts";
import { followerFindings, found, ownFindings, pairFindings, upstreamFindings, type Side } from "./findings.ts";
import { dependencyFindings } from "./left-out.ts";
import { loginFindings, roleFindings, type WritersRoles } from "./roles.ts";
import { habitFindings } from "./habits.ts";

export interface Checked {
  name: string;
  session: Session;
}

export interface Candidate extends Checked {
  /** It has no link yet. */
  joining: boolean;
  /** Rows that it holds may go. */
  overwrite: boolean;
  /** What is held up if nobody can follow it. */
  serves?: GroupFinding["blocks"];
  roleNames?: Record<string, string>;
}

/** Advisory locks belong to a database, whatever address it is reached by. */
async function isSameDatabase(a: Session, b: Session): Promise<boolean> {
  const key = [randomInt(2 ** 47)];
  await a.query("select pg_advisory_lock($1)", key);
  const free = await b.query("select where pg_try_advisory_xact_lock($1)", key);
  await a.query("select pg_advisory_unlock($1)", key);
  return free.length === 0;
}

async function ruleFindings(
  { name, session }: Checked,
  { schemaChanges, sets = [] }: Partial<GroupSpec>,
): Promise<GroupFinding[]> {
  const findings: GroupFinding[] = [];
  const filters = [schemaChanges, ...sets.map((set) => set.schemaChanges)];
  for (const { query } of filters.flatMap((one) => [...(one?.include ?? []), ...(one?.exclude ?? [])])) {
    await session.query("select '' ~* $1", [query ?? ""]).catch((error: unknown) => {
      const message = `A filter of schemaChanges has ${JSON.stringify(query)}: ${refusalOf(error, session)}. The last good rules stay in force.`;
      findings.push({
        member: name,
        code: "BadRule",
        blocks: "Join",
        message,
        fix: "Write a regular expression as Postgres's ~* takes it.",
      });
    });
  }
  return findings;
}

interface Writer extends Checked {
  side: Side;
  roles: WritersRoles;
  carried: Table[];
}

async function notEmptyFindings(
  { carried, side }: Writer,
  member: Candidate,
  { largeObjects }: Side,
): Promise<GroupFinding[]> {
  const own = await Tables.read(member.session);
  const holding = await holdingRows(
    member.session,
    carried.flatMap((table) => own.named(table)?.oid ?? []),
  );
  const names = holding.flatMap((oid) => own.get(oid) ?? []).map(displayName);
  // One of the writer's may have the same oid.
  if (largeObjects && side.largeObjects) names.push("pg_largeobject");
  const fix = "Give an empty database, or set overwrite: true to replace them.";
  return found(member, [[names.length, "NotEmpty", "Join", `It already holds rows in ${listSome(names)}.`, fix]]);
}

async function memberFindings(
  writer: Writer,
  member: Candidate,
  leftOut: LeftOut,
  links: number,
): Promise<GroupFinding[]> {
  const { name, session, joining, overwrite, serves, roleNames: given = {} } = member;
  if (joining && (await isSameDatabase(writer.session, session)))
    return found(member, [
      [true, "SameDatabase", "Join", `It is the same database as ${writer.name}.`, "Give it another."],
    ]);
  const side = { ...(await factsOf(session, leftOut)), name };
  const collations = await session.query<{ name: string }>(
    "select name from unnest($1::text[]) name where name not in (select collname from pg_collation)",
    [writer.side.collations],
  );
  const names = await (joining ? proposeRoleNames(writer.session, session, given) : readRoleNames(session));
  const superusers = side.roles.filter(({ superuser }) => superuser).map((role) => role.name);
  const own = ownFindings(side);
  // Its tables are read with their owners' rights.
  const mayRead = !own.some(({ code }) => code === "Privilege");
  return [
    ...own,
    ...followerFindings(side, false, joining),
    ...(serves ? upstreamFindings(side, serves, links) : []),
    ...pairFindings(
      writer.side,
      side,
      collations.map((one) => one.name),
      (role) => names.translate(writer.roles.names, role),
    ),
    ...roleFindings(writer.roles, { name, joining, superusers, names, given }),
    ...(joining ? await dependencyFindings(writer.session, member, leftOut) : []),
    ...(joining && !overwrite && mayRead ? await notEmptyFindings(writer, member, side) : []),
  ];
}

function exclusionFindings(writer: Checked, tables: Tables, exclude: string[] = []): GroupFinding[] {
  const problems = exclude
    .map((text) => tables.resolve(text))
    .flatMap((one) => ("problem" in one ? [one.problem] : []));
  return found(
    writer,
    problems.map((problem) => [true, "BadExclusion", "Join", `spec.exclude: ${problem}`, "Correct it, or remove it."]),
  );
}

/** `listed` are the roles that keep their login whether or not the database uses them. */
export async function check(
  writer: Checked,
  others: Candidate[],
  spec: Partial<GroupSpec>,
  listed: string[] = [],
): Promise<GroupFinding[]> {
  const { name, session } = writer;
  const leftOut = await readLeftOut(spec, session, ...others.map((one) => one.session));
  const facts = await factsOf(session, leftOut);
  const tables = await Tables.read(session);
  const carried = carriedTables(spec, tables);
  const secured = await session.query<{ name: string }>(
    "select oid::regclass::text as name from pg_class where oid = any($1) and relrowsecurity and relforcerowsecurity",
    [carried.map(({ oid }) => oid)],
  );
  const side: Side = { ...facts, name, forcedRowSecurity: secured.map((one) => one.name) };
  const made = await readIfInstalled<{ name: string }>(
    session,
    "roles",
    "select name from pgbaton_group.roles where made",
  );
  const roles = {
    name,
    listed,
    made: made.map((one) => one.name),
    globals: await readGlobals(session, leftOut),
    names: await readRoleNames(session),
  };
  const findings = [
    ...ownFindings(side),
    ...upstreamFindings(side, "Join", others.filter(({ joining }) => joining).length),
    ...followerFindings(side, true, false),
    ...dataFindings(side, carried, spec.mode === "MultiWriter"),
    ...loginFindings(roles),
    ...(await ruleFindings(writer, spec)),
    ...exclusionFindings(writer, tables, spec.exclude),
    ...(await habitFindings(writer, spec)),
  ];
  for (const member of others)
    findings.push(...(await memberFindings({ ...writer, side, roles, carried }, member, leftOut, others.length)));
  const waived: string[] = spec.ignoreFindings ?? [];
  return findings.map((one) => (waived.includes(one.code) ? { ...one, blocks: "Nothing" } : one));
}
