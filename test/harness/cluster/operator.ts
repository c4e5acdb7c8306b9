import { backend } from "./backend.ts";
import { clusterEnv, kubectl } from "./kubectl.ts";
import { runningNodes } from "./nodes.ts";
import { listPods } from "./pods.ts";
import { linesOf, run, tool } from "../run.ts";
import { waitFor } from "../wait.ts";

const namespace = "pgbaton-system";
const selector = "app.kubernetes.io/name=pgbaton";

export const operatorPods = () => listPods(namespace, selector);

export async function leadingOperator() {
  const holder = await kubectl(["get", "lease/pgbaton", "-n", namespace, "-o=jsonpath={.spec.holderIdentity}"]);
  return (await operatorPods()).find(({ name, ready }) => ready && holder.startsWith(`${name}_`));
}

export const operatorLogs = () => kubectl(["logs", "-n", namespace, "-l", selector, "--prefix", "--tail=60"]);

/** Asks each replica itself: after a node's restart, its pods stay marked Ready before they run again. */
export async function waitForOperator(): Promise<void> {
  await waitFor("both operator replicas", async () => {
    const pods = await operatorPods();
    for (const { name } of pods) {
      const path = `/api/v1/namespaces/${namespace}/pods/${name}:8081/proxy/readyz`;
      // Not --request-timeout, which kubectl would add to the probe's URL.
      await run(tool("kubectl"), ["get", `--raw=${path}`], { env: clusterEnv, timeoutMs: 3000 });
    }
    return pods.length === 2 && pods.every((pod) => pod.ready);
  });
}

/** While they are allowed, the operator exits at the step that the annotation pgbaton.io/failpoint names. */
export async function allowFailpoints(isAllowed: boolean): Promise<void> {
  await kubectl(["set", "env", "-n", namespace, "deployment/pgbaton", `PGBATON_FAILPOINTS${isAllowed ? "=1" : "-"}`]);
  await kubectl(["rollout", "status", "-n", namespace, "deployment/pgbaton"]);
  await waitForOperator();
}

/** A kubelet waits ever longer before it restarts a container that keeps exiting, but starts a new pod at once. */
export async function replaceExitedOperators(): Promise<void> {
  const exited =
    '-o=jsonpath={range .items[*]}{.metadata.name} {.status.containerStatuses[0].lastState.terminated.exitCode}{"\\n"}{end}';
  const lines = linesOf(await kubectl(["get", "pods", "-n", namespace, "-l", selector, exited]));
  const names = lines.flatMap((line) => /^(\S+) \d/.exec(line)?.[1] ?? []);
  if (names.length > 0) await kubectl(["delete", "pod", "-n", namespace, "--ignore-not-found", ...names]);
}

/** Sends SIGKILL to every running replica, and says how many there were. Their kubelets start them again. */
export async function killOperator(): Promise<number> {
  const killOn = async (node: string) => {
    const containers = linesOf(await backend.containers(node, namespace));
    if (containers.length > 0) await backend.killContainers(node, containers);
    return containers;
  };
  return (await Promise.all((await runningNodes()).map(killOn))).flat().length;
}
