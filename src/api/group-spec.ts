import * as z from "zod";
import { Conflicts, SetConflicts } from "./conflict-spec.ts";
import { documented, duration, listByName, postgresName, quantity, secretKeyRef, tablePattern } from "./fields.ts";
import { tableSelection } from "./logical-spec.ts";
import { podOptions } from "./pod-options.ts";

const shortName = (description: string) =>
  z
    .string()
    .max(40)
    .regex(/^[a-z0-9]([a-z0-9_-]*[a-z0-9])?$/)
    .describe(description);

export const memberSource = {
  cluster: z.string().min(1).max(63).optional().describe("A PostgresReplication in this namespace."),
  database: z.string().min(1).max(63).optional().describe("Its database. Default: the first that it declares."),
  secretRef: secretKeyRef("uri", "A connection string for any Postgres. The Secret's ca.crt, if any, is trusted."),
};

export const GroupMember = z
  .object({
    name: shortName("The member's name."),
    ...memberSource,
    role: z
      .enum(["Data", "Standby", "Subscriber"])
      .default("Data")
      .describe(
        "Data may lead. Standby receives all, and leads only once its role is changed. Subscriber never leads.",
      ),
    sets: z
      .array(shortName("A set."))
      .min(1)
      .max(16)
      .optional()
      .describe("Receive only these sets. Default: every table, or for a Subscriber every declared set."),
    priority: z
      .int()
      .min(0)
      .max(1000)
      .default(100)
      .describe(
        "Breaks a tie in a failover, and with several writers orders the endpoint's choices. With 0 it never leads.",
      ),
    fenced: z
      .boolean()
      .default(false)
      .describe("The endpoint never routes to it: it is not promoted, and while it is the writer, clients are held."),
    paused: z.boolean().default(false).describe("Stop applying changes. Its upstream keeps WAL meanwhile."),
    location: z.string().max(63).optional().describe("Where it is. A failover prefers the writer's location in a tie."),
    upstream: shortName("Take changes from this member, and not from the writer.").optional(),
    address: z
      .object({
        host: z
          .string()
          .max(253)
          .regex(/^[A-Za-z0-9:][A-Za-z0-9.:_-]*$/)
          .describe("A name or an address."),
        port: z.int().min(1).max(65_535).default(5432).describe("The port."),
      })
      .optional()
      .describe("Where the other members reach it, if not where the operator does."),
    overwrite: z
      .boolean()
      .default(false)
      .describe("Join although it holds rows. Its objects that the writer also has are dropped, and copied."),
    onSlotLost: z
      .enum(["Stop", "Resync"])
      .default("Stop")
      .describe("When it has missed changes for good. Stop: say so and wait for a person. Resync: copy it again."),
  })
  .meta(
    documented(
      "A database in the group.",
      { rule: "has(self.cluster) != has(self.secretRef)", message: "give either cluster or secretRef" },
      { rule: "has(self.cluster) || !has(self.database)", message: "with secretRef, name the database in the Secret" },
      { rule: "self.role != 'Standby' || !has(self.sets)", message: "a Standby receives every table: remove sets" },
    ),
  );
export type GroupMember = z.infer<typeof GroupMember>;

const TableSet = z.object({ name: shortName("The set's name."), ...tableSelection, conflicts: SetConflicts }).meta(
  documented("Tables, with those that match later.", {
    rule: "has(self.tables) || has(self.schemas) || self.allTables",
    message: "give tables, schemas or allTables: true",
  }),
);
export type TableSet = z.infer<typeof TableSet>;

const changeFilters = (description: string) =>
  z
    .array(
      z
        .object({
          tag: z.string().min(1).max(63).optional().describe("A command tag, such as CREATE INDEX."),
          role: z.string().min(1).max(63).optional().describe("The role that issues it."),
          query: z.string().min(1).max(500).optional().describe("A regular expression, found in its text in any case."),
        })
        .meta(
          documented("Matches a statement when all of its fields do.", {
            rule: "has(self.tag) || has(self.role) || has(self.query)",
            message: "give tag, role or query",
          }),
        ),
    )
    .max(32)
    .optional()
    .describe(description);

const Endpoint = z.object({
  instances: z.int().min(1).max(16).default(2).describe("How many PgBouncer pods."),
  poolSize: z.int().min(1).max(1000).default(20).describe("The most connections to the writer for each pod and role."),
  maxClients: z.int().min(1).max(50_000).default(1000).describe("The most clients of each pod."),
  roles: listByName(
    z.object({
      name: postgresName("A role on the writer. Its login is in Secret <group>-<name>."),
      passwordSecretRef: secretKeyRef("password", "Its password on members that are given by secretRef."),
    }),
    32,
    "Who may log in. Default: app, or without such a role the owner of the writer's database.",
  ),
  resources: podOptions.resources.describe("Resources of each pod."),
  nodeSelector: podOptions.nodeSelector.describe("Labels that a node must have to run one."),
  tolerations: podOptions.tolerations.describe("Taints that they tolerate."),
  imagePullSecrets: podOptions.imagePullSecrets.describe("Credentials for pulling the operator's image."),
});

/** Findings that a person may accept. */
export const WAIVABLE = ["LargeObjects", "NoKey", "Encoding", "SchemaDiffers"] as const;

export const GroupSpec = z
  .object({
    mode: z
      .enum(["SingleWriter", "MultiWriter"])
      .default("SingleWriter")
      .describe("Whether one member takes writes, or every Data member."),
    writer: shortName(
      "The member that takes writes, or with several writers the schema changes. Changing it is the promotion.",
    ),
    members: z
      .array(GroupMember)
      .min(1)
      .max(16)
      .meta({
        description: "The databases. One that leaves this list keeps its data, and nothing of pgbaton's.",
        "x-kubernetes-list-type": "map",
        "x-kubernetes-list-map-keys": ["name"],
      }),
    sets: listByName(TableSet, 16, "Parts of the data, for members that do not receive all of it."),
    exclude: z.array(tablePattern()).max(500).optional().describe("Tables and patterns whose rows no member receives."),
    conflicts: Conflicts,
    schemaChanges: z
      .object({
        enabled: z.boolean().default(true).describe("Whether they are replicated."),
        include: changeFilters("Replicate only statements that match one of these."),
        exclude: changeFilters("Do not replicate statements that match one of these."),
      })
      .prefault({})
      .describe("Schema changes on the writer."),
    promotion: z
      .object({
        timeout: duration("15s", "The longest that writes are held before it is called off.", "1s", "100s"),
        maxLag: quantity().default("16Mi").describe("It starts only once the new writer is within this much WAL."),
      })
      .prefault({})
      .describe("A change of spec.writer."),
    failover: z
      .object({
        enabled: z.boolean().default(false).describe("Promote the member furthest ahead. This can lose commits."),
        after: duration("60s", "How long neither the operator nor a member has reached the writer.", "1s", "24h"),
        maxLag: quantity().default("16Mi").describe("The most WAL that the successor may have lacked when last seen."),
      })
      .prefault({})
      .describe("When the writer is lost."),
    endpoint: Endpoint.prefault({}).describe("The Service <group>-writer: PgBouncer, pooling by transaction."),
    ignoreFindings: z.array(z.enum(WAIVABLE)).max(8).optional().describe("Findings of the check that block nothing."),
  })
  .meta(
    documented(
      "What is wanted.",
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
          "!has(u.upstream) && !has(u.sets) && u.role != 'Subscriber'))",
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
