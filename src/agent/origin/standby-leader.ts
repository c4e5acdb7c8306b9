// The leader of a cluster that follows another Postgres: its way to the source, and whether it can go on.
import { readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import {
  locationOf,
  type Origin,
  type StandbyLeaderReport,
  type RepositoryAccess,
} from "../../api/recovery-protocol.ts";
import { latestPart, majorOf, partOfVersion, type Part } from "../../backup/parts.ts";
import type { RepositoryManifest } from "../../backup/repository-manifest.ts";
import { Repository, walCommand } from "../../backup/repository.ts";
import { renderConninfo } from "../../postgres/conf-syntax.ts";
import { readControlData } from "../../postgres/control-data.ts";
import { readTimelines, timelineOfFile } from "../../postgres/wal-files.ts";
import { messageOf } from "../../runtime/errors.ts";
import { Bell, now, sleep } from "../../runtime/wait.ts";
import type { Agent } from "../agent.ts";
import { repositoryPlace, type Layout } from "../layout.ts";
import { isPostgresOwn, saysWalIsGone, type LogEntry } from "../postgres-log.ts";
import { isSuperseded } from "../rules/standby-leader.ts";
import { isApart, lineageOfManifest, lineageOfStream } from "./timeline-ancestry.ts";
import { conninfoOf } from "./stream.ts";

const TICK_MS = 250;
const IDLE_MS = 5000;
const MANIFEST_MS = 15_000;
/** How long nothing must be replayed before WAL that is known to exist counts as out of reach. */
const GONE_MS = 10_000;
const GONE_FROM_ARCHIVE_MS = 300_000;

const APART = "it holds WAL that the source does not have";
const DIVERGED = /^(?:new|requested) timeline (\d+) (?:forked off|is not a child|does not contain)/;

/** By repository: the part that its cluster was last seen to write to. Postgres's settings must not wait for a look. */
const sourceParts = new Map<string, string>();

export async function standbyLeaderSettings(
  layout: Layout,
  { stream, repository }: Origin,
  signal: AbortSignal,
): Promise<Record<string, string>> {
  const place = { ...repositoryPlace(layout, "source"), part: repository && sourceParts.get(locationOf(repository)) };
  const opened = repository && (await Repository.open(repository, place, signal));
  // A clean stop of the source waits for every follower, so one that is cut off must be given up soon.
  const options = `${stream?.options.options ?? ""} -c wal_sender_timeout=10s`.trimStart();
  return {
    ...(stream && {
      primary_conninfo: `${await conninfoOf(layout, stream)} ${renderConninfo({ options })}`,
      wal_receiver_create_temp_slot: "on",
    }),
    ...(opened && { restore_command: walCommand(opened.folder, 'archive-get %f "%p"') }),
    wal_receiver_timeout: "30s",
    wal_receiver_status_interval: "1s",
    wal_retrieve_retry_interval: stream ? "500ms" : "2s",
  };
}

export class StandbyLeader {
  #progress = { lsn: 0, at: now() };
  #streamError: { message: string; isWalGone?: boolean } | undefined;
  /** What the source's repository was last seen to reach, or why it could not be read. */
  #archive: { at: number; lsn?: number; error?: string } = { at: -Infinity };
  #strayTimeline: number | undefined;
  /** The major version to which the source has been upgraded, if its repository shows one. */
  #laterVersion: number | undefined;

  constructor(private readonly agent: Agent) {}

  /** Postgres tells why it cannot follow only in its log. */
  read(entry: LogEntry, leads: boolean): void {
    if (!isPostgresOwn(entry)) return;
    const { message, error_severity: severity } = entry;
    const stray = DIVERGED.exec(message)?.[1];
    if (!leads) {
      this.agent.member.apart ||= stray !== undefined;
      return;
    }
    if (stray) {
      this.#strayTimeline = Number(stray);
      this.#lose(APART);
    } else if (message.startsWith("database system identifier differs"))
      this.#lose("the source is another database system");
    else if (
      severity === "FATAL" &&
      /could not (connect to the primary|receive data from WAL|start WAL streaming|create replication slot)|highest timeline/.test(
        message,
      )
    )
      this.#streamError = { message: message.replace(/\s+/g, " ").slice(0, 300), isWalGone: saysWalIsGone(entry) };
  }

  report(): StandbyLeaderReport | undefined {
    const { member, recovery } = this.agent;
    if (!member.stored.record?.following || member.stored.record.primary !== member.stored.id) return undefined;
    const standbyLeader = member.server?.sample?.role === "primary" ? member.server.sample.standbyLeader : undefined;
    const { stream, repository } = recovery.follow ?? {};
    const unread =
      this.#archive.lsn === undefined ? (this.#archive.error ?? "the repository has yet to be read") : undefined;
    const upgraded =
      this.#laterVersion === undefined
        ? undefined
        : `it has been upgraded to Postgres ${this.#laterVersion}, so this cluster has to be made again on that version`;
    const problem =
      repository && !stream
        ? (upgraded ?? unread)
        : (this.#streamError?.message ?? (stream ? "it is connecting" : "it has yet to be told of its source"));
    const receiving = standbyLeader?.receiving ?? false;
    return {
      receiving,
      lastCommitTime: standbyLeader?.lastCommitTime,
      problem: standbyLeader?.replay === "paused" ? "its replay is paused" : receiving ? undefined : problem,
      lost: member.sourceLost?.why,
    };
  }

  async run(signal: AbortSignal): Promise<void> {
    const bell = new Bell();
    this.agent.on("change", () => bell.ring());
    while (!signal.aborted) {
      const active = this.report() !== undefined;
      if (active || this.#strayTimeline !== undefined) await this.#look(signal).catch(() => undefined);
      await bell.wait(active ? TICK_MS : IDLE_MS, signal);
    }
  }

  #lose(why: string): void {
    const { member } = this.agent;
    member.sourceLost = { why, sources: member.sources, since: member.stored.record?.following?.since };
    this.agent.notice();
  }

  async #readManifest(access: RepositoryAccess, signal: AbortSignal): Promise<RepositoryManifest> {
    const { layout, member } = this.agent;
    // Its source may have been upgraded since, and it then stays with its own version's part.
    const choose = (parts: Part[]) => {
      const own = partOfVersion(parts, member.stored.config?.version ?? 0);
      this.#laterVersion = latestPart(parts) === own ? undefined : majorOf(latestPart(parts));
      return own;
    };
    const repository = await Repository.locate(access, repositoryPlace(layout, "source"), choose, signal);
    sourceParts.set(locationOf(access), repository.part);
    const manifest = await repository.readManifest();
    if (typeof manifest === "string") throw new Error(`${access.label} is no cluster's repository`);
    return manifest;
  }

  async #check({ stream, repository }: Origin, signal: AbortSignal): Promise<void> {
    const { layout, member } = this.agent;
    const { sources, stored } = member;
    const note = (error: unknown) => {
      const message = messageOf(error)
        .replace(/^psql failed: psql: error: /, "")
        .slice(0, 300);
      this.#streamError = { message };
      if (!stream) this.#archive = { at: now(), error: message };
      return undefined;
    };
    // Beside a stream, the repository is only a help, and nothing waits for it.
    if (stream && repository) this.#readManifest(repository, signal).catch(() => undefined);
    const lineage =
      (stream && (await lineageOfStream(await conninfoOf(layout, stream), signal).catch(note))) ??
      (repository && (await this.#readManifest(repository, signal).then(lineageOfManifest, note)));
    const ours = await readTimelines(layout.walDir);
    if (!lineage || member.stored.record?.term !== stored.record?.term || member.sources !== sources)
      return sleep(1000, signal);
    if (isApart(ours, stored.record?.following?.from, lineage)) this.#lose(APART);
    else member.checkedSources = sources;
    this.agent.notice();
  }

  async #look(signal: AbortSignal): Promise<void> {
    const { layout, member, recovery } = this.agent;
    const stray = this.#strayTimeline;
    if (stray !== undefined && !member.server?.replication.standbyLeader?.sources) {
      // With the source's history in pg_wal, Postgres would refuse to start on its own data.
      // Whatever the log said, the WAL that the data depends on stays.
      const first = Math.max(stray, (await readControlData(layout.dataDir, signal)).timeline + 1);
      for (const name of await readdir(layout.walDir))
        if ((timelineOfFile(name) ?? 0) >= first) await rm(join(layout.walDir, name));
      this.#strayTimeline = undefined;
    }
    const { data, record } = member.stored;
    const isUnchecked =
      member.checkedSources !== member.sources && !member.sourceLost && record?.phase.kind === "leading";
    if (
      recovery.follow &&
      isUnchecked &&
      (data === "ready" || data === "settling") &&
      record.following &&
      !isSuperseded(member, record)
    )
      await this.#check(recovery.follow, signal);
    const sample = member.server?.sample;
    if (
      sample?.role !== "primary" ||
      sample.lsn !== this.#progress.lsn ||
      sample.standbyLeader?.receiving ||
      sample.standbyLeader?.replay !== "waiting"
    ) {
      this.#progress = { lsn: sample?.role === "primary" ? sample.lsn : 0, at: now() };
      if (sample?.role === "primary" && sample.standbyLeader?.receiving) this.#streamError = undefined;
    }
    const { stream, repository } = recovery.follow ?? {};
    if (
      repository &&
      !member.sourceLost &&
      now() - this.#progress.at >= (stream ? GONE_MS : 0) &&
      now() - this.#archive.at >= MANIFEST_MS
    ) {
      try {
        const manifest = await this.#readManifest(repository, signal);
        this.#archive = { at: now(), lsn: Math.max(0, ...Object.values(manifest.reach).map(({ lsn }) => lsn)) };
      } catch (error) {
        this.#archive = { at: now(), error: messageOf(error) };
        // It may well have the WAL.
        this.#progress.at = now();
      }
    }
    const stalledMs = now() - this.#progress.at;
    const isGone = stream ? this.#streamError?.isWalGone : (this.#archive.lsn ?? 0) > this.#progress.lsn;
    if (isGone && !member.sourceLost && stalledMs >= (repository ? GONE_FROM_ARCHIVE_MS : GONE_MS))
      this.#lose("the WAL that it needs is gone");
  }
}
