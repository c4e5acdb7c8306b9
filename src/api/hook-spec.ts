// SQL of the user's that pgbaton runs: hooks, and the queries of metrics.
import * as z from "zod";
import { configMapKeyRef, documented, duration } from "./fields.ts";

const hook = (description: string) =>
  z
    .object({
      configMapRef: configMapKeyRef("hook.sql", "The ConfigMap that holds the SQL script. It runs as one transaction."),
      database: z
        .string()
        .min(1)
        .max(63)
        .optional()
        .describe("The declared database in which the script runs. Default: the first one."),
      role: z
        .string()
        .min(1)
        .max(63)
        .optional()
        .describe("The declared login role as which the script runs. Default: the database's owner."),
      superuser: z.boolean().default(false).describe("If true, the script runs as the superuser postgres."),
      timeout: duration("5m", "How long the script may take before it is rolled back.", "1s", "1h"),
    })
    .optional()
    .meta(
      documented(description, { rule: "!has(self.role) || !self.superuser", message: "give either role or superuser" }),
    );

export const HOOK_NAMES = ["afterCreate", "afterPromotion"] as const;

export const hookFields = {
  hooks: z
    .object({
      afterCreate: hook(
        "An SQL script that runs once, after the database and its extensions exist. A new cluster is not Ready before it has been tried.",
      ),
      afterPromotion: hook("An SQL script that runs once on each new primary, after a failover or a switchover."),
    })
    .optional()
    .describe("SQL scripts that the operator runs. One that fails is rolled back, reported, and tried again."),
  metrics: z
    .object({
      queriesRef: configMapKeyRef(
        "queries.yaml",
        "The ConfigMap that holds the queries, in the format of postgres_exporter. They run as the role pgbaton_metrics.",
      ),
      timeout: duration("2s", "How long each metrics query may take.", "10ms", "8s"),
    })
    .optional()
    .describe("Your own Prometheus metrics, which each member computes with SQL queries at every scrape."),
};

const groupHook = (description: string) =>
  z
    .object({
      configMapRef: configMapKeyRef("hook.sql", "The ConfigMap that holds the SQL script. It runs as one transaction."),
      role: z
        .string()
        .min(1)
        .max(63)
        .optional()
        .describe("The role with whose rights the script runs. Default: the owner of the member's database."),
      timeout: duration("5m", "How long the script may take before it is rolled back.", "1s", "1h"),
    })
    .optional()
    .describe(description);

export const GroupHooks = z
  .object({
    beforeJoin: groupHook(
      "An SQL script that runs on a joining member, before it is given the writer's schema. It is not replicated.",
    ),
    afterJoin: groupHook(
      "An SQL script that runs on a joining member, once it has all rows and indexes. It is not replicated.",
    ),
    afterPromotion: groupHook(
      "An SQL script that runs on each new writer, once it takes writes. It is replicated like any other transaction.",
    ),
  })
  .optional()
  .describe(
    "SQL scripts that the operator runs. One that fails is rolled back, reported, and tried again. Each may run more than once.",
  );
export type GroupHookName = keyof NonNullable<z.infer<typeof GroupHooks>>;
