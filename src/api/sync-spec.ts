import * as z from "zod";
import { Condition } from "./cluster-status.ts";
import { documented, duration, postgresName, quantity, secretKeyRef, tablePattern, word } from "./fields.ts";
import { memberSource } from "./group-spec.ts";
import { commonFields, podTemplate, serviceOptions } from "./platform-spec.ts";
import { podOptions } from "./pod-options.ts";

const columnList = (description: string) =>
  z.array(z.string().min(1).max(63)).max(100).optional().describe(description);

export const DeclaredTable = z
  .object({
    name: tablePattern().describe("The table, as schema.table. A name with no schema is in public."),
    owner: postgresName(
      "The column that holds the id of the user who owns the row. It must be text, a UUID or an integer.",
    ).optional(),
    ownedVia: postgresName(
      "A column with a foreign key to the primary key of another listed table. The row belongs to the owner of the row that it refers to.",
    ).optional(),
    readOnly: z
      .boolean()
      .optional()
      .describe(
        "Whether clients may not write to the table. A table with neither owner nor ownedVia is everyone's, and must set this field.",
      ),
    deletedAt: postgresName(
      "A soft-delete column, which is a timestamp, a date or a boolean. Clients do not have a row in which it is set, and a client's delete sets it.",
    ).optional(),
    onConflict: z
      .enum(["LastWriterWins", "ServerWins"])
      .default("LastWriterWins")
      .describe(
        "What happens if a client changes a value that has changed on the server since the client read it. With LastWriterWins, the change that arrives last is kept. With ServerWins, the client's change is refused.",
      ),
    protectedColumns: columnList("Columns that clients may read and not write."),
    hiddenColumns: columnList("Columns that clients may neither read nor write."),
  })
  .meta(
    documented(
      "A table that clients sync.",
      { rule: "!has(self.owner) || !has(self.ownedVia)", message: "give either owner or ownedVia" },
      {
        rule: "has(self.owner) || has(self.ownedVia) || has(self.readOnly)",
        message:
          "without owner or ownedVia, every user gets every row: add one of them, or confirm with readOnly: true",
      },
    ),
  );
export type DeclaredTable = z.infer<typeof DeclaredTable>;

const Source = z
  .object({
    ...memberSource,
    cluster: memberSource.cluster.describe(
      "The name of the PostgresReplication in this namespace that has the database.",
    ),
    group: z
      .string()
      .min(1)
      .max(63)
      .optional()
      .describe("The name of a ReplicationGroup in this namespace, with one writer. The sync follows that writer."),
  })
  .meta(
    documented(
      "The database whose tables are synced.",
      {
        rule: "[has(self.cluster), has(self.secretRef), has(self.group)].filter(given, given).size() == 1",
        message: "give one of cluster, secretRef and group",
      },
      { rule: "has(self.cluster) || !has(self.database)", message: "database goes only with cluster" },
      {
        rule: "self == oldSelf || has(self.group) != has(oldSelf.group)",
        message: "can change only from a group to its writer, or back: delete the PostgresSync, and create it again",
      },
    ),
  );

const claim = (description: string) => z.string().min(1).max(1000).optional().describe(description);

const Auth = z
  .object({
    jwksUrl: word(2000, /^https?:\/\/[^\s/]+(\/\S*)?$/)
      .optional()
      .describe("The URL of the JSON Web Key Set against which tokens are checked."),
    keySecretRef: secretKeyRef(
      "key",
      "The Secret that holds the key against which tokens are checked: a public key or certificate in PEM, a JWK, a JWKS, or a shared secret of at least 32 bytes.",
    ),
    issuer: claim("The value that a token's claim iss must have."),
    audience: claim("The value that a token's claim aud must have or include."),
    userClaim: z.string().min(1).max(200).default("sub").describe("The claim that holds the user's id."),
    trustedHeader: word(100, /^[A-Za-z0-9-]+$/)
      .optional()
      .describe(
        "In place of tokens, the HTTP header in which your own proxy gives the user's id. Whoever can reach the Service can then act as any user.",
      ),
  })
  .meta(
    documented(
      "How a request's user is identified.",
      {
        rule: "[has(self.jwksUrl), has(self.keySecretRef), has(self.trustedHeader)].filter(given, given).size() == 1",
        message: "give one of jwksUrl, keySecretRef and trustedHeader",
      },
      {
        rule: "has(self.trustedHeader) || has(self.issuer) && has(self.audience)",
        message: "give issuer and audience, or a token that was made for another application would be accepted",
      },
    ),
  );

const count = (fallback: number, most: number, description: string) =>
  z.int().min(1).max(most).default(fallback).describe(description);

export const SyncLimits = z.object({
  bodySize: quantity()
    .default("1Mi")
    .meta(
      documented("The largest body of a push.", {
        rule: "!quantity(string(self)).isLessThan(quantity('1Ki')) && !quantity(string(self)).isGreaterThan(quantity('16Mi'))",
        message: "must be from 1Ki to 16Mi",
      }),
    ),
  batchSize: count(500, 10_000, "The most changes in one push."),
  connectionsPerUser: count(50, 10_000, "The most requests that one user may have open on one pod."),
  requestsPerSecond: count(100, 100_000, "The most requests that one user may make to one pod in a second."),
  connections: count(10_000, 100_000, "The most requests that all users together may have open on one pod."),
});

export const SyncSpec = z
  .object({
    source: Source,
    auth: Auth,
    tables: z
      .array(DeclaredTable)
      .min(1)
      .max(200)
      .meta({
        description: "The tables that clients sync, and who owns each row.",
        "x-kubernetes-list-type": "map",
        "x-kubernetes-list-map-keys": ["name"],
      }),
    compactAfter: duration(
      "1h",
      "The age after which the changelog drops an update that a later one has replaced.",
      "1s",
      "8760h",
    ),
    keepChangesFor: duration(
      "168h",
      "How long the changelog keeps a change. A client that has been away for longer starts again from a snapshot, and keeps its own changes.",
      "1s",
      "8760h",
    ),
    limits: SyncLimits.prefault({}).describe("The limits past which a request is refused."),
    allowedOrigins: z
      .array(word(300, /^(\*|[a-z][a-z0-9+.-]*:\/\/[^\s/]+)$/))
      .max(32)
      .optional()
      .describe(
        "The origins, such as https://app.example.com, whose web pages may call the Service (CORS). * allows all, but without cookies.",
      ),
    instances: count(2, 50, "The number of gateway pods."),
    service: serviceOptions("<name>-sync"),
    resources: podOptions.resources.describe("The CPU and memory of each gateway pod."),
    nodeSelector: podOptions.nodeSelector.describe("The labels that a node must have to run a gateway pod."),
    tolerations: podOptions.tolerations.describe("The taints that the gateway pods tolerate."),
    imagePullSecrets: podOptions.imagePullSecrets.describe(
      "The Secrets for pulling the operator's image, which the gateway pods run.",
    ),
    podTemplate: podTemplate("the gateway pods", "gateway"),
    ...commonFields,
  })
  .describe("Which tables offline clients sync, and how their users are identified.");
export type SyncSpec = z.infer<typeof SyncSpec>;

export const SyncStatus = z.object({
  observedGeneration: z.int().optional().describe("The metadata.generation that this status was computed for."),
  conditions: z
    .array(Condition.extend({ type: z.string().describe("The kind of condition: Ready or TablesReady.") }))
    .optional()
    .meta({
      description:
        "The sync's conditions. Ready is true if a gateway pod serves every table, and the changelog follows the database.",
      "x-kubernetes-list-type": "map",
      "x-kubernetes-list-map-keys": ["type"],
    }),
  url: z.string().optional().describe("The URL of the gateway's Service inside the Kubernetes cluster."),
  role: z
    .string()
    .optional()
    .describe("The Postgres role that applies pushes. Grant it whatever your tables' triggers need."),
  readyInstances: z.int().optional().describe("The number of gateway pods that are ready."),
  tables: z
    .array(
      z.object({
        name: z.string().describe("The table's name, as in the spec."),
        state: z
          .enum(["Synced", "Loading", "Refused"])
          .describe("Whether clients get the table, it is still being read, or it cannot be synced."),
        message: z.string().optional().describe("Why the table cannot be synced, and how to mend that."),
      }),
    )
    .optional()
    .describe("The state of each table."),
  lagBytes: z
    .int()
    .optional()
    .describe("The WAL that the changelog has not confirmed. It confirms every second or so."),
  lagSeconds: z.int().optional().describe("How long the oldest of that WAL has waited."),
  retainedWalBytes: z.int().optional().describe("The WAL that the sync's replication slot keeps."),
  changelogBytes: z.int().optional().describe("The disk space of the changelog and of its copy of the rows."),
});
export type SyncStatus = z.infer<typeof SyncStatus>;
