// Carries a database's logical slots to the other side, so that their consumers miss nothing.
//
// The follower has a slot of the same name, which sees the same changes as the link applies them. From time to time both
// servers' positions are noted, the follower's first. Once the consumer has confirmed the source's, it has had all that came
// before the follower's, and the follower's slot is moved there. So that slot always holds what the consumer has not
// confirmed, and perhaps some that it has. A consumer that confirms at once is waited for in the cutover instead, and then
// gets nothing twice.
import { SYNC_SLOT_PREFIX } from "../../api/names.ts";
import { formatBytes, formatLsn, GiB, MiB } from "../../api/units.ts";
import { createSlot, dropSlot, readSlots, type CatalogSlot } from "../../logical/slot-catalog.ts";
import { quoteName } from "../../postgres/quote.ts";
import type { Session } from "../../postgres/session.ts";
import { Throttle } from "../../runtime/throttle.ts";
import { now, sleep } from "../../runtime/wait.ts";
import type { SessionPair } from "./ownership.ts";
import { publicationNames, PUBLICATIONS_STAMP } from "./publications.ts";
import { positionOf, skipWalTo } from "./wal-lead.ts";

const LEAST_LEAD = 32 * MiB;
const MOST_LEAD = 8 * GiB;
const MOST_POINTS = 1000;
/** A consumer is prompt if it confirms new WAL within this time, twice in a row. */
const PROMPT_MS = 200;
/** How long the cutover waits for one that is. */
const CONFIRM_MS = 1000;
const PEEK_MS = 3000;

export interface Servers extends SessionPair {
  targetVersion: number;
}

interface Point {
  source: number;
  target: number;
  /** A table joins a publication later on the follower, whose slot lacks the rows in between. */
  publications: string;
}

interface Progress {
  pending: Point[];
  /** The consumer has had everything before it. */
  reached?: Point;
}

const isConsumers = ({ name, here, plugin }: CatalogSlot) =>
  here && plugin !== null && !/^pgbaton_[gp]_|^pg_\d+_sync_/.test(name);

/** A sync's is not carried. The one that it leaves on the side that no longer serves is dropped. */
const isUsers = (slot: CatalogSlot) => isConsumers(slot) && !slot.invalid && !slot.name.startsWith(SYNC_SLOT_PREFIX);

/** A subscription stops at a row that it gets twice. */
const needsExact = (name: string) => name.startsWith("pgbaton_sub_");

/** No superuser is shut out of the side that stops serving, where it would store positions that the other side never has. */
const READ_BY_SUPERUSER = `
  select slot_name as slot, rolname as role from pg_replication_slots join pg_stat_activity on pid = active_pid
  join pg_roles r on r.oid = usesysid where slot_name = any($1) and rolsuper and backend_type = 'walsender'`;

const usersSlots = async (session: Session) => (await readSlots(session)).filter(isUsers);

async function readPoint({ source, target }: SessionPair): Promise<Point> {
  const [row] = await target.query<Omit<Point, "source">>(
    `select ${PUBLICATIONS_STAMP} as publications, (pg_current_wal_flush_lsn() - '0/0')::float8 as target`,
  );
  return { publications: row?.publications ?? "", target: row?.target ?? 0, source: await positionOf(source) };
}

/** A position can come to mean something else after a failover. */
async function runOf(session: Session): Promise<string> {
  const [row] = await session.query<{ run: string }>("select pg_postmaster_start_time()::text as run");
  return row?.run ?? "";
}

const advance = (session: Session, name: string, lsn: number) =>
  session.execute(
    "select pg_replication_slot_advance(slot_name, $2) from pg_replication_slots where slot_name = $1 and confirmed_flush_lsn < $2",
    [name, formatLsn(lsn)],
  );

/** Many consumers confirm only the changes that they get, and so fall behind a server that has none for them. */
async function hasNothingPending(
  source: Session,
  name: string,
  publications: string[],
  upTo: number,
): Promise<boolean> {
  if (publications.length === 0) return false;
  const [copy] = await source.query<{ name: string }>(
    "select slot_name as name from pg_copy_logical_replication_slot($1, 'pgbaton_peek_' || pg_backend_pid(), true)",
    [name],
  );
  try {
    const changes = await source.query(
      `select from pg_logical_slot_peek_binary_changes($1, $2, 1, 'proto_version', '1', 'publication_names', $3, 'messages', 'true') limit 1`,
      [copy?.name, formatLsn(upTo), publications.map(quoteName).join(",")],
    );
    return changes.length === 0;
  } finally {
    // An error has dropped it already.
    await source.execute("select pg_drop_replication_slot(slot_name) from pg_replication_slots where slot_name = $1", [
      copy?.name,
    ]);
  }
}

/** Resolves with those of the slots whose consumers have not confirmed all that the source has by now. */
async function awaitConsumers(source: Session, names: string[], timeoutMs: number): Promise<string[]> {
  const end = await positionOf(source);
  const deadline = now() + timeoutMs;
  for (;;) {
    const slots = await usersSlots(source);
    const late = names.filter((name) => (slots.find((slot) => slot.name === name)?.confirmed ?? 0) < end);
    if (late.length === 0 || now() >= deadline) return late;
    await sleep(3);
  }
}

export class SlotMirror {
  readonly #progress = new Map<string, Progress>();
  readonly #peeks = new Throttle<number>();
  #runs = "";
  #prompt: string[] = [];

  /** While a database is being copied, a slot there would only keep the WAL of the copy. */
  async clear(target: Session): Promise<void> {
    this.#progress.clear();
    for (const { name } of await usersSlots(target)) await dropSlot(target, name);
  }

  /** `reads` gives a slot's publications, where they are declared. Resolves with why a slot could not be carried now. */
  async follow(servers: Servers, reads: ReadonlyMap<string, string[]>): Promise<string | undefined> {
    const { source, target } = servers;
    const all = await readSlots(source);
    const slots = all.filter(isUsers);
    const copies = await this.#prune(target, slots);
    if (all.some(({ name, here }) => here && /^pg_\d+_sync_/.test(name)))
      return "A subscriber is still copying tables.";
    if (slots.length === 0) return undefined;
    const [privileged] = await source.query<{ slot: string; role: string }>(READ_BY_SUPERUSER, [
      slots.map(({ name }) => name),
    ]);
    if (privileged)
      return `Slot ${privileged.slot} is read by the superuser ${privileged.role}. Give its consumer a role that has only REPLICATION.`;
    const runs = String(await Promise.all([runOf(source), runOf(target)]));
    if (runs !== this.#runs) this.#progress.clear();
    this.#runs = runs;

    const position = await positionOf(source);
    const oldest = Math.min(
      position,
      ...slots.map(({ name }) => this.#progress.get(name)?.reached?.source ?? position),
    );
    const short = await skipWalTo(target, position + Math.min(MOST_LEAD, LEAST_LEAD + 2 * (position - oldest)));
    const catchingUp = `Its WAL position has to pass the other side's, for the slots' consumers, and is ${formatBytes(short)} short.`;
    if (short > 0 && (await positionOf(target)) < position) return catchingUp;

    for (const { name, plugin } of slots.filter((slot) => !copies.includes(slot.name))) {
      this.#progress.delete(name);
      await createSlot(target, name, plugin ?? "", servers.targetVersion);
    }
    const point = await readPoint(servers);
    for (const slot of slots) await this.#follow(servers, slot, point, reads.get(slot.name));
    // A slot lets go of WAL, and syncs to the standbys, only at such a record.
    if (servers.targetVersion >= 16) await target.query("select pg_log_standby_snapshot()");
    const idle = slots.find((slot) => slot.activePid === null && !this.#holdsAll(slot.name, point));
    return (
      idle &&
      `Slot ${idle.name} has no consumer, and holds changes that would be lost. Let its consumer run, or drop the slot.`
    );
  }

  /** Before the poolers are held. Throws if a consumer would be waited for in vain. */
  async prepare(servers: Servers): Promise<void> {
    const { source } = servers;
    const slots = await usersSlots(source);
    this.#prompt = slots.flatMap(({ name, activePid }) => (activePid === null ? [] : [name]));
    for (let round = 0; round < 2 && this.#prompt.length > 0; round++) {
      await source.query("select pg_current_xact_id()");
      const late = await awaitConsumers(source, this.#prompt, PROMPT_MS);
      this.#prompt = this.#prompt.filter((name) => !late.includes(name));
    }
    const point = await readPoint(servers);
    const feeds = await source.query<{ pid: number }>(
      "select pid from pg_stat_activity where application_name = 'pgbaton feed'",
    );
    // `pgbaton feed` promises not to repeat a change while it runs.
    const mayLag = ({ name, activePid }: CatalogSlot) =>
      this.#holdsAll(name, point) && !feeds.some(({ pid }) => pid === activePid);
    const behind = slots.find((slot) => !this.#prompt.includes(slot.name) && !mayLag(slot));
    if (behind) throw new Error(`the consumer of slot ${behind.name} is behind`);
  }

  /** Once nothing more is committed on the source. */
  async awaitPrompt(source: Session): Promise<void> {
    const [late] = this.#prompt.length > 0 ? await awaitConsumers(source, this.#prompt, CONFIRM_MS) : [];
    if (late !== undefined) throw new Error(`the consumer of slot ${late} did not confirm its last changes in time`);
  }

  /** Once the target has all of the source's changes and publications, and no consumer reads from the source any more. */
  async handOver(servers: Servers): Promise<void> {
    const { source, target, targetVersion } = servers;
    const slots = await usersSlots(source);
    if (slots.length === 0) return;
    const copies = await this.#prune(target, slots);
    const point = await readPoint(servers);
    for (const { name, plugin } of slots) {
      if (!copies.includes(name) || point.target <= point.source)
        throw new Error(`slot ${name} is not ready on the other side`);
      if (!this.#prompt.includes(name)) {
        if (!this.#holdsAll(name, point)) throw new Error(`the consumer of slot ${name} is behind`);
      } else if (targetVersion >= 17) await advance(target, name, point.target);
      else {
        // That is quicker, where no standby has a copy of the slot to keep.
        await dropSlot(target, name);
        await createSlot(target, name, plugin ?? "", targetVersion);
      }
    }
  }

  /** Whether the target's slot has all that the consumer lacks, and begins after any position that it can have stored. */
  #holdsAll(name: string, present: Point): boolean {
    const { reached } = this.#progress.get(name) ?? {};
    return !needsExact(name) && reached?.publications === present.publications && reached.target > present.source;
  }

  /** Drops the target's slots that stand for none of these. Resolves with the names of the others. */
  async #prune(target: Session, slots: CatalogSlot[]): Promise<string[]> {
    const kept: string[] = [];
    for (const copy of (await readSlots(target)).filter(isConsumers)) {
      if (!copy.invalid && slots.some(({ name, plugin }) => name === copy.name && plugin === copy.plugin))
        kept.push(copy.name);
      else await dropSlot(target, copy.name);
    }
    return kept;
  }

  async #follow(
    { source, target }: Servers,
    slot: CatalogSlot,
    point: Point,
    reads: string[] | undefined,
  ): Promise<void> {
    const progress = this.#progress.get(slot.name) ?? { pending: [] };
    this.#progress.set(slot.name, progress);
    if (progress.pending.length < MOST_POINTS) progress.pending.push(point);
    const mayBeIdle = slot.plugin === "pgoutput" && progress.pending.length > 2;
    const peek = async () =>
      (await hasNothingPending(source, slot.name, reads ?? (await publicationNames(source)), point.source))
        ? point.source
        : 0;
    const peeked = mayBeIdle ? await this.#peeks.run({ key: slot.name, input: this.#runs, everyMs: PEEK_MS }, peek) : 0;
    const confirmed = Math.max(slot.confirmed, peeked);
    const reached = progress.pending.findLast((one) => one.source <= confirmed);
    if (!reached) return;
    await advance(target, slot.name, reached.target);
    progress.reached = reached;
    progress.pending = progress.pending.filter((one) => one.source > confirmed);
  }
}
