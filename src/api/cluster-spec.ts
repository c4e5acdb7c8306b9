import * as z from "zod";
import { backupFields } from "./backup-spec.ts";
import { Database, Role } from "./database-spec.ts";
import { documented, listByName, quantity } from "./fields.ts";
import { operationFields } from "./operation-spec.ts";
import { podOptions } from "./pod-options.ts";
import { reservedParameters } from "./reserved-parameters.ts";
import { DURATION } from "./units.ts";

export const PARAMETER_NAME = /^[A-Za-z_][A-Za-z0-9_]*(\.[A-Za-z_][A-Za-z0-9_]*)*$/;

const NO_MAJOR_CHANGE =
  "the major version cannot change in place: create a new cluster, and move the data to it with a ReplicationGroup";

const Storage = z
  .object({
    size: quantity().meta(
      documented(
        "The size of each member's volume, such as 10Gi. It can be raised where the storage class allows that.",
        {
          rule: "!quantity(string(self)).isLessThan(quantity('256Mi'))",
          message: "must be at least 256Mi; write the unit, as in 10Gi",
        },
        {
          rule: "!quantity(string(self)).isLessThan(quantity(string(oldSelf)))",
          message: "volumes cannot shrink: keep the size or raise it",
        },
      ),
    ),
    storageClassName: z.string().max(253).optional().describe("The volumes' StorageClass. Default: the cluster's."),
  })
  .meta(
    documented("The volumes. They are kept when the resource is deleted or scaled down.", {
      rule:
        "has(self.storageClassName) == has(oldSelf.storageClassName)" +
        " && (!has(self.storageClassName) || self.storageClassName == oldSelf.storageClassName)",
      message: "cannot change once the volumes exist",
      fieldPath: ".storageClassName",
    }),
  );

const Failover = z.object({
  enabled: z.boolean().default(true).describe("Whether a failed primary is replaced without a person."),
  after: z
    .string()
    .max(8)
    .regex(DURATION)
    .default("3s")
    .meta(
      documented(
        "How long the standbys must have heard nothing from the primary. A crash is acted on at once. Raise it for slow nodes: the time after which an unconfirmed primary stops itself, and the operator's timeouts, grow with it.",
        {
          rule: "duration(self) >= duration('1s') && duration(self) <= duration('1h')",
          message: "must be from 1s to 1h",
        },
      ),
    ),
  maxLag: quantity()
    .default("16Mi")
    .describe("The most WAL that a standby may lack: to be the target of a switchover, or promoted under Async."),
});

const Parameters = z
  .record(z.string(), z.union([z.int(), z.string().max(4096)]))
  .optional()
  .meta({
    maxProperties: 200,
    ...documented(
      'Postgres settings, over those computed from the resources. Quote "on", "off" and fractions.',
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
    instances: z.int().min(1).max(9).default(3).describe("How many Postgres servers: one primary, the rest standbys."),
    storage: Storage,
    version: z
      .int()
      .min(15)
      .max(18)
      .default(17)
      .meta(
        documented("The major version of Postgres.", {
          rule: "self == oldSelf",
          message: NO_MAJOR_CHANGE,
        }),
      ),
    image: z
      .string()
      .max(512)
      .regex(/^\S+$/)
      .optional()
      .describe(
        "A Debian-based image of that version, laid out as the stock one. Default: postgres:<version>-trixie, or the stock image that the cluster already runs.",
      ),
    durability: Durability.optional().describe(
      "What a commit waits for. Quorum (the default from 3 instances): a majority of the instances. " +
        "QuorumIfAvailable (the default below that): the same, but it goes on without standbys that are down. " +
        "Async: no standby, so a failover can lose commits.",
    ),
    commitAcrossZones: z
      .boolean()
      .optional()
      .describe("Commits wait only for standbys outside the primary's zone, so that the loss of a zone loses none."),
    failover: Failover.prefault({}).describe("When the primary is replaced."),
    parameters: Parameters,
    pgHba: z
      .array(HbaRule)
      .max(100)
      .optional()
      .describe("Rules that come before the default, which lets any role in with its password over TLS."),
    databases: z
      .array(Database)
      .max(64)
      .default([{ name: "app", owner: "app" }])
      .meta({
        description: "Databases to create. One that leaves this list is kept, with its data.",
        "x-kubernetes-list-type": "map",
        "x-kubernetes-list-map-keys": ["name"],
      }),
    roles: listByName(Role, 200, "Roles. One that pgbaton created is dropped when it leaves this list."),
    maxRetainedWal: quantity()
      .optional()
      .meta(
        documented("The most WAL that a slot may keep. Past it the slot is lost. Default: 20% of the volume.", {
          rule: "!quantity(string(self)).isLessThan(quantity('32Mi'))",
          message: "must be at least 32Mi",
        }),
      ),
    ...backupFields,
    ...operationFields,
    ...podOptions,
  })
  .meta(
    documented(
      "The cluster that is wanted.",
      {
        rule: "!has(self.follow) || !has(self.bootstrap) || oldSelf.hasValue()",
        optionalOldSelf: true,
        message: "a new cluster that follows takes its data from its source: remove bootstrap",
        fieldPath: ".bootstrap",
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
          "!has(self.image) || (has(oldSelf.image) && oldSelf.image == self.image)" +
          " || !self.image.matches('(^|/)postgres(ql)?:[12][0-9]([^0-9]|$)')" +
          [15, 16, 17, 18]
            .map((major) => ` || (self.version == ${major} && self.image.contains(':${major}'))`)
            .join(""),
        message: `this image is not of spec.version, and ${NO_MAJOR_CHANGE}`,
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
