// A real etcd and kube-apiserver on loopback. No controller-manager, scheduler or kubelet runs beside them.
import { spawn } from "node:child_process";
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { run, tool } from "../../run.ts";
import { waitFor } from "../../wait.ts";
import { freePorts, workerNumber } from "./ports.ts";

/** Go's programs start with a third less CPU when they collect garbage less often. */
const LAZY_GC = { GOGC: "500" };

export type ApiServer = Awaited<ReturnType<typeof startApiServer>>;

/** A test can run two `site`s, 0 and 1, whose addresses do not overlap. */
export async function startApiServer(site = 0) {
  const dir = await mkdtemp(join(tmpdir(), "pgbaton-api-"));
  const [port = 0, etcdPort = 0, peerPort = 0] = await freePorts(3);
  const url = `https://127.0.0.1:${port}`;
  const etcdUrl = `http://127.0.0.1:${etcdPort}`;
  const peerUrl = `http://127.0.0.1:${peerPort}`;

  async function writeKubeconfig(name: string, token: string, namespace: string) {
    const path = join(dir, `${name}.kubeconfig`);
    const config = {
      apiVersion: "v1",
      kind: "Config",
      "current-context": "test",
      clusters: [{ name: "test", cluster: { server: url, "certificate-authority": join(dir, "apiserver.crt") } }],
      users: [{ name, user: { token } }],
      contexts: [{ name: "test", context: { cluster: "test", user: name, namespace } }],
    };
    await writeFile(path, JSON.stringify(config), { mode: 0o600 });
    return path;
  }

  const adminToken = randomBytes(24).toString("hex");
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  await writeFile(join(dir, "tokens.csv"), `${adminToken},admin,admin,system:masters\n`);
  await writeFile(join(dir, "signing.key"), privateKey.export({ type: "sec1", format: "pem" }));
  const kubeconfig = await writeKubeconfig("admin", adminToken, "default");

  const env = { ...LAZY_GC, KUBECONFIG: kubeconfig, KUBECACHEDIR: join(dir, "cache") };
  const kubectl = (args: string[], input?: string) => run(tool("kubectl"), args, { env, input });
  const helm = (args: string[]) => run(tool("helm"), args, { env });

  const etcd = serve("etcd", [
    `--data-dir=${join(dir, "etcd")}`,
    `--listen-client-urls=${etcdUrl}`,
    `--advertise-client-urls=${etcdUrl}`,
    `--listen-peer-urls=${peerUrl}`,
    `--initial-advertise-peer-urls=${peerUrl}`,
    `--initial-cluster=default=${peerUrl}`,
    "--unsafe-no-fsync",
  ]);
  let api: ReturnType<typeof serve> | undefined;

  async function startApi() {
    if (api) throw new Error("kube-apiserver is already running");
    const started = (api = serve("kube-apiserver", [
      `--etcd-servers=${etcdUrl}`,
      "--bind-address=127.0.0.1",
      "--advertise-address=127.0.0.1",
      `--secure-port=${port}`,
      `--cert-dir=${dir}`,
      `--token-auth-file=${join(dir, "tokens.csv")}`,
      "--authorization-mode=RBAC",
      `--service-account-issuer=${url}`,
      `--service-account-key-file=${join(dir, "signing.key")}`,
      `--service-account-signing-key-file=${join(dir, "signing.key")}`,
      `--service-cluster-ip-range=127.${150 + workerNumber}.${128 * site}.0/17`,
      // The reconciler refuses a loopback address, and nothing here makes a namespace's default account.
      "--endpoint-reconciler-type=none",
      "--disable-admission-plugins=ServiceAccount",
    ]));
    const ready = async () => {
      await kubectl(["get", "--raw=/readyz"]);
      return kubectl(["get", "--raw=/api/v1/namespaces/default"]);
    };
    await waitFor("kube-apiserver to be ready", ready, { signal: AbortSignal.any([etcd.exited, started.exited]) });
  }

  async function stopApi() {
    await api?.kill();
    api = undefined;
  }

  async function stop() {
    await stopApi();
    await etcd.kill();
    await rm(dir, { recursive: true, force: true });
  }

  async function kubeconfigFor(namespace: string, serviceAccount: string) {
    const token = await kubectl(["create", "token", serviceAccount, "-n", namespace]);
    return writeKubeconfig(`${namespace}.${serviceAccount}`, token.trim(), namespace);
  }

  await startApi().catch(async (error: unknown) => {
    await stop();
    throw error;
  });
  return { kubeconfig, url, kubectl, helm, kubeconfigFor, stopApi, startApi, stop };
}

function serve(name: string, args: string[]) {
  const child = spawn(tool(name), args, { env: { ...process.env, ...LAZY_GC }, stdio: ["ignore", "ignore", "pipe"] });
  const exit = new AbortController();
  const kill = () => child.kill("SIGKILL");
  let log = "";
  child.stderr.on("data", (chunk: Buffer) => (log = (log + chunk.toString()).slice(-4000)));
  child.on("error", (error) => (log += `${error.message}\nInstall it with: npm run tools`));
  child.on("close", () => {
    process.off("exit", kill);
    exit.abort(new Error(`${name} exited:\n${log}`));
  });
  process.on("exit", kill);
  return {
    exited: exit.signal,
    async kill() {
      if (exit.signal.aborted) return;
      kill();
      await once(exit.signal, "abort");
    },
  };
}
