import * as z from "zod";
import { atMostOnce, readYourWrites } from "./client-functions.ts";
import { Conflicts, Sequences, SetConflicts } from "./conflict-spec.ts";
import {
  documented,
  duration,
  listByName,
  postgresName,
  quantity,
  secretKeyRef,
  tablePattern,
  optionalDuration,
} from "./fields.ts";
import { GroupHooks } from "./hook-spec.ts";
import { tableSelection } from "./logical-spec.ts";
import { commonFields, extraNames, podTemplate, serviceOptions } from "./platform-spec.ts";
import { podOptions } from "./pod-options.ts";
import { CommitScope, LagControl } from "./scope-spec.ts";

const shortName = (description: string) =>
  z
    .string()
    .max(40)
    .regex(/^[a-z0-9]([a-z0-9_-]*[a-z0-9])?$/)
    .describe(description);

export const memberSource = {
  cluster: z
    .string()
    .min(1)
    .max(63)
    .optional()
    .describe(
      "The name of the PostgresReplication in this namespace that has the database. Set either cluster or secretRef.",
    ),
  database: z
    .string()
    .min(1)
    .max(63)
    .optional()
    .describe("The name of the database in that PostgresReplication. Default: the first database in its spec."),
  secretRef: secretKeyRef(
    "uri",
    "The Secret that holds a connection string to the database, which may be on any Postgres server. If the Secret has a ca.crt, that CA is trusted.",
  ),
};

export const GroupMember = z
  .object({
    name: shortName("The member's name within the group."),
    ...memberSource,
    role: z
      .enum(["Data", "Standby", "Subscriber", "Witness"])
      .default("Data")
      .describe(
        "The member's role. A Data member may become the writer. A Standby receives every table, but can become the writer only after you change its role. A Subscriber never becomes the writer. A Witness holds no data, but only the group's record, so that an operator in each region can share it.",
      ),
    sets: z
      .array(shortName("The name of a set in spec.sets."))
      .min(1)
      .max(16)
      .optional()
      .describe(
        "The sets whose tables the member receives. Default: every table, or for a Subscriber every set in spec.sets.",
      ),
    priority: z
      .int()
      .min(0)
      .max(1000)
      .default(100)
      .describe(
        "The member with the higher priority wins a tie in a failover. With several writers, the endpoint falls back to the live writer with the highest priority. A member with priority 0 is never promoted.",
      ),
    fenced: z
      .boolean()
      .default(false)
      .describe(
        "If true, the endpoint never routes to this member. It is not promoted, and while it is the writer, the endpoint holds its clients.",
      ),
    paused: z
      .boolean()
      .default(false)
      .describe("If true, the member stops applying changes. Its upstream keeps WAL for it meanwhile."),
    location: z
      .string()
      .max(63)
      .optional()
      .describe(
        "A label for where the member runs, such as a region. A commit scope can ask for another location than the writer's, and an endpoint prefers its own. In a tie, a failover prefers a member in the writer's location.",
      ),
    upstream: shortName(
      "The member from which this member takes its changes. Default: the writer, or under a commit scope, for a Subscriber or a Standby, a member that the scope counts.",
    ).optional(),
    applyDelay: optionalDuration(
      "For a Subscriber: it applies no change until this long after its commit, so that a mistake can be undone from it.",
      "1s",
      "168h",
    ),
    address: z
      .object({
        host: z
          .string()
          .max(253)
          .regex(/^[A-Za-z0-9:][A-Za-z0-9.:_-]*$/)
          .describe("The host name or IP address at which the other members reach this member."),
        port: z
          .int()
          .min(1)
          .max(65_535)
          .default(5432)
          .describe("The port at which the other members reach this member."),
      })
      .optional()
      .describe(
        "The address at which the other members reach this member, if it differs from the one that the operator uses.",
      ),
    roleNames: z
      .record(z.string().min(1).max(63), z.string().min(1).max(63))
      .meta({ maxProperties: 64 })
      .optional()
      .describe(
        "Other names for the group's roles on this member, such as { postgres: app }. They take effect when the member joins, or is copied again. A role that would be a superuser only here gets a safe name even if it is not listed.",
      ),
    overwrite: z
      .boolean()
      .default(false)
      .describe(
        "If true, the member joins even though it holds rows. Its objects that the writer also has are dropped, with their data, and copied from the writer.",
      ),
    onSlotLost: z
      .enum(["Stop", "Resync"])
      .default("Stop")
      .describe(
        "What to do when the member has missed changes for good. Stop reports the loss, and waits for `pgbaton resync`. Resync copies the member again automatically.",
      ),
  })
  .meta(
    documented(
      "A database in the group.",
      { rule: "has(self.cluster) != has(self.secretRef)", message: "give either cluster or secretRef" },
      { rule: "has(self.cluster) || !has(self.database)", message: "with secretRef, name the database in the Secret" },
      { rule: "self.role != 'Standby' || !has(self.sets)", message: "a Standby receives every table: remove sets" },
      { rule: "self.role == 'Subscriber' || !has(self.applyDelay)", message: "only a Subscriber can have applyDelay" },
      {
        rule: "self.role != 'Witness' || !has(self.sets) && !has(self.upstream)",
        message: "a Witness receives no data: remove sets and upstream",
      },
    ),
  );
export type GroupMember = z.infer<typeof GroupMember>;

const changeFilters = (description: string) =>
  z
    .array(
      z
        .object({
          tag: z
            .string()
            .min(1)
            .max(63)
            .optional()
            .describe("The command tag of the DDL statement, such as CREATE INDEX."),
          role: z.string().min(1).max(63).optional().describe("The role that issues the DDL statement."),
          query: z
            .string()
            .min(1)
            .max(500)
            .optional()
            .describe("A regular expression that is searched for in the statement's text, ignoring case."),
        })
        .meta(
          documented("A filter, which matches a DDL statement if all the fields that it sets match.", {
            rule: "has(self.tag) || has(self.role) || has(self.query)",
            message: "give tag, role or query",
          }),
        ),
    )
    .max(32)
    .optional()
    .describe(description);

const TableSet = z
  .object({
    name: shortName("The set's name."),
    ...tableSelection,
    conflicts: SetConflicts,
    schemaChanges: z
      .object({
        include: changeFilters("If set, the set has only the DDL statements that match one of these filters."),
        exclude: changeFilters("The set has no DDL statement that matches one of these filters."),
      })
      .optional()
      .describe(
        "Which of the group's schema changes (DDL) the set has. A member applies those that any of its sets has.",
      ),
  })
  .meta(
    documented("A named selection of tables. It includes matching tables that are created later.", {
      rule: "has(self.tables) || has(self.schemas) || self.allTables",
      message: "give tables, schemas or allTables: true",
    }),
  );
export type TableSet = z.infer<typeof TableSet>;

const Endpoint = z.object({
  instances: z.int().min(1).max(16).default(2).describe("The number of PgBouncer pods for the endpoint."),
  mode: z
    .enum(["transaction", "session"])
    .default("transaction")
    .describe(
      "PgBouncer's pool mode for the uri in each role's Secret: whether a client keeps its server connection for one transaction or for its whole session. The session-uri is always in session mode. A promotion disconnects session-mode clients, and a change of this field disconnects the clients of the uri.",
    ),
  poolSize: z
    .int()
    .min(1)
    .max(1000)
    .default(20)
    .describe(
      "The most connections to the writer that each endpoint pod opens for each role. The uri and the session-uri each get this many.",
    ),
  maxClients: z
    .int()
    .min(1)
    .max(50_000)
    .default(1000)
    .describe("The most client connections that each endpoint pod accepts."),
  roles: listByName(
    z.object({
      name: postgresName(
        "The name of a role on the writer. Its credentials for the endpoint are in the Secret <group>-<name>.",
      ),
      passwordSecretRef: secretKeyRef(
        "password",
        "The Secret that holds the role's password on members that are given by secretRef.",
      ),
    }),
    32,
    "The roles that may log in through the endpoint. Default: app, or the owner of the writer's database if there is no such role.",
  ),
  location: z
    .string()
    .max(63)
    .optional()
    .describe(
      "The location of this endpoint. Reads, and with several writers also writes, go to members there if they can. Default: that of the members that are given by cluster, for reads and in a group with a Witness.",
    ),
  readers: z
    .object({
      maxLag: duration("5s", "A member that is further behind the writer than this gets no reads.", "1s", "24h"),
      instances: z
        .int()
        .min(1)
        .max(16)
        .optional()
        .describe(
          "The number of PgBouncer pods for reads. Each reaches one member at a time. Default: one for each member, and at least 2.",
        ),
      service: serviceOptions("<group>-reader"),
    })
    .optional()
    .describe("If set, the Service <group>-reader spreads read-only clients over the members that have every table."),
  resources: podOptions.resources.describe("The CPU and memory of each endpoint pod."),
  nodeSelector: podOptions.nodeSelector.describe("The labels that a node must have to run an endpoint pod."),
  tolerations: podOptions.tolerations.describe("The taints that the endpoint pods tolerate."),
  imagePullSecrets: podOptions.imagePullSecrets.describe(
    "The Secrets for pulling the operator's image, which the endpoint pods run.",
  ),
  podTemplate: podTemplate("the endpoint pods", "pgbouncer"),
  service: serviceOptions("<group>-writer"),
  extraNames: extraNames("the endpoint's certificate"),
});

/** Findings that a person may accept. */
export const WAIVABLE = [
  "LargeObjects",
  "NoKey",
  "Encoding",
  "SchemaDiffers",
  "SettingsDiffer",
  "ExtensionTables",
  "GeneratedKeysCollide",
] as const;

export const GroupSpec = z
  .object({
    mode: z
      .enum(["SingleWriter", "MultiWriter"])
      .default("SingleWriter")
      .describe(
        "Whether one member takes writes (SingleWriter), or every Data member does (MultiWriter, or active-active).",
      ),
    writer: shortName(
      "The name of the member that takes writes. Changing it promotes that member. With several writers, this member takes the DDL and the endpoint's clients.",
    ),
    members: z
      .array(GroupMember)
      .min(1)
      .max(16)
      .meta({
        description:
          "The databases in the group. A member that you remove from this list keeps its data, and everything that pgbaton installed in it is removed.",
        "x-kubernetes-list-type": "map",
        "x-kubernetes-list-map-keys": ["name"],
      }),
    sets: listByName(TableSet, 16, "Named selections of tables, for members that should not receive all the data."),
    exclude: z
      .array(tablePattern())
      .max(500)
      .optional()
      .describe(
        "The tables whose rows are not replicated to any member, as names or patterns. With a pattern such as auth.*, a schema that belongs to a managed service's own roles is left out altogether.",
      ),
    excludeExtensions: z
      .array(z.string().min(1).max(63))
      .max(100)
      .optional()
      .describe("The extensions that are not created on the other members, such as those of a managed service."),
    logins: z
      .array(z.string().min(1).max(63))
      .max(500)
      .optional()
      .describe(
        "The roles that keep their login and password on the other members, although they own nothing in the database and are granted nothing there.",
      ),
    ...commonFields,
    conflicts: Conflicts,
    sequences: Sequences,
    schemaChanges: z
      .object({
        enabled: z.boolean().default(true).describe("Whether DDL on the writer is replicated to the other members."),
        include: changeFilters("If set, only DDL statements that match one of these filters are replicated."),
        exclude: changeFilters("DDL statements that match one of these filters are not replicated."),
        drainTimeout: duration(
          "10s",
          "With several writers: how long a DDL statement that converts a table or adds a constraint waits for the other writers' changes to that table, before it fails.",
          "1s",
          "10m",
        ),
      })
      .prefault({})
      .describe("Settings for replicating schema changes (DDL) from the writer."),
    commitScope: CommitScope,
    lagControl: LagControl,
    atMostOnce: atMostOnce("each member"),
    readYourWrites: readYourWrites("each member"),
    skipReplication: z
      .boolean()
      .optional()
      .describe(
        "If true, the database's owner can keep a transaction from replicating, with pgbaton_group.skip_replication(). Large transactions are then sent only after their commit.",
      ),
    hooks: GroupHooks,
    verify: z
      .object({
        schedule: z
          .string()
          .min(9)
          .max(100)
          .describe("When to compare, in the five fields of cron, such as 0 3 * * *."),
        timeZone: z.string().max(64).default("UTC").describe("The time zone of the schedule, such as Europe/Berlin."),
      })
      .optional()
      .describe("If set, the members are compared with the writer on a schedule, as by `pgbaton verify`."),
    promotion: z
      .object({
        timeout: duration(
          "15s",
          "How long a promotion may hold writes. After that it is called off, and writes resume on the old writer.",
          "1s",
          "100s",
        ),
        maxLag: quantity()
          .default("16Mi")
          .describe("A promotion starts only once the new writer is at most this much WAL behind."),
      })
      .prefault({})
      .describe("Settings for a planned promotion, which starts when spec.writer changes."),
    failover: z
      .object({
        enabled: z
          .boolean()
          .default(false)
          .describe(
            "If true, the member that is furthest ahead is promoted automatically when the writer is lost. Without a commit scope, this can lose commits.",
          ),
        after: duration(
          "60s",
          "How long the writer must have been unreachable, for both the operator and the other members, before a failover starts.",
          "1s",
          "24h",
        ),
        maxLag: quantity()
          .default("16Mi")
          .describe(
            "How much WAL a member may have lacked when it was last seen, and still be promoted automatically. It has no effect under a commit scope.",
          ),
      })
      .prefault({})
      .describe("Settings for automatic failover when the writer is lost. They have no effect with several writers."),
    endpoint: Endpoint.prefault({}).describe(
      "Settings for the endpoint: the Service <group>-writer, through which applications reach the writer. It is PgBouncer, in transaction mode and in session mode.",
    ),
    ignoreFindings: z
      .array(z.enum(WAIVABLE))
      .max(8)
      .optional()
      .describe("Findings of the preflight check that you accept, so that they block neither a join nor a promotion."),
  })
  .meta(
    documented(
      "The desired state of the replication group.",
      {
        rule: "self.members.exists(m, m.name == self.writer)",
        message: "must be the name of a member",
        fieldPath: ".writer",
      },
      {
        rule: "self.members.all(m, m.name != self.writer || m.role == 'Data' && m.priority > 0)",
        message: "only a member with the role Data and a priority above 0 may lead",
        fieldPath: ".writer",
      },
      {
        rule: "self.members.all(m, !has(m.sets) || has(self.sets) && m.sets.all(n, self.sets.exists(s, s.name == n)))",
        message: "a member names a set that spec.sets does not have",
        fieldPath: ".members",
      },
      {
        rule:
          "self.members.all(m, !has(m.upstream) || self.members.exists(u, u.name == m.upstream && " +
          "!has(u.upstream) && !has(u.sets) && u.role != 'Subscriber' && u.role != 'Witness'))",
        message: "an upstream must be another member that receives every table and has no upstream of its own",
        fieldPath: ".members",
      },
      {
        rule: "self.mode != 'MultiWriter' || self.members.all(m, m.role != 'Data' || !has(m.sets) && !has(m.upstream))",
        message:
          "with several writers, a Data member shares every table with all the others: use exclude, and no sets or upstream",
        fieldPath: ".members",
      },
      {
        rule: "self.conflicts.policy != 'Priority' || has(self.conflicts.member)",
        message: "Priority needs the member that wins",
        fieldPath: ".conflicts.member",
      },
      {
        rule: "self.members.filter(m, m.role == 'Witness').size() <= 1",
        message: "a group has at most one Witness, which may be a cluster itself",
        fieldPath: ".members",
      },
    ),
  );
export type GroupSpec = z.infer<typeof GroupSpec>;

/** Undefined for a member that receives every table. */
export function setsOf({ sets }: GroupSpec, member: GroupMember): TableSet[] | undefined {
  if (member.sets) return sets?.filter(({ name }) => member.sets?.includes(name)) ?? [];
  return member.role === "Subscriber" && sets?.length ? sets : undefined;
}

/** Whether the spec has it take writes beside others. spec.writer does until it leads alone. */
export const isMeantToWrite = ({ mode, writer }: GroupSpec, { name, role }: GroupMember): boolean =>
  name === writer || (mode === "MultiWriter" && role === "Data");
