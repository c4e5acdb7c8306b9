// A Postgres that pgbaton does not manage, on loopback. As root it runs as the user postgres, since it refuses root.
import { execFile, execFileSync } from "node:child_process";
import { appendFileSync, chownSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import pg from "pg";
import { renderSettings } from "../../../../src/postgres/conf-syntax.ts";
import { root } from "../../run.ts";
import { freePorts } from "./ports.ts";

const idOf = (flag: string) => Number(execFileSync("id", [flag, "postgres"], { encoding: "utf8" }));
export const postgresUser = process.getuid?.() === 0 ? { uid: idOf("-u"), gid: idOf("-g") } : undefined;

export const pgBin =
  process.env.PG_BIN ?? execFileSync(join(root, "scripts/install/postgres.sh"), { encoding: "utf8" }).trim();

export type Server = Awaited<ReturnType<typeof startPostgres>>;

interface Options {
  bin?: string;
  /** In seconds. It needs Debian's datefudge. */
  clockOffset?: number;
  /** A folder from scripts/install/debian-root.sh to run in. `bin` is then inside it. */
  root?: string;
  /** Makes it a physical standby of that server, which it then reaches at another address. */
  standbyOf?: { server: { dir: string; port: number }; by: { host: string; port: number } };
}

/** Not by libfaketime, which shows the true time to a signal handler. Postgres's time-outs would be off by the offset. */
function skewed(offset: number) {
  const fudged = (name: string) => execFileSync("datefudge", ["now", "printenv", name], { encoding: "utf8" }).trim();
  return { LD_PRELOAD: fudged("LD_PRELOAD"), LD_LIBRARY_PATH: fudged("LD_LIBRARY_PATH"), DATEFUDGE: String(-offset) };
}

export async function startPostgres(settings: Record<string, string> = {}, options: Options = {}) {
  const { bin = pgBin, clockOffset, root: inside = "", standbyOf } = options;
  const dir = mkdtempSync(join(inside ? join(inside, "tmp") : tmpdir(), "pgbaton-plain-"));
  const ownDir = dir.slice(inside.length);
  const owner = inside ? { uid: 999, gid: 999 } : postgresUser;
  if (owner) chownSync(dir, owner.uid, owner.gid);
  const host = "127.0.0.1";
  const [port = 0] = await freePorts(1);
  const env = { LANG: "C.UTF-8", ...(clockOffset ? skewed(clockOffset) : {}) };
  function run(program: string, ...args: string[]) {
    const file = join(bin, program);
    const rest = ["-D", "data", ...args];
    return inside
      ? promisify(execFile)(
          "/usr/sbin/chroot",
          ["--userspec=999:999", inside, "/usr/bin/env", `--chdir=${ownDir}`, file, ...rest],
          { env },
        )
      : promisify(execFile)(file, rest, { ...owner, cwd: dir, env });
  }
  writeFileSync(join(dir, "password"), "postgres");
  if (standbyOf) {
    const { server, by } = standbyOf;
    await run("pg_basebackup", "-h", server.dir, "-p", String(server.port), "-U", "postgres", "--checkpoint=fast");
    writeFileSync(join(dir, "data/standby.signal"), "");
    const conninfo = `host=${by.host} port=${by.port} user=postgres password=postgres`;
    appendFileSync(join(dir, "data/postgresql.conf"), renderSettings({ primary_conninfo: conninfo }));
  } else
    await run(
      "initdb",
      "-U",
      "postgres",
      "--pwfile=password",
      "--auth-host=scram-sha-256",
      "--auth-local=trust",
      "--no-sync",
    );
  const own = { listen_addresses: host, port: String(port), unix_socket_directories: ownDir, wal_level: "logical" };
  appendFileSync(join(dir, "data/postgresql.conf"), renderSettings({ ...own, ...settings }));

  const uri = (database: string, user = "postgres", password = user) =>
    `postgresql://${encodeURIComponent(user)}:${encodeURIComponent(password)}@${host}:${port}/${encodeURIComponent(database)}`;
  async function connect(database: string, user = "postgres", password = user): Promise<pg.Client> {
    const client = new pg.Client({ host, port, database, user, password, connectionTimeoutMillis: 5000 });
    client.on("error", () => undefined);
    await client.connect();
    return client;
  }
  /** The rows of the last statement. */
  async function sql<Row extends pg.QueryResultRow>(
    text: string,
    database = "postgres",
    user?: string,
  ): Promise<Row[]> {
    const client = await connect(database, user);
    const results = [await client.query<Row>(text).finally(() => client.end())].flat();
    return results.at(-1)?.rows ?? [];
  }
  const start = () => run("pg_ctl", "-l", "log", "-w", "start");
  const crash = () => run("pg_ctl", "-m", "immediate", "stop");
  let backups = 0;
  await start();
  return {
    dir,
    host,
    port,
    uri,
    connect,
    sql,
    start,
    crash,
    /** They take effect at the next reload or start. */
    configure: (more: Record<string, string>) =>
      appendFileSync(join(dir, "data/postgresql.conf"), renderSettings(more)),
    /** Returns a function that stops the server and starts it from the backup. Only a snapshot holds replication slots. */
    async backUp(kind: "base backup" | "snapshot") {
      const data = join(dir, "data");
      const backup = join(dir, `backup-${++backups}`);
      const execute = (program: string, ...args: string[]) =>
        promisify(execFile)(program, args, { ...owner, cwd: dir });
      if (kind === "snapshot") {
        await crash();
        await execute("cp", "-a", data, backup);
        await start();
      } else {
        const source = ["-h", dir, "-p", String(port), "-U", "postgres"];
        await execute(join(bin, "pg_basebackup"), ...source, "-D", backup, "--checkpoint=fast", "--no-sync");
      }
      return async (whileStopped?: () => Promise<unknown>) => {
        await crash();
        await whileStopped?.();
        rmSync(data, { recursive: true });
        renameSync(backup, data);
        await start();
      };
    },
    log: () => readFileSync(join(dir, "log"), "utf8"),
    async remove() {
      await crash().catch(() => undefined);
      rmSync(dir, { recursive: true });
    },
  };
}
