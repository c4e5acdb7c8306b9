import * as z from "zod";
import { backupFields } from "./backup-spec.ts";
import { atMostOnce, readYourWrites } from "./client-functions.ts";
import { Database, Role } from "./database-spec.ts";
import { documented, listByName, quantity } from "./fields.ts";
import { hookFields } from "./hook-spec.ts";
import { operationFields } from "./operation-spec.ts";
import { commonFields, podTemplate } from "./platform-spec.ts";
import { podOptions } from "./pod-options.ts";
import { reservedParameters } from "./reserved-parameters.ts";
import { storageFields } from "./storage-spec.ts";
import { DURATION } from "./units.ts";
import { majorVersion, UpgradeSpec } from "./upgrade-spec.ts";

export const PARAMETER_NAME = /^[A-Za-z_][A-Za-z0-9_]*(\.[A-Za-z_][A-Za-z0-9_]*)*$/;

const Failover = z.object({
  enabled: z
    .boolean()
    .default(true)
    .describe("Whether the operator automatically promotes a standby when the primary fails."),
  after: z
    .string()
    .max(8)
    .regex(DURATION)
    .default("3s")
    .meta(
      documented(
        "How long the standbys must have heard nothing from the primary before a failover starts. A crash causes a failover at once. Raise it for slow nodes: the operator's time-outs, and the time after which an isolated primary stops itself, grow with it.",
        {
          rule: "duration(self) >= duration('1s') && duration(self) <= duration('1h')",
          message: "must be from 1s to 1h",
        },
      ),
    ),
  maxLag: quantity()
    .default("16Mi")
    .describe(
      "How much WAL a standby may lack and still be the target of a switchover, or be promoted in a failover under Async durability.",
    ),
});

const Parameters = z
  .record(z.string(), z.union([z.int(), z.string().max(4096)]))
  .optional()
  .meta({
    maxProperties: 200,
    ...documented(
      'Postgres settings (postgresql.conf). They override those that pgbaton computes from the resources. Quote "on", "off" and fractions.',
      ...[...reservedParameters].map(([name, why]) => ({
        rule: `!('${name}' in self)`,
        message: `${name} cannot be set: ${why}`,
      })),
    ),
  });

const HbaRule = z
  .string()
  .max(1024)
  .meta(
    documented("One line of pg_hba.conf.", {
      rule: String.raw`self.matches('^(local|host|hostssl|hostnossl|hostgssenc|hostnogssenc)[ \\t][^\\x00\\r\\n]*[^\\x00\\r\\n\\\\]$')`,
      message: "must be one line of pg_hba.conf, such as: hostssl app app 10.0.0.0/8 scram-sha-256",
    }),
  );

const Durability = z.enum(["Quorum", "QuorumIfAvailable", "Async"]);
export type Durability = z.infer<typeof Durability>;

export const ClusterSpec = z
  .object({
    instances: z
      .int()
      .min(1)
      .max(9)
      .default(3)
      .describe("The number of Postgres servers. One is the primary, and the rest are standbys."),
    ...storageFields,
    version: majorVersion()
      .default(17)
      .describe(
        "The major version of Postgres. Raising it starts an upgrade. It can be lowered only to undo one, while status.upgrade.reversible is true.",
      ),
    upgrade: UpgradeSpec.optional().describe("Settings for a major upgrade, which starts when spec.version is raised."),
    image: z
      .string()
      .max(512)
      .regex(/^\S+$/)
      .optional()
      .describe(
        "The Postgres image. It must be based on glibc, match spec.version, and have Postgres's programs on its PATH. Default: postgres:<version>-trixie, or the stock image that the cluster already runs.",
      ),
    durability: Durability.optional().describe(
      "What a commit waits for. With Quorum (the default from 3 instances), a majority of the instances must have it. " +
        "QuorumIfAvailable (the default below 3) is the same, but writes go on without standbys that are down. " +
        "With Async, a commit waits for no standby, so a failover can lose commits.",
    ),
    commitAcrossZones: z
      .boolean()
      .optional()
      .describe(
        "If true, commits wait only for standbys outside the primary's availability zone, so that losing one zone loses no commit.",
      ),
    failover: Failover.prefault({}).describe(
      "Settings for automatic failover, which replaces a failed primary with a standby.",
    ),
    parameters: Parameters,
    pgHba: z
      .array(HbaRule)
      .max(100)
      .optional()
      .describe(
        "Your own pg_hba.conf rules. They come before the default rule, which lets any role log in with its password over TLS.",
      ),
    databases: z
      .array(Database)
      .max(64)
      .default([{ name: "app", owner: "app" }])
      .meta({
        description: "The databases to create. A database that you remove from this list is kept, with its data.",
        "x-kubernetes-list-type": "map",
        "x-kubernetes-list-map-keys": ["name"],
      }),
    roles: listByName(
      Role,
      200,
      "The Postgres roles to create and manage. A role that you remove from this list is dropped if pgbaton created it.",
    ),
    atMostOnce: atMostOnce("each declared database"),
    readYourWrites: readYourWrites("each declared database"),
    superuser: z
      .object({
        enabled: z
          .boolean()
          .default(false)
          .describe("If true, the Secret <name>-postgres holds a superuser's login and password."),
      })
      .optional()
      .describe("Access as a superuser over the network. Without it, only kubectl exec gives a superuser's session."),
    maxRetainedWal: quantity()
      .optional()
      .meta(
        documented(
          "The most WAL that a replication slot may keep (max_slot_wal_keep_size). A slot that falls further behind is lost. Default: 20% of the data volume, or half of the WAL volume.",
          {
            rule: "!quantity(string(self)).isLessThan(quantity('32Mi'))",
            message: "must be at least 32Mi",
          },
        ),
      ),
    ...backupFields,
    ...operationFields,
    ...hookFields,
    ...podOptions,
    ...commonFields,
    podTemplate: podTemplate("the database pods", "postgres"),
  })
  .meta(
    documented(
      "The desired state of the Postgres cluster.",
      {
        rule: "!has(self.follow) || !has(self.bootstrap) || oldSelf.hasValue()",
        optionalOldSelf: true,
        message: "a new cluster that follows takes its data from its source: remove bootstrap",
        fieldPath: ".bootstrap",
      },
      {
        rule: "has(self.runAsUser) == has(oldSelf.runAsUser) && (!has(self.runAsUser) || string(self.runAsUser) == string(oldSelf.runAsUser))",
        message: "cannot change, since that user owns the files: clone or restore the cluster into a new one",
        fieldPath: ".runAsUser",
      },
      {
        rule: "self.instances > 1 || !has(self.durability) || self.durability != 'Quorum'",
        message: "Quorum needs at least 2 instances: add one, or leave durability out",
        fieldPath: ".durability",
      },
      {
        rule: "!has(self.commitAcrossZones) || !self.commitAcrossZones || (self.instances > 1 && !(has(self.durability) && self.durability == 'Async'))",
        message: "needs a standby that commits wait for: use at least 2 instances, and a durability other than Async",
        fieldPath: ".commitAcrossZones",
      },
      {
        rule:
          "!has(self.image) || (has(oldSelf.image) && oldSelf.image == self.image && oldSelf.version == self.version)" +
          " || !self.image.matches('(^|/)postgres(ql)?:[12][0-9]([^0-9]|$)')" +
          [15, 16, 17, 18]
            .map((major) => ` || (self.version == ${major} && self.image.contains(':${major}'))`)
            .join(""),
        message: "this image is not of spec.version: to upgrade, change both together",
        fieldPath: ".image",
      },
      {
        rule: "!has(self.primary) || !has(self.members) || !self.members.exists(m, m.name == self.primary && (m.priority == 0 || has(m.applyDelay)))",
        message: "this member never leads: choose another, or change its entry in spec.members",
        fieldPath: ".primary",
      },
    ),
  );
export type ClusterSpec = z.infer<typeof ClusterSpec>;

/** Of these pods, those that commits never wait for. */
export const outsideQuorum = ({ members = [] }: ClusterSpec, pods: string[]): string[] =>
  members.flatMap(({ name, fenced, applyDelay }) => (pods.includes(name) && (fenced || applyDelay) ? [name] : []));

/** A fenced member counts like any that is down: fencing must not weaken what a commit means. */
export function durabilityOf({ durability, members = [] }: ClusterSpec, pods: string[]): Durability {
  const voters = pods.filter((pod) => !members.some(({ name, applyDelay }) => name === pod && applyDelay));
  return durability ?? (voters.length >= 3 ? "Quorum" : "QuorumIfAvailable");
}

export const databasesOf = (spec: ClusterSpec): (Database & { owner: string })[] =>
  spec.databases.map((database) => ({ ...database, owner: database.owner ?? database.name }));
