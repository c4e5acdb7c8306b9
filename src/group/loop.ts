import type { RecordedMember } from "../api/group-record.ts";
import { labels } from "../api/names.ts";
import type { Problem } from "../api/problem.ts";
import type { Ref } from "../kube/client.ts";
import { recordEvent, type EventDetails } from "../kube/events.ts";
import { kinds, type GroupObject } from "../kube/kinds.ts";
import { OwnedObjects } from "../kube/owned.ts";
import type { Reconciler, Result } from "../kube/runner.ts";
import { hasStatus } from "../kube/transport.ts";
import { explain } from "../postgres/session.ts";
import { backoffMs } from "../runtime/backoff.ts";
import type { Logger } from "../runtime/log.ts";
import { Throttle } from "../runtime/throttle.ts";
import { now } from "../runtime/wait.ts";
import { causeOf } from "./apply/apply.ts";
import type { GroupContext } from "./context.ts";
import { reconcileEndpoint, reconcileLogins, storedLogins, type ObjectsContext } from "./endpoint/objects.ts";
import { Poolers } from "./endpoint/poolers.ts";
import { GroupMembers, type Start } from "./members.ts";
import { isDeleted, parseGroup, type Group } from "./model/group.ts";
import { accessTo } from "./observe/access.ts";
import { IDLE_MS, planPass } from "./pass.ts";
import { withArbiterChecked } from "./plan/arbiter.ts";
import { GIVE_UP_MS } from "./plan/parting.ts";
import { startingRecord } from "./plan/starting-record.ts";
import { RecordStore, Superseded } from "./record-store.ts";
import { stalledStatus } from "./status/status.ts";
import { Arbiter, type Arbitration } from "./witness/arbiter.ts";

const FIRST_RETRY_MS = 100;
const LAST_RETRY_MS = 10_000;

const LEFT_BEHIND: EventDetails = {
  reason: "LeftBehind",
  message:
    "Not every member could be cleared. In each, drop what is named pgbaton_g_… or pgbaton_p_…, and schema pgbaton_group.",
  warning: true,
};

type Prepared = Omit<Start, "store" | "poolers" | "readers" | "witness" | "recordEvent" | "signal">;

/** One group's control, on the leading operator. */
export class GroupLoop implements Reconciler<GroupObject> {
  readonly #statusThrottle = new Throttle();
  readonly #members: GroupMembers;
  readonly #objects: OwnedObjects;
  readonly #poolers: Poolers;
  readonly #readers: Poolers;
  readonly #arbiter: Arbiter;
  #failures = 0;
  #deletedSince: number | undefined;

  constructor(
    private readonly operator: GroupContext,
    ref: Ref,
    private readonly log: Logger,
    wake: () => void,
  ) {
    this.#members = new GroupMembers(operator, (...given) => accessTo(operator, ...given), log, wake);
    this.#objects = new OwnedObjects(operator.kube);
    this.#poolers = new Poolers(operator, ref, labels.group);
    this.#readers = new Poolers(operator, ref, labels.groupReader);
    const findWitness = (group: Group, source: RecordedMember["source"], signal: AbortSignal) =>
      accessTo(operator, group, source, "", signal);
    this.#arbiter = new Arbiter(findWitness, () => this.#members.reached(), wake);
  }

  async reconcile(object: GroupObject, signal: AbortSignal): Promise<Result> {
    const store = new RecordStore(this.operator, object, this.#statusThrottle);
    const interrupt = () => this.#members.disconnect();
    signal.addEventListener("abort", interrupt);
    try {
      const result = await this.#pass(store, signal);
      this.#failures = 0;
      return result;
    } catch (error) {
      return signal.aborted ? {} : await this.#failed(store, causeOf(error));
    } finally {
      signal.removeEventListener("abort", interrupt);
    }
  }

  async close(): Promise<void> {
    await this.#members.close();
    await this.#arbiter.close();
    this.#poolers.close();
    this.#readers.close();
  }

  async #pass(store: RecordStore, signal: AbortSignal): Promise<Result> {
    if (store.object.metadata.deletionTimestamp === undefined) await store.setFinalizer(true);
    else if (now() - (this.#deletedSince ??= now()) > 2 * GIVE_UP_MS) {
      this.#recordEvent(store, LEFT_BEHIND);
      return this.#release(store);
    }
    const group = parseGroup(store.object);
    if ("invalid" in group) return this.#stall(store, { reason: "InvalidSpec", message: group.invalid });
    if (isDeleted(group) && !store.status.record) return this.#release(store);
    const arbitration = await this.#arbiter.open(group, store);
    if ("reason" in arbitration) return this.#stall(store, arbitration);
    const start = await this.#prepare(arbitration, signal);
    if (!("reason" in start)) return this.#planAndApply(store, arbitration, start, signal);
    return this.#stall(store, start, arbitration.store);
  }

  /** Observes the members, and keeps the Kubernetes objects that the plan relies on. */
  async #prepare({ group, sites, mirrored }: Arbitration, signal: AbortSignal): Promise<Prepared | Problem> {
    const objects: ObjectsContext = { operator: this.operator, objects: this.#objects, group, problems: [] };
    const { problems } = objects;
    // In a namespace that is being deleted, nothing can be made.
    const ownLogins = isDeleted(group) ? storedLogins(objects) : await reconcileLogins(objects);
    if (!ownLogins) return problems[0] ?? { reason: "Rejected", message: "Its Secret of logins could not be made." };
    const observed = await this.#members.observe(group, ownLogins.link, signal);
    const observation = withArbiterChecked({ ...observed.observation, sites, mirrored });
    const record = startingRecord(observation);
    if ("reason" in record) return record;
    const logins = isDeleted(group) ? ownLogins : await reconcileEndpoint(objects, ownLogins, record);
    for (const poolers of [this.#poolers, this.#readers])
      if (logins.credentials) poolers.useCredentials(logins.credentials);
    return { ...observed, observation, record, logins, problems };
  }

  async #planAndApply(
    local: RecordStore,
    { store, witness }: Arbitration,
    start: Prepared,
    signal: AbortSignal,
  ): Promise<Result> {
    const recordEvent = (event: EventDetails) => this.#recordEvent(local, event);
    const pass = await this.#members.begin({
      ...start,
      store,
      witness,
      poolers: this.#poolers,
      readers: this.#readers,
      recordEvent,
      signal,
    });
    const { requeueAfterMs, dissolved } = await pass.run(planPass);
    return dissolved ? this.#release(local) : { requeueAfterMs };
  }

  async #failed(store: RecordStore, error: unknown): Promise<Result> {
    const requeueAfterMs = backoffMs(++this.#failures, FIRST_RETRY_MS, LAST_RETRY_MS);
    // A conflict only means that the cache was a moment behind.
    if (error instanceof Superseded || hasStatus(error, 409)) return { requeueAfterMs };
    const message = explain(error);
    this.log.warn(message);
    if (this.#failures > 1) await this.#stall(store, { reason: "OperatorFailing", message }).catch(() => undefined);
    this.#members.disconnect();
    return { requeueAfterMs };
  }

  async #stall(local: RecordStore, problem: Problem, store: Arbitration["store"] = local): Promise<Result> {
    const generation = local.object.metadata.generation ?? 0;
    await store.publishStatus(stalledStatus(problem, store.status, generation, new Date().toISOString()));
    return { requeueAfterMs: IDLE_MS };
  }

  async #release(store: RecordStore): Promise<Result> {
    await this.#arbiter.withdraw();
    await store.setFinalizer(false);
    return { requeueAfterMs: IDLE_MS };
  }

  #recordEvent(store: RecordStore, event: EventDetails): void {
    recordEvent(this.operator.kube, this.log, kinds.group, store.object, event);
  }
}
