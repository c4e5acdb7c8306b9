// Two plain servers with a wide link between them, and pgbench.
import { join } from "node:path";
import { kinds, secretData } from "../../src/kube/kinds.ts";
import { startInstalledApi, startOperator } from "../../test/harness/local/servers/operator.ts";
import { pgBin, startPostgres, type Server } from "../../test/harness/local/servers/postgres.ts";
import { startWideLink } from "../../test/harness/local/servers/wide-link.ts";
import { run } from "../../test/harness/run.ts";
import { waitFor } from "../../test/harness/wait.ts";

export const ROUND_TRIP_MS = 20;

const SETTINGS = { shared_buffers: "256MB", max_wal_size: "8GB", max_connections: "200" };

export interface Login {
  host: string;
  port: number;
  user: string;
  password: string;
  database: string;
}

export const loginOf = ({ host, port }: Server): Login => ({
  host,
  port,
  user: "postgres",
  password: "postgres",
  database: "postgres",
});

export async function pgbench(
  { host, port, user, password, database }: Login,
  ...args: string[]
): Promise<{ tps: number; latencyMs: number }> {
  const env = { PGHOST: host, PGPORT: String(port), PGUSER: user, PGPASSWORD: password, PGDATABASE: database };
  const printed = await run(join(pgBin, "pgbench"), args, { env, timeoutMs: 600_000 });
  return {
    tps: Number(/tps = ([\d.]+)/.exec(printed)?.[1]),
    latencyMs: Number(/latency average = ([\d.]+)/.exec(printed)?.[1]),
  };
}

export async function startServers() {
  const [api, writer, follower] = await Promise.all([
    startInstalledApi(),
    startPostgres(SETTINGS),
    startPostgres(SETTINGS),
  ]);
  const link = await startWideLink(writer, ROUND_TRIP_MS);
  const operator = startOperator(api);
  const metadata = (name: string) => ({ namespace: "default", name });
  const status = async () => (await api.kube.get(kinds.group, metadata("bench")))?.status;
  return {
    writer,
    follower,
    link,

    /** Makes or changes the group, and resolves once FailoverReady has this reason. */
    async applyGroup(spec: object, reason: string): Promise<void> {
      for (const [name, server] of Object.entries({ east: writer, west: follower }))
        await api.kube.apply(kinds.secret, {
          metadata: metadata(name),
          data: secretData({ uri: server.uri("postgres") }),
        });
      const members = [
        { name: "east", secretRef: { name: "east" }, address: { host: link.host, port: link.port } },
        { name: "west", secretRef: { name: "west" } },
      ];
      const applied = await api.kube.apply(kinds.group, {
        metadata: metadata("bench"),
        spec: { writer: "east", members, ...spec },
      });
      await waitFor(`the group to be ${reason}`, async () => {
        const { observedGeneration, conditions = [], members: seen = [] } = (await status()) ?? {};
        const reasons = conditions.map((condition) => condition.reason);
        const isStreaming = seen.some(({ state }) => state === "Streaming");
        return (
          observedGeneration === applied.metadata.generation &&
          isStreaming &&
          reasons.includes(reason) &&
          reasons.includes("Settled")
        );
      });
    },

    async stop(): Promise<void> {
      link.close();
      await operator.stop();
      await Promise.all([api.stop(), writer.remove(), follower.remove()]);
    },
  };
}
