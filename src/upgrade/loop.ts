import { underWay, type UpgradeRecord } from "../api/upgrade-record.ts";
import type { UpgradeCheck, UpgradeFinding, UpgradeReport } from "../api/upgrade-status.ts";
import { parseCluster, type Cluster } from "../cluster/context.ts";
import { subjectOf } from "../cluster/status/upgrade.ts";
import { Superseded } from "../group/record-store.ts";
import type { Ref } from "../kube/client.ts";
import { recordEvent, type EventDetails } from "../kube/events.ts";
import { kinds, type ClusterObject } from "../kube/kinds.ts";
import { OwnedObjects } from "../kube/owned.ts";
import type { Reconciler, Result } from "../kube/runner.ts";
import { hasStatus } from "../kube/transport.ts";
import { explain } from "../postgres/session.ts";
import type { Logger } from "../runtime/log.ts";
import { Throttle } from "../runtime/throttle.ts";
import { now } from "../runtime/wait.ts";
import { applyStep } from "./apply.ts";
import { checkUpgrade, type CheckResult } from "./check/check.ts";
import { concernsGoingBack } from "./check/findings.ts";
import { failpoint, type UpgradeContext, type UpgradeOperator } from "./context.ts";
import { checkpoint, observeInPlace } from "./in-place/in-place.ts";
import { defaultImage, observeCommon } from "./observe.ts";
import { OnlineUpgrade } from "./online/online.ts";
import { blockedBy, doing, trouble, type CommonFacts, type UpgradePlan, type Wait } from "./plan/facts.ts";
import { planInPlace } from "./plan/in-place.ts";
import { planOnline } from "./plan/online.ts";
import { planCommon } from "./plan/plan.ts";
import { UpgradeStore } from "./record-store.ts";

/** While clients are held, every wait counts. */
const HELD_MS = 100;
const BUSY_MS = 250;
const WAITING_MS = 1000;
const CHECK_MS = 5000;
/** Trouble that lasts no longer, such as a failover, needs no person. */
const TROUBLE_MS = 30_000;
const CHECKPOINT_MS = 60_000;
const MOST_FINDINGS = 50;

const shown = (findings: UpgradeFinding[]) =>
  findings.toSorted((one, other) => Number(other.blocks) - Number(one.blocks)).slice(0, MOST_FINDINGS);

/** One cluster's upgrades, on the leading operator. */
export class UpgradeLoop implements Reconciler<ClusterObject> {
  readonly #online: OnlineUpgrade;
  readonly #checks = new Throttle<CheckResult | Wait>();
  #phase = { subject: "", since: 0, troubledSince: undefined as number | undefined };
  #checkpointAt = -Infinity;
  #report: UpgradeReport | undefined;
  #answer: UpgradeCheck | undefined;

  constructor(
    private readonly operator: UpgradeOperator,
    private readonly ref: Ref,
    private readonly log: Logger,
    wake: () => void,
  ) {
    this.#online = new OnlineUpgrade(new OwnedObjects(operator.kube), wake);
  }

  async reconcile(object: ClusterObject, signal: AbortSignal): Promise<Result> {
    const cluster = parseCluster(this.operator, object);
    if ("invalid" in cluster || cluster.parent || object.metadata.deletionTimestamp) return {};
    const interrupt = () => this.#online.links.disconnect();
    signal.addEventListener("abort", interrupt);
    try {
      return { requeueAfterMs: await this.#pass(cluster, signal) };
    } catch (error) {
      // A conflict only means that the cache was a moment behind.
      if (error instanceof Superseded || hasStatus(error, 409) || signal.aborted) return { requeueAfterMs: HELD_MS };
      const record = underWay(cluster.upgrade);
      if (record) this.#show(record, trouble(`A step failed: ${explain(error).replace(/\.$/, "")}.`));
      this.log.warn(`The upgrade: ${explain(error)}`);
      return { requeueAfterMs: WAITING_MS };
    } finally {
      signal.removeEventListener("abort", interrupt);
      this.#publish();
    }
  }

  async close(): Promise<void> {
    this.operator.clusters.showUpgrade(this.ref, undefined);
    await this.#online.links.close();
  }

  /** Resolves with the time after which it should run again. */
  async #pass(cluster: Cluster, signal: AbortSignal): Promise<number | undefined> {
    const { operator, log } = this;
    const record = underWay(cluster.upgrade);
    const subject = record ? subjectOf(record) : "";
    if (subject !== this.#phase.subject) this.#phase = { subject, since: now(), troubledSince: undefined };
    const contextOf = (from: UpgradeRecord): UpgradeContext => ({
      operator,
      cluster,
      log,
      signal,
      store: new UpgradeStore(operator, cluster, from, signal),
      recordEvent: (event: EventDetails) => recordEvent(operator.kube, log, kinds.cluster, cluster.object, event),
    });
    // It is made before anything is awaited, so that it has the version of the ConfigMap that the record was read from.
    const held = cluster.upgrade && contextOf(cluster.upgrade);
    const common = observeCommon(operator, cluster, now() - this.#phase.since);
    // A step is given its full time once it can be taken.
    if (common.busy) this.#phase.since = now();
    await this.#answerCheck(cluster, common, signal);
    if (!record || !held) {
      await this.#online.links.close();
      const plan = planCommon(cluster.upgrade, common);
      return plan?.do === "record" ? this.#record(held ?? contextOf(plan.record), plan) : undefined;
    }

    const facts = { ...common, check: await this.#check(held, common) };
    const plan = planCommon(record, facts) ?? (await this.#planMethod(held, facts));
    if (plan.do === "record") return this.#record(held, plan);
    if (plan.do === "nothing") return WAITING_MS;
    const isFinding =
      plan.why === blockedBy(facts.check)?.why && facts.check !== undefined && "findings" in facts.check;
    this.#show(held.store.record, plan, { context: held, check: facts.check, isFinding });
    if (plan.step) await applyStep(held, this.#online, plan.step);
    if (held.store.record.holding) return HELD_MS;
    return plan.step ? BUSY_MS : Math.min(WAITING_MS, this.#online.againMs ?? Infinity);
  }

  async #planMethod(context: UpgradeContext, common: CommonFacts): Promise<UpgradePlan> {
    const { store } = context;
    if (store.record.method === "InPlace") {
      const plan = planInPlace(store.record, await observeInPlace(context, common));
      const isStopping = plan.do === "record" && plan.record.holding && !store.record.holding;
      if (!isStopping || now() - this.#checkpointAt < CHECKPOINT_MS) return plan;
      // It may take long, so the next pass decides afresh.
      await checkpoint(context);
      this.#checkpointAt = now();
      return doing("The primary has taken a checkpoint, so that it stops quickly.");
    }
    // Observing runs the links, which write their part of the record.
    const facts = await this.#online.observe(context, common);
    const plan = planOnline(store.record, facts);
    if (plan.do !== "wait" || plan.step?.do !== "cut over") return plan;
    // The last check may be some seconds old.
    this.#checks.forget("check");
    return planOnline(store.record, { ...facts, check: await this.#check(context, common) });
  }

  async #record(context: UpgradeContext, { record, event }: Extract<UpgradePlan, { do: "record" }>): Promise<number> {
    await context.store.update(() => record);
    if (event) context.recordEvent(event);
    await failpoint(context, record.phase);
    return 0;
  }

  /** For the phases from which clients can be moved, and the first. */
  async #check(
    { operator, cluster, store, signal }: UpgradeContext,
    { wanted }: CommonFacts,
  ): Promise<CommonFacts["check"]> {
    const { id, phase, from, to, method, images, holding } = store.record;
    const isGoingBack = phase === "Keeping" && wanted.version === from;
    if (holding || !(isGoingBack || ["Checking", "Copying", "Verifying", "Rehearsing", "Ready"].includes(phase)))
      return undefined;
    const turn = { key: "check", input: `${id} ${phase} ${cluster.object.metadata.generation ?? 0}` };
    const everyMs = (last: CheckResult | Wait) =>
      "why" in last ? WAITING_MS : blockedBy(last) ? CHECK_MS : 6 * CHECK_MS;
    const result = await this.#checks.run({ ...turn, everyMs }, () =>
      checkUpgrade(operator, cluster, { to, method, image: images.new }, signal),
    );
    return isGoingBack && "findings" in result ? { findings: result.findings.filter(concernsGoingBack) } : result;
  }

  async #answerCheck(cluster: Cluster, { request, wanted }: CommonFacts, signal: AbortSignal): Promise<void> {
    if (request?.verb !== "check" || [this.#answer?.id, cluster.object.status.upgradeCheck?.id].includes(request.id))
      return;
    const { id, to = wanted.version, method = wanted.method } = request;
    const image = request.image ?? cluster.declared.image ?? defaultImage(this.operator, cluster, to);
    const result = await checkUpgrade(this.operator, cluster, { to, method, image }, signal);
    if ("why" in result) {
      this.#answer = {
        id,
        to,
        method,
        findings: [{ code: "Unchecked", blocks: true, message: result.why, fix: "Try again." }],
      };
      return;
    }
    const { findings, dataBytes, roomBytes, seconds } = result;
    this.#answer = { id, to, method, findings: shown(findings), dataBytes, roomBytes, seconds };
  }

  #show(
    record: UpgradeRecord,
    { why, isTrouble, step, awaitsCutover }: Omit<Extract<UpgradePlan, { do: "wait" }>, "do">,
    more?: { context: UpgradeContext; check: CommonFacts["check"]; isFinding: boolean },
  ): void {
    const phase = this.#phase;
    // An attempt that is called off and made again is no progress.
    const isAttempt = step?.do === "cut over";
    phase.troubledSince = isTrouble ? (phase.troubledSince ?? now()) : isAttempt ? phase.troubledSince : undefined;
    const { databases = [], findings: ofLinks = [] } = (more && this.#online.links.progress(more.context)) ?? {};
    const findings = shown([...(more?.check && "findings" in more.check ? more.check.findings : []), ...ofLinks]);
    this.#report = {
      about: subjectOf(record),
      message: why,
      awaitsCutover,
      blocked: more?.isFinding === true || now() - (phase.troubledSince ?? Infinity) >= TROUBLE_MS,
      findings: findings.length > 0 ? findings : undefined,
      databases: databases.length > 0 ? databases : undefined,
    };
    this.#publish();
  }

  #publish(): void {
    this.operator.clusters.showUpgrade(this.ref, { report: this.#report, check: this.#answer });
  }
}
