// What belongs to a server and to no one database: roles, their memberships and settings, and the databases' own
// properties. A group gives no role more than it needs. An upgrade has to leave them all exactly as they were.
import { quoteName, quoteText } from "../../postgres/quote.ts";

export interface Role {
  oid: number;
  name: string;
  /** By keyword, such as createdb. */
  flags: Record<string, boolean>;
  connectionLimit: number;
  validUntil: string | null;
  verifier: string | null;
  comment: string | null;
}

export interface Membership {
  member: string;
  role: string;
  /** Null if it is the role that initdb made, and before Postgres 16, where it has no effect. */
  grantor: string | null;
  admin: boolean;
  inherit: boolean;
  set: boolean;
}

export interface DatabaseProperties {
  name: string;
  owner: string;
  /** The options of CREATE DATABASE that cannot be changed afterwards. */
  locale: Record<string, string | null>;
  connectionLimit: number;
  isTemplate: boolean;
  comment: string | null;
}

export interface Globals {
  version: number;
  roles: Role[];
  memberships: Membership[];
  databases: DatabaseProperties[];
  /** A list's value is its elements. */
  settings: { role: string | null; database: string | null; name: string; values: string[] }[];
  /** `on` is SQL, such as: database "app". A null role is PUBLIC. */
  grants: { on: string; role: string | null; privilege: string; grantable: boolean }[];
}

export interface GlobalChange {
  /** It names no password or value, so it is fit for a status. */
  what: string;
  statements: string[];
  /** If it fails, these do the next best thing. */
  otherwise?: string[];
}

/** How to make it as it is, and how to take it away. Two items are equal if `make` is. */
interface Item {
  make: string[];
  remove?: string[];
}

const textOrNull = (text: string | null) => (text === null ? "null" : quoteText(text));
/** Whoever sets a login or a limit anew has it closed again afterwards. See server/access.ts. */
const FORGET_CLOSED = "reset pgbaton.closed";

function roleItems({ roles }: Globals): [string, Item][] {
  return roles.flatMap(({ name, flags, connectionLimit, validUntil, verifier, comment }): [string, Item][] => {
    const alter = `alter role ${quoteName(name)}`;
    const keywords = Object.entries(flags).map(([keyword, isSet]) => (isSet ? keyword : `no${keyword}`));
    // No statement takes an expiry away, so the last moment of all stands for none.
    const expiry: Item = {
      make: [`${alter} valid until ${textOrNull(validUntil)}`],
      remove: [`${alter} valid until 'infinity'`],
    };
    const expiries: [string, Item][] =
      (validUntil ?? "infinity") === "infinity" ? [] : [[`the expiry of role ${name}`, expiry]];
    return [
      [
        `the attributes of role ${name}`,
        { make: [`${alter} ${keywords.join(" ")} connection limit ${connectionLimit}`, `${alter} ${FORGET_CLOSED}`] },
      ],
      ...expiries,
      [`the password of role ${name}`, { make: [`${alter} password ${textOrNull(verifier)}`] }],
      [`the comment on role ${name}`, { make: [`comment on role ${quoteName(name)} is ${textOrNull(comment)}`] }],
    ];
  });
}

/** `versions` are those of the source and the target. */
function membershipItems({ memberships }: Globals, versions: { source: number; target: number }): [string, Item][] {
  const hasOptions = versions.target >= 16;
  // Before 16, every member may use the role. Those with ADMIN come first, since they may have granted the others.
  const usable = memberships
    .filter(({ set }) => set || hasOptions)
    .toSorted((a, b) => Number(b.admin) - Number(a.admin));
  return usable.map(({ member, role, grantor, admin, inherit, set }): [string, Item] => {
    const by = hasOptions && versions.source >= 16 && grantor !== null ? ` granted by ${quoteName(grantor)}` : "";
    const grant = `grant ${quoteName(role)} to ${quoteName(member)}`;
    const revoke = `revoke ${quoteName(role)} from ${quoteName(member)}${by}`;
    const make = hasOptions
      ? [`${grant} with admin ${String(admin)}, inherit ${String(inherit)}, set ${String(set)}${by}`]
      : [revoke, admin ? `${grant} with admin option` : grant];
    return [
      `the membership of ${member} in ${role}${by}`,
      { make, remove: [hasOptions ? `${revoke} cascade` : revoke] },
    ];
  });
}

function databaseItems({ databases }: Globals): [string, Item][] {
  return databases.flatMap(({ name, owner, connectionLimit, isTemplate, comment }): [string, Item][] => {
    const alter = `alter database ${quoteName(name)}`;
    const options = `${alter} connection limit ${connectionLimit} is_template ${String(isTemplate)}`;
    return [
      [`the owner of database ${name}`, { make: [`${alter} owner to ${quoteName(owner)}`] }],
      [`the options of database ${name}`, { make: [options, `${alter} ${FORGET_CLOSED}`] }],
      [
        `the comment on database ${name}`,
        { make: [`comment on database ${quoteName(name)} is ${textOrNull(comment)}`] },
      ],
    ];
  });
}

function settingItems({ settings }: Globals): [string, Item][] {
  return settings.map(({ role, database, name, values }): [string, Item] => {
    const whose = `role ${role === null ? "all" : quoteName(role)}${database === null ? "" : ` in database ${quoteName(database)}`}`;
    const setting = name.split(".").map(quoteName).join(".");
    const value = values.map(quoteText).join(", ") || "''";
    const item = { make: [`alter ${whose} set ${setting} = ${value}`], remove: [`alter ${whose} reset ${setting}`] };
    return [`the setting ${name} of ${whose}`, item];
  });
}

function grantItems({ grants }: Globals): [string, Item][] {
  return grants.map(({ on, role, privilege, grantable }): [string, Item] => {
    const grantee = role === null ? "public" : quoteName(role);
    const revoke = `revoke ${privilege} on ${on} from ${grantee} cascade`;
    const grant = `grant ${privilege} on ${on} to ${grantee}`;
    const make = grantable ? [`${grant} with grant option`] : [revoke, grant];
    return [`${privilege} on ${on} for ${grantee}`, { make, remove: [revoke] }];
  });
}

function creation({ name, locale }: DatabaseProperties): string {
  const options = Object.entries(locale).flatMap(([option, value]) =>
    value === null ? [] : [`${option} ${quoteText(value)}`],
  );
  return `create database ${quoteName(name)} template template0 ${options.join(" ")}`;
}

/** What has to exist before anything can be set on it. `formerNames` are the source's roles as they last were, by oid. */
export function planCreations(
  source: Globals,
  target: Globals,
  formerNames: ReadonlyMap<number, string>,
): GlobalChange[] {
  const has = ({ roles }: Globals, name: string) => roles.some((role) => role.name === name);
  const roles = source.roles
    .filter(({ name }) => !has(target, name))
    .map(({ oid, name }) => {
      const former = formerNames.get(oid);
      const isRenamed = former !== undefined && has(target, former) && !has(source, former);
      const statement = isRenamed ? `alter role ${quoteName(former)} rename to` : "create role";
      return { what: `role ${name}`, statements: [`${statement} ${quoteName(name)}`] };
    });
  const databases = source.databases
    .filter(({ name }) => !target.databases.some((database) => database.name === name))
    .map((database) => ({ what: `database ${database.name}`, statements: [creation(database)] }));
  return [...roles, ...databases];
}

/** What makes the target's equal to the source's. */
export function planGlobals(source: Globals, target: Globals): GlobalChange[] {
  const versions = { source: source.version, target: target.version };
  const itemsOf = (globals: Globals) =>
    new Map([
      ...roleItems(globals),
      ...databaseItems(globals),
      ...membershipItems(globals, versions),
      ...settingItems(globals),
      ...grantItems(globals),
    ]);
  const wanted = itemsOf(source);
  const held = itemsOf(target);
  // A revocation may make room for a grant in the other direction.
  const removals = [...held].flatMap(([what, { remove }]) =>
    remove && !wanted.has(what) ? [{ what, statements: remove }] : [],
  );
  const changes = [...wanted].flatMap(([what, { make }]) =>
    String(make) === String(held.get(what)?.make) ? [] : [{ what, statements: make }],
  );
  // One that still owns something waits for a schema change that is on its way.
  const drops = target.roles
    .filter(({ name }) => !source.roles.some((role) => role.name === name))
    .map(({ name }) => ({
      what: `the removal of role ${name}`,
      statements: [`drop role ${quoteName(name)}`],
      otherwise: [`alter role ${quoteName(name)} nologin`, `alter role ${quoteName(name)} ${FORGET_CLOSED}`],
    }));
  return [...removals, ...changes, ...drops];
}
