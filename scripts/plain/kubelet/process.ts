// One run of a container's command, in the folder that stands in for its image.
import { execFileSync, spawn, type ChildProcess } from "node:child_process";
import { closeSync, openSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { constants } from "node:os";
import { join } from "node:path";
import type { V1Container, V1Pod } from "@kubernetes/client-node";
import { z } from "zod";
import { expand, variables } from "./inputs.ts";
import type { Network } from "./network.ts";
import { node } from "./node.ts";

export interface Sandbox {
  dir: string;
  network: Network;
  /** Folders by the volume's name. */
  volumes: Map<string, string>;
}

/** Written by image.sh. */
const image = z.object({ layers: z.string(), path: z.string(), entrypoint: z.array(z.string()), user: z.number() });

export const exitCode = (child: ChildProcess) =>
  new Promise<number>((resolve) =>
    child.once("close", (code, signal) => resolve(code ?? 128 + constants.signals[signal ?? "SIGKILL"])),
  );

export type Run = Awaited<ReturnType<typeof start>>;

export async function start(container: V1Container, pod: V1Pod, sandbox: Sandbox, logFile: string) {
  const { layers, path, entrypoint, user } = image.parse(
    JSON.parse(readFileSync(join(node.state, "images", container.image ?? ""), "utf8")),
  );
  const { name = "", namespace = "" } = pod.metadata ?? {};
  const own = await variables(container, pod, sandbox.network.address);
  const env = { PATH: path, LANG: "en_US.utf8", HOME: "/", HOSTNAME: name, ...own };
  const { runAsUser = user, runAsGroup = runAsUser, fsGroup = runAsGroup } = pod.spec?.securityContext ?? {};
  const asUser = ["setpriv", `--reuid=${runAsUser}`, `--regid=${runAsGroup}`, `--groups=${fsGroup}`, "--no-new-privs"];
  const access = (readOnly?: boolean) => (readOnly ? "ro" : "rw");
  const mounts = (container.volumeMounts ?? []).flatMap(({ name, mountPath, readOnly }) => [
    sandbox.volumes.get(name) ?? "",
    mountPath,
    access(readOnly),
  ]);

  const log = openSync(logFile, "a");
  const keeper = spawn(
    "nsenter",
    [
      ...[`--net=${sandbox.network.path}`, "unshare", "--mount", "--pid", "--uts", "--ipc", "--fork", "--kill-child"],
      ...[node.enterScript, join(sandbox.dir, container.name), layers, name],
      ...[access(container.securityContext?.readOnlyRootFilesystem), ...mounts, "--", ...asUser],
      ...[...(container.command ?? entrypoint), ...(container.args ?? [])].map((word) => expand(word, env)),
    ],
    { env, stdio: ["ignore", log, log], detached: true },
  );
  closeSync(log);
  // Faults find a container by this file.
  const record = `/run/containers/${namespace}_${name}_${String(keeper.pid)}`;
  writeFileSync(record, `${String(keeper.pid)}\n`);
  const init = () => execFileSync("pgrep", ["-P", String(keeper.pid)], { encoding: "utf8" }).trim();

  return {
    pid: keeper.pid,
    startedAt: new Date(),
    ended: exitCode(keeper).finally(() => rmSync(record)),
    signal(signal: NodeJS.Signals) {
      try {
        process.kill(Number(init()), signal);
      } catch {
        // It has ended, or has yet to begin.
        keeper.kill("SIGKILL");
      }
    },
    exec(command: string[]) {
      const inside = ["--mount", "--pid", "--net", "--uts", "--ipc", "--root", "--wd"];
      return spawn("nsenter", [`--target=${init()}`, ...inside, ...asUser, ...command], { env });
    },
  };
}
