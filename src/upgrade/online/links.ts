// Keeps the side that does not serve a whole copy of the one that does, in either direction.
import { randomBytes } from "node:crypto";
import { names } from "../../api/names.ts";
import { otherSide, versionOn } from "../../api/upgrade-record.ts";
import { accepts } from "../../api/upgrade-spec.ts";
import type { DatabaseProgress, UpgradeFinding } from "../../api/upgrade-status.ts";
import type { PrimaryConnection } from "../../cluster/databases/primary-connection.ts";
import { causeOf } from "../../group/apply/apply.ts";
import type { Pass } from "../../group/members.ts";
import { planPass } from "../../group/pass.ts";
import { Superseded } from "../../group/record-store.ts";
import { kinds, secretData, secretText } from "../../kube/kinds.ts";
import type { OwnedObjects } from "../../kube/owned.ts";
import { listSome } from "../../logical/names.ts";
import { attempt } from "../../postgres/attempt.ts";
import { quoteName } from "../../postgres/quote.ts";
import { explain, type Session } from "../../postgres/session.ts";
import { all } from "../../runtime/parallel.ts";
import { Throttle } from "../../runtime/throttle.ts";
import { fromGroup, withoutCommands } from "../check/findings.ts";
import type { UpgradeContext } from "../context.ts";
import { trouble, type OnlineFacts, type Wait } from "../plan/facts.ts";
import { closeDatabases, closeToConsumers, reopen } from "../server/access.ts";
import { copyUserMappings, dropDatabase, listDatabases } from "../server/databases.ts";
import { GlobalsMirror } from "../server/globals.ts";
import { copyOwnership, seedOwnership, type SessionPair } from "../server/ownership.ts";
import { copyPublications } from "../server/publications.ts";
import { copyingSubscriptions, dropSubscriptions } from "../server/subscriptions.ts";
import { declaredIn, reconcileDeclared } from "./declared.ts";
import { DatabaseLink, followingLink, newDatabase } from "./link.ts";
import { endStandbysClients, inSession, primaryOn, sessionsIn } from "./servers.ts";
import { Verification } from "./verification.ts";

/** Each copy takes five workers and as many slots. */
const COPIES_AT_ONCE = 2;
const DECLARED_MS = 3000;

export type LinkFacts = Pick<OnlineFacts, "copying" | "verifying" | "obstacle" | "closed"> & {
  /** When the groups want their next pass. */
  againMs?: number;
};

interface Outcome {
  link: DatabaseLink;
  /** The side that serves took writes there, at the start of the pass. */
  isOpen?: boolean;
  pass?: Pass;
  againMs?: number;
  dissolved?: boolean;
  problem?: Wait;
}

/** One database's trouble is its own. Another operator's write ends the pass. */
function asWait(error: unknown, about: string): Wait {
  const cause = causeOf(error);
  if (cause instanceof Superseded) throw cause;
  return trouble(`${about}: ${explain(cause).replace(/\.$/, "")}.`);
}

export class Links {
  readonly globals = new GlobalsMirror();
  readonly #links = new Map<string, DatabaseLink>();
  readonly #verification: Verification;
  readonly #declared = new Throttle<string[]>();
  readonly #standbys = new Throttle();

  constructor(
    private readonly objects: OwnedObjects,
    private readonly wake: () => void,
  ) {
    this.#verification = new Verification(wake);
  }

  /** One for each database in the record. */
  of(context: UpgradeContext): DatabaseLink[] {
    return context.store.record.databases.map(({ name }) => {
      const link = this.#links.get(name) ?? new DatabaseLink(context, name, this.wake);
      this.#links.set(name, link);
      return link;
    });
  }

  async password({ operator, cluster }: UpgradeContext): Promise<string> {
    const secret = await this.objects.ensure(
      cluster.owner,
      operator.caches.secrets,
      names.upgradeLogin(cluster.name),
      (held) => ({
        data: secretData({ link: secretText(held, "link") ?? randomBytes(24).toString("base64url") }),
      }),
    );
    return secretText(secret, "link") ?? "";
  }

  progress(context: UpgradeContext): { databases: DatabaseProgress[]; findings: UpgradeFinding[] } {
    const follower = otherSide(context.store.record.serving);
    const links = this.of(context);
    return {
      databases: links.map((link) => {
        const { state = "Waiting", percentCopied, lagBytes } = link.memberOn(follower) ?? {};
        return { name: link.name, state, percentCopied, lagBytes };
      }),
      findings: links.flatMap((link) => fromGroup(link.name, link.status.findings ?? [])),
    };
  }

  /** `unready` says why the follower's members are not all well. */
  async follow(context: UpgradeContext, unready: Wait | undefined): Promise<LinkFacts> {
    const { serving, holding } = context.store.record;
    const source = primaryOn(context, serving);
    const target = primaryOn(context, otherSide(serving));
    const absent = (side: typeof serving) =>
      trouble(`No primary of Postgres ${versionOn(context.store.record, side)} is seen to serve.`);
    let facts: LinkFacts = { closed: absent(serving), obstacle: absent(serving) };
    try {
      if (source)
        facts = await inSession(context, source, async (session) => {
          await reopen(session);
          // While clients are held, nothing may depend on the side that does not serve.
          if (target && !holding)
            return inSession(context, target, (other) =>
              this.#followBoth(context, { source: session, target: other }, target),
            );
          const outcomes = await this.#runGroups(context);
          return { closed: this.#closed(context, outcomes), obstacle: unready ?? absent(otherSide(serving)) };
        });
    } catch (error) {
      const problem = asWait(error, "The two sides could not be compared");
      facts = { closed: problem, obstacle: problem };
    }
    return { ...facts, ...this.#stages(context, facts, unready), obstacle: facts.obstacle ?? unready };
  }

  /** Clears the side that serves. Undefined once nothing of the links is left there. */
  async dissolve(context: UpgradeContext): Promise<Wait | undefined> {
    const { operator, cluster, store } = context;
    this.#verification.stop();
    for (const { link, dissolved, problem } of await this.#runGroups(context)) {
      const { name } = link;
      if (!dissolved && (await this.#stillExists(context, name)))
        return problem ?? { why: `What was installed in database ${name} is being removed.`, isTrouble: true };
      await this.#forget(context, name);
    }
    if (store.record.databases.length > 0) return { why: "What was installed in the databases is being removed." };
    const login = operator.caches.secrets.get({ namespace: cluster.namespace, name: names.upgradeLogin(cluster.name) });
    if (login) await operator.kube.remove(kinds.secret, login);
    return undefined;
  }

  disconnect(): void {
    for (const link of this.#links.values()) link.disconnect();
  }

  async close(): Promise<void> {
    this.#verification.stop();
    await all([...this.#links.values()].map((link) => link.close()));
    this.#links.clear();
  }

  /** They are told from the record, so that a failover on either side does not take the upgrade back a phase. */
  #stages(context: UpgradeContext, facts: LinkFacts, unready: Wait | undefined): LinkFacts {
    const { serving, databases, phase } = context.store.record;
    const uncopied = databases.find((one) => one.seeded === undefined || one.seeded !== followingLink(one, serving));
    // Where no database is listed, only a look at both sides tells that there is none.
    if (uncopied ?? (databases.length === 0 && phase === "Copying" && facts.obstacle))
      return { copying: facts.copying ?? unready ?? facts.obstacle ?? { why: "The databases are being copied." } };
    const isUnverified = serving === "old" && databases.some((one) => one.verified !== one.seeded);
    const why = "The copies are being compared.";
    return { copying: undefined, verifying: isUnverified ? (facts.verifying ?? facts.obstacle ?? { why }) : undefined };
  }

  async #followBoth(context: UpgradeContext, servers: SessionPair, follower: PrimaryConnection): Promise<LinkFacts> {
    const { cluster, store } = context;
    const { serving, phase, era } = store.record;
    await this.#listDatabases(context, servers, follower);
    const linked = store.record.databases.map(({ name }) => name);
    const refused = await this.globals.copy(servers.source, servers.target, linked);
    await closeToConsumers(servers.target);
    // Before the first cutover, the new version is open for trials.
    if (phase === "Keeping") {
      await closeDatabases(servers.target, linked);
      const turn = { key: "standbys", input: String(era), everyMs: 30_000 };
      await this.#standbys.run(turn, () => endStandbysClients(context, otherSide(serving), follower));
    }
    await copyOwnership(servers);

    const outcomes = await this.#runGroups(context);
    const facts: LinkFacts = { closed: this.#closed(context, outcomes) };
    for (const { link, pass, problem, againMs = Infinity } of outcomes) {
      const own = pass
        ? await this.#accompany(context, servers, link, pass, !facts.verifying).catch((error: unknown): LinkFacts => ({
            obstacle: asWait(error, `In database ${link.name}`),
          }))
        : { obstacle: problem };
      facts.copying ??= own.copying;
      facts.verifying ??= own.verifying;
      facts.obstacle ??= own.obstacle;
      facts.againMs = Math.min(facts.againMs ?? Infinity, againMs);
    }
    const input = JSON.stringify([
      serving,
      cluster.object.metadata.generation,
      store.record.databases.map((one) => one.seeded),
    ]);
    const [extension] = await this.#declared.run({ key: "declared", input, everyMs: DECLARED_MS }, () =>
      reconcileDeclared(context, follower),
    );
    const isAccepted = accepts(cluster.declared, "SettingsDiffer");
    const differing = refused.length > 0 && !isAccepted ? trouble(describeRefused(refused)) : undefined;
    return {
      ...facts,
      obstacle: facts.obstacle ?? differing ?? (extension === undefined ? undefined : trouble(extension)),
    };
  }

  /** What a group does not do for a database. */
  async #accompany(
    context: UpgradeContext,
    servers: SessionPair,
    link: DatabaseLink,
    pass: Pass,
    mayVerify: boolean,
  ): Promise<LinkFacts> {
    const { cluster, store } = context;
    const { serving } = store.record;
    const { name, entry } = link;
    const id = entry && followingLink(entry, serving);
    const inside = sessionsIn(context, pass);
    const { state = "Waiting", message, percentCopied, promotionBlocker } = link.memberOn(otherSide(serving)) ?? {};
    const percent = percentCopied === undefined ? "" : `, at ${percentCopied}%`;
    const detail =
      state === "SlotLost" ? "its slot is gone, so it is copied again." : message && withoutCommands(message);
    const source = link.memberOn(serving);
    const fault = source?.state === "Failing" ? ` On the side that serves: ${source.message ?? ""}` : "";
    const described = `Database ${name} is ${state}${percent}${detail ? `: ${detail}` : "."}${fault}`;
    if (id === undefined || !inside) {
      if (inside) await link.slots.clear(inside.target);
      const waiting = {
        why: described,
        isTrouble: fault !== "" || !["CopyingSchema", "Copying", "Indexing"].includes(state),
      };
      return { copying: id === undefined ? waiting : undefined, obstacle: waiting };
    }
    if (entry?.seeded !== id) {
      await seedOwnership(servers, name, inside);
      await store.changeDatabase(name, { seeded: id });
    }
    const declared = declaredIn(cluster, name);
    await dropSubscriptions(inside.target, declared.subscriptions);
    const refused = [
      ...(await copyPublications(inside.source, inside.target, declared.publications)),
      ...(await copyUserMappings(inside.source, inside.target)),
    ];
    const slot = await link.slots.follow(inside, declared.reads);
    const [copying] = await copyingSubscriptions(inside.source, declared.subscriptions);
    const obstacle = [
      state === "Streaming" ? promotionBlocker && `Database ${name} is not ready: ${promotionBlocker}.` : described,
      refused.length > 0 && describeRefused(refused),
      slot && `In database ${name}: ${slot}`,
      copying && `Subscription ${copying} is still copying tables.`,
    ].find((one) => typeof one === "string");

    const isDue = serving === "old" && entry?.verified !== id && mayVerify && state === "Streaming";
    const copy = { database: name, link: id, acceptsUnverified: accepts(cluster.declared, "Unverified") };
    const verifying = isDue ? this.#verification.advance(copy, pass, otherSide(serving)) : undefined;
    if (isDue && !verifying) await store.changeDatabase(name, { verified: id });
    return { verifying, obstacle: obstacle ? trouble(obstacle) : undefined };
  }

  async #runGroups(context: UpgradeContext): Promise<Outcome[]> {
    const { serving, databases, phase } = context.store.record;
    if (databases.length === 0) return [];
    const password = await this.password(context);
    const uncopied = databases.filter((one) => followingLink(one, serving) === undefined);
    const queued = phase === "Copying" ? uncopied.filter(({ group }, index) => !group && index >= COPIES_AT_ONCE) : [];
    const run = async (link: DatabaseLink): Promise<Outcome> => {
      let isOpen = false;
      try {
        const pass = await link.observe(context, password);
        if ("why" in pass) return { link, problem: pass };
        const { database } = pass.context.snapshot.members.get(serving) ?? {};
        isOpen = database !== undefined && !database.installed?.fenced;
        const { requeueAfterMs: againMs, dissolved } = await pass.run(planPass);
        return { link, isOpen, pass, againMs, dissolved };
      } catch (error) {
        link.disconnect();
        return { link, isOpen, problem: asWait(error, `In database ${link.name}`) };
      }
    };
    return all(
      this.of(context)
        .filter(({ name }) => !queued.some((one) => one.name === name))
        .map(run),
    );
  }

  #closed({ store }: UpgradeContext, outcomes: Outcome[]): Wait | undefined {
    const { link, pass, problem } = outcomes.find(({ isOpen }) => !isOpen) ?? {};
    const { unreachable } = pass?.context.snapshot.members.get(store.record.serving) ?? {};
    return (
      link && (problem ?? trouble(`Database ${link.name} takes no writes yet. ${unreachable?.problem ?? ""}`.trim()))
    );
  }

  async #listDatabases(
    context: UpgradeContext,
    { source, target }: SessionPair,
    follower: PrimaryConnection,
  ): Promise<void> {
    const { cluster, store } = context;
    const { databases } = store.record;
    const present = await listDatabases(
      source,
      databases.map(({ name }) => name),
    );
    for (const { name, linkRole } of databases.filter((one) => !present.includes(one.name))) {
      // One that only takes no connections just now is kept, and the check names it.
      if (await exists(source, name)) continue;
      await this.#links.get(name)?.close();
      await dropDatabase(target, name, (use) => inSession(context, follower, use, { database: name }));
      for (const session of [source, target]) await attempt(session, [`drop role if exists ${quoteName(linkRole)}`]);
      await this.#forget(context, name);
    }
    const added = present.filter((name) => !databases.some((one) => one.name === name));
    if (added.length > 0)
      await store.change({
        databases: [...store.record.databases, ...added.map((name) => newDatabase(cluster, store.record, name))],
      });
  }

  async #stillExists(context: UpgradeContext, name: string): Promise<boolean> {
    const primary = primaryOn(context, context.store.record.serving);
    return !primary || inSession(context, primary, (session) => exists(session, name));
  }

  async #forget({ store }: UpgradeContext, name: string): Promise<void> {
    await this.#links.get(name)?.close();
    this.#links.delete(name);
    await store.update((record) => ({ ...record, databases: record.databases.filter((one) => one.name !== name) }));
  }
}

const exists = async (session: Session, database: string) =>
  (await session.query("select from pg_database where datname = $1 and datconnlimit <> -2", [database])).length > 0;

export const describeRefused = (refused: string[]): string =>
  `This could not be copied to the other side: ${listSome(refused, 3)}. Change it, or put SettingsDiffer in spec.upgrade.ignoreFindings.`;
