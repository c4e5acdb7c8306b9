// The operator sets the database up and is then stopped, with its API server, since the pods need neither.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { SignJWT } from "jose";
import { MiB } from "../../src/api/units.ts";
import { kinds, secretData, secretText } from "../../src/kube/kinds.ts";
import { startInstalledApi, startOperator } from "../../test/harness/local/servers/operator.ts";
import { startPostgres, type Server } from "../../test/harness/local/servers/postgres.ts";
import { root } from "../../test/harness/run.ts";
import { waitFor } from "../../test/harness/wait.ts";

export interface Address {
  host: string;
  port: number;
}

let gateways = 0;

const KEY = "the benchmark's key, which has more than 32 bytes";

const SCHEMA = `
  create table tasks (id bigint primary key, user_id text not null, title text not null, done boolean not null default false,
    changed timestamptz not null default now())`;

export const tokenFor = (user: string) =>
  new SignJWT()
    .setProtectedHeader({ alg: "HS256" })
    .setIssuer("bench")
    .setAudience("bench")
    .setSubject(user)
    .setExpirationTime("2h")
    .sign(Buffer.from(KEY));

/** Gives the pod's settings and command. */
async function install(server: Server, limits: object) {
  const api = await startInstalledApi();
  const operator = startOperator(api);
  try {
    const ref = (name: string) => ({ namespace: "default", name });
    const secret = { metadata: ref("bench"), data: secretData({ uri: server.uri("postgres"), key: KEY }) };
    await api.kube.apply(kinds.secret, secret);
    const auth = { keySecretRef: { name: "bench" }, issuer: "bench", audience: "bench" };
    const spec = {
      source: { secretRef: { name: "bench" } },
      auth,
      tables: [{ name: "tasks", owner: "user_id" }],
      limits,
    };
    const sync = { metadata: ref("app"), spec };
    await api.kube.create(kinds.sync, sync);
    const path = "jsonpath={.spec.template.spec.containers[0].command[*]}";
    const command = await waitFor("the Deployment", () =>
      api.kubectl(["get", "deployment/app-sync", "-n", "default", "-o", path]),
    );
    const settings = secretText(await api.kube.get(kinds.secret, ref("app-pgbaton-sync")), "settings.json") ?? "";
    return { settings, nodeFlags: command.split(" ").filter((word) => /^--\w/.test(word)) };
  } finally {
    await operator.stop();
    await api.stop();
  }
}

export type Setup = Awaited<ReturnType<typeof startSync>>;

/** Each user has `rowsEach` tasks, and task n is user n % users's. */
export async function startSync(users: number, rowsEach: number, limits: object = {}) {
  const server = await startPostgres({ shared_buffers: "512MB", max_wal_size: "4GB" });
  const folder = mkdtempSync(join(tmpdir(), "pgbaton-sync-"));
  await server.sql(
    `${SCHEMA}; insert into tasks select n, 'user' || n % ${users}, md5(n::text) from generate_series(0, ${users * rowsEach - 1}) n`,
  );
  const { settings, nodeFlags } = await install(server, limits);
  writeFileSync(join(folder, "settings.json"), settings);
  const client = await server.connect("postgres");
  const value = async (sql: string) =>
    Number((await client.query<{ value: string }>(`select (${sql}) as value`)).rows[0]?.value);
  const address: Address = { host: `127.77.0.${++gateways}`, port: 8080 };
  const launch = () =>
    spawn(
      process.execPath,
      [...nodeFlags, join(root, "dist/sync.mjs"), `--settings-dir=${folder}`, `--listen=${address.host}`],
      { stdio: "ignore" },
    );
  let gateway = launch();
  const kill = async () => {
    if (gateway.kill("SIGKILL")) await once(gateway, "exit");
  };
  const until = (what: string, sql: string) =>
    waitFor(what, async () => (await value(sql)) > 0, { intervalMs: 10, timeoutMs: 900_000 });

  const setup = {
    server,
    gateway: address,
    client,
    value,
    kill,
    start: () => void (gateway = launch()),
    /** Waits until the changelog has all that is committed now. */
    async caughtUp() {
      const lsn = await value("pg_current_wal_flush_lsn() - '0/0'");
      await until(
        "the changelog",
        `select count(*) from pgbaton_sync.progress where stamp is not null and lsn - '0/0' >= ${lsn}`,
      );
    },
    reaches: (head: number) =>
      until("the changelog", `select count(*) from pgbaton_sync.progress where head >= ${head}`),
    head: () => value("select head from pgbaton_sync.progress"),
    peakMebibytes: () =>
      Math.round(
        (Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${gateway.pid ?? 0}/status`, "utf8"))?.[1]) * 1024) / MiB,
      ),
    async stop() {
      await kill();
      await client.end();
      await server.remove();
      rmSync(folder, { recursive: true });
    },
  };
  await setup.caughtUp();
  return setup;
}
