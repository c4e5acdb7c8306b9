// In place of `kubectl port-forward` to a Service, which the plain cluster lacks. It goes through the Service, and so outlasts a pod.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { root } from "../run.ts";
import { backend } from "./backend.ts";
import { kubectl } from "./kubectl.ts";
import { controlPlane } from "./nodes.ts";

const RELAY = 'exec 3<>"/dev/tcp/$0/80" 4<&0; cat <&4 >&3 & cat <&3 & wait -n; kill $(jobs -p) 2>/dev/null';

/** Resolves with a function that ends it. */
export async function forwardToService(namespace: string, service: string, port: number): Promise<() => void> {
  const address = (
    await kubectl(["get", "service", "-n", namespace, service, "-o", "jsonpath={.spec.clusterIP}"])
  ).trim();
  const [program, ...onNode] =
    backend.name === "plain" ? ["test/harness/plain/node.sh", "exec"] : ["docker", "exec", "-i"];
  const open = new Set<() => void>();
  const server = createServer({ noDelay: true }, (client) => {
    const relay = spawn(program, [...onNode, controlPlane, "bash", "-c", RELAY, address], {
      cwd: root,
      stdio: ["pipe", "pipe", "ignore"],
    });
    const end = () => {
      open.delete(end);
      relay.stdin.destroy();
      client.destroy();
    };
    open.add(end);
    client.on("error", end).on("close", end).pipe(relay.stdin).on("error", end);
    relay.stdout.pipe(client);
  });
  await once(server.listen(port, "127.0.0.1"), "listening");
  return () => {
    server.close();
    for (const end of open) end();
  };
}
