import { spawn } from "node:child_process";
import { CONTAINER } from "../api/names.ts";
import { codeOf } from "../runtime/errors.ts";
import { checkMember, connect, findCluster, type GlobalFlags } from "./connection.ts";

export interface PsqlFlags extends GlobalFlags {
  member?: string;
}

/** Resolves with psql's exit status. */
export async function psql(name: string, args: string[], flags: PsqlFlags): Promise<number> {
  const connection = connect(flags);
  const cluster = await findCluster(connection, name);
  const pod = flags.member ?? cluster.status.primary;
  if (!pod) throw new Error(`${name} has no primary now. Pass --member, or see: pgbaton status ${name}`);
  checkMember(cluster, pod);

  const kubectl = [
    ...(flags.kubeconfig ? [`--kubeconfig=${flags.kubeconfig}`] : []),
    ...(flags.context ? [`--context=${flags.context}`] : []),
    ...["exec", `--namespace=${connection.namespace}`, `--container=${CONTAINER}`, "--stdin"],
    ...(process.stdin.isTTY && process.stdout.isTTY ? ["--tty"] : []),
    ...[pod, "--", "psql", ...args],
  ];
  return new Promise((resolve, reject) => {
    spawn("kubectl", kubectl, { stdio: "inherit" })
      .on("error", (error) => reject(codeOf(error) === "ENOENT" ? new Error("psql needs kubectl on PATH") : error))
      .on("exit", (code) => resolve(code ?? 1));
  });
}
