import { isDeepStrictEqual } from "node:util";
import { specIssues } from "../../api/fields.ts";
import { GROUP, labels, names } from "../../api/names.ts";
import type { Problem } from "../../api/problem.ts";
import { SyncSpec, type SyncStatus } from "../../api/sync-spec.ts";
import { readUserSecret } from "../../cluster/databases/sources.ts";
import { disruptionBudget, withOptions } from "../../cluster/manifests/services.ts";
import { deploymentProblems } from "../../cluster/pod-problems.ts";
import { commonMetadata } from "../../kube/common-metadata.ts";
import { recordEvent } from "../../kube/events.ts";
import { isPodReady, kinds, secretData, type SyncObject } from "../../kube/kinds.ts";
import { OwnedObjects, unlessRefused } from "../../kube/owned.ts";
import type { Reconciler, Result } from "../../kube/runner.ts";
import { LagClock } from "../../logical/lag-clock.ts";
import { slotFigures } from "../../logical/slot-health.ts";
import { describeError } from "../../postgres/session.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Logger } from "../../runtime/log.ts";
import { Throttle } from "../../runtime/throttle.ts";
import { now } from "../../runtime/wait.ts";
import { parseKey } from "../model/keys.ts";
import { SETTINGS_FILE, type Settings } from "../model/settings.ts";
import { Blocked } from "./blocked.ts";
import { ownerOf, syncLabels, type Sync, type SyncContext } from "./context.ts";
import { reconcileDatabase } from "./database.ts";
import { authOf, gatewayDeployment, gatewayService, settingsIn, settingsOf } from "./manifests.ts";
import { findSource, type Source } from "./source.ts";
import { buildStatus, type Seen } from "./status.ts";
import { cleanFollower, uninstall } from "./uninstall.ts";

const FINALIZER = `${GROUP}/uninstall`;
const CHECK_EVERY_MS = 5000;
/** While it is not ready, for a time. */
const EAGER_EVERY_MS = 500;
const EAGER_FOR_MS = 20_000;
const FIGURES_EVERY_MS = 15_000;
const CLEAN_EVERY_MS = 15_000;
const GIVE_UP_MS = 120_000;

const problemOf = (error: unknown): Problem =>
  error instanceof Blocked
    ? error.problem
    : { reason: "SourceUnreachable", message: `The database did not do as asked: ${describeError(error).summary}.` };

const withoutFigures = (status: SyncStatus): unknown =>
  JSON.parse(JSON.stringify({ ...status, lagBytes: 0, lagSeconds: 0, retainedWalBytes: 0, changelogBytes: 0 }));

export class SyncReconciler implements Reconciler<SyncObject> {
  readonly #owned: OwnedObjects;
  readonly #lag = new LagClock();
  readonly #throttle = new Throttle();
  /** When it was last ready, or its spec changed. */
  #settled = { at: now(), generation: 0 };
  #isCleaning = false;
  #deletingSince: number | undefined;

  constructor(
    private readonly context: SyncContext,
    private readonly log: Logger,
  ) {
    this.#owned = new OwnedObjects(context.kube);
  }

  async reconcile(given: SyncObject, signal: AbortSignal): Promise<Result> {
    const { namespace, name, deletionTimestamp, generation = 0 } = given.metadata;
    const { data: spec, error } = SyncSpec.safeParse(given.spec);
    const object = deletionTimestamp ? given : await this.#setFinalizer(given, true);
    const pods = this.context.caches.pods.labelled(given.metadata, labels.sync);
    const seen: Seen = {
      object,
      tables: spec?.tables.map((table) => table.name) ?? [],
      problems: [],
      readyInstances: pods.filter(isPodReady).length,
    };
    const sync = spec && { namespace, name, object, spec };
    if (deletionTimestamp) {
      const problem = await this.#delete(object, sync, signal);
      if (!problem) return {};
      seen.problems.push({ reason: "Deleting", message: problem.message });
    } else if (sync) await this.#run(sync, seen, signal);
    else if (error) seen.problems.push({ reason: "InvalidSpec", message: specIssues(error) });

    const status = await this.#writeStatus(seen);
    const isReady = status.conditions?.every((condition) => condition.status === "True");
    if (isReady || generation !== this.#settled.generation) this.#settled = { at: now(), generation };
    return { requeueAfterMs: !isReady && now() - this.#settled.at < EAGER_FOR_MS ? EAGER_EVERY_MS : CHECK_EVERY_MS };
  }

  async #run(sync: Sync, seen: Seen, signal: AbortSignal): Promise<void> {
    const { context } = this;
    const { problems } = seen;
    problems.push(
      ...commonMetadata(sync.spec).problems.map(({ message }): Problem => ({ reason: "InvalidSpec", message })),
    );
    const source = await findSource(context, sync, signal);
    const auth = await this.#readAuth(sync);
    if ("reason" in source) return void problems.push(source);
    if ("reason" in auth) problems.push(auth);
    // The tables are still looked after while the key is missing, since one that loses its own key must leave the publication.
    const settings =
      "reason" in auth
        ? settingsIn(context.caches.secrets.get({ ...sync, name: names.syncSettings(sync.name) }))
        : await unlessRefused("its Secret", this.#ensureSettings(sync, source, auth), problems);
    if (!settings) return;

    try {
      seen.database = await reconcileDatabase(context, sync, source, settings.logins, signal);
    } catch (error) {
      signal.throwIfAborted();
      problems.push(problemOf(error));
    }
    const slot = seen.database?.slot;
    seen.lag = slot && slotFigures(slot, "slot", this.#lag);
    await this.#ensurePods(sync, settings, seen);
    // A member that does not answer must not hold the pass up.
    if (seen.database && !this.#isCleaning) void this.#cleanFollowers(source, signal);
  }

  async #cleanFollowers({ others, term }: Source, signal: AbortSignal): Promise<void> {
    this.#isCleaning = true;
    await this.#throttle.run({ key: "followers", input: String(term), everyMs: CLEAN_EVERY_MS }, async () => {
      await Promise.allSettled(others.map(async (other) => cleanFollower(other, signal)));
    });
    this.#isCleaning = false;
  }

  async #readAuth(sync: Sync): Promise<Settings["auth"] | Problem> {
    const { keySecretRef, jwksUrl } = sync.spec.auth;
    const invalid = (message: string): Problem => ({ reason: "InvalidSpec", message });
    if (jwksUrl !== undefined && !URL.canParse(jwksUrl)) return invalid("spec.auth.jwksUrl is not a URL.");
    if (!keySecretRef) return authOf(sync, undefined);
    const { value, problem } = await readUserSecret(this.context, sync.namespace, keySecretRef);
    if (value === undefined) return invalid(`spec.auth.keySecretRef: ${problem}`);
    try {
      parseKey(value);
    } catch (error) {
      return invalid(`spec.auth.keySecretRef: the key in Secret ${keySecretRef.name}: ${messageOf(error)}.`);
    }
    return authOf(sync, value);
  }

  async #ensureSettings(sync: Sync, { writer, others }: Source, auth: Settings["auth"]): Promise<Settings | undefined> {
    const servers = [writer, ...others.filter(({ mayLead }) => mayLead)].map(({ remote }) => remote);
    const secret = await this.#owned.ensure(
      ownerOf(sync),
      this.context.caches.secrets,
      names.syncSettings(sync.name),
      (existing) => ({
        data: secretData({ [SETTINGS_FILE]: JSON.stringify(settingsOf(sync, servers, auth, settingsIn(existing))) }),
      }),
    );
    return settingsIn(secret);
  }

  async #ensurePods(sync: Sync, settings: Settings, { problems, database }: Seen): Promise<void> {
    const { context } = this;
    const { deployments, services, disruptionBudgets, pods } = context.caches;
    const owner = ownerOf(sync);
    const name = names.syncGateway(sync.name);
    const service = withOptions(gatewayService(sync.name), sync.spec.service, "spec.service", problems);
    await unlessRefused(
      "its Service",
      this.#owned.ensure(owner, services, name, () => service),
      problems,
    );
    // Its pods could not log in yet.
    if (!database && !deployments.get({ ...sync, name })) return;
    const budget = disruptionBudget(syncLabels(sync.name));
    await unlessRefused(
      "its PodDisruptionBudget",
      this.#owned.ensure(owner, disruptionBudgets, name, () => budget),
      problems,
    );
    const applying = this.#owned.ensure(owner, deployments, name, () => gatewayDeployment(context, sync, settings));
    const deployment = await unlessRefused("its Deployment", applying, problems);
    if (deployment) problems.push(...(await deploymentProblems(context, deployment, pods.labelled(sync, labels.sync))));
  }

  /** Resolves with what it is waiting for, if anything. */
  async #delete(object: SyncObject, sync: Sync | undefined, signal: AbortSignal): Promise<Problem | undefined> {
    if (!object.metadata.finalizers?.includes(FINALIZER)) return undefined;
    this.#deletingSince ??= now();
    const problem = sync && (await this.#uninstall(sync, signal));
    // A database that answers is waited for.
    const isFinal = problem?.reason === "LeftBehind";
    if (problem && !isFinal && (problem.reason === "Deleting" || now() - this.#deletingSince < GIVE_UP_MS))
      return problem;
    if (problem) {
      const message = isFinal
        ? problem.message
        : `${problem.message} Drop the replication slot pgbaton_sync_… by hand, or it keeps WAL.`;
      recordEvent(this.context.kube, this.log, kinds.sync, object, { reason: "LeftBehind", message, warning: true });
    }
    await this.#setFinalizer(object, false);
    return undefined;
  }

  async #uninstall(sync: Sync, signal: AbortSignal): Promise<Problem | undefined> {
    // It is made before anything is installed.
    const secret = this.context.caches.secrets.get({ ...sync, name: names.syncSettings(sync.name) });
    const source = await findSource(this.context, sync, signal);
    if ("reason" in source) return source.isGone || (!secret && source.reason === "SourceMissing") ? undefined : source;
    try {
      await uninstall(sync, source, signal);
      await Promise.allSettled(source.others.map(async (other) => cleanFollower(other, signal)));
      return undefined;
    } catch (error) {
      signal.throwIfAborted();
      return problemOf(error);
    }
  }

  async #setFinalizer(object: SyncObject, wanted: boolean): Promise<SyncObject> {
    const { kube, syncs } = this.context;
    const { finalizers = [], resourceVersion } = object.metadata;
    if (finalizers.includes(FINALIZER) === wanted) return object;
    const next = wanted ? [...finalizers, FINALIZER] : finalizers.filter((one) => one !== FINALIZER);
    const patched = await kube.patch(kinds.sync, object.metadata, { metadata: { resourceVersion, finalizers: next } });
    return wanted ? syncs.offer(patched) : patched;
  }

  async #writeStatus(seen: Seen): Promise<SyncStatus> {
    const { kube, syncs } = this.context;
    const { namespace, name, resourceVersion } = seen.object.metadata;
    const status = buildStatus(seen, new Date().toISOString());
    const differs = !isDeepStrictEqual(withoutFigures(status), withoutFigures(seen.object.status));
    await this.#throttle.run({ key: "status", everyMs: differs ? 0 : FIGURES_EVERY_MS }, async () => {
      syncs.offer(await kube.apply(kinds.sync, { metadata: { namespace, name, resourceVersion }, status }, "status"));
    });
    return status;
  }
}
