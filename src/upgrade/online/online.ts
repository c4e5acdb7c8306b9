// Observes and acts for plan/online.ts.
import { otherSide, versionOn } from "../../api/upgrade-record.ts";
import { servingPrimary } from "../../cluster/failover/plan/observed.ts";
import { Superseded } from "../../group/record-store.ts";
import type { OwnedObjects } from "../../kube/owned.ts";
import { explain } from "../../postgres/session.ts";
import { backoffMs } from "../../runtime/backoff.ts";
import { now } from "../../runtime/wait.ts";
import { awaitBackup, awaitDiscard, awaitLastWal, awaitSuccession } from "../archives.ts";
import { steeredOn, type UpgradeContext } from "../context.ts";
import { trouble, type CommonFacts, type OnlineFacts, type Wait } from "../plan/facts.ts";
import { cutOver, NotNow } from "./cutover.ts";
import { observeGuests } from "./guests.ts";
import { isUnlinking } from "./link.ts";
import { Links } from "./links.ts";
import { awaitShadow, ensureShadow, hasShadow, hasShadowResource } from "./shadow.ts";

const SOON_MS = 1000;
const FIRST_BACKOFF_MS = 5000;
const LAST_BACKOFF_MS = 300_000;

/** Until the old members could take the clients back. Their own status is not shown while the shadow serves. */
function awaitOldMembers(context: UpgradeContext): Wait | undefined {
  const seen = steeredOn(context, "old")?.seen;
  const standbys = (seen && servingPrimary(seen))?.standbys.filter(({ streaming }) => streaming);
  const isWell = seen && standbys && standbys.length >= seen.record.sync.acks;
  return isWell
    ? undefined
    : trouble(`The members on Postgres ${context.store.record.from} cannot acknowledge commits.`);
}

/** All of one online upgrade that outlasts a pass. */
export class OnlineUpgrade {
  readonly links: Links;
  /** When the groups want their next pass. */
  againMs: number | undefined;
  #calledOff: { why: string; until: number; count: number; request?: string } | undefined;

  constructor(
    private readonly objects: OwnedObjects,
    wake: () => void,
  ) {
    this.links = new Links(objects, wake);
  }

  /** It also keeps running what the record's phase has: the shadow cluster, and the links. */
  async observe(context: UpgradeContext, common: CommonFacts): Promise<OnlineFacts> {
    const { store } = context;
    const { phase } = store.record;
    this.againMs = undefined;
    // Another operator may be in the middle of this hold. After this write it can decide nothing.
    if (store.record.holding) await store.change({ era: store.record.era + 1 });
    const refusal =
      phase === "Undoing" || phase === "Finishing" ? undefined : await ensureShadow(context, this.objects);
    const facts = { ...common, hasShadow: hasShadow(context), guests: observeGuests(context) };
    if (isUnlinking(store.record)) {
      const isDiscarding = phase === "Undoing" && hasShadowResource(context);
      const archive = isDiscarding ? await awaitDiscard(context, steeredOn(context, "new")) : undefined;
      return { ...facts, archive, linked: await this.links.dissolve(context) };
    }
    if (!["Copying", "Verifying", "Ready", "Keeping"].includes(phase)) return facts;
    return { ...facts, ...(await this.#follow(context, refusal)) };
  }

  async cutOver(context: UpgradeContext): Promise<void> {
    try {
      await cutOver(context, this.links);
      this.#calledOff = undefined;
    } catch (error) {
      if (error instanceof Superseded || context.signal.aborted) throw error;
      this.links.disconnect();
      const why = explain(error).replace(/\.$/, "");
      const hasHeld = !(error instanceof NotNow);
      const count = (this.#calledOff?.count ?? 0) + Number(hasHeld);
      const until = now() + (hasHeld ? backoffMs(count, FIRST_BACKOFF_MS, LAST_BACKOFF_MS) : SOON_MS);
      this.#calledOff = { why, until, count, request: context.store.record.answered };
      if (hasHeld)
        context.recordEvent({ reason: "CutoverCalledOff", message: `${why}. It is tried again.`, warning: true });
    }
  }

  async #follow(context: UpgradeContext, refusal: Wait | undefined): Promise<Partial<OnlineFacts>> {
    const { serving } = context.store.record;
    const follower = otherSide(serving);
    const shadow = refusal ?? awaitShadow(context);
    const { againMs, ...facts } = await this.links.follow(
      context,
      serving === "old" ? shadow : awaitOldMembers(context),
    );
    this.againMs = againMs;
    const { record } = context.store;
    const backup = facts.copying
      ? undefined
      : await awaitBackup(context, steeredOn(context, follower), versionOn(record, follower));
    // A person's request does not wait out the time after a failed attempt.
    const calledOff = this.#calledOff?.request === record.answered ? this.#calledOff : undefined;
    const resting =
      calledOff && now() < calledOff.until ? trouble(`The cutover was called off: ${calledOff.why}.`) : undefined;
    const isFirstBackup = record.phase === "Copying" || record.phase === "Verifying";
    const obstacle = facts.obstacle ?? backup ?? resting;
    if (serving === "old")
      return { ...facts, verifying: facts.verifying ?? (isFirstBackup ? backup : undefined), obstacle };
    const archive =
      (await awaitSuccession(context, steeredOn(context, "new"))) ??
      (await awaitLastWal(context, steeredOn(context, "old")));
    return { ...facts, obstacle, archive, closed: facts.closed ?? (record.holding ? undefined : shadow) };
  }
}
