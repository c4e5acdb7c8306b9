import * as z from "zod";
import { ClusterSpec } from "./cluster-spec.ts";
import { ClusterStatus } from "./cluster-status.ts";
import { CopySpec, CopyStatus } from "./copy-spec.ts";
import type { Rule } from "./fields.ts";
import { GroupSpec } from "./group-spec.ts";
import { GroupStatus } from "./group-status.ts";
import { GROUP, pluralOf } from "./names.ts";
import { SyncSpec, SyncStatus } from "./sync-spec.ts";

/** A StatefulSet adds 11 characters to its name in a label that may have 63. */
const LONGEST_NAME = 50;

export interface Schema {
  type?: string;
  description?: string;
  properties?: Record<string, Schema>;
  items?: Schema;
  additionalProperties?: Schema | boolean;
  anyOf?: Schema[];
  required?: string[];
  [keyword: string]: unknown;
}

const KEYWORDS =
  /^(type|description|default|enum|required|pattern|(min|max)(imum|Length|Items|Properties)|x-kubernetes-.*)$/;

/** Keeps what Kubernetes allows in a structural schema. */
function structural(schema: Schema): Schema {
  const { properties, items, additionalProperties, anyOf } = schema;
  const kept: Schema = Object.fromEntries(
    Object.entries(schema).filter(
      ([keyword, value]) =>
        KEYWORDS.test(keyword) && !(typeof value === "number" && Math.abs(value) === Number.MAX_SAFE_INTEGER),
    ),
  );
  // A structural schema has no type for a word or a list, so only the operator checks such a field.
  if (anyOf?.some((option) => option.type === "array"))
    return { ...kept, "x-kubernetes-preserve-unknown-fields": true };
  if (anyOf) {
    const text = anyOf.find((option) => option.type === "string");
    const number = anyOf.find((option) => option.type === "integer");
    const limits = structural({ ...number, ...text });
    delete limits.type;
    return { ...limits, ...kept, "x-kubernetes-int-or-string": true };
  }
  if (properties && Object.keys(properties).length > 0) {
    kept.properties = Object.fromEntries(Object.entries(properties).map(([name, field]) => [name, structural(field)]));
  }
  if (items) kept.items = structural(items);
  if (typeof additionalProperties === "object" && !properties) {
    kept.additionalProperties = structural(additionalProperties);
  }
  return kept;
}

const toSchema = (type: z.ZodType): Schema =>
  structural(z.toJSONSchema(type, { target: "openapi-3.0", io: "input" }) as Schema);

const resourceSchema = (description: string, spec: z.ZodType, status: z.ZodType, ...rules: Rule[]): Schema => ({
  type: "object",
  description,
  required: ["spec"],
  properties: {
    metadata: { type: "object", properties: { name: { type: "string" } } },
    spec: toSchema(spec),
    status: toSchema(status),
  },
  "x-kubernetes-validations": [
    {
      rule: `size(self.metadata.name) <= ${LONGEST_NAME}`,
      message: `metadata.name may have at most ${LONGEST_NAME} characters, since pods and labels are named after it`,
    },
    {
      rule: "self.metadata.name.matches('^[a-z][a-z0-9-]*$')",
      message: "metadata.name must start with a letter and hold no dots, since Services are named after it",
    },
    ...rules,
  ],
});

// The API server drops a priority of 0, and a server-side apply by a second tool would then see a conflict.
const column = (name: string, type: string, jsonPath: string, priority?: number) => ({
  name,
  type,
  jsonPath,
  priority,
});
const condition = (type: string, field: string) => `.status.conditions[?(@.type=="${type}")].${field}`;

export interface Resource {
  kind: string;
  shortName: string;
  schema: Schema;
  columns: ReturnType<typeof column>[];
  scale?: { specReplicasPath: string; statusReplicasPath: string; labelSelectorPath: string };
}

export const resources = (): Record<"cluster" | "group" | "copy" | "sync", Resource> => ({
  cluster: {
    kind: "PostgresReplication",
    shortName: "pgr",
    schema: resourceSchema(
      "A Postgres cluster: a primary and its standbys, with automatic failover.",
      ClusterSpec,
      ClusterStatus,
      {
        rule: "has(self.spec.walStorage) || !has(oldSelf.spec.walStorage) || !has(oldSelf.status) || !has(oldSelf.status.storage) || !has(oldSelf.status.storage.wal)",
        message: "cannot be removed once the volumes exist: clone or restore the cluster into a new one",
        fieldPath: ".spec.walStorage",
      },
      {
        // Where no member has ever been healthy, a wrong version can be corrected.
        rule:
          "self.spec.version == oldSelf.spec.version || has(oldSelf.status) && (has(oldSelf.status.version) || " +
          "has(oldSelf.status.readyInstances) && oldSelf.status.readyInstances == 0 && !oldSelf.spec.hibernated)",
        message: "cannot change until the operator has set status.version: upgrade the operator, or wait for it",
        fieldPath: ".spec.version",
      },
      {
        rule:
          "self.spec.version >= oldSelf.spec.version || !has(oldSelf.status) || !has(oldSelf.status.version) || " +
          "(has(oldSelf.status.upgrade) && oldSelf.status.upgrade.reversible && self.spec.version == oldSelf.status.upgrade.from) || " +
          "self.spec.version >= oldSelf.status.version && (!has(oldSelf.status.upgrade) || oldSelf.status.upgrade.reversible || " +
          "oldSelf.status.upgrade.phase in ['Succeeded', 'Cancelled', 'Failed'] || self.spec.version >= oldSelf.status.upgrade.to)",
        message:
          "cannot be lowered, but to undo an upgrade while status.upgrade.reversible is true: move the data to an older cluster with a ReplicationGroup",
        fieldPath: ".spec.version",
      },
    ),
    scale: {
      specReplicasPath: ".spec.instances",
      statusReplicasPath: ".status.instances",
      labelSelectorPath: ".status.selector",
    },
    columns: [
      column("Instances", "integer", ".spec.instances"),
      column("Healthy", "integer", ".status.readyInstances"),
      column("Primary", "string", ".status.primary"),
      column("Ready", "string", condition("Ready", "status")),
      column("Failover-Ready", "string", condition("FailoverReady", "status")),
      column("Status", "string", condition("Ready", "reason")),
      column("Age", "date", ".metadata.creationTimestamp"),
      column("Logical-Ready", "string", condition("LogicalReady", "status"), 1),
      column("Backup-Ready", "string", condition("BackupReady", "status"), 1),
      column("Version", "integer", ".spec.version", 1),
      column("Durability", "string", ".status.durability", 1),
      column("Term", "integer", ".status.term", 1),
    ],
  },
  group: {
    kind: "ReplicationGroup",
    shortName: "pgg",
    schema: resourceSchema(
      "Databases joined by logical replication, of which one or several take writes.",
      GroupSpec,
      GroupStatus,
    ),
    columns: [
      column("Writer", "string", ".status.writer"),
      column("Ready", "string", condition("Ready", "status")),
      column("Promotion-Ready", "string", condition("PromotionReady", "status")),
      column("Status", "string", condition("Ready", "reason")),
      column("Age", "date", ".metadata.creationTimestamp"),
      column("Term", "integer", ".status.term", 1),
    ],
  },
  copy: {
    kind: "PostgresCopy",
    shortName: "pgcopy",
    schema: resourceSchema("A masked copy from one database to another, once or on a schedule.", CopySpec, CopyStatus),
    columns: [
      column("Schedule", "string", ".spec.schedule"),
      column("Ready", "string", condition("Ready", "status")),
      column("Status", "string", condition("Ready", "reason")),
      column("Rows", "integer", ".status.lastRun.rows"),
      column("Last-Success", "date", ".status.lastSuccessTime"),
      column("Age", "date", ".metadata.creationTimestamp"),
      column("Running", "string", ".status.running", 1),
    ],
  },
  sync: {
    kind: "PostgresSync",
    shortName: "pgsync",
    schema: resourceSchema(
      "An HTTP gateway from which offline clients pull their own rows, and to which they push their changes.",
      SyncSpec,
      SyncStatus,
    ),

    columns: [
      column("Pods", "integer", ".status.readyInstances"),
      column("Ready", "string", condition("Ready", "status")),
      column("Status", "string", condition("Ready", "reason")),
      column("Lag-Seconds", "integer", ".status.lagSeconds"),
      column("Age", "date", ".metadata.creationTimestamp"),
      column("URL", "string", ".status.url", 1),
    ],
  },
});

export function crdOf({ kind, shortName, schema, columns, scale }: Resource) {
  const singular = kind.toLowerCase();
  const plural = pluralOf(kind);
  return {
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: `${plural}.${GROUP}` },
    spec: {
      group: GROUP,
      scope: "Namespaced",
      names: { kind, plural, singular, shortNames: [shortName], categories: ["pgbaton"] },
      versions: [
        {
          name: "v1alpha1",
          served: true,
          storage: true,
          subresources: { status: {}, scale },
          additionalPrinterColumns: columns,
          schema: { openAPIV3Schema: schema },
        },
      ],
    },
  };
}
