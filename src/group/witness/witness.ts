// This site's standing connection to a group's Witness: it sends heartbeats, takes the lease when it should, and calls for
// a pass when the record, the spec or another site has changed.
import { isDeepStrictEqual } from "node:util";
import { GroupRecord } from "../../api/group-record.ts";
import type { GroupStatus } from "../../api/group-status.ts";
import { annotations } from "../../api/names.ts";
import type { Problem } from "../../api/problem.ts";
import { Session, explain } from "../../postgres/session.ts";
import { digest } from "../../runtime/digest.ts";
import { Bell, now, sleep } from "../../runtime/wait.ts";
import type { Access } from "../database/sessions.ts";
import type { Unreachable } from "../model/database.ts";
import { annotationOf, isDeleted, type Group } from "../model/group.ts";
import { namesOf } from "../model/peers.ts";
import { sharedPart, differencesFrom, type SharedSpec } from "../model/shared-spec.ts";
import { siteIdOf, liveSites, locationOf, remainingSites, type SiteReport, type Sites } from "../model/sites.ts";
import { leaseMs } from "../model/vitals.ts";
import { WITNESS_REPLACED } from "../plan/arbiter.ts";
import { shouldSteer } from "../plan/steering.ts";
import { withoutFigures } from "../record-store.ts";
import {
  askForHold,
  prepareWitness,
  heartbeat,
  shareSpec,
  takeLease,
  swap,
  withdraw,
  type SiteKey,
  type WitnessRow,
} from "./tables.ts";

const BEAT_MS = 200;
const RETRY_MS = 500;
/** Each site notices a member's coming and going at another moment. */
const ADVANTAGE_MS = 1000;

interface Surroundings {
  findAccess: (group: Group, signal: AbortSignal) => Promise<Access | Unreachable>;
  reached: () => string[];
  wake: () => void;
}

export const siteKeyOf = (group: Group): SiteKey => ({ key: group.key, site: siteIdOf(group) });

export class Witness {
  /** As it was last read. */
  row: WitnessRow | undefined;
  #problem: Problem | undefined = { reason: "WitnessUnreachable", message: "The Witness has not answered yet." };
  #session: Session | undefined;
  #turn: Promise<unknown> = Promise.resolve();
  #report: Pick<SiteReport, "errors" | "hold" | "asynchronous"> = { errors: {} };
  /** The part of this site's spec that the Witness has been given. */
  #shared: SharedSpec | undefined;
  #wantsLeaseSince: number | undefined;
  #gist = "";
  readonly #beat = new Bell();
  readonly #stop = new AbortController();
  readonly #ended: Promise<void>;

  constructor(
    private group: Group,
    private readonly surroundings: Surroundings,
  ) {
    this.#ended = this.#run(this.#stop.signal);
  }

  /** Resolves once the Witness has this spec, or is known to be out of reach. */
  async follow(group: Group): Promise<void> {
    this.group = group;
    if (!this.row) await this.#turn;
    if (!this.#problem && !isDeepStrictEqual(sharedPart(group), this.#shared)) await this.#sync();
  }

  sites(): Sites {
    const { row, group } = this;
    const others =
      row?.others.map((one) => ({ ...one, isLive: !this.#problem && one.silentMs < leaseMs(group.spec) })) ?? [];
    const isHeld = !this.#problem && row?.hold_sequence != null && row.holdLeftMs > 0;
    return {
      problem: this.#problem,
      steers: !this.#problem && row?.steering === siteIdOf(group),
      others,
      hold: isHeld ? { sequence: row.hold_sequence ?? 0, leftMs: row.holdLeftMs } : undefined,
      isCurrent: row?.status_generation === row?.generation,
      differences: row?.spec ? differencesFrom(row.spec, group) : [],
      arbiter: row?.id,
      server: row?.server,
    };
  }

  report(report: Pick<SiteReport, "errors" | "hold" | "asynchronous">): void {
    if (!isDeepStrictEqual(report, this.#report)) this.#beat.ring();
    this.#report = report;
  }

  /** False if the record is no longer the one of this sequence, or another site steers. */
  swap(sequence: number, status: GroupStatus, generation: number | null): Promise<boolean> {
    return this.#inTurn(async (session) => {
      const isDone = await swap(session, siteKeyOf(this.group), sequence, status, generation);
      const { record, ...rest } = status;
      if (isDone && this.row)
        this.row = {
          ...this.row,
          sequence: record?.sequence ?? 0,
          record,
          status: rest,
          status_generation: generation,
        };
      return isDone;
    });
  }

  /** Returns why some site's endpoint does not hold its clients. */
  async holdSites(sequence: number, timeoutMs: number, signal: AbortSignal): Promise<string | undefined> {
    const deadline = now() + timeoutMs;
    const awaited = () => liveSites(this.sites()).filter(({ hold }) => hold?.sequence !== sequence);
    if (awaited().length === 0) return undefined;
    await this.#inTurn((session) => askForHold(session, siteKeyOf(this.group), sequence, timeoutMs));
    while (awaited().length > 0 && now() < deadline && !signal.aborted) {
      await sleep(10, signal);
      await this.#sync();
    }
    const failure =
      awaited().length > 0
        ? "it did not hold its clients in time"
        : liveSites(this.sites()).find(({ hold }) => hold?.failure)?.hold?.failure;
    return failure && `at another site's endpoint, ${failure}`;
  }

  /** Takes this site out, or with no other left, the whole group. */
  async withdraw(): Promise<void> {
    const isLast = remainingSites(this.sites(), namesOf(this.#record()?.members ?? [])).length === 0;
    this.#stop.abort();
    await this.#ended;
    await this.#inTurn((session) => withdraw(session, siteKeyOf(this.group), isLast)).catch(() => undefined);
  }

  async close(): Promise<void> {
    this.#stop.abort();
    this.#session?.close();
    await this.#ended;
    this.#session?.close();
  }

  async #run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await this.#sync();
      await this.#beat.wait(this.#problem ? RETRY_MS : BEAT_MS, signal);
    }
  }

  /** One at a time, so that what is read is never older than what was written. */
  #inTurn<T>(use: (session: Session) => Promise<T>): Promise<T> {
    const done = this.#turn.then(async () => {
      try {
        const session = this.#session?.closed === false ? this.#session : await this.#connect();
        return await use(session);
      } catch (error) {
        this.#session?.close();
        this.#problem = {
          reason: "WitnessUnreachable",
          message: `The Witness ${this.group.witness?.name ?? ""} cannot be used: ${explain(error).replace(/\.$/, "")}.`,
        };
        throw error;
      }
    });
    this.#turn = done.catch(() => undefined);
    return done;
  }

  async #connect(): Promise<Session> {
    const { signal } = this.#stop;
    const access = await this.surroundings.findAccess(this.group, signal);
    if ("problem" in access) throw new Error(access.problem);
    this.#session = await Session.open(access.endpoint, Math.round(leaseMs(this.group.spec)), {
      guest: !access.managed,
      signal,
    });
    await prepareWitness(this.#session);
    this.#shared = undefined;
    return this.#session;
  }

  #ownReport(): SiteReport {
    const { group } = this;
    const isAsked = [annotations.action, annotations.acceptDataLoss].some(
      (name) => annotationOf(group, name) !== undefined,
    );
    const isPromoting = this.row?.steering === siteIdOf(group) && this.#record()?.promoting !== undefined;
    return {
      ...this.#report,
      location: locationOf(group.spec),
      manages: namesOf(group.spec.members.filter(({ cluster }) => cluster !== undefined)),
      reaches: this.surroundings.reached(),
      hasRequest: isAsked || isPromoting || isDeleted(group),
    };
  }

  #record(): GroupRecord | undefined {
    return GroupRecord.safeParse(this.row?.record).data;
  }

  #wantsLease(row: WitnessRow, own: SiteReport): boolean {
    const holder = this.sites().others.find(({ id }) => id === row.steering);
    const isWanted =
      row.steering !== siteIdOf(this.group) && shouldSteer({ own, holder, writer: this.#record()?.writer });
    this.#wantsLeaseSince = isWanted ? (this.#wantsLeaseSince ?? now()) : undefined;
    return isWanted && (!holder?.isLive || own.hasRequest || now() - (this.#wantsLeaseSince ?? 0) >= ADVANTAGE_MS);
  }

  async #exchange(session: Session): Promise<void> {
    const siteKey = siteKeyOf(this.group);
    const own = this.#ownReport();
    const shared = sharedPart(this.group);
    let row = await heartbeat(session, siteKey, own, this.row);
    if (!row.spec || !isDeepStrictEqual(shared, this.#shared)) {
      await shareSpec(session, siteKey, shared);
      row = await heartbeat(session, siteKey, own);
      this.#shared = shared;
    }
    this.row = row;
    this.#problem = undefined;
    if (row.left_by !== null && row.left_by !== siteKey.site) this.#problem = WITNESS_REPLACED;
    else if (this.#wantsLease(row, own) && (await takeLease(session, siteKey, row.steering)))
      this.row = await heartbeat(session, siteKey, own);
  }

  async #sync(): Promise<void> {
    await this.#inTurn((session) => this.#exchange(session)).catch(() => undefined);
    const { problem, steers, others, hold } = this.sites();
    const { sequence, generation, status, status_generation: statusGeneration } = this.row ?? {};
    // What this site has written itself must not wake it.
    const theirs = steers ? [] : [sequence, withoutFigures(status), statusGeneration, hold?.sequence];
    const gist = digest([
      problem?.reason ?? null,
      steers,
      generation ?? null,
      theirs,
      others.map(({ isLive, reaches, errors, asynchronous = [] }) => [isLive, reaches, errors, asynchronous]),
    ]);
    if (gist !== this.#gist) this.surroundings.wake();
    this.#gist = gist;
  }
}
