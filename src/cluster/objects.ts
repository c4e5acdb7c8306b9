// Keeps a cluster's Kubernetes objects as its spec asks.
import { annotations, labels, names, podNames } from "../api/names.ts";
import { parseQuantity } from "../api/units.ts";
import type { Cache } from "../kube/cache.ts";
import { conditionOf, kinds, type KubeObject, type Secret } from "../kube/kinds.ts";
import { OwnedObjects, unlessRefused } from "../kube/owned.ts";
import type { Accounts } from "./contents/compile.ts";
import type { Note, Observation } from "./failover/observed.ts";
import { poolerDeployment } from "./manifests/pooler.ts";
import {
  disruptionBudget,
  headlessService,
  postgresService,
  readOnlyService,
  readWriteService,
} from "./manifests/services.ts";
import { statefulSet } from "./manifests/stateful-set.ts";
import { undeclared } from "./recovery/neighbours.ts";
import { RecoveryPass } from "./recovery/objects.ts";
import { SecretsPass } from "./secrets.ts";
import { tlsIn } from "./trust.ts";
import { evictable } from "./upkeep/budget.ts";
import { clusterLabels, poolerLabels, type Cluster, type World } from "./world.ts";

export interface Ensured {
  /** What a person has to mend. Everything else was still applied. */
  problems: Note[];
  /** Absent if they could not be worked out. */
  accounts?: Accounts;
}

type Keep = <T extends KubeObject>(
  cache: Cache<T>,
  name: string,
  build: (existing: T | undefined) => object,
) => Promise<unknown>;

async function growClaims(
  { kube, caches }: World,
  { namespace, name, spec }: Cluster,
  problems: Note[],
): Promise<void> {
  for (const pod of podNames(name, spec.instances)) {
    const claim = caches.claims.get({ namespace, name: names.claim(pod) });
    const size = claim?.status?.phase === "Bound" ? claim.spec.resources.requests.storage : undefined;
    if (!claim || !size) continue;
    const growing = ["Resizing", "FileSystemResizePending"].find((type) => conditionOf(claim, type)?.status === "True");
    if (growing) problems.push({ reason: "VolumeGrowing", message: `Claim ${claim.metadata.name} is ${growing}.` });
    if (parseQuantity(size) >= Math.floor(parseQuantity(spec.storage.size))) continue;
    const patch = { spec: { resources: { requests: { storage: String(spec.storage.size) } } } };
    caches.claims.offer(await kube.patch(kinds.claim, claim.metadata, patch));
  }
}

async function keepPooler({ caches, agentImage }: World, { name, spec, object }: Cluster, keep: Keep): Promise<void> {
  if (!spec.pooler) return;
  const identity = {
    owner: name,
    selector: poolerLabels(name),
    marks: { [labels.reachable]: "true" },
    secretName: names.poolerSecret(name),
    restart: object.metadata.annotations[annotations.restartPooler],
  };
  const instances = spec.hibernated ? 0 : spec.pooler.instances;
  const options = { ...spec.pooler, instances, imagePullSecrets: spec.imagePullSecrets };
  await keep(caches.services, names.pooler(name), () => postgresService({ ...identity.selector, ...identity.marks }));
  await keep(caches.disruptionBudgets, names.pooler(name), () => disruptionBudget(identity.selector));
  await keep(caches.deployments, names.pooler(name), (held) => poolerDeployment(identity, options, agentImage, held));
}

async function removePooler({ kube, caches }: World, cluster: Cluster): Promise<void> {
  async function remove<T extends KubeObject>(cache: Cache<T>, name: string): Promise<void> {
    const found = cache.labelled(cluster).find(({ metadata }) => metadata.name === name);
    if (found) await kube.remove(cache.kind, found);
  }
  await remove(caches.services, names.pooler(cluster.name));
  await remove(caches.disruptionBudgets, names.pooler(cluster.name));
  await remove(caches.deployments, names.pooler(cluster.name));
  await remove(caches.secrets, names.poolerSecret(cluster.name));
}

export class ClusterObjects {
  readonly #objects: OwnedObjects;
  #secrets = new Map<string, Secret>();

  constructor(private readonly world: World) {
    this.#objects = new OwnedObjects(world.kube);
  }

  async ensure(cluster: Cluster, observation: Observation): Promise<Ensured> {
    const { record, pods } = observation;
    const { world } = this;
    const { caches } = world;
    const { name, owner, spec } = cluster;
    const problems: Note[] = [];
    const keep: Keep = (cache, called, build) =>
      unlessRefused(`${cache.kind.kind} ${called}`, this.#objects.ensure(owner, cache, called, build), problems);

    const secrets = new SecretsPass(world, this.#objects, cluster, problems, this.#secrets);
    const authority = await secrets.authority();
    if (!authority) return { problems };
    const tls = await secrets.members(authority, pods);
    const accounts = await secrets.logins(tls ? tlsIn(tls).serverCas : authority.cert);
    const poolerSecret = spec.pooler && tls && (await secrets.pooler(authority, tls, accounts));
    this.#secrets = secrets.seen;

    await new RecoveryPass(world, this.#objects, cluster, problems).run(observation);
    problems.push(...undeclared(world, cluster));

    await keep(caches.services, name, () => headlessService(name));
    await keep(caches.services, names.readWrite(name), readWriteService);
    await keep(caches.services, names.readOnly(name), (held) =>
      readOnlyService(name, caches.pods.labelled(cluster), held),
    );
    await keep(caches.disruptionBudgets, name, () => disruptionBudget(clusterLabels(name), evictable(observation)));
    // Pods must never mount a Secret that is somebody else's.
    if (!tls) return { problems, accounts };
    await keep(caches.statefulSets, name, (held) => statefulSet(cluster, world.agentImage, record, held));
    if (poolerSecret) await keepPooler(world, cluster, keep);
    if (!spec.pooler) await unlessRefused("to remove the pooler", removePooler(world, cluster), problems);
    await unlessRefused("a larger volume claim", growClaims(world, cluster, problems), problems);
    return { problems, accounts };
  }
}
