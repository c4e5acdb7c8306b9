// What the image holds, and that each program which it gives a database pod runs in the stock Postgres image.
// test/postgres/backup.test.ts then has those programs back up and restore a cluster there.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { lstatSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { commandIn, images, NEEDS_IMAGES, OPERATOR_IMAGE, startPod, writeHosts } from "../harness/local/images.ts";
import { eventually, pgVersion, scratchDir } from "../harness/local/processes.ts";

describe.runIf(images)(`the image (${NEEDS_IMAGES})`, () => {
  const postgresImage = `postgres:${pgVersion}`;
  const rootOf = (image) => join(images, image, "rootfs");
  let dir;

  /** As the operator's pods do: with a read-only root, and as no root. */
  function runIn(image, container, runAsUser?) {
    const spec = { securityContext: { runAsNonRoot: true, runAsUser }, volumes: [{ name: "agent" }, { name: "tmp" }] };
    const volumeMounts = [
      { name: "agent", mountPath: "/pgbaton" },
      { name: "tmp", mountPath: "/tmp" },
    ];
    const whole = {
      name: "test",
      image,
      volumeMounts,
      securityContext: { readOnlyRootFilesystem: true },
      ...container,
    };
    const { file, args, env } = commandIn(spec, whole, { name: "test", dir, etc: writeHosts(join(dir, "etc")) });
    return execFileSync(file, args, { env, encoding: "utf8", stdio: "pipe" });
  }
  const inPostgres = (...command) => runIn(postgresImage, { command }, 999);

  beforeAll(() => {
    dir = scratchDir();
    runIn(OPERATOR_IMAGE, { args: ["install-agent", "/pgbaton"] }, 999);
  });
  afterAll(() => rmSync(dir, { recursive: true }));

  test("a container ends with the process that holds its namespaces, which is how tests cut its power", async () => {
    const containers = [{ name: "test", image: OPERATOR_IMAGE, command: ["sh", "-c", "echo running; sleep 600"] }];
    const place = { name: "test", dir, etc: writeHosts(join(dir, "etc")) };
    const holder = startPod({ containers, volumes: [] }, place, ["ignore", "pipe", "inherit"]);
    await once(holder.stdout, "data");
    holder.kill("SIGKILL");
    // The pipe closes once no process has it.
    await eventually("the container to end", () => holder.stdout.readableEnded);
  });

  test("is at most 300 MB, without systemd, Perl's library or npm", () => {
    const root = rootOf(OPERATOR_IMAGE);
    const bytes = Number.parseInt(execFileSync("du", ["--summarize", "--bytes", root], { encoding: "utf8" }));
    expect(bytes).toBeLessThanOrEqual(300e6);
    const unwanted = ["usr/lib/systemd/systemd", "usr/share/perl", "usr/local/lib/node_modules"];
    expect(unwanted.filter((path) => lstatSync(join(root, path), { throwIfNoEntry: false }))).toEqual([]);
  });

  test("holds no private key", () => {
    // The Postgres image has Debian's generated one, which shows that this finds them.
    const keysIn = (image) => {
      const grep = `grep -rlzP -e '-----BEGIN [A-Z ]*PRIVATE KEY-----\\n[A-Za-z0-9+/]{60}' "$@"; [ $? -le 1 ]`;
      return (...folders) =>
        execFileSync("sh", ["-c", grep, "sh", ...folders], {
          cwd: rootOf(image),
          encoding: "utf8",
          env: { LC_ALL: "C" },
        });
    };
    expect(keysIn(postgresImage)("etc")).toContain("snakeoil");
    expect(keysIn(OPERATOR_IMAGE)(".")).toBe("");
  });

  test("runs the command, pg_dump, PgBouncer and sshd as its own user", () => {
    expect(runIn(OPERATOR_IMAGE, {})).toContain("Usage: pgbaton");
    const script = "id -un; pg_dump --version; pgbouncer --version; tini -- /usr/sbin/sshd -V 2>&1";
    const output = runIn(OPERATOR_IMAGE, { command: ["sh", "-ec", script] });
    expect(output).toMatch(/^pgbaton\npg_dump \(PostgreSQL\) 18.*\nPgBouncer 1\.2[1-9][^]*OpenSSH_/);
  });

  test("lacks no library of a program that it unpacks", () => {
    const programs =
      "/usr/bin/tini /usr/bin/pgbackrest /usr/sbin/pgbouncer /usr/sbin/sshd /usr/lib/openssh/sshd-* /usr/local/bin/node";
    expect(runIn(OPERATOR_IMAGE, { command: ["sh", "-ec", `ldd ${programs}`] })).not.toContain("not found");
  });

  test("gives a database pod only programs that run in the Postgres image [core]", () => {
    const folder = join(dir, "volumes/agent");
    const installed = readdirSync(folder, { recursive: true }).filter((name) => !/\.so\b/.test(name));
    // A new one needs a line below.
    expect(installed.sort()).toEqual([
      ...["agent.mjs", "convert.mjs", "detach.sql", "drill.mjs", "gateway.pem", "node", "passwd", "pgbackrest"],
      ...["pgbackrest/loader", "pgbackrest/pgbackrest", "pgbackrest/program", "tini", "tunnel", "tunnel.mjs"],
    ]);
    const node = ["/pgbaton/tini", "--", "/pgbaton/node"];
    expect(inPostgres(...node, "--print", "process.release.name")).toBe("node\n");
    expect(inPostgres("/pgbaton/pgbackrest/pgbackrest", "version")).toMatch(/^pgBackRest 2\./);
    // Each loads whole, and then misses its orders.
    expect(inPostgres("sh", "-c", '! "$@" 2>&1', "sh", ...node, "/pgbaton/agent.mjs")).toContain(
      "--volume is required",
    );
    expect(inPostgres("sh", "-c", '! "$@"', "sh", ...node, "/pgbaton/drill.mjs")).toMatch(/^\{"error":/);
    expect(inPostgres("sh", "-c", "! /pgbaton/tunnel /none@host command 2>&1")).toContain("/none/ca.crt");
  });

  test("brings pgBackRest's libraries, which the Postgres image must go on lacking [core]", () => {
    expect(() => inPostgres("/pgbaton/pgbackrest/program", "version")).toThrow(/error while loading shared libraries/);
  });

  test("has a pgBackRest whose workers back up, check and restore there, with every compression [core]", () => {
    const script = String.raw`cd /tmp
      pgbackrest="/pgbaton/pgbackrest/pgbackrest --stanza=main --repo1-path=/tmp/repository --log-level-file=off"
      export PGHOST=/tmp PGBACKREST_PG1_PATH=/tmp/data PGBACKREST_PG1_SOCKET_PATH=/tmp PGBACKREST_PROCESS_MAX=2
      start() { pg_ctl --silent -D data -l log -o "-k /tmp -c listen_addresses= -c fsync=off" start; }
      initdb --no-sync data >/dev/null 2>&1
      printf '%s\n' archive_mode=on "archive_command='$pgbackrest archive-push %p'" >>data/postgresql.conf
      start
      $pgbackrest stanza-create
      psql -qc "create table notes (note text)"
      for compression in zst lz4 gz; do
        psql -qc "insert into notes values ('$compression')"
        $pgbackrest backup --type=full --start-fast --repo1-bundle --repo1-retention-full=3 --compress-type=$compression
      done
      psql -qc "insert into notes values ('archived')"
      $pgbackrest check
      $pgbackrest verify
      pg_ctl --silent -D data stop && rm -r data
      $pgbackrest restore
      start
      timeout 60 sh -c 'until [ "$(psql -Atc "select pg_is_in_recovery()")" = f ]; do sleep 0.2; done'
      psql -Atc "select string_agg(note, ' ') from notes"`;
    expect(inPostgres("bash", "-ec", script)).toMatch(/^zst lz4 gz archived$/m);
  });
});
