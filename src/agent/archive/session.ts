// One run of a primary with one repository: it claims it, mends it, opens its outbox, and keeps its manifest.
import { readdir } from "node:fs/promises";
import type { BackupAnswer, BackupRequest, Window } from "../../api/backup-status.ts";
import type { ClusterRecord } from "../../api/record.ts";
import type { Archive, ArchiveName, ArchiveReport } from "../../api/recovery-protocol.ts";
import { foreignTimelines } from "../../backup/coverage.ts";
import { ALIVE_EVERY_MS, stillAlive } from "../../backup/ownership.ts";
import { majorOf, whileServing } from "../../backup/parts.ts";
import { windowsOf, type RepositoryManifest } from "../../backup/repository-manifest.ts";
import { Repository, type Backup, type Place } from "../../backup/repository.ts";
import { readControlData } from "../../postgres/control-data.ts";
import { explain, withSession, type Session } from "../../postgres/session.ts";
import { readTimelines, segmentStart, type Timeline } from "../../postgres/wal-files.ts";
import { digestOnce } from "../../runtime/digest.ts";
import { Bell, now, sleep } from "../../runtime/wait.ts";
import type { Agent } from "../agent.ts";
import { CHECKPOINT_MS } from "../copy-data.ts";
import { repositoryPlace } from "../layout.ts";
import { readPosition } from "../replication.ts";
import type { Server } from "../rules/member.ts";
import { blankManifest, Obstacle, ownManifest } from "./claim.ts";
import { earlierWindows, expireEarlier } from "./earlier-versions.ts";
import type { Outbox } from "./outbox.ts";
import { openOwnPart } from "./own-part.ts";
import { latestSeal, type Seal } from "./seal.ts";
import { isSegment } from "./spool.ts";
import { askStandby, chooseStandby } from "./standby-backup.ts";
import { survey, type Ground } from "./survey.ts";

const TICK_MS = 1000;
const RETRY_MS = 5000;
const SURVEY_MS = 600_000;
const AUDIT_MS = 3_600_000;
/** The first audit leaves a new primary time to send what has been waiting. */
const FIRST_AUDIT_MS = 60_000;
/** While the archive is stuck, only so many moments are remembered. */
const MOST_SEALS = 100;

type Problem = NonNullable<ArchiveReport["problem"]>;

export class ArchiveSession {
  problem: Problem | undefined;
  segmentSize = 0;
  readonly #bell = new Bell();
  #repository: Repository | undefined;
  #manifest: RepositoryManifest | undefined;
  #timelines: Timeline[] = [];
  #found: { backups: Backup[]; connected: Backup[] } | undefined;
  #seals: Seal[] = [];
  #lastSeal: Seal | undefined;
  #at = { seal: -Infinity, check: -Infinity, survey: -Infinity, audit: now() - AUDIT_MS + FIRST_AUDIT_MS };
  /** WAL before this has been given up, and is not sent even if it is still here. */
  #givenUpTo = 0;
  #gapEnd = 0;
  #backingUp: AbortController | undefined;
  #opened = "";
  #parallel: Place["parallel"];
  readonly #name: ArchiveName;
  readonly #outbox: Outbox;
  /** It is answered once the manifest reaches past `after`. */
  #request: (BackupRequest & { after?: number }) | undefined;
  #answer: BackupAnswer | undefined;
  #failure: ArchiveReport["failure"];
  #earlier: { windows: Window[]; at: number } | undefined;
  #expiring: Promise<void> | undefined;
  #hasExpiredEarlier = false;
  #isDiscarded = false;

  constructor(
    private readonly agent: Agent,
    private readonly server: Server,
    { name, outbox }: { name: ArchiveName; outbox: Outbox },
    public archive: Archive,
    private readonly signal: AbortSignal,
  ) {
    this.#name = name;
    this.#outbox = outbox;
  }

  report(): ArchiveReport {
    const found = this.#found;
    const manifest = this.#manifest;
    const request = this.#request;
    const contents = found &&
      manifest && {
        repository: this.archive.repository.label,
        backups: found.backups,
        windows: this.#windows(found.backups, manifest),
        servesFrom: manifest.servesFrom,
        connected: found.connected.length > 0,
      };
    const running = request?.type === "wal" ? undefined : request?.type;
    const discarded = this.#isDiscarded || undefined;
    return { contents, problem: this.problem, running, failure: this.#failure, answer: this.#answer, discarded };
  }

  #windows(backups: Backup[], { reach, servesFrom }: RepositoryManifest): Window[] {
    const own = windowsOf(backups, reach);
    if (servesFrom === undefined) return own;
    const version = majorOf(this.#repository?.part ?? "");
    return [...(this.#earlier?.windows ?? []), ...whileServing(own, version, { from: servesFrom })];
  }

  /** Call it before WAL is marked as archived that is not. */
  noteLoss(upTo: number): void {
    this.#givenUpTo = Math.max(this.#givenUpTo, upTo);
    this.#seals = [];
    // It would wait in vain for its WAL.
    this.#backingUp?.abort();
    if (this.#found) this.#found = { ...this.#found, connected: [] };
  }

  /** One at a time. The operator asks again until it sees the answer. */
  take(request: BackupRequest): void {
    const repository = this.#repository;
    if (this.#request || this.#answer?.id === request.id || !repository || !this.#outbox.isSending) return;
    this.#request = request;
    const finish = async () => {
      if (request.type !== "wal") {
        // pgBackRest refuses a primary that has had no checkpoint since its promotion.
        const limits = { timeoutMs: CHECKPOINT_MS, signal: this.signal };
        await withSession(this.agent.instance.endpoint, limits, (session) => session.query("checkpoint"));
        this.#backingUp = new AbortController();
        const until = AbortSignal.any([this.#backingUp.signal, this.signal]);
        const standby = this.archive.fromStandby && chooseStandby(this.agent, this.server);
        if (standby)
          await askStandby(this.agent, this.server, standby, { archive: this.#name, type: request.type }, until);
        else await repository.backUp(request.type, this.agent.member.stored.config?.version ?? 0, until);
        this.#failure = undefined;
        // Its window opens at the next whole second.
        await sleep(1000, this.signal);
        this.#at.survey = -Infinity;
      }
      this.#request = { ...request, after: Date.now() };
    };
    void finish()
      .catch((error: unknown) => {
        const time = new Date().toISOString();
        const message = explain(error);
        this.#failure = { time, message };
        this.#answer = { id: request.id, time, error: message };
        this.#request = undefined;
      })
      .finally(() => this.#bell.ring());
  }

  async run(): Promise<void> {
    while (!this.signal.aborted) {
      try {
        await this.#step();
        this.problem = undefined;
      } catch (error) {
        this.problem = {
          reason: error instanceof Obstacle ? error.reason : "RepositoryFailing",
          message: explain(error),
        };
        if (error instanceof Obstacle) this.#setOpen(false);
        this.#at.check = -Infinity;
      }
      await this.#bell.wait(
        this.problem ? RETRY_MS : this.#seals.length > 0 || !this.#outbox.isOpen ? TICK_MS / 4 : TICK_MS,
        this.signal,
      );
    }
  }

  #setOpen(open: boolean): void {
    if (!this.signal.aborted) this.#outbox.setOpen(open);
  }

  #ask<T>(use: (session: Session) => Promise<T>): Promise<T> {
    return withSession(this.agent.instance.endpoint, { timeoutMs: 30_000, signal: this.signal }, use);
  }

  async #step(): Promise<void> {
    const { layout, member } = this.agent;
    const { record } = member.stored;
    if (!record) return;
    const access = this.archive.repository;
    if (!this.#repository) this.#parallel = await this.#outbox.prepare();
    const place = { ...repositoryPlace(layout, this.#name), parallel: this.#parallel };
    if (!this.#repository) this.#repository = await openOwnPart(this.archive, record.cluster, place, this.signal);
    else if (this.#opened !== digestOnce(access))
      this.#repository = await Repository.open(access, { ...place, part: this.#repository.part }, this.signal);
    this.#opened = digestOnce(access);
    const repository = this.#repository;
    if (this.archive.part?.discard) return this.#discard(repository);
    const isDue = (what: "seal" | "check" | "survey" | "audit", everyMs: number) => now() - this.#at[what] >= everyMs;
    if (!this.#outbox.isOpen) {
      if (!(await this.#claim(repository, record))) return;
    } else if (isDue("check", ALIVE_EVERY_MS))
      await this.#writeManifest(repository, record, await this.#readManifest(repository, record));

    await this.#noteCutover(repository, record);
    if (isDue("survey", SURVEY_MS) || !this.#outbox.isOpen) await this.#survey(repository, record);
    this.#setOpen(true);
    if (isDue("audit", AUDIT_MS)) this.#audit(repository, record);
    const wanted = this.#request?.after;
    const isAsked = wanted !== undefined && !this.#seals.some(({ time }) => Date.parse(time) >= wanted);
    if (isAsked || isDue("seal", this.archive.everyMs)) {
      this.#at.seal = now();
      const made = await this.#ask((session) => latestSeal(this.server, session, isAsked));
      if (made !== this.#lastSeal) {
        this.#lastSeal = made;
        this.#seals = [...this.#seals.slice(0, MOST_SEALS), made];
      }
    }
    if (this.#seals.length > 0) await this.#extend(repository, record);
    await this.#reviewEarlier(repository);
  }

  /** The upgrade was undone. Its folder goes once nothing more is sent there. */
  async #discard(repository: Repository): Promise<void> {
    this.#backingUp?.abort();
    this.#setOpen(false);
    if (this.#isDiscarded || this.#outbox.isSending || (this.#request && this.#request.after === undefined)) return;
    await repository.removePart("discarded");
    this.#isDiscarded = true;
  }

  /** From this write on, a restore to a later moment uses this version's folder. */
  async #noteCutover(repository: Repository, record: ClusterRecord): Promise<void> {
    const servesFrom = this.archive.part?.servesFrom;
    if (servesFrom === undefined || this.#manifest?.servesFrom === servesFrom) return;
    const manifest = { ...(await this.#readManifest(repository, record)), servesFrom };
    await this.#writeManifest(repository, record, manifest);
    this.#earlier = { windows: await earlierWindows(repository, servesFrom), at: now() };
    this.#manifest = manifest;
    this.#at.seal = -Infinity;
  }

  async #reviewEarlier(repository: Repository): Promise<void> {
    const { servesFrom, firstBackup } = this.#manifest ?? {};
    if (servesFrom === undefined || this.#hasExpiredEarlier) return;
    // The old version sends its last WAL a moment after the cutover.
    const isGrowing = this.archive.part !== undefined && this.#earlier?.windows.at(-1)?.to !== servesFrom;
    if (now() - (this.#earlier?.at ?? -Infinity) >= (isGrowing ? RETRY_MS : SURVEY_MS))
      this.#earlier = { windows: await earlierWindows(repository, servesFrom), at: now() };
    const kept = this.#found?.backups ?? [];
    const hasExpired = firstBackup !== undefined && kept.length > 0 && !kept.some(({ name }) => name === firstBackup);
    if (!hasExpired || this.archive.part || this.#expiring) return;
    // It can take long, and nothing waits for it. Each session does it once, in case another was cut short.
    this.#expiring = expireEarlier(repository, servesFrom)
      .then(() => {
        this.#earlier = undefined;
        this.#hasExpiredEarlier = true;
      })
      .catch(() => sleep(SURVEY_MS, this.signal))
      .finally(() => (this.#expiring = undefined));
  }

  async #readManifest(repository: Repository, record: ClusterRecord): Promise<RepositoryManifest> {
    const found = await repository.readManifest();
    if (found === "empty" && this.#outbox.isOpen)
      throw new Obstacle("RepositoryFailing", `${repository.label} has been emptied`);
    return found === "empty" ? blankManifest(record) : ownManifest(found, record, this.archive);
  }

  /** Each write is a sign of life, by which no new cluster takes the repository from this one. */
  async #writeManifest(repository: Repository, record: ClusterRecord, manifest: RepositoryManifest): Promise<void> {
    await repository.writeManifest(stillAlive(manifest, record));
    this.#at.check = now();
  }

  /** False until the standbys have this timeline: a successor then cannot take its number again. */
  async #claim(repository: Repository, record: ClusterRecord): Promise<boolean> {
    const { layout } = this.agent;
    const isOff = await this.#ask(
      async (session) => (await session.query("select where current_setting('archive_mode') = 'off'")).length > 0,
    );
    if (isOff) throw new Obstacle("RestartNeeded", "archiving begins once the primary has been restarted");
    this.#timelines = await readTimelines(layout.walDir);
    const { id = 1, begin = 0 } = this.#timelines.at(-1) ?? {};
    const witnesses = [...this.server.standbys.values()].filter(({ flushLsn }) => flushLsn > begin);
    const manifest = await this.#readManifest(repository, record);
    if (!(id in manifest.timelines) && witnesses.length < record.sync.acks) return false;
    if (foreignTimelines(manifest, this.#timelines, record.history).includes(id))
      throw new Obstacle(
        "TimelineTaken",
        `${repository.label} has another timeline ${id}, of a primary that was lost. Switch over, which begins a new one`,
      );

    this.#manifest = {
      ...manifest,
      cluster: record.cluster,
      term: record.term,
      timelines: { [id]: { term: record.term, begin }, ...manifest.timelines },
    };
    // After a promotion that lost commits, a gap on the lost timeline can lie ahead of this one.
    const { gapEnd = 0 } = manifest;
    if (gapEnd > this.#gapEnd && gapEnd <= (await this.#ask(readPosition))) this.#gapEnd = gapEnd;
    await this.#writeManifest(repository, record, this.#manifest);
    const prepared = repository.prepare();
    // Of two that claim an empty one at once, one reads the other's manifest, which has that long to arrive.
    if (Object.keys(manifest.timelines).length === 0) await prepared;
    await Promise.all([prepared, this.#readManifest(repository, record)]);
    this.segmentSize = (await readControlData(layout.dataDir, this.signal)).segmentSize;
    await this.#outbox.begin(repository, this.#timelines, this.segmentSize);
    return true;
  }

  #ground(repository: Repository, { history }: ClusterRecord): Ground {
    if (!this.#manifest) throw new Error(`${repository.label} has not been claimed`);
    return {
      layout: this.agent.layout,
      repository,
      outbox: this.#outbox,
      manifest: this.#manifest,
      history,
      timelines: this.#timelines,
      segmentSize: this.segmentSize,
      givenUpTo: this.#givenUpTo,
      readPosition: () => this.#ask(readPosition),
    };
  }

  async #survey(repository: Repository, record: ClusterRecord): Promise<void> {
    const { layout } = this.agent;
    const asked = this.#at.survey;
    this.#at.survey = now();
    try {
      const { backups, connected, resend, skip } = await survey(this.#ground(repository, record), "quick");
      for (const name of resend) await this.#outbox.markWaiting(name);
      if (!this.#outbox.isOpen) for (const name of skip) await this.#outbox.markDone(name);
      // A checkpoint may have removed one just before it was marked.
      const kept = new Set(await readdir(layout.walDir));
      for (const name of resend.filter((one) => isSegment(one) && !kept.has(one)))
        this.noteLoss(segmentStart(name, this.segmentSize) + this.segmentSize);
      const wholeFrom = Math.max(this.#givenUpTo, this.#gapEnd);
      this.#found = { backups, connected: connected.filter(({ startLsn }) => startLsn >= wholeFrom) };
    } catch (error) {
      this.#at.survey = asked;
      throw error;
    }
  }

  /** Finds WAL that has vanished from the repository since the manifest vouched for it. */
  #audit(repository: Repository, record: ClusterRecord): void {
    this.#at.audit = Infinity;
    survey(this.#ground(repository, record), "audit").then(
      ({ gapEnd }) => {
        this.#at.audit = now();
        if (gapEnd > this.#gapEnd) {
          this.#gapEnd = gapEnd;
          this.#at.survey = -Infinity;
        }
      },
      // Whatever stopped it stops the next survey too, which reports it.
      () => (this.#at.audit = now() - AUDIT_MS + SURVEY_MS),
    );
  }

  /** Moves the reach of every connected backup up to the latest seal that is archived, with all before it. */
  async #extend(repository: Repository, record: ClusterRecord): Promise<void> {
    const waiting = await this.#outbox.waiting();
    if (waiting.some((name) => name.endsWith(".history"))) return;
    const upTo = Math.min(...waiting.filter(isSegment).map((name) => segmentStart(name, this.segmentSize)));
    const sent = this.#seals.findLast(({ through }) => through <= upTo);
    const found = this.#found;
    if (!sent || !found || this.#at.survey === -Infinity) return;
    const before = await this.#readManifest(repository, record);
    const reach = { time: sent.time, lsn: sent.lsn, timeline: this.#timelines.at(-1)?.id ?? 1 };
    const entries = found.backups.flatMap((backup) => {
      const own = found.connected.includes(backup) && backup.stopLsn <= sent.lsn ? reach : before.reach[backup.name];
      return own ? [[backup.name, own] as const] : [];
    });
    const firstBackup = before.firstBackup ?? (repository.part ? entries[0]?.[0] : undefined);
    const manifest = { ...before, reach: Object.fromEntries(entries), gapEnd: this.#gapEnd || undefined, firstBackup };
    await this.#writeManifest(repository, record, manifest);
    this.#manifest = manifest;
    this.#seals = this.#seals.filter(({ through }) => through > sent.through);
    if (this.#request?.after !== undefined && Date.parse(sent.time) >= this.#request.after) {
      this.#answer = { id: this.#request.id, time: sent.time };
      this.#request = undefined;
    }
  }
}
