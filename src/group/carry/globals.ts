// Brings a member's roles, and its database's settings, privileges and event triggers, in line with the writer's.
import { createHmac } from "node:crypto";
import { attempt } from "../../postgres/attempt.ts";
import { quoteName, quoteText } from "../../postgres/quote.ts";
import { declaredPassword, type StepContext } from "../context.ts";
import { readLeftOut } from "../database/left-out.ts";
import { readRoleNames } from "../database/role-names.ts";
import type { Connected } from "../database/sessions.ts";
import { describeItem, itemOf, keyOf, type Change, type Globals, type Remembered } from "../model/carried.ts";
import type { RoleNames } from "../model/role-names.ts";
import { heldItems, loginOf, neededRoles, planCarry, wantedItems, type CarryRules } from "../plan/carry.ts";
import { readGlobals } from "./catalog.ts";
import { statementsFor } from "./statements.ts";

const OWNER = keyOf({ kind: "owner", role: null, name: "" });

interface KnownRole {
  name: string;
  origin: string | null;
  made: boolean;
}

/** Both ends, as they are now. */
interface Comparison {
  theirs: Globals;
  own: Globals;
  rules: CarryRules;
  known: KnownRole[];
  /** The writer's roles as pgbaton_group.ensure_role() takes them, by the member's names. */
  described: Map<string, { name: string; origin: string; needed: boolean }>;
}

const declaredIn = (context: StepContext, member: Connected, { roles }: Globals): string[] =>
  roles.map(({ name }) => name).filter((name) => declaredPassword(context, member, name) !== undefined);

/** By the group's names: the roles that keep their login although the database may not use them. */
export const listedLogins = ({ snapshot, logins }: StepContext): string[] => [
  ...(snapshot.group.spec.logins ?? []),
  ...logins.clients.map(({ role }) => role),
];

function renaming(writers: RoleNames, members: RoleNames): CarryRules["rename"] {
  return (role) => {
    const local = members.translate(writers, role);
    return writers.isShadowed(role) || members.group(local) !== writers.group(role) ? undefined : local;
  };
}

async function compare(context: StepContext, writer: Connected, member: Connected): Promise<Comparison> {
  const leftOut = await readLeftOut(context.snapshot.group.spec, writer.session, member.session);
  const [theirs, own, writersNames, ownNames, known] = await Promise.all([
    readGlobals(writer.session, leftOut),
    readGlobals(member.session, leftOut),
    readRoleNames(writer.session),
    readRoleNames(member.session),
    member.session.query<KnownRole>("table pgbaton_group.roles"),
  ]);
  const rename = renaming(writersNames, ownNames);
  const listed = listedLogins(context);
  const needed = neededRoles(theirs, (role) => listed.includes(writersNames.group(role)));
  const described: Comparison["described"] = new Map();
  for (const { name, oid } of theirs.roles.filter((role) => !/^(pg_|pgbaton)/.test(role.name))) {
    const local = rename(name);
    if (local)
      described.set(local, {
        name: writersNames.group(name),
        origin: `${writer.name}/${oid}`,
        needed: needed.has(name),
      });
  }
  const rules = {
    rename,
    logins: member.spec.role !== "Subscriber",
    listed: listed.map(ownNames.local),
    passwords: new Map([...context.logins.given].map(([role, password]) => [ownNames.local(role), password])),
    declaredOnWriter: new Set(declaredIn(context, writer, theirs).flatMap((role) => rename(role) ?? [])),
    declared: new Set(declaredIn(context, member, own)),
    made: new Set(known.filter(({ made }) => made).map(({ name }) => name)),
  };
  return { theirs, own, rules, known, described };
}

const missingRoles = ({ own, described }: Comparison) => {
  const present = new Set(own.roles.map(({ name }) => name));
  return [...described].filter(([name]) => !present.has(name));
};

async function plan(context: StepContext, { session }: Connected, { theirs, own, rules, described }: Comparison) {
  const { logins, snapshot } = context;
  const rows = await session.query<Remembered & { item: string }>("table pgbaton_group.carried");
  const before = new Map(rows.map(({ item, ...remembered }) => [item, remembered]));
  const wanted = [...wantedItems(theirs, own, rules, before.has(OWNER))];
  const planned = planCarry({
    wanted: new Map(wanted.filter(([key]) => !snapshot.group.isUpgrade || itemOf(key).kind === "event trigger")),
    held: heldItems(own),
    remembered: before,
    made: rules.made,
    existing: new Set(described.keys()),
    // Everyone may read the table, and some values are passwords.
    digestOf: (value) => createHmac("sha256", logins.link).update(value).digest("base64url").slice(0, 22),
  });
  return { ...planned, before };
}

/** A failure to carry what the database does not use, such as a vendor's own role, stands in nobody's way. */
const matters = ({ described }: Comparison, { role }: Change) => role === null || described.get(role)?.needed === true;

function refusalInAdvance({ theirs, own }: Comparison, { kind, value }: Change): string | undefined {
  const raises =
    kind === "event trigger" && value !== undefined && loginOf(own)?.superuser && !loginOf(theirs)?.superuser;
  return raises
    ? "its function would run for superusers here, so create it by hand if you trust that function"
    : undefined;
}

/** So that a new name on the writer renames the role here. */
async function noteOrigins({ session }: Connected, { own, rules, known, described }: Comparison): Promise<void> {
  const origins = new Map(known.map(({ name, origin }) => [name, origin]));
  const changed = own.roles.flatMap(({ name, privileged }) => {
    const origin = described.get(name)?.origin;
    return origin && origin !== origins.get(name) && !privileged && !rules.declared.has(name) ? [{ name, origin }] : [];
  });
  if (changed.length === 0) return;
  await session.query(
    `insert into pgbaton_group.roles select name, origin, false from json_to_recordset($1) given (name name, origin text)
     on conflict (name) do update set origin = excluded.origin`,
    [JSON.stringify(changed)],
  );
}

async function remember({ session }: Connected, before: Map<string, Remembered>, now: Map<string, Remembered>) {
  const gone = [...before.keys()].filter((item) => !now.has(item));
  const changed = [...now].flatMap(([item, { digest, enforced }]) =>
    before.get(item)?.digest === digest && before.get(item)?.enforced === enforced ? [] : [{ item, digest, enforced }],
  );
  if (gone.length + changed.length === 0) return;
  await session.query(
    `with gone as (delete from pgbaton_group.carried where item = any($1))
     insert into pgbaton_group.carried select * from json_populate_recordset(null::pgbaton_group.carried, $2)
     on conflict (item) do update set digest = excluded.digest, enforced = excluded.enforced`,
    [gone, JSON.stringify(changed)],
  );
}

export interface Carried {
  /** What could not be carried, and why. */
  refused: string[];
  /** Roles that pgbaton has made there, and that the writer no longer has. */
  dropped: string[];
}

export async function carryGlobals(context: StepContext, writer: Connected, member: Connected): Promise<Carried> {
  const { session } = member;
  const refused: string[] = [];
  let comparison = await compare(context, writer, member);
  const missing = missingRoles(comparison);
  for (const [name, role] of missing) {
    const refusal = await attempt(session, [`select pgbaton_group.ensure_role(${quoteText(JSON.stringify(role))})`]);
    if (refusal && role.needed) refused.push(`role ${name}: ${refusal}`);
  }
  if (missing.length > 0) comparison = await compare(context, writer, member);
  await session.query("update pgbaton_group.state set trusts_superusers = $1 where trusts_superusers <> $1", [
    loginOf(comparison.theirs)?.superuser ?? false,
  ]);
  await noteOrigins(member, comparison);

  const { changes, remembered, before } = await plan(context, member, comparison);
  for (const change of changes) {
    const refusal =
      refusalInAdvance(comparison, change) ?? (await attempt(session, statementsFor(change, comparison.own)));
    if (!refusal) continue;
    if (matters(comparison, change)) refused.push(`${describeItem(change)}: ${refusal}`);
    // So that the next plan comes to the same change.
    const earlier = before.get(keyOf(change));
    if (earlier) remembered.set(keyOf(change), earlier);
    else remembered.delete(keyOf(change));
  }
  await remember(member, before, remembered);
  const { own, rules, described } = comparison;
  return {
    refused,
    dropped: own.roles.map(({ name }) => name).filter((name) => rules.made.has(name) && !described.has(name)),
  };
}

/** It changes nothing. */
export async function globalDifferences(context: StepContext, writer: Connected, member: Connected): Promise<string[]> {
  const comparison = await compare(context, writer, member);
  const { changes } = await plan(context, member, comparison);
  return [
    ...missingRoles(comparison).flatMap(([name, { needed }]) => (needed ? [`role ${name} is missing`] : [])),
    ...changes.filter((change) => matters(comparison, change)).map((change) => `${describeItem(change)} differs`),
  ];
}

/** Call it once the member has applied what the writer did before it dropped them. One that is still in use stays. */
export async function dropRoles({ session }: Connected, roles: string[]): Promise<void> {
  for (const name of roles)
    await attempt(session, [
      "select pgbaton_group.drop_runners()",
      `drop role ${quoteName(name)}`,
      `delete from pgbaton_group.roles where name = ${quoteText(name)}`,
    ]);
}
