import * as z from "zod";
import { Condition } from "./cluster-status.ts";
import { CopyOptions, CopyReport, TableResult } from "./copy-options.ts";
import { documented, duration, secretKeyRef } from "./fields.ts";
import { memberSource } from "./group-spec.ts";
import { podOptions } from "./pod-options.ts";

const side = (description: string) =>
  z
    .object({
      ...memberSource,
      role: z
        .string()
        .min(1)
        .max(63)
        .optional()
        .describe("A role that the cluster declares. Default: the database's owner."),
    })
    .meta(
      documented(
        description,
        { rule: "has(self.cluster) != has(self.secretRef)", message: "give either cluster or secretRef" },
        {
          rule: "has(self.cluster) || !has(self.database) && !has(self.role)",
          message: "with secretRef, name the database and the role in the Secret",
        },
      ),
    );

export const CopySpec = z
  .object({
    from: side("The source. It is only read."),
    to: side("The target."),
    toSafe: z.boolean().default(false).describe("Must be true: it confirms that the target's rows may be replaced."),
    schedule: z
      .string()
      .min(1)
      .max(100)
      .optional()
      .describe("In cron's format. Without it, each change of the spec copies once."),
    timeZone: z.string().min(1).max(63).default("Etc/UTC").describe("The schedule's."),
    suspend: z.boolean().default(false).describe("Start no copy. One that is running goes on."),
    timeout: duration("24h", "A run that takes longer is stopped.", "1s", "720h"),
    ...CopyOptions.shape,
    pseudonymKeySecretRef: secretKeyRef("key", "The key of the pseudonyms: 16 characters or more."),
    resources: podOptions.resources.describe("Resources of the pod."),
    nodeSelector: podOptions.nodeSelector.describe("Labels that a node must have to run it."),
    tolerations: podOptions.tolerations.describe("Taints that it tolerates."),
    imagePullSecrets: podOptions.imagePullSecrets.describe("Credentials for pulling the operator's image."),
  })
  .meta(
    documented(
      "What is wanted.",
      {
        rule: "self.toSafe",
        message: "a copy replaces the rows of spec.to: check that it is the right database, and set toSafe: true",
        fieldPath: ".toSafe",
      },
      { rule: "dyn(self.from) != dyn(self.to)", message: "is the source", fieldPath: ".to" },
      {
        rule: "[self.overwrite, self.preserve, self.truncate].filter(given, given).size() <= 1",
        message: "give at most one of overwrite, preserve and truncate",
      },
    ),
  );
export type CopySpec = z.infer<typeof CopySpec>;

export const MOST_REPORTED_TABLES = 500;

const Run = z.object({
  job: z.string().describe("Its Job."),
  result: z.enum(["Succeeded", "Failed"]).describe("How it ended."),
  startTime: z.string().describe("When its Job was made."),
  completionTime: z.string().describe("When it ended."),
  ...CopyReport.partial().shape,
  tables: z
    .array(TableResult)
    .optional()
    .describe(
      `By table, at most ${MOST_REPORTED_TABLES}: those that failed, then the slowest. Absent if the pod's log is gone.`,
    ),
});
export type Run = z.infer<typeof Run>;

export const CopyStatus = z.object({
  observedGeneration: z.int().optional().describe("The generation of the spec that this status is about."),
  conditions: z
    .array(Condition.extend({ type: z.string().describe("Ready.") }))
    .optional()
    .meta({
      description: "Ready: the last run succeeded, and nothing stands in the way of the next.",
      "x-kubernetes-list-type": "map",
      "x-kubernetes-list-map-keys": ["type"],
    }),
  running: z.string().optional().describe("The Job that is under way."),
  lastRun: Run.optional().describe("The latest run that has ended."),
  lastSuccessTime: z.string().optional().describe("When a run last succeeded."),
  lastError: z
    .object({ time: z.string().describe("When."), message: z.string().describe("Why.") })
    .optional()
    .describe("The latest run that failed. It stays after a success."),
  started: z
    .object({
      generation: z.int().describe("The generation of the spec."),
      request: z.string().describe("The value of the annotation pgbaton.io/run."),
      job: z.string().describe("The Job."),
    })
    .optional()
    .describe("The latest run outside a schedule, so that each starts once."),
});
export type CopyStatus = z.infer<typeof CopyStatus>;

/** Where a Job's pod finds a database: a folder that holds a Secret. */
const Mounted = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("login"), folder: z.string(), database: z.string() }),
  z.object({ kind: z.literal("uri"), folder: z.string(), key: z.string() }),
]);
export type Mounted = z.infer<typeof Mounted>;

/** From the operator to a Job's pod, which runs the same image. */
export const CopyRequest = z.object({ version: z.literal(1), from: Mounted, to: Mounted, options: CopyOptions });
export type CopyRequest = z.infer<typeof CopyRequest>;

export const copyVariables = { request: "PGBATON_COPY_REQUEST", key: "PGBATON_PSEUDONYM_KEY" } as const;
