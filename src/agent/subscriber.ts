// What a subscription needs done inside the pod.
import { randomUUID } from "node:crypto";
import { mkdir, rm } from "node:fs/promises";
import { join } from "node:path";
import type { CopySchema } from "../api/agent-protocol.ts";
import { ports } from "../api/names.ts";
import { renderConninfo } from "../postgres/conf-syntax.ts";
import { ProgramError, runProgram } from "../postgres/programs.ts";
import { digest } from "../runtime/digest.ts";
import type { Layout } from "./layout.ts";
import { replaceFile } from "./tls.ts";

const COPY_MS = 840_000;
const NOT_OURS_TO_COPY = ["owner", "privileges", "publications", "subscriptions", "security-labels", "tablespaces"];

/** Returns a path relative to the data directory, so that one connection string serves on every member. */
export async function trust({ volume }: Layout, ca: string): Promise<{ path: string }> {
  const file = join("trust", `${digest(ca)}.crt`);
  await mkdir(join(volume, "trust"), { recursive: true });
  await replaceFile(join(volume, file), ca);
  return { path: join("..", file) };
}

/** With the image's own pg_dump. It is restored by the database's owner: the publisher's SQL gets no more rights. */
export async function copySchema(layout: Layout, request: CopySchema): Promise<{ errors: string[] }> {
  const signal = AbortSignal.timeout(COPY_MS);
  const dump = join(layout.runDir, `${randomUUID()}.dump`);
  const skipped = NOT_OURS_TO_COPY.map((what) => `--no-${what}`);
  const from = renderConninfo({ ...request.source, connect_timeout: "10" });
  const into = renderConninfo({
    host: layout.runDir,
    port: `${ports.postgres}`,
    user: request.owner,
    dbname: request.database,
  });
  const run = (program: string, password: string, args: string[]) =>
    runProgram(program, ["--no-password", ...skipped, ...args], signal, {
      cwd: layout.dataDir,
      env: { PGPASSWORD: password },
    });
  try {
    const excluded = request.exclude.map((pattern) => `--exclude-table=${pattern}`);
    await run("pg_dump", request.password, [
      "-d",
      from,
      "--schema-only",
      "-Fc",
      "-f",
      dump,
      "--exclude-schema=pgbaton|pgbaton_group|pgbaton_sync",
      ...excluded,
    ]);
    await run("pg_restore", request.ownerPassword, ["-d", into, dump]);
    return { errors: [] };
  } catch (error) {
    // pg_restore goes on past what exists already, and past what depends on a table that was left out.
    if (!(error instanceof ProgramError)) throw error;
    if (!error.output.includes("errors ignored on restore")) return { errors: [error.message] };
    const errors = [...error.output.matchAll(/ERROR: +(.*)/g)].map(([, text = ""]) => text);
    return {
      errors: [...new Set(errors)].filter(
        (text) => !/already exists|event trigger|"pgbaton(_group)?"|pgbaton_(truncate|log)/.test(text),
      ),
    };
  } finally {
    await rm(dump, { force: true });
  }
}
