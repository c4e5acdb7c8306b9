// Stands where the StatefulSet controller, the kubelets and kube-proxy would: it gives each StatefulSet in a real API server its
// pods, as plain processes. The real ones are tested in test/e2e.
import { copyFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { root } from "../run.ts";
import { digest } from "../../../src/runtime/digest.ts";
import { sleep } from "../../../src/runtime/wait.ts";
import { isGateway, LocalGateways } from "./gateways.ts";
import { ImagePod } from "./image-pod.ts";
import { writeHosts } from "./images.ts";
import { workerNumber } from "./servers/ports.ts";
import { LocalServices } from "./services.ts";
import { LocalPod } from "./pod.ts";
import { LocalPoolers } from "./poolers.ts";
import { isVolumeServer, LocalVolumeServers } from "./volume-servers.ts";
import { scratchDir } from "./processes.ts";
import { probeStatus, reportStatus } from "./readiness.ts";

const OURS = "labelSelector=app.kubernetes.io/managed-by%3Dpgbaton";
const mergePatch = "application/merge-patch+json";

const storageClass = { metadata: { name: "local" }, provisioner: "pgbaton.io/test", allowVolumeExpansion: true };
const secretPath = (namespace, { volumes }) =>
  `/api/v1/namespaces/${namespace}/secrets/${volumes.find(({ secret }) => secret).secret.secretName}`;

/** With `inImages`, database pods run in their images, and repositories on volumes are served. */
export function startKubelet(transport, { inImages = false, site = 0 } = {}) {
  const dir = scratchDir();
  const etc = writeHosts(join(dir, "etc"));
  const agentScript = join(dir, "agent.mjs");
  for (const name of ["agent.mjs", "detach.sql"]) copyFileSync(join(root, "dist", name), join(dir, name));
  const pods = new Map();
  const services = new LocalServices(podOf);
  const stop = new AbortController();
  const call = (method, path, body, contentType) => transport.json({ method, path, body, contentType });
  const subnet = `127.${100 + workerNumber}`;
  let addresses = 0;
  const nextAddress = () => `${subnet}.${128 * site + Math.floor(++addresses / 250)}.${1 + (addresses % 250)}`;
  const poolers = new LocalPoolers(dir, etc, call, nextAddress);
  const gateways = new LocalGateways(dir, etc, call, nextAddress);
  const volumeServers = new LocalVolumeServers(dir, etc);

  function podOf(namespace, name) {
    const key = `${namespace}.${name}`;
    const folder = join(dir, key);
    if (!pods.has(key))
      pods.set(key, inImages ? new ImagePod(name, folder, etc) : new LocalPod(name, folder, agentScript));
    return pods.get(key);
  }

  const revisionOf = ({ spec }) => digest(spec.template);

  async function createPod(set, name, claims) {
    const { namespace } = set.metadata;
    const { template, volumeClaimTemplates, selector } = set.spec;
    const base = `/api/v1/namespaces/${namespace}`;
    const claim = claims.find(({ metadata }) => metadata.namespace === namespace && metadata.name === `data-${name}`);
    const pod = podOf(namespace, name);
    if (claim?.metadata.deletionTimestamp) {
      // The new volume is on a node that works.
      await pod.loseVolume();
      pod.unschedulable = false;
      const path = `${base}/persistentvolumeclaims/data-${name}`;
      return call("PATCH", path, { metadata: { finalizers: null } }, mergePatch);
    }
    if (!claim) {
      const metadata = { name: `data-${name}`, labels: selector.matchLabels };
      await call("POST", `${base}/persistentvolumeclaims`, {
        metadata,
        spec: { ...volumeClaimTemplates[0].spec, storageClassName: "local" },
      });
      await call(
        "PATCH",
        `${base}/persistentvolumeclaims/data-${name}/status`,
        { status: { phase: "Bound" } },
        mergePatch,
      );
    }
    const own = { "statefulset.kubernetes.io/pod-name": name, "controller-revision-hash": revisionOf(set) };
    const metadata = {
      name,
      labels: { ...template.metadata.labels, ...own },
      annotations: template.metadata.annotations,
    };
    const volumes = [...template.spec.volumes, { name: "data", emptyDir: {} }];
    const nodeName = pod.unschedulable ? undefined : `node-${name}`;
    await call("POST", `${base}/pods`, { metadata, spec: { ...template.spec, volumes, nodeName } });
    if (!pod.unschedulable) return;
    const message = "0/3 nodes are available: 2 node(s) didn't match PersistentVolume's node affinity.";
    const status = { conditions: [{ type: "PodScheduled", status: "False", message }] };
    await reportStatus(call, { namespace, name }, status);
  }

  async function runPod({ metadata, spec, status }, secretOf) {
    const base = `/api/v1/namespaces/${metadata.namespace}`;
    const pod = podOf(metadata.namespace, metadata.name);
    if (pod.off || pod.frozen) return;
    if (metadata.deletionTimestamp) {
      if (!pod.child) await call("DELETE", `${base}/pods/${metadata.name}`, { gracePeriodSeconds: 0 });
      else pod.terminate();
      return;
    }
    if (pod.uid !== metadata.uid) Object.assign(pod, { uid: metadata.uid, address: nextAddress() });
    const secret = secretOf(metadata.namespace, spec);
    if (secret && secret.metadata.resourceVersion !== pod.mounted && !pod.holdsMount) {
      pod.mount(secret);
      pod.mounted = secret.metadata.resourceVersion;
    }
    // An image that cannot be pulled.
    if (spec.containers[0].image.includes("missing")) return;
    if (!pod.child && secret) pod.start(spec);
    const probed = await probeStatus(pod.address);
    if (status.podIP === pod.address && status.conditions?.[0]?.status === probed.conditions[0].status) return;
    await reportStatus(call, metadata, probed);
  }

  async function sync() {
    // From the API server's cache, as the real ones read. That spares etcd most of the tests' requests.
    const cached = (path) => call("GET", `${path}${path.includes("?") ? "&" : "?"}resourceVersion=0`);
    const list = async (path) => (await cached(path)).items;
    const sets = await list("/apis/apps/v1/statefulsets");
    const existing = (await list("/api/v1/pods")).filter(({ metadata }) => metadata.labels["pgbaton.io/cluster"]);
    const mounted = new Map();
    const deployments =
      poolers.enabled || gateways.enabled || inImages ? await list(`/apis/apps/v1/deployments?${OURS}`) : [];
    for (const { metadata, spec } of [...sets, ...deployments]) {
      const key = secretPath(metadata.namespace, spec.template.spec);
      mounted.set(key, await cached(key).catch(() => undefined));
    }
    const secretOf = (namespace, spec) => mounted.get(secretPath(namespace, spec));
    await poolers.sync(
      deployments.filter((one) => !isVolumeServer(one) && !isGateway(one)),
      secretOf,
    );
    const allServices = await list("/api/v1/services");
    services.follow(allServices);
    await gateways.sync(deployments.filter(isGateway), allServices, secretOf);
    if (inImages) {
      const entryOf = ({ metadata, spec }) => `${spec.clusterIP} ${metadata.name}.${metadata.namespace}.svc`;
      writeHosts(etc, allServices.map(entryOf));
      volumeServers.sync(deployments.filter(isVolumeServer), allServices, secretOf);
    }
    const keyOf = (namespace, name) => `${namespace}/${name}`;
    const wanted = new Set();
    for (const set of sets) {
      const { namespace } = set.metadata;
      if (set.status.updateRevision !== revisionOf(set)) {
        const path = `/apis/apps/v1/namespaces/${namespace}/statefulsets/${set.metadata.name}/status`;
        await call("PATCH", path, { status: { updateRevision: revisionOf(set) } }, mergePatch);
      }
      for (let ordinal = 0; ordinal < set.spec.replicas; ordinal++) {
        const name = `${set.metadata.name}-${ordinal}`;
        wanted.add(keyOf(namespace, name));
        if (!existing.some(({ metadata }) => metadata.namespace === namespace && metadata.name === name)) {
          await createPod(
            set,
            name,
            (await call("GET", `/api/v1/namespaces/${namespace}/persistentvolumeclaims`)).items,
          );
        }
      }
    }
    for (const pod of existing) {
      const { namespace, name, deletionTimestamp } = pod.metadata;
      if (wanted.has(keyOf(namespace, name)) || deletionTimestamp) await runPod(pod, secretOf);
      else await call("DELETE", `/api/v1/namespaces/${namespace}/pods/${name}`);
    }
  }

  const running = (async () => {
    await call("POST", "/apis/storage.k8s.io/v1/storageclasses", storageClass);
    while (!stop.signal.aborted) {
      // Like the real ones, it carries on while the API server is away.
      await sync().catch(() => undefined);
      await sleep(400, stop.signal);
    }
  })();

  return {
    podOf,
    poolers,
    gateways,
    volumeServers,
    dir,
    etc,
    podsIn: (namespace) => [...pods].flatMap(([key, pod]) => (key.startsWith(`${namespace}.`) ? [pod] : [])),
    async stop() {
      stop.abort();
      await running;
      services.close();
      poolers.close();
      gateways.close();
      volumeServers.close();
      for (const pod of pods.values()) await pod.powerOff();
      rmSync(dir, { recursive: true, force: true });
    },
  };
}
