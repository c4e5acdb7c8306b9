// One pgBackRest repository, as a config file and the commands that use it.
import { existsSync } from "node:fs";
import { mkdir, rename, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { rootCertificates } from "node:tls";
import * as z from "zod";
import type { BackupSummary } from "../api/backup-status.ts";
import { ports } from "../api/names.ts";
import type { RepositoryAccess } from "../api/recovery-protocol.ts";
import { parseLsn } from "../api/units.ts";
import { ProgramError, runProgram, withoutLimits } from "../postgres/programs.ts";
import { timelineOfFile } from "../postgres/wal-files.ts";
import { messageOf } from "../runtime/errors.ts";
import { parseJson } from "../runtime/json.ts";
import { Gateway } from "./gateway.ts";
import { PART_FOLDER, type Part } from "./parts.ts";
import { RepositoryManifest } from "./repository-manifest.ts";

const STANZA = "main";
const MANIFEST = "pgbaton.json";
/** For all but backups and restores. */
const QUESTION_MS = 120_000;
/** Archiving waits for a listing of this many folders or fewer, so it runs in parallel. A longer one spares the CPU. */
const FEW_FOLDERS = 8;
const LISTINGS_AT_ONCE = 3;

const bundled = join(import.meta.dirname, "pgbackrest/pgbackrest");
export const PROGRAM = existsSync(bundled) ? bundled : "pgbackrest";

const Info = z.array(
  z.object({
    status: z.object({ code: z.int(), message: z.string() }),
    db: z.array(z.object({ id: z.int(), version: z.string() })),
    backup: z.array(
      z.object({
        label: z.string(),
        type: z.string(),
        annotation: z.object({ standby: z.string().optional() }).optional(),
        archive: z.object({ stop: z.string() }),
        lsn: z.object({ start: z.string(), stop: z.string() }),
        timestamp: z.object({ start: z.number(), stop: z.number() }),
        info: z.object({ size: z.number(), repository: z.object({ delta: z.number() }) }),
      }),
    ),
  }),
);

export interface Backup extends BackupSummary {
  timeline: number;
  startLsn: number;
  stopLsn: number;
}

export interface Place {
  /** In memory, for its config and keys. */
  folder: string;
  dataDir: string;
  socketDir: string;
  /** Segments go to and fro several at a time, ahead of Postgres. `spool` is where pgBackRest keeps track of that. */
  parallel?: { spool: string; workers: number };
  /** More options for the stanza. */
  stanzaOptions?: Record<string, string>;
  /** The folder of a part. Default: the root. */
  part?: string;
}

interface RunOptions {
  until?: AbortSignal;
  input?: string;
  env?: Record<string, string>;
}

const shellWord = (text: string) => `'${text.replaceAll("'", String.raw`'\''`)}'`;
const isoTime = (seconds: number) => new Date(seconds * 1000).toISOString().replace(".000", "");

export const configIn = (folder: string): string => join(folder, "pgbackrest.conf");

/** For archive_command and restore_command. */
export const walCommand = (folder: string, words: string): string =>
  `${[PROGRAM, `--config=${configIn(folder)}`, `--stanza=${STANZA}`].map(shellWord).join(" ").replaceAll("%", "%%")} ${words}`;

let written = 0;

/** Two tasks may open one place at once. */
async function put(path: string, text: string): Promise<string> {
  const next = `${path}.${written++}`;
  await writeFile(next, text, { mode: 0o600 });
  await rename(next, path);
  return path;
}

function parallelSections({ spool, workers }: NonNullable<Place["parallel"]>, options: Record<string, string>) {
  // If a worker dies, the command that Postgres ran waits this long for it.
  const shared = { "archive-async": "y", "spool-path": spool, "process-max": String(workers), "archive-timeout": "60" };
  return {
    "global:archive-push": { ...shared, ...(options["compress-type"] !== "none" && { "compress-level": "1" }) },
    "global:archive-get": { ...shared, "archive-get-queue-max": `${2 * 16 * workers}MiB` },
  };
}

export class Repository {
  private constructor(
    readonly label: string,
    readonly folder: string,
    private readonly signal: AbortSignal,
    private readonly gateway: Gateway | undefined,
    /** The repository's root, and the folder below it that this one uses. */
    private readonly path: { root: string; part: string },
  ) {}

  /** Opens the part that `choose` picks. Until it has, the config in the place, which may be in use, stays as it is. */
  static async locate(
    access: RepositoryAccess,
    place: Place,
    choose: (parts: Part[]) => string,
    signal: AbortSignal,
  ): Promise<Repository> {
    const root = await Repository.open(access, { ...place, folder: join(place.folder, "root") }, signal);
    return Repository.open(access, { ...place, part: choose(await root.parts()) }, signal);
  }

  static async open(
    access: RepositoryAccess,
    { folder, dataDir, socketDir, parallel, stanzaOptions, part = "" }: Place,
    signal: AbortSignal,
  ): Promise<Repository> {
    const { label, options, files } = access;
    const type = options["repo1-type"];
    const root = options["repo1-path"] ?? "/";
    const gateway = access.gateway && (await Gateway.open(access.gateway, access));
    await mkdir(folder, { recursive: true, mode: 0o700 });
    const all: Record<string, string> = {
      ...options,
      "repo1-path": join(root, part),
      ...gateway?.options(type),
      "lock-path": join(folder, "locks"),
      "log-level-file": "off",
      "log-level-console": "off",
      "log-level-stderr": "warn",
      "log-timestamp": "n",
      "io-timeout": "20",
      "archive-timeout": "600",
      "start-fast": "y",
      "process-max": "2",
      "repo1-bundle": "y",
      resume: "n",
      cmd: PROGRAM,
    };
    // The stock image trusts no authority. Google's tokens come from a public host, whatever the endpoint is.
    const ownCa = files["repo1-storage-ca-file"];
    const authorities = ownCa && type !== "gcs" ? [ownCa] : [ownCa ?? "", ...rootCertificates];
    const trusted = type !== "sftp" && !gateway && { "repo1-storage-ca-file": authorities.join("\n") };
    for (const [option, text] of Object.entries({ ...files, ...trusted }))
      all[option] = await put(join(folder, option), text);
    const own = {
      "pg1-path": dataDir,
      "pg1-socket-path": socketDir,
      "pg1-port": String(ports.postgres),
      "pg1-user": "postgres",
      ...stanzaOptions,
    };
    const lines = (settings: object) =>
      Object.entries(settings)
        .map((pair) => `${pair.join("=").replace(/[\r\n]/g, "")}\n`)
        .join("");
    const sections = Object.entries({
      global: all,
      [STANZA]: own,
      ...(parallel && parallelSections(parallel, options)),
    });
    await put(configIn(folder), sections.map(([name, section]) => `[${name}]\n${lines(section)}`).join(""));
    return new Repository(label, folder, signal, gateway, { root, part });
  }

  get part(): string {
    return this.path.part;
  }

  /** Another part of the same repository, for commands that need no config of their own. */
  at(part: string): Repository {
    return new Repository(this.label, this.folder, this.signal, this.gateway, { ...this.path, part });
  }

  /** The root first. Its manifest is read only if there are others. */
  async parts(): Promise<Part[]> {
    const folders = (await this.at("").#list([])).filter((name) => PART_FOLDER.test(name));
    if (folders.length === 0) return [{ folder: "" }];
    const parts: Part[] = [];
    for (const folder of ["", ...folders]) {
      const manifest = await this.at(folder).readManifest();
      parts.push({ folder, manifest: typeof manifest === "string" ? undefined : manifest });
    }
    return parts;
  }

  /** Removes its backups and WAL. The root keeps its manifest, by which no other cluster takes it for free. */
  async removePart(when: "discarded" | "expired"): Promise<void> {
    const { part } = this.path;
    const until = this.signal;
    // No restore chooses a part that has no manifest, but nor is it found again if this is cut short.
    if (part && when === "discarded") await this.#run(["repo-rm", MANIFEST]);
    for (const folder of ["backup", "archive"]) await this.#run(["repo-rm", "--recurse", folder], { until });
    if (part) await this.at("").#run(["repo-rm", "--recurse", part], { until });
  }

  async #run(args: string[], { until, input, env }: RunOptions = {}): Promise<string> {
    const chunks: Buffer[] = [];
    const signal = AbortSignal.any([this.signal, until ?? AbortSignal.timeout(QUESTION_MS)]);
    const stanza = args[0]?.startsWith("repo-") ? [] : [`--stanza=${STANZA}`];
    const path = `--repo1-path=${join(this.path.root, this.path.part)}`;
    await this.gateway?.credentials().catch((error: unknown) => {
      throw new Error(`${this.label}: ${messageOf(error)}`, { cause: error });
    });
    try {
      await runProgram(PROGRAM, [`--config=${configIn(this.folder)}`, path, ...stanza, ...args], signal, {
        input,
        env,
        onStdout: (chunk) => chunks.push(chunk),
      });
    } catch (error) {
      if (!(error instanceof ProgramError)) throw error;
      const why = signal.aborted
        ? until
          ? "it was stopped"
          : "no answer in time"
        : (/ERROR: (?:\[\d+\]: )?(.*)/s.exec(error.output)?.[1] ?? error.output);
      // What follows is the request, with its headers.
      const gist = why
        .replace(/\*\*\* Path\/Query.*?(<Code>(\w+)<\/Code>.*|$)/s, "$2")
        .replace(/\[RETRY DETAIL.*/s, "")
        .replace(/:\s*$/, "");
      throw new Error(`${this.label}: ${gist.replace(/\s+/g, " ").trim().slice(0, 400) || "it is not there"}`, {
        cause: error,
      });
    }
    return Buffer.concat(chunks).toString();
  }

  async #list(path: string[], ...flags: string[]): Promise<string[]> {
    return (await this.#run(["repo-ls", ...flags, ...path])).split("\n").filter(Boolean);
  }

  /** `foreign` holds what pgbaton did not put there. */
  async readManifest(): Promise<RepositoryManifest | "empty" | "foreign"> {
    const names = (await this.#list([])).filter((name) => name !== "lost+found" && !PART_FOLDER.test(name));
    // Over SFTP a file is replaced in two steps, between which only the new copy is there, under another name.
    const name = [MANIFEST, `${MANIFEST}.pgbackrest.tmp`].find((one) => names.includes(one));
    const manifest = name && RepositoryManifest.safeParse(parseJson(await this.#run(["repo-get", "--raw", name]))).data;
    if (manifest) return manifest;
    if (name === MANIFEST) throw new Error(`${this.label}: ${MANIFEST} is damaged, or from a newer release`);
    return names.some((other) => other !== name) ? "foreign" : "empty";
  }

  async writeManifest(manifest: RepositoryManifest): Promise<void> {
    await this.#run(["repo-put", "--raw", MANIFEST], { input: JSON.stringify(manifest) });
  }

  /** It changes nothing in one that is ready, and refuses one of another database. */
  async prepare(): Promise<void> {
    await this.#run(["stanza-create"]);
  }

  /** Removes the stanza of a database that was never backed up, so that another can be archived here. */
  async discardStanza(): Promise<void> {
    if ((await this.backups()).backups.length > 0) throw new Error(`${this.label} has a backup`);
    await this.#run(["stop"]);
    await this.#run(["stanza-delete", "--force"]);
    await this.#run(["start"]);
  }

  /** Oldest first. */
  async backups(): Promise<{ version?: number; archiveId?: string; backups: Backup[] }> {
    const [stanza] = Info.parse(JSON.parse(await this.#run(["info", "--output=json"])));
    // It tells of a repository that it cannot read in this way, and not by failing.
    if (stanza?.status.code === 99)
      throw new Error(`${this.label}: ${stanza.status.message.replace(/\s+/g, " ").slice(0, 400)}`);
    const backups = (stanza?.backup ?? []).map(
      ({ label, type, annotation, archive, lsn, timestamp, info }): Backup => ({
        name: label,
        type: type === "full" ? "full" : "incremental",
        timeline: timelineOfFile(archive.stop) ?? 0,
        // Its times are cut to whole seconds, and nothing can be restored to before the true end.
        startTime: isoTime(timestamp.start),
        completionTime: isoTime(timestamp.stop + 1),
        databaseBytes: info.size,
        storedBytes: info.repository.delta,
        standby: annotation?.standby,
        startLsn: parseLsn(lsn.start),
        stopLsn: parseLsn(lsn.stop),
      }),
    );
    const database = stanza?.db.at(-1);
    return {
      version: database && Number(database.version),
      archiveId: database && `${database.version}-${database.id}`,
      backups,
    };
  }

  /** The history files, and the segments in these folders, by the names that Postgres gives them. */
  async archivedFiles(archiveId: string, folders: string[]): Promise<Set<string>> {
    const root = `archive/${STANZA}/${archiveId}`;
    const paths = [root, ...folders.map((folder) => `${root}/${folder}`)];
    const found = new Set<string>();
    // A command for each, so that no size of archive makes one run out of time.
    const listRest = async () => {
      for (let path = paths.pop(); path !== undefined; path = paths.pop()) {
        for (const file of await this.#list([path])) {
          const name = /^([0-9A-F]{24}(?=-[0-9a-f]{40}(\.\w{2,3})?$)|[0-9A-F]{8}\.history$)/.exec(file)?.[1];
          if (name !== undefined) found.add(name);
        }
      }
    };
    await Promise.all(Array.from({ length: folders.length > FEW_FOLDERS ? 1 : LISTINGS_AT_ONCE }, listRest));
    return found;
  }

  async fetchWal(name: string, into: string): Promise<void> {
    await this.#run(["archive-get", name, into]);
  }

  async pushWal(path: string): Promise<void> {
    await this.#run(["archive-push", path]);
  }

  /** With `standby`, the stanza's options must lead to the primary too. */
  async backUp(type: BackupSummary["type"], version: number, signal: AbortSignal, standby?: string): Promise<void> {
    const onStandby = standby === undefined ? [] : ["--backup-standby=y", `--annotation=standby=${standby}`];
    await this.#run(["backup", `--type=${type === "full" ? "full" : "incr"}`, ...onStandby], {
      until: signal,
      env: withoutLimits(version),
    });
  }

  /** The files alone. What Postgres is to replay is the caller's to say. */
  async restore(backup: string): Promise<void> {
    // With any other type, pgBackRest refuses a backup that the latest timeline does not descend from.
    await this.#run(["restore", `--set=${backup}`, "--type=immediate"], { until: this.signal });
  }
}
