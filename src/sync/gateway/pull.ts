// Electric's shape protocol: a snapshot, then the changes, and then long polls.
import { randomInt } from "node:crypto";
import { now } from "../../runtime/wait.ts";
import { WRITE_PROBE } from "../database/writer.ts";
import { formatOffset, headOf, isWithin, parseOffset, type Cursor } from "../model/cursor.ts";
import type { CatchUp } from "./catch-up.ts";
import type { Changelog, Served, View } from "./changelog.ts";
import type { Identity } from "./identity.ts";
import { readPage, type Page, type Range } from "./pages.ts";
import type { Pool } from "./pool.ts";
import { badRequest, HttpRefusal, unavailable, type Answer } from "./refusal.ts";
import { isHandleOf, newHandle, type Shape } from "./shape.ts";

export interface PullRequest {
  identity: Identity;
  params: URLSearchParams;
  shapeOf: (served: Served) => Shape | Promise<Shape>;
  /** Aborts when the client has gone, or the pod is ending. */
  signal: AbortSignal;
}

/** Below the idle time-outs of common proxies. */
const LONG_POLL_MS = 20_000;
/** Up to this much less, or clients that came together would all ask again together. */
const LONG_POLL_SPREAD_MS = 5000;

const NO_DATABASE = "The database cannot be reached. Try again.";

function startOf(params: URLSearchParams): Cursor | "snapshot" | "now" {
  for (const name of params.keys())
    if (name.startsWith("subset__") || name.endsWith("live_sse")) throw badRequest(`${name} is not supported.`);
  const offset = params.get("offset");
  const log = params.get("log") ?? "full";
  if (log !== "full" && log !== "changes_only") throw badRequest("log must be full or changes_only.");
  if (offset === "now" || (offset === "-1" && log === "changes_only")) return "now";
  if (offset === "-1") return "snapshot";
  if (offset === null || !/^\d+_(\d+|inf)$/.test(offset))
    throw badRequest("offset must be -1, now, or the header electric-offset of the last response.");
  if (!params.has("handle"))
    throw badRequest("With that offset, give the header electric-handle of the last response as handle.");
  // One that another server has given is of no history here.
  return parseOffset(offset) ?? { era: -1, position: 0 };
}

/** A header is Latin-1. */
const asHeader = (value: object) =>
  JSON.stringify(value).replace(/[\u007f-\uffff]/g, (one) => `\\u${one.charCodeAt(0).toString(16).padStart(4, "0")}`);

function schemaOf({ tables, omitted }: Shape): string {
  const [table, ...more] = tables;
  if (!table || more.length > 0) return "{}";
  const columns = table.columns
    .filter(({ name }) => !omitted.includes(name))
    .map(({ name, baseType, isArray, notNull }) => {
      const place = table.key.indexOf(name);
      // Electric's client would take not_null to hold for an array's elements too.
      return [
        name,
        {
          type: baseType,
          ...(isArray ? { dims: 1 } : notNull && { not_null: true }),
          ...(place >= 0 && { pk_index: place }),
        },
      ] as const;
    });
  return asHeader(Object.fromEntries(columns));
}

export class Pulls {
  /** Every client of a shared table asks for the same page at the same time. */
  readonly #reading = new Map<string, ReturnType<typeof readPage>>();
  restarts = 0;

  constructor(
    private readonly changelog: Changelog,
    private readonly catchUp: CatchUp,
    private readonly pool: Pool,
    /** A filter can make a read slow, so those have sessions of their own. */
    private readonly filterPool: Pool,
  ) {}

  /** Waits out a failover, since a client that is refused waits longer each time. */
  async view(deadline: number, signal: AbortSignal): Promise<View> {
    while (!this.changelog.view && now() < deadline && !signal.aborted)
      await this.changelog.wait([], deadline - now(), signal);
    if (!this.changelog.view) throw unavailable(NO_DATABASE);
    return this.changelog.view;
  }

  async answer({ identity, params, shapeOf, signal }: PullRequest): Promise<Answer> {
    const { user } = identity;
    const start = startOf(params);
    const isLive = params.get("live") === "true";
    // No change is sent after the token's expiry.
    const deadline = now() + Math.min(LONG_POLL_MS - randomInt(LONG_POLL_SPREAD_MS), identity.expires - Date.now());
    let cursor = typeof start === "string" ? undefined : start;
    // A snapshot's end is fixed by its first page.
    if (!isLive && cursor?.snapshotAfter === undefined) await this.catchUp.wait();
    if (!isLive) await this.changelog.refresh();

    let served: Served | undefined;
    let shape: Shape | undefined;
    let isConfirmed = false;
    for (let misses = 0; misses < 3;) {
      const view = this.changelog.view;
      if (!view) {
        await this.view(deadline, signal);
        continue;
      }
      if (!shape || view.served !== served) {
        ({ served } = view);
        shape = await shapeOf(served);
        continue;
      }
      const handle = params.get("handle") ?? newHandle(shape);
      if (!isHandleOf(shape, handle) || (cursor && (!isWithin(view, cursor) || cursor.position < view.horizon))) {
        if (isConfirmed) return this.#restart(shape);
        // This pod may merely be behind another, or on a server that has stopped being the writer.
        await this.pool.use(user, (session) => session.execute(WRITE_PROBE));
        await this.changelog.refresh();
        isConfirmed = true;
        continue;
      }

      const isSnapshot = cursor ? cursor.snapshotAfter !== undefined : start === "snapshot";
      const head = headOf(view);
      const respond = (next: Cursor, messages: string[], isUpToDate: boolean) =>
        this.#respond(shape as Shape, handle, isLive, next, messages, isUpToDate);
      cursor ??= head;
      if (!isSnapshot && this.changelog.lastChangeOf(shape.topics) <= cursor.position) {
        if (!isLive || typeof start === "string" || now() >= deadline || signal.aborted) return respond(head, [], true);
        cursor = (await this.changelog.wait(shape.topics, deadline - now(), signal)) ?? head;
        continue;
      }

      const range: Range = isSnapshot
        ? { kind: "snapshot", after: cursor.snapshotAfter ?? 0, end: cursor }
        : { kind: "changes", after: cursor.position, end: head };
      const page = await this.#read(user, shape, range);
      if (!page) {
        misses += 1;
        await this.changelog.refresh();
      } else if (isSnapshot) {
        const isUpToDate = page.fullAt === undefined && page.head === cursor.position;
        return respond({ ...cursor, snapshotAfter: page.fullAt }, page.messages, isUpToDate);
      } else if (page.fullAt !== undefined) return respond({ ...head, position: page.fullAt }, page.messages, false);
      else if (page.messages.length > 0 || !isLive || now() >= deadline) return respond(head, page.messages, true);
      else cursor = head;
    }
    throw unavailable(NO_DATABASE);
  }

  async #read(user: string, shape: Shape, range: Range): Promise<Page | undefined> {
    const pool = shape.filter ? this.filterPool : this.pool;
    const read = () => pool.use(user, (session) => readPage(session, shape, range));
    const key = JSON.stringify([shape.topics, shape.omitted, shape.wantsOldValues, range]);
    let reading = shape.filter ? read() : this.#reading.get(key);
    // Others must not wait for a read that is behind this user's earlier ones.
    if (!reading && pool.isBusyWith(user)) reading = read();
    if (!reading) {
      reading = read().finally(() => this.#reading.delete(key));
      this.#reading.set(key, reading);
    }
    const page = await reading;
    if (page instanceof HttpRefusal) throw page;
    return page;
  }

  #respond(
    shape: Shape,
    handle: string,
    isLive: boolean,
    next: Cursor,
    messages: string[],
    isUpToDate: boolean,
  ): Answer {
    const upToDate = `{"headers":{"control":"up-to-date","global_last_seen_lsn":"${next.position}"}}`;
    const headers = {
      "electric-handle": handle,
      "electric-offset": formatOffset(next),
      ...(isLive ? { "electric-cursor": String(randomInt(2 ** 40)) } : { "electric-schema": schemaOf(shape) }),
      ...(isUpToDate && { "electric-up-to-date": "" }),
    };
    return { headers, body: `[${(isUpToDate ? [...messages, upToDate] : messages).join(",")}]` };
  }

  #restart(shape: Shape): Answer {
    this.restarts += 1;
    return {
      status: 409,
      headers: { "electric-handle": newHandle(shape) },
      body: '[{"headers":{"control":"must-refetch"}}]',
    };
  }
}
