import { execFileSync } from "node:child_process";
import { chmod, copyFile, mkdir, rename, rm, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { GATEWAY_PEM } from "../backup/gateway.ts";

const TINI = "/usr/bin/tini-static";
const PGBACKREST = "/usr/bin/pgbackrest";
const SCRIPTS = ["agent.mjs", "drill.mjs", "convert.mjs", "tunnel.mjs", "detach.sql"];

async function place(from: string, to: string): Promise<void> {
  await rm(`${to}.next`, { force: true });
  await copyFile(from, `${to}.next`);
  await chmod(`${to}.next`, 0o555);
  await rename(`${to}.next`, to);
}

/** With its own loader and libraries, since the two images may be different Debian releases. */
async function installPgBackRest(folder: string): Promise<void> {
  await mkdir(folder, { recursive: true });
  await place(PGBACKREST, join(folder, "program"));
  for (const library of execFileSync("ldd", [PGBACKREST], { encoding: "utf8" }).match(/\/\S+/g) ?? [])
    await place(library, join(folder, basename(library).replace(/^ld-linux.*/, "loader")));
  // pgBackRest starts its workers by argv[0], so that must be this script and not the program.
  const script = `#!/bin/sh\nexec ${folder}/loader --argv0 "$0" --library-path ${folder} ${folder}/program "$@"\n`;
  await writeFile(join(folder, "pgbackrest"), script, { mode: 0o755 });
}

/** It is mounted over the Postgres image's /etc/passwd. Both containers run as one user. */
const passwd = () =>
  `root:x:0:0::/root:/bin/sh\npostgres:x:${process.getuid?.() ?? 0}:${process.getgid?.() ?? 0}::/var/lib/postgresql:/bin/sh\n`;

/** Copies what the agent needs out of the operator's image, since the Postgres image is left as it is. */
export async function installAgent(scripts: string, folder: string, gatewayPem: string): Promise<void> {
  await place(TINI, join(folder, "tini"));
  await place(process.execPath, join(folder, "node"));
  for (const name of SCRIPTS) await place(join(scripts, name), join(folder, name));
  await installPgBackRest(join(folder, "pgbackrest"));
  await writeFile(join(folder, "tunnel"), `#!/bin/sh\nexec ${folder}/node ${folder}/tunnel.mjs "$@"\n`, {
    mode: 0o755,
  });
  await writeFile(join(folder, GATEWAY_PEM), gatewayPem, { mode: 0o600 });
  await writeFile(join(folder, "passwd"), passwd(), { mode: 0o644 });
}
