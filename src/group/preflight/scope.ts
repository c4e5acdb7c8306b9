// What stands in the way of a commit scope, and what its promise does not cover.
import { scopeLabelOf } from "../../api/commit-scope.ts";
import type { GroupFinding } from "../../api/group-status.ts";
import type { CommitScope } from "../../api/scope-spec.ts";
import { listSome } from "../../logical/names.ts";
import { connect, type StepContext } from "../context.ts";
import { SERVER_KEY, type Connected } from "../database/sessions.ts";
import { namesOf } from "../model/peers.ts";
import { isInScope } from "../model/scope.ts";
import { managingSite, isAsynchronous } from "../model/sites.ts";
import type { Snapshot } from "../model/snapshot.ts";

const FACTS = `
  select ${SERVER_KEY} as server, current_setting('synchronous_standby_names') as "standbyNames",
    coalesce(current_setting('allow_alter_system', true) = 'on', false) as "allowsAlterSystem",
    array(select datname::text from pg_database where datallowconn and not datistemplate and datname not in (current_database(), 'postgres')
          order by 1) as "otherDatabases",
    exists (select from pg_largeobject_metadata) as "hasLargeObjects", current_setting('max_prepared_transactions') <> '0' as "mayPrepare",
    array(select distinct coalesce('role ' || nullif(setrole, 0)::regrole, 'the database') from pg_db_role_setting, unnest(setconfig) setting
          where setdatabase in (0, (select oid from pg_database where datname = current_database()))
            and setting ~* '^synchronous_commit=(off|local|false|no|0)$') as "optedOut"`;

const MAY_CHANGE_SETTINGS = `
  select where has_parameter_privilege('synchronous_standby_names', 'alter system') and has_parameter_privilege('synchronous_commit', 'alter system')
    and has_function_privilege('pg_reload_conf()', 'execute') and pg_has_role('pg_checkpoint', 'usage')`;

interface ServerFacts {
  server: string;
  standbyNames: string;
  allowsAlterSystem: boolean;
  otherDatabases: string[];
  hasLargeObjects: boolean;
  mayPrepare: boolean;
  optedOut: string[];
}

type Obstacle = [message: string, fix: string];

const unsupported = (member: string, [message, fix]: Obstacle): GroupFinding => ({
  member,
  code: "ScopeUnsupported",
  blocks: "Nothing",
  message,
  fix,
});

function specObstacle({ group: { spec }, record }: Snapshot, scope: CommitScope): Obstacle | undefined {
  if (spec.mode === "MultiWriter")
    return [
      "A commit scope needs one writer: with several, each would wait for the others.",
      "Remove spec.commitScope.",
    ];
  const data = spec.members.filter(({ role }) => role === "Data");
  const stranger = Array.isArray(scope.in) ? scope.in.find((name) => !namesOf(data).includes(name)) : undefined;
  if (stranger)
    return [
      `spec.commitScope.in names ${stranger}, which is no Data member.`,
      `Choose from ${namesOf(data).join(", ")}.`,
    ];
  const unplaced = namesOf(data.filter(({ location }) => location === undefined));
  if (scope.in === "OtherLocation" && unplaced.length > 0)
    return [
      `spec.commitScope asks for another location, and ${unplaced.join(", ")} has none.`,
      "Give each Data member its location.",
    ];
  const counted = spec.members.filter((member) => isInScope(spec, member, record.writer));
  if (counted.length >= scope.copies) return undefined;
  return [
    `spec.commitScope asks for ${scope.copies} member(s), and ${counted.length} can count while ${record.writer} is the writer.`,
    "A member counts if it is in the scope, has the role Data and a priority above 0, and has neither sets nor an upstream.",
  ];
}

async function serverObstacle(
  { snapshot }: StepContext,
  member: Connected,
  facts: ServerFacts,
): Promise<Obstacle | undefined> {
  const { name, version, access, session, installed } = member;
  if (version < 17) return [`It runs Postgres ${version}, and a commit scope needs 17 or later.`, "Upgrade it."];
  if (installed && !installed.captures)
    return [
      "It has no event triggers, so the other members would not know of a new table.",
      "Let pgbaton's role create event triggers.",
    ];
  if (scopeLabelOf(facts.standbyNames) && !member.scope)
    return [
      "Its server's commits wait for another commit scope, and can wait for only one.",
      "Give each writer a server of its own.",
    ];
  if (isAsynchronous(snapshot, name))
    return ["Its cluster's durability is Async, so a failover inside it can lose commits.", "Set that to Quorum."];
  if (access.managed ?? managingSite(snapshot, name)) return undefined;
  if (!facts.allowsAlterSystem)
    return [
      "Its server forbids ALTER SYSTEM, by which a commit scope is set.",
      "If it is a PostgresReplication, add a Witness, and apply the group in its Kubernetes cluster too, naming it by cluster.",
    ];
  if (facts.standbyNames && !member.scope)
    return [
      "Its server has a synchronous_standby_names of its own, which a commit scope would replace.",
      "Empty that, or use a PostgresReplication.",
    ];
  if ((await session.query(MAY_CHANGE_SETTINGS)).length > 0) return undefined;
  return [
    "pgbaton's role may not change its server's settings.",
    "Grant it ALTER SYSTEM on the parameters synchronous_standby_names and synchronous_commit, EXECUTE on pg_reload_conf, and the role pg_checkpoint.",
  ];
}

function gaps(
  { group }: Snapshot,
  writer: string,
  { otherDatabases, hasLargeObjects, mayPrepare, optedOut }: ServerFacts,
): GroupFinding[] {
  const { enabled, include, exclude } = group.spec.schemaChanges;
  const found: (Obstacle | false)[] = [
    otherDatabases.length > 0 && [
      `Commits in ${listSome(otherDatabases)} on the same server wait too, and gain nothing.`,
      "Move those databases to another server, if that matters.",
    ],
    hasLargeObjects && [
      "Large objects are copied later, so the last changes to them can be lost.",
      "Keep such data in bytea.",
    ],
    Boolean(group.spec.exclude?.length) && [
      "The tables in spec.exclude are not covered.",
      "Exclude only what may be lost.",
    ],
    (!enabled || Boolean(include ?? exclude)) && [
      "A table whose creation spec.schemaChanges keeps from replicating is not covered until the other members have it.",
      "Create such a table on the other members first.",
    ],
    mayPrepare && [
      "A prepared transaction reaches the other members only with COMMIT PREPARED.",
      "Set max_prepared_transactions to 0, unless two-phase commit is needed.",
    ],
    optedOut.length > 0 && [
      `Commits of ${listSome(optedOut)} do not wait, by its synchronous_commit.`,
      "Reset that setting.",
    ],
  ];
  return found.flatMap((one) => (one ? [{ ...unsupported(writer, one), code: "OutsideScope" }] : []));
}

export async function scopeFindings(context: StepContext): Promise<GroupFinding[]> {
  const { snapshot } = context;
  const { group, record, members, sites } = snapshot;
  const { commitScope } = group.spec;
  if (!commitScope) return [];
  const flaw = specObstacle(snapshot, commitScope);
  if (flaw) return [unsupported(record.writer, flaw)];

  const findings: GroupFinding[] = [];
  const servers = new Map(sites?.server ? [[sites.server, group.witness?.name ?? ""]] : []);
  for (const { name, spec, database, leaving } of members.values()) {
    if (!database || (name !== record.writer && (leaving || spec.role !== "Data" || spec.priority === 0))) continue;
    const member = connect(context, name);
    const [facts] = await member.session.query<ServerFacts>(FACTS);
    if (!facts) continue;
    const neighbour = servers.get(facts.server);
    const obstacle: Obstacle | undefined = neighbour
      ? [`It is on the same server as ${neighbour}, so one would wait for itself.`, "Give each a server of its own."]
      : await serverObstacle(context, member, facts);
    servers.set(facts.server, name);
    if (obstacle) findings.push(unsupported(name, obstacle));
    if (name === record.writer) findings.push(...gaps(snapshot, name, facts));
  }
  return findings;
}

/** These fields have no effect with several writers. */
export function singleWriterFindings({ group: { spec }, record }: Snapshot): GroupFinding[] {
  const fields = {
    atMostOnce: spec.atMostOnce,
    readYourWrites: spec.readYourWrites,
    lagControl: spec.lagControl,
    "hooks.afterPromotion": spec.hooks?.afterPromotion,
  };
  return Object.entries(spec.mode === "MultiWriter" ? fields : {}).flatMap(([field, value]) =>
    value
      ? [
          {
            member: record.writer,
            code: "NeedsOneWriter",
            blocks: "Nothing" as const,
            message: `spec.${field} does not work with several writers, and is left out.`,
            fix: "Remove it.",
          },
        ]
      : [],
  );
}
