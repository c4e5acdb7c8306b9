// The two things that are left to kubectl: exec and port-forward.
import { spawn, type ChildProcess, type StdioOptions } from "node:child_process";
import { codeOf } from "../runtime/errors.ts";
import type { GlobalFlags } from "./connection.ts";

export function kubectl(
  flags: GlobalFlags,
  args: string[],
  stdio: StdioOptions,
  onError: (error: Error) => void,
): ChildProcess {
  const global = [
    flags.kubeconfig && `--kubeconfig=${flags.kubeconfig}`,
    flags.context && `--context=${flags.context}`,
  ];
  return spawn("kubectl", [...global.flatMap((flag) => (flag ? [flag] : [])), ...args], { stdio }).on(
    "error",
    (error) => onError(codeOf(error) === "ENOENT" ? new MissingKubectl("this command needs kubectl on PATH") : error),
  );
}

export class MissingKubectl extends Error {}

/** Resolves with a local port that leads to the pod's, until the signal aborts. */
export function forwardPort(
  flags: GlobalFlags,
  namespace: string,
  pod: string,
  port: number,
  signal: AbortSignal,
): Promise<number> {
  return new Promise((resolve, reject) => {
    const args = ["port-forward", `--namespace=${namespace}`, "--address=127.0.0.1", `pod/${pod}`, `:${port}`];
    const child = kubectl(flags, args, ["ignore", "pipe", "pipe"], reject);
    let complaint = "";
    child.stderr?.on("data", (chunk: Buffer) => (complaint = chunk.toString().trim()));
    child.stdout?.on("data", (chunk: Buffer) => {
      const local = /Forwarding from 127\.0\.0\.1:(\d+)/.exec(chunk.toString())?.[1];
      if (local) resolve(Number(local));
    });
    child.on("close", () => reject(new Error(`kubectl port-forward ended: ${complaint}`)));
    signal.addEventListener("abort", () => child.kill());
  });
}
