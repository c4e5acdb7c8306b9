// From facts to findings, each with its fix.
import type { ClusterSpec } from "../../api/cluster-spec.ts";
import type { GroupFinding } from "../../api/group-status.ts";
import { ACCEPTABLE, type UpgradeMethod } from "../../api/upgrade-spec.ts";
import type { UpgradeFinding } from "../../api/upgrade-status.ts";
import { listSome } from "../../logical/names.ts";
import type { CheckFacts, DatabaseFacts } from "./facts.ts";

/** The upgrade that is checked for, and what Kubernetes has to say of it. */
export interface Subject {
  spec: ClusterSpec;
  from: number;
  to: number;
  method: UpgradeMethod;
  hasSameImage: boolean;
  /** The ReplicationGroups and clusters in its namespace that depend on it. */
  groups: string[];
  followers: string[];
  /** Services that somebody else made, and that select its pods. */
  services: string[];
  /** The shadow cluster's name, if something else has it. */
  takenName?: string;
  claimRefusal?: string;
}

type Check = [isFound: unknown, code: string, severity: "blocks" | "note", message: string, fix: string];

const accept = (code: (typeof ACCEPTABLE)[number], loss: string) =>
  `or put ${code} in spec.upgrade.ignoreFindings, ${loss}.`;
const IN_PLACE = "use spec.upgrade.method: InPlace";

const found = (checks: Check[], database?: string): UpgradeFinding[] =>
  checks.flatMap(([isFound, code, severity, message, fix]) =>
    isFound ? [{ code, database, blocks: severity === "blocks", message, fix }] : [],
  );

/** A group's findings that an upgrade has a better answer to, or that are about an endpoint, which it lacks. */
const SUPERSEDED =
  /^(Logins|Superuser|RoleNames|Passwords|SessionState|OtherSubscription|AllTablesPublication|UnloggedTables|ForeignTables|RowSecurity)$/;

/** The commands for a ReplicationGroup cannot name an upgrade's. */
export const withoutCommands = (advice: string): string =>
  advice.replace(/(, or run|\. To [^.]*, run): kubectl pgbaton .*/s, ".");

export const fromGroup = (database: string, findings: GroupFinding[]): UpgradeFinding[] =>
  findings
    .filter(({ code, blocks }) => blocks !== "Nothing" || !SUPERSEDED.test(code))
    .map(({ code, blocks, member, message, fix }) => ({
      code,
      database,
      blocks: blocks !== "Nothing",
      message: member === "new" ? `On the new version: ${message}` : message,
      fix: withoutCommands(fix)
        .replace(/,? or put it in spec\.exclude\w*/, "")
        .replace("raise promotion.timeout, or move them into bytea columns", IN_PLACE)
        .replace("spec.ignoreFindings", "spec.upgrade.ignoreFindings"),
    }));

function clusterChecks(
  { spec, from, groups, followers, hasSameImage }: Subject,
  { server, databases }: CheckFacts,
): Check[] {
  const joined = [
    ...new Set([
      ...groups,
      ...databases.flatMap(({ group }) => (group && !group.startsWith("upgrade:") ? [group.replace(/.*\//, "")] : [])),
    ]),
  ];
  const physical = [
    ...followers,
    ...server.followers.filter((name) => followers.length === 0 || name !== "pgbaton_follower"),
  ];
  return [
    [
      hasSameImage,
      "SameImage",
      "blocks",
      `spec.image is the image that runs Postgres ${from}.`,
      "Give it the new version's image.",
    ],
    [
      joined.length,
      "GroupMember",
      "blocks",
      `It is a member of ReplicationGroup ${listSome(joined)}, whose links cannot cross an upgrade.`,
      "Take it out of the group, and add it again afterwards. Or add a cluster on the new version to the group in its place.",
    ],
    [
      physical.length,
      "Followers",
      "blocks",
      `${listSome(physical)} follows it by physical replication, which ends with the upgrade.`,
      `Remove it, ${accept("Followers", "and make it again on the new version afterwards")}`,
    ],
    [
      server.tablespaces.length,
      "Tablespaces",
      "blocks",
      `It has the tablespace ${listSome(server.tablespaces)}.`,
      "Move what it holds to pg_default, and drop it.",
    ],
    [
      server.closedDatabases.length,
      "ClosedDatabases",
      "blocks",
      `Database ${listSome(server.closedDatabases)} takes no connections, so it cannot be read.`,
      "Run ALTER DATABASE … ALLOW_CONNECTIONS true, or drop it.",
    ],
    [
      spec.pooler?.mode !== "transaction",
      "ClientsReconnect",
      "note",
      `The cluster has no pooler in transaction mode, so its clients are disconnected when they move.`,
      "If they do not retry, add spec.pooler and connect them through it first.",
    ],
  ];
}

/** Each database has a link, and each of the two copies that run at once has four workers more. */
function capacityChecks({ server, linked }: CheckFacts): Check[] {
  const links = linked.length + 4 * Math.min(2, linked.length);
  const needs = {
    max_replication_slots: server.usedSlots + links + 1,
    max_wal_senders: server.usedSlots + links,
    max_logical_replication_workers: server.usedOrigins + links,
    max_worker_processes: server.usedOrigins + links + 2,
  };
  return Object.entries(needs).map(([name, needed]) => [
    (server.limits[name] ?? 0) < needed,
    "TooManyDatabases",
    "blocks",
    `Its ${linked.length} databases need ${name} to be at least ${needed}.`,
    `Raise it in spec.parameters and let the members restart, or ${IN_PLACE}.`,
  ]);
}

function onlineChecks({ takenName, claimRefusal, services, to }: Subject, facts: CheckFacts): Check[] {
  const slots = facts.databases.flatMap((one) => one.slots);
  return [
    [
      takenName,
      "NameTaken",
      "blocks",
      `The shadow cluster's name, ${takenName ?? ""}, is taken by a cluster or its claims.`,
      "Remove those.",
    ],
    [
      claimRefusal,
      "NoRoom",
      "blocks",
      `There is no room for a second copy: ${claimRefusal ?? ""}.`,
      `Make room, or ${IN_PLACE}.`,
    ],
    [
      services.length,
      "OwnServices",
      "blocks",
      `Service ${listSome(services)} selects the members' pods, which do not serve for a while after the cutover.`,
      `Expose the cluster with spec.services instead, ${accept("OwnServices", "if its clients can wait")}`,
    ],
    [
      to < 17 && slots.length,
      "Slots",
      "blocks",
      `Slot ${listSome(slots)} would be lost in the last switchover, since slots survive one only from Postgres 17.`,
      `Upgrade to 17 or later, ${accept("Slots", "and resync the consumers afterwards")}`,
    ],
    [
      facts.server.recodedNames.length,
      "DatabaseName",
      "blocks",
      `Database ${listSome(facts.server.recodedNames)} is not in UTF-8 and its name is not ASCII, so no subscription can connect to it.`,
      `Rename it, or ${IN_PLACE}.`,
    ],
    [
      facts.server.templates.length,
      "TemplateDatabases",
      "blocks",
      `Database ${listSome(facts.server.templates)} is a template. During the upgrade, CREATE DATABASE cannot copy it.`,
      `You can ${IN_PLACE}, ${accept("TemplateDatabases", "if nothing needs that meanwhile")}`,
    ],
    [
      facts.databases.some(({ hasOwnTypes }) => hasOwnTypes),
      "TypeOids",
      "note",
      "Enums and the types of extensions get other oids. Some drivers look those up once, when they connect.",
      "If a driver then reports an unknown type, have it connect again.",
    ],
    ...capacityChecks(facts),
  ];
}

function onlineDatabaseChecks({ spec }: Subject, facts: DatabaseFacts): Check[] {
  const { name, unlogged, allTablePublications: publications } = facts;
  const declared = spec.databases.find((one) => one.name === name)?.subscriptions?.map((one) => one.name) ?? [];
  const subscriptions = facts.subscriptions.filter((one) => !declared.includes(one));
  if (name === "template1")
    return [
      [
        facts.holdsObjects,
        "TemplateObjects",
        "blocks",
        "It holds objects of yours, which are not copied.",
        `Drop them, or ${IN_PLACE}, ${accept("TemplateObjects", "to go without them")}`,
      ],
    ];
  return [
    [
      unlogged.length,
      "UnloggedTables",
      "blocks",
      `${listSome(unlogged)} is unlogged, so its rows cannot be replicated.`,
      `Run ALTER TABLE … SET LOGGED, or ${IN_PLACE}, ${accept("UnloggedTables", "to have it arrive empty")}`,
    ],
    [
      subscriptions.length,
      "Subscriptions",
      "blocks",
      `Subscription ${listSome(subscriptions)} is not declared, so it would not move.`,
      `Declare it with adopt: true, ${accept("Subscriptions", "to leave it behind")}`,
    ],
    [
      publications.length,
      "AllTablesPublication",
      "blocks",
      `Publication ${listSome(publications)} is FOR ALL TABLES, so it would also publish the tables that the upgrade installs. A subscription stops at those.`,
      `Make it list its tables, ${accept("AllTablesPublication", "if its consumers pass over the schema pgbaton_group")}`,
    ],
    [
      facts.hasSecurityLabels,
      "SecurityLabels",
      "blocks",
      "It has security labels, which are not copied.",
      `You can ${IN_PLACE}, ${accept("SecurityLabels", "and set them again afterwards")}`,
    ],
  ];
}

function inPlaceDatabaseChecks(
  { from }: Subject,
  { slots, subscriptions, oidColumns, aclColumns }: DatabaseFacts,
): Check[] {
  const columns = [...oidColumns, ...(from < 16 ? aclColumns : [])];
  return [
    [
      slots.length,
      "Slots",
      "blocks",
      `Slot ${listSome(slots)} would be lost.`,
      `Use the method Online, ${accept("Slots", "and resync the consumers afterwards")}`,
    ],
    [
      from < 17 && subscriptions.length,
      "Subscriptions",
      "blocks",
      `Subscription ${listSome(subscriptions)} would lose its position, which pg_upgrade keeps only from Postgres 17.`,
      `Use the method Online, ${accept("Subscriptions", "and resync it afterwards")}`,
    ],
    [
      columns.length,
      "ColumnTypes",
      "blocks",
      `pg_upgrade refuses the type of column ${listSome(columns)}.`,
      "Change it to text, or use the method Online.",
    ],
  ];
}

export function findingsOf(subject: Subject, facts: CheckFacts): UpgradeFinding[] {
  const isOnline = subject.method === "Online";
  const prepared: Check = [
    facts.server.preparedTransactions,
    "PreparedTransactions",
    "blocks",
    "It has a prepared transaction.",
    "Commit it or roll it back.",
  ];
  const accepted: string[] = subject.spec.upgrade?.ignoreFindings ?? [];
  return [
    ...found([...clusterChecks(subject, facts), ...(isOnline ? onlineChecks(subject, facts) : [prepared])]),
    ...facts.databases.flatMap((one) => [
      ...found((isOnline ? onlineDatabaseChecks : inPlaceDatabaseChecks)(subject, one), one.name),
      ...fromGroup(one.name, one.findings),
    ]),
  ].map((finding) =>
    accepted.includes(finding.code) && ACCEPTABLE.some((code) => code === finding.code)
      ? { ...finding, blocks: false }
      : finding,
  );
}

/** Those that also hold for going back, since data would be lost by them. */
export const concernsGoingBack = ({ code }: UpgradeFinding): boolean =>
  ["UnloggedTables", "Subscriptions", "Tablespaces", "ClosedDatabases"].includes(code);
