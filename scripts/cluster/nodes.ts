// The nodes are containers, so Docker is their power switch.
import { run } from "./run.ts";
import { waitFor } from "./wait.ts";

/** No fault touches this node, so clients run there. */
export const controlPlane = "pgbaton-control-plane";

export const onNode = (node: string, ...command: string[]) => run("docker", ["exec", node, ...command]);

export async function runningNodes(): Promise<string[]> {
  const names = await run("docker", ["ps", "--filter=label=io.x-k8s.kind.cluster=pgbaton", "--format={{.Names}}"]);
  return names.split("\n").filter(Boolean);
}

/** Stops every process on the node at once. Only one node may be down at a time, or they swap addresses. */
export async function stopNode(node: string): Promise<void> {
  await run("docker", ["kill", node]);
}

export async function startNode(node: string): Promise<void> {
  await run("docker", ["start", node]);
  await waitFor(`the container runtime of ${node}`, () => onNode(node, "crictl", "version"));
}

/** Drops all that enters or leaves the node. Its pods run on, and still reach each other. */
export async function cutOffNode(node: string): Promise<void> {
  const rules = `table inet cut_off {
    chain inbound { type filter hook prerouting priority -400; iifname "eth0" drop; }
    chain outbound { type filter hook postrouting priority 400; oifname "eth0" drop; }
  }`;
  await run("docker", ["exec", "-i", node, "nft", "-f", "-"], { input: rules });
}

export async function healNode(node: string): Promise<void> {
  await onNode(node, "nft", "delete table inet cut_off");
}
