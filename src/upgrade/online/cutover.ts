// Moves the clients to the other side, for all databases at once. It is a group's promotion in each, between one hold of
// the poolers and one write of the record. Until that write anything that fails puts things back, and after it every pass
// only goes forward. Either way the poolers hold their clients until the side that the record names takes writes.
import { labels } from "../../api/names.ts";
import { otherSide, versionOn, type UpgradeRecord } from "../../api/upgrade-record.ts";
import { accepts } from "../../api/upgrade-spec.ts";
import { epochOf } from "../../cluster/pooler/order.ts";
import { causeOf } from "../../group/apply/apply.ts";
import type { Pass } from "../../group/members.ts";
import { take } from "../../group/plan/plan.ts";
import type { Moves } from "../../group/plan/promotion/eligibility.ts";
import { catchUp, prepare, quiesce, type HandOver } from "../../group/plan/promotion/hand-over.ts";
import { begin, decided } from "../../group/plan/promotion/planned.ts";
import { Superseded } from "../../group/record-store.ts";
import { explain, type Session } from "../../postgres/session.ts";
import { all } from "../../runtime/parallel.ts";
import { now } from "../../runtime/wait.ts";
import { failpoint, steeredOn, type Steered, type UpgradeContext } from "../context.ts";
import { changed } from "../plan/facts.ts";
import { awaitDrain, awaitResume } from "../poolers.ts";
import { closeDatabases, closeToConsumers, reopen } from "../server/access.ts";
import { copyUserMappings, listDatabases } from "../server/databases.ts";
import { copyOwnership, type SessionPair } from "../server/ownership.ts";
import { copyPublications } from "../server/publications.ts";
import type { Servers } from "../server/slots.ts";
import { moveSubscriptions, stopSubscriptions } from "../server/subscriptions.ts";
import { declaredIn } from "./declared.ts";
import type { DatabaseLink } from "./link.ts";
import { describeRefused, type Links } from "./links.ts";
import { inSession, primaryOn, sessionsIn } from "./servers.ts";

/** For all that is done while clients are held, once the poolers are drained. */
const HELD_MS = 10_000;

/** A transaction that has been open for a while may well stay open, and all other clients would wait for it. */
const LONG_TRANSACTION = `
  select format('process %s of role %s', pid, usename) as who from pg_stat_activity
  where backend_type = 'client backend' and application_name <> 'pgbaton' and xact_start < clock_timestamp() - interval '1 second'
    and (backend_xid is not null or host(client_addr) = any($1))
  union all select 'a prepared transaction' from pg_prepared_xacts limit 1`;

interface Promotion {
  link: DatabaseLink;
  pass: Pass;
  inside: Servers;
  handOver: HandOver;
  preparedFor: string;
}

/** It was called off before any client was held, so it can be tried again soon. */
export class NotNow extends Error {}

class Cutover {
  readonly #from;
  readonly #to;
  readonly #moves: Moves;
  readonly #linked: string[];
  readonly #timings: Record<string, number> = {};

  constructor(
    private readonly context: UpgradeContext,
    private readonly links: Links,
    private readonly servers: SessionPair,
    private readonly sides: { source: Steered; target: Steered },
  ) {
    const { serving, databases } = context.store.record;
    this.#from = serving;
    this.#to = otherSide(serving);
    this.#linked = databases.map(({ name }) => name);
    // After going back, the new version is removed.
    this.#moves =
      serving === "old"
        ? { moving: [{ name: "old", upstream: "new" }], staying: [] }
        : { moving: [], staying: [], detached: "new" };
  }

  async run(): Promise<void> {
    const { context } = this;
    const { store } = context;
    const promotions = await this.#prepare().catch((error: unknown) => {
      throw causeOf(error) instanceof Superseded ? causeOf(error) : new NotNow(explain(causeOf(error)));
    });
    await failpoint(context, "prepare");
    const heldAt = now();
    await this.#step("hold", () => store.change({ holding: true }));
    try {
      await this.#quiesce(promotions);
    } catch (error) {
      // The write comes first, so that this attempt can never be decided afterwards.
      await store.update((record) =>
        this.#withGroups(record, promotions, ({ handOver }) => ({ ...handOver.record, promoting: undefined })),
      );
      await this.#resume(promotions, this.servers.source, this.sides.source);
      throw causeOf(error);
    }
    await this.#step("record", () => store.update((record) => this.#decided(record, promotions)));
    await this.#resume(promotions, this.servers.target, this.sides.target);

    const pause = { to: versionOn(store.record, this.#to), ms: Math.round(now() - heldAt) };
    context.log.info({ steps: this.#timings }, "The steps of the cutover, in milliseconds.");
    const message = `Postgres ${pause.to} serves. Clients of the pooler were held for ${pause.ms} ms.`;
    context.recordEvent({ reason: "CutOver", message, warning: false });
    await store.change({ pauses: [...store.record.pauses, pause] });
  }

  async #step(name: string, work: () => Promise<unknown>): Promise<void> {
    const started = now();
    await work();
    this.#timings[name] = Math.round(now() - started);
    await failpoint(this.context, name);
  }

  /** All that can be done while clients go on. */
  async #prepare(): Promise<Promotion[]> {
    const { context, links } = this;
    await this.#assertNoLongTransaction();
    const password = await links.password(context);
    const promotions = await all(
      links.of(context).map(async (link) => {
        const pass = await link.observe(context, password);
        const inside = "why" in pass ? undefined : sessionsIn(context, pass);
        if ("why" in pass || !inside) throw new Error(`database ${link.name} does not answer on both sides`);
        const handOver = await pass.run((snapshot) => begin(snapshot, this.#to, this.#moves));
        const { preparedFor } = await pass.run(() => prepare(handOver));
        await copyPublications(inside.source, inside.target, []);
        await link.slots.follow(inside, declaredIn(context.cluster, link.name).reads);
        await link.slots.prepare(inside);
        return { link, pass, inside, handOver, preparedFor };
      }),
    );
    await all(promotions.map(({ pass, handOver }) => pass.run(() => catchUp(handOver))));
    await this.#assertNoLongTransaction();
    return promotions;
  }

  async #assertNoLongTransaction(): Promise<void> {
    const { operator, cluster } = this.context;
    const poolers = operator.caches.pods.labelled(cluster, labels.pooler).flatMap(({ status }) => status.podIP ?? []);
    const [open] = await this.servers.source.query<{ who: string }>(LONG_TRANSACTION, [poolers]);
    if (open) throw new Error(`${open.who} has a transaction open, for which all other clients would have to wait`);
  }

  /** Leaves the target with all that the source has, and the source with no client. */
  async #quiesce(promotions: Promotion[]): Promise<void> {
    const { context, servers } = this;
    const inEach = (work: (promotion: Promotion) => Promise<unknown>) => all(promotions.map(work));
    const subscriptionsOf = ({ link }: Promotion) => declaredIn(context.cluster, link.name).subscriptions;
    await this.#step("drain", async () => {
      if (!(await awaitDrain(context, this.sides.source)))
        throw new Error("a transaction through the pooler did not end within spec.pooler.drainTimeout");
    });
    // A server that stops answering must not keep the clients held.
    const watchdog = setTimeout(() => {
      for (const session of [servers.source, servers.target]) session.close();
      this.links.disconnect();
    }, HELD_MS);
    try {
      await this.#step("fence", async () => {
        await inEach(async (promotion) => {
          const { pass, inside, handOver } = promotion;
          const { sequence } = handOver.record;
          await pass.run(() => take({ do: "raiseFence", member: this.#from, sequence, timeoutMs: HELD_MS / 2 }));
          await stopSubscriptions(inside.source, subscriptionsOf(promotion));
        });
        await closeDatabases(servers.source, this.#linked);
      });
      await this.#step("marker", () =>
        all([
          inEach(({ pass, handOver, preparedFor }) => pass.run(() => quiesce(handOver, preparedFor, HELD_MS))),
          this.#copyServer(),
        ]),
      );
      await this.#step("consumers", async () => {
        await inEach(async (promotion) => {
          const { link, inside } = promotion;
          const [refused] = [
            ...(await copyPublications(inside.source, inside.target, [])),
            ...(await copyUserMappings(inside.source, inside.target)),
          ];
          if (refused) throw new Error(refused);
          await moveSubscriptions(inside, subscriptionsOf(promotion));
          await link.slots.awaitPrompt(inside.source);
        });
        await closeToConsumers(servers.source);
        await inEach(({ link, inside }) => link.slots.handOver(inside));
      });
    } finally {
      clearTimeout(watchdog);
    }
  }

  async #copyServer(): Promise<unknown[]> {
    const { source, target } = this.servers;
    const present = await listDatabases(source, this.#linked);
    if (String(present.toSorted()) !== String(this.#linked.toSorted()))
      throw new Error("a database has just been created or dropped");
    const refused = await this.links.globals.copy(source, target, this.#linked);
    const isAccepted = accepts(this.context.cluster.declared, "SettingsDiffer");
    if (refused.length > 0 && !isAccepted) throw new Error(describeRefused(refused));
    await copyOwnership(this.servers);
    return [];
  }

  #withGroups(
    record: UpgradeRecord,
    promotions: Promotion[],
    next: (promotion: Promotion) => HandOver["record"],
  ): UpgradeRecord {
    const groups = new Map(promotions.map((one) => [one.link.name, one.link.succeeding(next(one))]));
    return { ...record, databases: record.databases.map((one) => ({ ...one, group: groups.get(one.name) })) };
  }

  #decided(record: UpgradeRecord, promotions: Promotion[]): UpgradeRecord {
    const { context, sides } = this;
    const [source, target] = [this.#from, this.#to].map((side) => steeredOn(context, side)?.seen.record);
    const time = new Date().toISOString();
    const promoted = this.#withGroups(record, promotions, ({ handOver }) => decided(handOver, this.#moves));
    // A failover may have taken with it what no commit waits for, such as a slot.
    if (source?.term !== sides.source.seen.record.term || target?.term !== sides.target.seen.record.term)
      throw new Error("a side has changed its primary");
    const forward = { phase: "Keeping", cutoverTime: time, newCluster: target.cluster } as const;
    // The old side keeps the ownership records that it has.
    const databases = promoted.databases.map((one) => ({ ...one, seeded: one.group?.links }));
    const epochOffset = epochOf(source, record.epochOffset) - epochOf(target);
    return changed(record, { ...(this.#to === "new" && forward), serving: this.#to, databases, epochOffset }, time);
  }

  /** Opens the side that the record names, and lets the clients go. If it fails, the next pass does the same. */
  async #resume(promotions: Promotion[], server: Session, side: Steered): Promise<void> {
    const { context } = this;
    const member = context.store.record.serving;
    const lift = ({ link, pass }: Promotion) =>
      pass.run(() => take({ do: "liftFence", member, sequence: link.entry?.group?.sequence ?? 0 }));
    await this.#step("open", () => all([...promotions.map(lift), reopen(server)]));
    await this.#step("release", () => context.store.change({ holding: false }));
    await this.#step("resume", () => awaitResume(context, side));
  }
}

/** Throws why it was called off. */
export async function cutOver(context: UpgradeContext, links: Links): Promise<void> {
  const { operator, cluster, store } = context;
  const { serving } = store.record;
  const [source, target] = [serving, otherSide(serving)].map((side) => {
    const primary = primaryOn(context, side);
    const steered = steeredOn(context, side);
    return primary && steered && { primary, steered };
  });
  if (!source || !target) throw new NotNow("a side has no primary");
  const sides = { source: source.steered, target: target.steered };
  await operator.clusters.withoutDeclarations(cluster, () =>
    inSession(context, source.primary, (sourceSession) =>
      inSession(context, target.primary, (targetSession) =>
        new Cutover(context, links, { source: sourceSession, target: targetSession }, sides).run(),
      ),
    ),
  );
}
