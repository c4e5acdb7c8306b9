// The part of a cluster's spec about copies of its data: backups, where it begins, and whom it follows.
import * as z from "zod";
import { documented, duration, postgresName, quantity, secretKeyRef } from "./fields.ts";
import { podOptions } from "./pod-options.ts";

const word = (most: number, pattern: RegExp) => z.string().max(most).regex(pattern);
const objectName = () => word(253, /^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$/);
const cron = () => z.string().min(1).max(100);
const clusterName = (description: string) =>
  word(50, /^[a-z][a-z0-9-]*$/)
    .optional()
    .describe(description);

const S3 = z
  .object({
    bucket: word(63, /^[a-z0-9][a-z0-9.-]*$/).describe("It must exist."),
    region: word(63, /^[\w-]+$/)
      .default("us-east-1")
      .describe("The bucket's."),
    endpoint: word(300, /^https:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?\/?$/)
      .optional()
      .describe("https://host[:port]. Default: Amazon's for the region."),
    pathStyle: z
      .boolean()
      .optional()
      .describe("Put the bucket in the path, and not in the host name. Default: with an endpoint."),
    secretName: objectName()
      .optional()
      .describe(
        "A Secret with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and perhaps AWS_SESSION_TOKEN and the endpoint's ca.crt.",
      ),
    workloadIdentity: z
      .boolean()
      .default(false)
      .describe("Use the web identity token of spec.serviceAccountName in place of keys."),
  })
  .meta(
    documented("S3-compatible storage.", {
      rule: "has(self.secretName) || self.workloadIdentity",
      message: "give secretName, or workloadIdentity: true",
    }),
  );

const Volume = z.object({
  size: quantity().optional().describe("If given, the claim is made, and can be grown. It is never deleted."),
  storageClassName: z.string().max(253).optional().describe("Its StorageClass. Default: the cluster's."),
  claimName: objectName().optional().describe("Default: <name>-backups."),
  resources: podOptions.resources.describe("CPU and memory of the pod that serves the volume to the members."),
});

const repository = (description: string) =>
  z
    .object({
      s3: S3.optional(),
      volume: Volume.optional().describe("A volume, which a pod of its own serves to the members."),
      path: word(200, /^(\/[A-Za-z0-9_][A-Za-z0-9_.-]*)+$/)
        .optional()
        .describe("The folder in it. Default: /<namespace>/<name> in a bucket, and /repository on a volume."),
      encryptionSecretRef: secretKeyRef(
        "key",
        "A passphrase for AES-256. It cannot change, and nothing can be restored without it.",
      ),
    })
    .meta(documented(description, { rule: "has(self.s3) != has(self.volume)", message: "give either s3 or volume" }));
export type RepositorySpec = z.infer<ReturnType<typeof repository>>;

const Backup = z.object({
  repository: repository("Where backups and WAL go. It belongs to this cluster alone."),
  schedule: z
    .object({
      full: cron().default("0 2 * * 0").describe("When a full backup is due, in cron's format."),
      incremental: cron().default("0 2 * * *").describe("When an incremental one is, unless a full one is due too."),
      timeZone: z.string().min(1).max(63).default("Etc/UTC").describe("Of these, and of the drill's."),
    })
    .prefault({})
    .describe("A backup is also made at the start, and after a gap in the archive."),
  retention: z
    .object({
      full: z
        .int()
        .min(1)
        .max(1000)
        .optional()
        .describe("Keep this many full backups, and all that came after them. Default: 2."),
      days: z
        .int()
        .min(1)
        .max(3650)
        .optional()
        .describe("Keep what it takes to recover to any moment of this many days."),
    })
    .prefault({})
    .meta(
      documented("What is deleted after a backup.", {
        rule: "!has(self.full) || !has(self.days)",
        message: "give either full or days",
      }),
    ),
  compression: z.enum(["zstd", "lz4", "gzip", "none"]).default("zstd").describe("Of backups and WAL."),
  archiveEvery: duration("60s", "How long a commit may wait to be sent to the archive.", "5s", "1h"),
  drill: z
    .object({
      schedule: cron().describe("When, in cron's format."),
      database: postgresName("Where `check` runs. Default: the first that is declared.").optional(),
      check: z
        .string()
        .min(1)
        .max(10_000)
        .optional()
        .describe("A query that must return true. Its role reads every table, and is no superuser."),
      timeout: duration("12h", "A drill that takes longer has failed.", "1s", "720h"),
    })
    .optional()
    .describe("Restore the latest state in a scratch pod, and check it."),
});
export type BackupSpec = z.infer<typeof Backup>;

export const RecoveryTarget = z
  .object({
    time: word(
      40,
      /^[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]{1,6})? ?(Z|[+-][0-9]{2}(:[0-9]{2})?)$/,
    )
      .optional()
      .describe("Up to the last commit at or before this, with its zone: 2030-01-31T09:30:00Z."),
    lsn: word(17, /^[0-9A-Fa-f]{1,8}\/[0-9A-Fa-f]{1,8}$/)
      .optional()
      .describe("Up to just before this WAL position."),
    name: word(63, /^[^\n\r]+$/)
      .optional()
      .describe("Up to this point, which pg_create_restore_point made."),
  })
  .meta(
    documented("Default: the end of the archive.", {
      rule: "[has(self.time), has(self.lsn), has(self.name)].exists_one(given, given)",
      message: "give one of time, lsn and name",
    }),
  );
export type RecoveryTarget = z.infer<typeof RecoveryTarget>;

const streamSecret = () =>
  secretKeyRef("uri", "A connection string of a role with REPLICATION. The Secret's ca.crt, if any, is trusted.");

const Bootstrap = z
  .object({
    restore: z
      .object({
        cluster: clusterName("From the repository of this PostgresReplication in the namespace."),
        repository: repository("From this repository, which is only read.").optional(),
        target: RecoveryTarget.optional(),
      })
      .optional()
      .meta(
        documented("From backups.", {
          rule: "has(self.cluster) != has(self.repository)",
          message: "give either cluster or repository",
        }),
      ),
    clone: z
      .object({ cluster: clusterName("A PostgresReplication in the namespace."), secretRef: streamSecret() })
      .optional()
      .meta(
        documented("From a running Postgres of the same major version.", {
          rule: "has(self.cluster) != has(self.secretRef)",
          message: "give either cluster or secretRef",
        }),
      ),
  })
  .meta(
    documented("Where the first data comes from. It has no effect once there is data.", {
      rule: "has(self.restore) != has(self.clone)",
      message: "give either restore or clone",
    }),
  );

const Follow = z
  .object({
    cluster: clusterName("A PostgresReplication in the namespace: by streaming, and by its archive if it has one."),
    secretRef: streamSecret(),
    repository: repository("The source's repository, which is only read.").optional(),
    onLost: z
      .enum(["Stop", "Reclone"])
      .default("Stop")
      .describe(
        "When it has WAL that the source lacks, or the WAL it needs is gone. Reclone gives up its data, and copies the source's.",
      ),
  })
  .meta(
    documented("Be a read-only standby of another Postgres. Removing this promotes the cluster.", {
      rule: "has(self.cluster) != (has(self.secretRef) || has(self.repository))",
      message: "give either cluster, or one or both of secretRef and repository",
    }),
  );

export const backupFields = {
  backup: Backup.optional().describe("Backups, and a WAL archive. Adding or removing this restarts the members."),
  bootstrap: Bootstrap.optional(),
  follow: Follow.optional(),
  serviceAccountName: objectName().optional().describe("The pods' ServiceAccount, for workload identity."),
};
