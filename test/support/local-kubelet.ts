// Stands where the StatefulSet controller, the kubelets and kube-proxy would: it gives each StatefulSet in a real API server its
// pods, as plain processes. The real ones are tested in test/e2e.
import { copyFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { root } from "../../scripts/cluster/run.ts";
import { sleep } from "../../src/runtime/wait.ts";
import { LocalServices } from "./local-services.ts";
import { LocalPod } from "./local-pod.ts";
import { LocalPoolers } from "./local-poolers.ts";
import { scratchDir } from "./processes.ts";

const mergePatch = "application/merge-patch+json";

export function startKubelet(transport) {
  const dir = scratchDir();
  const agentScript = join(dir, "agent.mjs");
  copyFileSync(join(root, "dist/agent.mjs"), agentScript);
  const pods = new Map();
  const services = new LocalServices(podOf);
  const stop = new AbortController();
  const call = (method, path, body, contentType) => transport.json({ method, path, body, contentType });
  const subnet = `127.${100 + Number(process.env.VITEST_POOL_ID ?? 0)}`;
  let addresses = 0;
  const nextAddress = () => `${subnet}.${Math.floor(++addresses / 250)}.${1 + (addresses % 250)}`;
  const poolers = new LocalPoolers(dir, call, nextAddress);

  function podOf(namespace, name) {
    const key = `${namespace}.${name}`;
    if (!pods.has(key)) pods.set(key, new LocalPod(name, join(dir, key), agentScript));
    return pods.get(key);
  }

  async function createPod({ metadata: { namespace }, spec: { template } }, name) {
    const labels = { ...template.metadata.labels, "statefulset.kubernetes.io/pod-name": name };
    const manifest = { metadata: { name, labels }, spec: { ...template.spec, nodeName: `node-${name}` } };
    manifest.spec.volumes = [...template.spec.volumes, { name: "data", emptyDir: {} }];
    await call("POST", `/api/v1/namespaces/${namespace}/pods`, manifest);
  }

  async function runPod({ metadata, spec, status }) {
    const base = `/api/v1/namespaces/${metadata.namespace}`;
    const pod = podOf(metadata.namespace, metadata.name);
    if (pod.off || pod.frozen) return;
    if (metadata.deletionTimestamp) {
      if (!pod.child) await call("DELETE", `${base}/pods/${metadata.name}`, { gracePeriodSeconds: 0 });
      else if (!pod.child.killed) pod.child.kill("SIGTERM");
      return;
    }
    if (pod.uid !== metadata.uid) Object.assign(pod, { uid: metadata.uid, address: nextAddress() });
    if (!pod.child) {
      pod.mount(await call("GET", `${base}/secrets/${spec.volumes.find(({ secret }) => secret).secret.secretName}`));
      if (!pod.off) pod.start();
    }
    const answer = await fetch(`http://${pod.address}:8009/readyz`, { signal: AbortSignal.timeout(300) }).catch(
      () => ({}),
    );
    const ready = answer.ok ? "True" : "False";
    if (status.podIP === pod.address && status.conditions?.[0]?.status === ready) return;
    const patch = { phase: "Running", podIP: pod.address, conditions: [{ type: "Ready", status: ready }] };
    await call("PATCH", `${base}/pods/${metadata.name}/status`, { status: patch }, mergePatch);
  }

  async function sync() {
    const sets = (await call("GET", "/apis/apps/v1/statefulsets")).items;
    const existing = (await call("GET", "/api/v1/pods")).items.filter(
      ({ metadata }) => !metadata.labels["pgbaton.io/group"],
    );
    if (poolers.enabled) await poolers.sync();
    services.follow((await call("GET", "/api/v1/services")).items);
    const keyOf = (namespace, name) => `${namespace}/${name}`;
    const wanted = new Set();
    for (const set of sets) {
      for (let ordinal = 0; ordinal < set.spec.replicas; ordinal++) {
        const [namespace, name] = [set.metadata.namespace, `${set.metadata.name}-${ordinal}`];
        wanted.add(keyOf(namespace, name));
        if (!existing.some(({ metadata }) => metadata.namespace === namespace && metadata.name === name)) {
          await createPod(set, name);
        }
      }
    }
    for (const pod of existing) {
      const { namespace, name, deletionTimestamp } = pod.metadata;
      if (wanted.has(keyOf(namespace, name)) || deletionTimestamp) await runPod(pod);
      else await call("DELETE", `/api/v1/namespaces/${namespace}/pods/${name}`);
    }
  }

  const running = (async () => {
    while (!stop.signal.aborted) {
      // Like the real ones, it carries on while the API server is away.
      await sync().catch(() => undefined);
      await sleep(400, stop.signal);
    }
  })();

  return {
    podOf,
    poolers,
    podsIn: (namespace) => [...pods].flatMap(([key, pod]) => (key.startsWith(`${namespace}.`) ? [pod] : [])),
    async stop() {
      stop.abort();
      await running;
      services.close();
      poolers.close();
      for (const pod of pods.values()) await pod.powerOff();
      rmSync(dir, { recursive: true, force: true });
    },
  };
}
