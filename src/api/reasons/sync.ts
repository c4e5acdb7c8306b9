import type { ReasonTable } from "./table.ts";

export const syncReasons = [
  {
    conditions: ["Ready=True"],
    reasons: { Syncing: "A gateway pod serves every table, and the changelog follows the database." },
  },
  { conditions: ["TablesReady=True"], reasons: { TablesSynced: "Clients get every table." } },
  { conditions: ["TablesReady=Unknown"], reasons: { Unchecked: "The database could not be read." } },
  {
    conditions: ["Ready=False", "TablesReady=False"],
    reasons: {
      TableRefused:
        "A table is missing, has no key, has a broken chain of owners, or lacks a column that the spec names. The other tables are still served.",
      TablesLoading: "A table is still being read into the changelog.",
    },
  },
  {
    conditions: ["Ready=False"],
    reasons: {
      InvalidSpec: "The spec, or the Secret with the key for tokens, cannot be used.",
      SourceMissing: "The cluster, database, group or Secret in `spec.source` does not exist or cannot be used.",
      SourceUnreachable: "The database does not answer, or takes no writes.",
      SourceTaken: "Another PostgresSync serves the database.",
      InstallRefused: "The server lacks a setting, or refused a role, the schema or the publication.",
      NoGateway: "No gateway pod is ready.",
      Comparing:
        "The changelog is being compared with the tables, as after a schema change or a promotion. Clients get no new changes until that ends, and miss none.",
      ConsumerStopped: "No gateway pod is reading the replication slot. The message has its last error.",
      FallingBehind: "The changelog is more than a minute behind the database.",
      WalRetentionHigh: "The slot keeps more than half of the WAL that it may.",
      PodFailing: "A gateway pod cannot be created, scheduled or started.",
      NameConflict: "An object or a role that the sync needs exists, and belongs to something else.",
      Rejected: "Kubernetes refused one of the sync's objects.",
      InvalidPodTemplate: "The pod template changes something that pgbaton needs, or the operator allows no templates.",
      Deleting: "The resource is being deleted, and its database has yet to be cleaned.",
    },
  },
  {
    conditions: [],
    reasons: { LeftBehind: "The database could not be cleaned when the resource was deleted. Drop the rest by hand." },
  },
] as const satisfies ReasonTable[];
