// Keeps a cluster's Kubernetes objects as its spec asks.
import { names, podNames } from "../api/names.ts";
import type { ClusterRecord } from "../api/record.ts";
import { parseQuantity } from "../api/units.ts";
import { kinds, secretText, type Secret } from "../kube/kinds.ts";
import { unlessRefused, type OwnedObjects } from "../kube/owned.ts";

import type { Accounts } from "./contents/compile.ts";
import { loginsOf } from "./contents/logins.ts";
import { readUserSecret } from "./contents/sources.ts";
import type { Note } from "./failover/observed.ts";
import { authorityIn, authoritySecret, memberSecret, roleSecret } from "./manifests/secrets.ts";
import { disruptionBudget, headlessService, readOnlyService, readWriteService } from "./manifests/services.ts";
import { statefulSet } from "./manifests/stateful-set.ts";
import type { Cluster, World } from "./world.ts";

export interface Ensured {
  /** What a person has to mend. Everything else was still applied. */
  problems: Note[];
  /** Absent if they could not be worked out. */
  accounts?: Accounts;
}

async function growClaims({ kube, caches }: World, { namespace, name, spec }: Cluster): Promise<void> {
  for (const pod of podNames(name, spec.instances)) {
    const claim = caches.claims.get({ namespace, name: `data-${pod}` });
    const size = claim?.status?.phase === "Bound" ? claim.spec.resources.requests.storage : undefined;
    if (!claim || !size || parseQuantity(size) >= Math.floor(parseQuantity(spec.storage.size))) continue;
    const patch = { spec: { resources: { requests: { storage: String(spec.storage.size) } } } };
    caches.claims.offer(await kube.patch(kinds.claim, claim.metadata, patch));
  }
}

export async function ensureObjects(
  world: World,
  objects: OwnedObjects,
  cluster: Cluster,
  record: ClusterRecord | undefined,
): Promise<Ensured> {
  const { caches } = world;
  const { namespace, name, owner } = cluster;
  const problems: Note[] = [];
  const attempt = <T>(what: string, work: Promise<T>) => unlessRefused(what, work, problems);
  const secret = (secretName: string, build: (existing: Secret | undefined) => object | Promise<object>) =>
    attempt(`Secret ${secretName}`, objects.ensure(owner, caches.secrets, secretName, build));
  const service = (serviceName: string, manifest: object) =>
    attempt(
      `Service ${serviceName}`,
      objects.ensure(owner, caches.services, serviceName, () => manifest),
    );

  const authority = await secret(names.authority(name), (existing) => authoritySecret(cluster, existing));
  if (!authority) return { problems };
  const ca = authorityIn(authority);
  const tls = await secret(names.memberTls(name), (existing) => memberSecret(cluster, ca, existing));
  const logins = loginsOf(world, cluster);
  const accounts = logins && { logins, passwords: new Map<string, string>() };
  if (!logins)
    problems.push({
      reason: "InvalidSubscriber",
      message: "A resource that subscribes to this one has an invalid spec.",
    });
  for (const login of logins ?? []) {
    const { role, passwordSecretRef: ref } = login;
    const given = ref && (await readUserSecret(world, namespace, ref));
    if (given?.problem) {
      problems.push({ reason: "SecretMissing", message: `The password of role "${role}": ${given.problem}` });
      continue;
    }
    // Files and `echo` leave a line break that nobody means to type.
    let password = given?.value?.replace(/\r?\n$/, "");
    if (ref?.name !== login.secret) {
      const build = (existing: Secret | undefined) =>
        roleSecret(`${names.readWrite(name)}.${namespace}.svc`, login, { caCert: ca.cert, given: password }, existing);
      password = secretText(await secret(login.secret, build), "password");
    }
    if (password) accounts?.passwords.set(role, password);
  }

  await service(name, headlessService(name));
  await service(names.readWrite(name), readWriteService());
  await service(names.readOnly(name), readOnlyService(name));
  await attempt(
    "the PodDisruptionBudget",
    objects.ensure(owner, caches.disruptionBudgets, name, () => disruptionBudget(name)),
  );
  // Pods must never mount a Secret that is somebody else's.
  if (!tls) return { problems, accounts };
  await attempt(
    "the StatefulSet",
    objects.ensure(owner, caches.statefulSets, name, (existing) =>
      statefulSet(cluster, world.agentImage, record, existing),
    ),
  );
  await attempt("a larger volume claim", growClaims(world, cluster));
  return { problems, accounts };
}
