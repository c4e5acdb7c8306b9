// The shadow cluster's resource. It has only what shapes servers and pods. cluster/upgrading/sides.ts gives it the rest.
import { labels, names } from "../../api/names.ts";
import type { Problem } from "../../api/problem.ts";
import type { UpgradeRecord } from "../../api/upgrade-record.ts";
import type { Cluster } from "../../cluster/context.ts";
import { quantityOf, sizesInForce } from "../../cluster/storage/plan.ts";
import { kinds } from "../../kube/kinds.ts";
import { unlessRefused, type OwnedObjects } from "../../kube/owned.ts";
import type { UpgradeContext } from "../context.ts";
import { trouble, type Wait } from "../plan/facts.ts";

const OF_PARENT = [
  "roles",
  "superuser",
  "pooler",
  "services",
  "tls",
  "hooks",
  "metrics",
  "bootstrap",
  "upgrade",
  "primary",
  "members",
];
const NAMING_LABELS: unknown[] = [labels.cluster, "app.kubernetes.io/instance"];

/** Rules that keep the cluster's pods apart from each other are to do the same for the shadow's. */
function selecting(rules: unknown, from: string, to: string): unknown {
  return JSON.parse(JSON.stringify(rules ?? null), (key, value: unknown) => {
    if (NAMING_LABELS.includes(key) && value === from) return to;
    const expression = (value ?? {}) as { key?: unknown; values?: unknown[] };
    if (!NAMING_LABELS.includes(expression.key)) return value ?? undefined;
    return { ...expression, values: expression.values?.map((one) => (one === from ? to : one)) };
  });
}

export function shadowSpec({ name, declared, object }: Cluster, { to, images }: UpgradeRecord): object {
  const { data, wal } = sizesInForce(declared, object.status.storage);
  const shadow = names.shadow(name, to);
  return {
    ...Object.fromEntries(Object.entries(declared).filter(([field]) => !OF_PARENT.includes(field))),
    version: to,
    image: images.new,
    databases: [],
    storage: { ...declared.storage, size: quantityOf(data) },
    walStorage: wal && { ...declared.walStorage, size: quantityOf(wal) },
    backup: declared.backup && { ...declared.backup, drill: undefined },
    affinity: selecting(declared.affinity, name, shadow),
    topologySpreadConstraints: selecting(declared.topologySpreadConstraints, name, shadow),
  };
}

const refOf = ({ cluster: { namespace, name }, store }: UpgradeContext) => ({
  namespace,
  name: names.shadow(name, store.record.to),
});

export async function ensureShadow(context: UpgradeContext, objects: OwnedObjects): Promise<Wait | undefined> {
  const { operator, cluster, store } = context;
  const { name } = refOf(context);
  const owner = { ...cluster.owner, labels: { [labels.shadowOf]: cluster.name } };
  const problems: Problem[] = [];
  const ensuring = objects.ensure(owner, operator.caches.clusters, name, () => ({
    spec: shadowSpec(cluster, store.record),
  }));
  await unlessRefused(`PostgresReplication ${name}`, ensuring, problems);
  return problems[0] && trouble(problems[0].message);
}

/** Until a side's members are all well, by its own status. */
export function awaitShadow(context: UpgradeContext): Wait | undefined {
  const { name } = refOf(context);
  const { conditions = [] } = context.operator.caches.clusters.get(refOf(context))?.status ?? {};
  const [ready, configured, progressing] = ["Ready", "Configured", "Progressing"].map((type) =>
    conditions.find((condition) => condition.type === type),
  );
  // A restart may be waiting for the maintenance window.
  if (configured?.status === "False" && configured.reason !== "RestartNeeded")
    return trouble(`${name}: ${configured.message}`);
  const unmet =
    ready?.status === "True"
      ? progressing?.reason === "Settled"
        ? undefined
        : progressing
      : (ready ?? { message: "It is being created." });
  return unmet && trouble(`${name} is not ready yet. ${unmet.message}`);
}

function remainsOf(context: UpgradeContext) {
  const { caches } = context.operator;
  const isOurs = ({ metadata }: { metadata: { labels: Record<string, string> } }) =>
    metadata.labels[labels.shadowOf] === context.cluster.name;
  const resource = caches.clusters.get(refOf(context));
  return {
    resource: resource && isOurs(resource) ? resource : undefined,
    claims: caches.claims.labelled(refOf(context)).filter(isOurs),
  };
}

export function hasShadow(context: UpgradeContext): boolean {
  const { resource, claims } = remainsOf(context);
  return resource !== undefined || claims.length > 0;
}

export const hasShadowResource = (context: UpgradeContext): boolean => remainsOf(context).resource !== undefined;

export async function removeShadow(context: UpgradeContext): Promise<void> {
  const { kube, caches } = context.operator;
  const { resource, claims } = remainsOf(context);
  if (resource) await kube.remove(kinds.cluster, resource);
  // Its StatefulSet would make them again.
  if (caches.statefulSets.get(refOf(context))) return;
  for (const claim of claims) if (!claim.metadata.deletionTimestamp) await kube.remove(kinds.claim, claim);
}
