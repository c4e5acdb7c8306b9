// Stands where the Deployment controller, the kubelets and kube-proxy would for a PostgresSync: the real gateway, in the
// operator's image where that has been built. Its Service is a TCP proxy, on another port than 80.
import { spawn } from "node:child_process";
import { openSync, readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { digest } from "../../../src/runtime/digest.ts";
import { root } from "../run.ts";
import { images, startPod, terminatePod } from "./images.ts";
import { mountSecret, postgresDir, processTree, signalAll } from "./processes.ts";
import { isReady, probeStatus, reportStatus } from "./readiness.ts";

export const SERVICE_PORT = 8080;

export const isGateway = ({ metadata }) => "pgbaton.io/sync" in metadata.labels;

export class LocalGateways {
  #pods = new Map();
  #services = new Map();

  constructor(dir, etc, call, nextAddress) {
    Object.assign(this, { dir, etc, call, nextAddress });
  }

  of(namespace) {
    return [...this.#pods.values()].filter((pod) => pod.namespace === namespace);
  }

  async sync(deployments, services, secretOf) {
    const wanted = deployments.flatMap((one) =>
      Array.from({ length: one.spec.replicas }, (_, n) => [digest([one.metadata.uid, one.spec.template, n]), one]),
    );
    for (const [key, pod] of this.#pods) {
      if (wanted.some(([one]) => one === key)) continue;
      pod.terminate();
      this.#pods.delete(key);
      await this.call("DELETE", `/api/v1/namespaces/${pod.namespace}/pods/${pod.name}`, { gracePeriodSeconds: 0 });
    }
    for (const [key, deployment] of wanted) {
      const secret = secretOf(deployment.metadata.namespace, deployment.spec.template.spec);
      if (!secret) continue;
      const pod = this.#pods.get(key) ?? (await this.#create(key, deployment));
      if (secret.metadata.resourceVersion !== pod.mounted) mountSecret(secret, pod.settingsDir);
      pod.mounted = secret.metadata.resourceVersion;
      if (!pod.child) pod.start();
      if (pod.ready) continue;
      const status = await probeStatus(pod.address);
      await reportStatus(this.call, pod, status);
      pod.ready = isReady(status);
    }
    for (const { metadata, spec } of services)
      if (spec.selector?.["pgbaton.io/sync"] && !this.#services.has(spec.clusterIP))
        this.#serve(metadata, spec.clusterIP);
  }

  close() {
    for (const pod of this.#pods.values()) pod.signal("SIGKILL");
    for (const server of this.#services.values()) server.close();
  }

  #serve({ namespace, name }, address) {
    let turn = 0;
    const server = createServer({ noDelay: true }, (client) => {
      const ready = this.of(namespace).filter((pod) => pod.ready && pod.name.startsWith(name));
      if (ready.length === 0) return client.destroy();
      const upstream = connect({ port: 8080, host: ready[turn++ % ready.length].address, noDelay: true });
      client.on("error", () => upstream.destroy()).pipe(upstream);
      upstream.on("error", () => client.destroy()).pipe(client);
    });
    this.#services.set(address, server.listen(SERVICE_PORT, address));
  }

  async #create(key, { metadata: { namespace, name: owner }, spec: { template } }) {
    const address = this.nextAddress();
    const name = `${owner}-${key.slice(0, 5)}`;
    const spec = { ...template.spec, nodeName: "node" };
    await this.call("POST", `/api/v1/namespaces/${namespace}/pods`, {
      metadata: { name, labels: template.metadata.labels },
      spec,
    });
    const dir = join(this.dir, address);
    const settingsDir = postgresDir(join(dir, "settings"));
    const log = openSync(join(dir, "log"), "a");
    const stdio = ["ignore", log, log];
    const listen = `--listen=${address}`;
    const pod = {
      namespace,
      name,
      address,
      settingsDir,
      start: () => {
        pod.child = images
          ? startPod(spec, { name, dir, etc: this.etc, folders: { settings: settingsDir } }, stdio, [listen])
          : spawn(process.execPath, [join(root, "dist/sync.mjs"), `--settings-dir=${settingsDir}`, listen], { stdio });
        pod.child.on("exit", () => Object.assign(pod, { child: undefined, ready: false }));
      },
      signal: (signal) => pod.child && signalAll(processTree(pod.child.pid), signal),
      terminate: () => (images && pod.child ? terminatePod(pod.child) : pod.signal("SIGTERM")),
      log: () => readFileSync(join(dir, "log"), "utf8"),
      async metric(metric) {
        const text = await (await fetch(`http://${address}:8009/metrics`)).text();
        return Number(
          text
            .split("\n")
            .find((line) => line.startsWith(`pgbaton_gateway_${metric}`))
            ?.split(" ")
            .at(-1),
        );
      },
    };
    this.#pods.set(key, pod);
    return pod;
  }
}
