// A pod's processes as its node sees them, which works while the pod is frozen or cut off from Kubernetes.
import { onNode } from "./nodes.ts";

export interface PodOnNode {
  namespace: string;
  name: string;
  node: string;
}

export interface Process {
  pid: string;
  command: string;
}

export async function containerOf({ namespace, name, node }: PodOnNode): Promise<string> {
  const labels = [`--label=io.kubernetes.pod.namespace=${namespace}`, `--label=io.kubernetes.pod.name=${name}`];
  const [id] = (await onNode(node, "crictl", "ps", "--quiet", ...labels)).split("\n");
  if (!id) throw new Error(`${name} has no running container`);
  return id;
}

export async function processesOf(pod: PodOnNode): Promise<Process[]> {
  // A process may end while this runs.
  const list = `for file in $(grep -ls "$1" /proc/[0-9]*/cgroup); do
    folder=\${file%/cgroup}; echo "\${folder#/proc/} $(tr '\\0' ' ' <"$folder/cmdline")"; done 2>/dev/null`;
  const lines = await onNode(pod.node, "sh", "-c", list, "sh", await containerOf(pod));
  return [...lines.matchAll(/^(\d+) (.+)$/gm)].map(([, pid = "", command = ""]) => ({ pid, command }));
}

export const isAgent = ({ command }: Process) => /^\S*node .*agent\.mjs/.test(command);

export const isPostgres = ({ command }: Process) => /^\S*postgres[: ]/.test(command);

export const isPostmaster = ({ command }: Process) => /^\S*postgres /.test(command);
