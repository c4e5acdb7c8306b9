// Keeps the objects behind spec.backup, spec.bootstrap and spec.follow.
import { annotations, names } from "../../api/names.ts";
import type { ClusterRecord } from "../../api/record.ts";
import {
  locationOf,
  RECOVERY_KEY,
  type Archive,
  type Origin,
  type Recovery,
  type RepositoryAccess,
} from "../../api/recovery-protocol.ts";
import type { RepositorySpec } from "../../api/repository-spec.ts";
import { parseDuration, parseQuantity } from "../../api/units.ts";
import { underWay } from "../../api/upgrade-record.ts";
import { scheduleProblem } from "../../backup/schedule.ts";
import { kinds, secretData } from "../../kube/kinds.ts";
import { relabel } from "../../kube/owned.ts";
import { hasStatus } from "../../kube/transport.ts";
import { parseCluster } from "../context.ts";
import { reportsOf, type Observation } from "../failover/plan/observed.ts";
import { cachedRecord } from "../failover/record-store.ts";
import { podStyle } from "../manifests/pod-style.ts";
import { imageOf } from "../manifests/postgres-pod.ts";
import type { ObjectWriter } from "../object-writer.ts";
import { sizesInForce } from "../storage/plan.ts";
import {
  checkNeighbour,
  recoveryOf,
  repositoryAccess,
  streamFromCluster,
  streamFromSecret,
  writingOptions,
} from "./access.ts";
import { DRILL_JOBS, drillCronJob } from "./drill.ts";
import { clientOf, keysSecret } from "./sftp-keys.ts";
import { Unresolved } from "./unresolved.ts";
import { claimOf, repositoryClaim, SERVER_CONTAINER, serverDeployment, serverService } from "./volume-server.ts";

export const SECOND_FIELD = "backup.secondRepository";

/** One pass. */
export class BackupObjects {
  readonly #servers = new Map<string, string>();

  constructor(private readonly writer: ObjectWriter) {}

  async run({ record, pods }: Observation): Promise<void> {
    const { writer } = this;
    const { context, cluster } = writer;
    const { name, spec } = cluster;
    const { caches, batch } = context;
    const before = recoveryOf(context, cluster);
    const isFilled = (record?.term ?? 1) > 1 || reportsOf(pods).some(({ data }) => data === "ready");
    const flaw = spec.backup && scheduleProblem(spec.backup.schedule);
    if (flaw) writer.problems.push({ reason: "InvalidBackup", message: `${flaw}.` });
    // A running cluster keeps what last worked. A new one must not take its data from a place that is no longer meant.
    const archive = await this.#resolve("backup", () => this.#archive(spec.backup?.repository), before?.archive);
    const secondArchive = await this.#resolve(SECOND_FIELD, () => this.#secondArchive(archive), before?.secondArchive);
    const recovery: Recovery = {
      version: 1,
      archive,
      secondArchive,
      bootstrap: isFilled
        ? undefined
        : await this.#resolve("bootstrap", () => this.#bootstrap([archive, secondArchive]), undefined),
      follow: await this.#resolve("follow", () => this.#follow(record, before?.follow), before?.follow),
    };
    if (spec.backup ?? spec.follow ?? recovery.bootstrap ?? recovery.follow)
      await writer.ensure(caches.secrets, names.recovery(name), () => ({
        data: secretData({ [RECOVERY_KEY]: JSON.stringify(recovery) }),
      }));
    else await writer.remove(caches.secrets, names.recovery(name));

    const drill = spec.backup?.drill;
    // From an upgrade's cutover until its end, the latest backup is not of the version that the members' image has.
    const isUpgrading = underWay(cluster.upgrade)?.serving === "new";
    const drills = cluster.object.status.backup?.lastBackup !== undefined && !spec.hibernated && !isUpgrading;
    const made = { image: imageOf(context, cluster), style: this.#style(SERVER_CONTAINER) };
    if (drill)
      await writer.ensure(batch.cronJobs, names.drill(name), () => drillCronJob(cluster, drill, made, !drills));
    else await writer.remove(batch.cronJobs, names.drill(name));

    for (const server of [names.backups(name), names.origin(name)]) {
      if (JSON.stringify(recovery).includes(`"${server}.`) || [...this.#servers.values()].includes(server)) continue;
      await writer.remove(caches.services, server);
      await writer.remove(caches.deployments, server);
    }
  }

  /** One template serves two kinds of pod. `other` is the container of the other kind. */
  #style(other: string) {
    const { context, cluster } = this.writer;
    const style = podStyle(context, cluster, "spec.backup.podTemplate", cluster.spec.backup?.podTemplate);
    return { ...style, template: { ...style.template, passOver: [other] } };
  }

  async #resolve<T>(
    field: string,
    work: () => Promise<T | undefined>,
    otherwise: T | undefined,
  ): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof Unresolved)) throw error;
      this.writer.problems.push({
        reason: field.startsWith("backup") ? "InvalidBackup" : "InvalidSource",
        message: `spec.${field}: ${error.message}`,
      });
      return otherwise;
    }
  }

  async #archive(repository: RepositorySpec | undefined): Promise<Archive | undefined> {
    const { name, spec, object } = this.writer.cluster;
    const { backup } = spec;
    if (!backup || !repository) return undefined;
    if (repository.volume) await this.#reconcileClaim(repository.volume);
    const access = await this.#repository(repository, names.backups(name));
    const { data, wal = data } = sizesInForce(spec, object.status.storage);
    return {
      repository: { ...access, options: { ...access.options, ...writingOptions(backup) } },
      everyMs: parseDuration(backup.archiveEvery),
      volumeBytes: wal,
      takenFor: object.metadata.annotations[annotations.takeRepository],
      formerCluster:
        object.status.restore?.formerCluster ??
        recoveryOf(this.writer.context, this.writer.cluster)?.archive?.formerCluster,
      fromStandby: backup.from === "Standby" || undefined,
    };
  }

  async #secondArchive(first: Archive | undefined): Promise<Archive | undefined> {
    const second = await this.#archive(this.writer.cluster.spec.backup?.secondRepository);
    if (first && second && locationOf(first.repository) === locationOf(second.repository))
      throw new Unresolved("it is the same as spec.backup.repository. Give it another place.");
    return second;
  }

  /** The other clusters of this operator that write to the repository, or will when they wake. */
  #usersOf(access: RepositoryAccess): string[] {
    const { context, cluster } = this.writer;
    return context.caches.clusters.all().flatMap((object) => {
      const { archive, secondArchive } = recoveryOf(context, object.metadata) ?? {};
      const isUser = [archive, secondArchive].some((one) => one && locationOf(one.repository) === locationOf(access));
      const other =
        isUser && object.metadata.uid !== cluster.object.metadata.uid ? parseCluster(context, object) : undefined;
      return other && !("invalid" in other) ? (cachedRecord(context, other).record?.cluster ?? []) : [];
    });
  }

  async #bootstrap(archives: (Archive | undefined)[]): Promise<Origin | undefined> {
    const { context, cluster } = this.writer;
    const { restore, clone } = cluster.spec.bootstrap ?? {};
    if (clone?.secretRef) return { stream: await streamFromSecret(context, cluster.namespace, clone.secretRef) };
    if (restore?.repository) {
      const repository = await this.#repository(restore.repository);
      if (!restore.ifPresent) return { repository, target: restore.target };
      // It could not tell whether it is to take the repository over.
      const { backup } = cluster.spec;
      const written = archives.flatMap((archive) => archive?.repository ?? []);
      if (backup && written.length < (backup.secondRepository ? 2 : 1))
        throw new Unresolved("it waits for spec.backup to be valid.");
      return { repository, ifPresent: true, usedBy: [repository, ...written].flatMap((one) => this.#usersOf(one)) };
    }
    const name = restore?.cluster ?? clone?.cluster;
    if (name === undefined) return undefined;
    checkNeighbour(context, cluster, name);
    const source = { namespace: cluster.namespace, name };
    if (clone) return { stream: streamFromCluster(context, source) };
    const repository = recoveryOf(context, source)?.archive?.repository;
    if (!repository) throw new Unresolved(`${name} has no spec.backup that works.`);
    return { repository, target: restore?.target };
  }

  /** It goes on following until it is promoted, which may wait for the source's last WAL. */
  async #follow(record: ClusterRecord | undefined, before: Origin | undefined): Promise<Origin | undefined> {
    const { context, cluster } = this.writer;
    const { follow } = cluster.spec;
    if (!follow) return record?.following && before;
    if (follow.cluster === undefined) {
      return {
        stream: follow.secretRef && (await streamFromSecret(context, cluster.namespace, follow.secretRef)),
        repository: follow.repository && (await this.#repository(follow.repository)),
      };
    }
    checkNeighbour(context, cluster, follow.cluster);
    const source = { namespace: cluster.namespace, name: follow.cluster };
    // One that follows too has stopped archiving.
    const isArchiving = !context.caches.clusters.get(source)?.status.following;
    return {
      stream: streamFromCluster(context, source),
      repository: isArchiving ? recoveryOf(context, source)?.archive?.repository : undefined,
    };
  }

  #repository(spec: RepositorySpec, wanted = names.origin(this.writer.cluster.name)) {
    const { writer } = this;
    const { context, cluster } = writer;
    const { caches } = context;
    return repositoryAccess(context, cluster, spec, async (claim) => {
      const server = this.#servers.get(claim) ?? wanted;
      this.#servers.set(claim, server);
      // Where backups go to a claim that is also restored from, one server has both jobs.
      const { repository, secondRepository } = cluster.spec.backup ?? {};
      const { resources } = (server === wanted ? spec.volume : (repository?.volume ?? secondRepository?.volume)) ?? {};
      const style = this.#style(DRILL_JOBS.container);
      const keys = await writer.ensure(caches.secrets, names.repositoryKeys(cluster.name), keysSecret);
      const isServed =
        keys &&
        (await writer.ensure(caches.services, server, () => serverService(server))) &&
        (await writer.ensure(caches.deployments, server, (existing) =>
          serverDeployment(cluster, server, { claimName: claim, resources }, style, existing),
        ));
      if (!isServed) throw new Unresolved(`claim ${claim} cannot be served.`);
      return { server, ...clientOf(keys) };
    });
  }

  async #reconcileClaim(volume: NonNullable<RepositorySpec["volume"]>): Promise<void> {
    const { context, cluster } = this.writer;
    const { kube, caches } = context;
    const { size } = volume;
    const held = caches.claims.get({ namespace: cluster.namespace, name: claimOf(cluster.name, volume) });
    if (size === undefined) return;
    const write = async () => {
      if (!held) return caches.claims.offer(await kube.create(kinds.claim, repositoryClaim(cluster, volume)));
      await relabel(kube, cluster.owner, caches.claims, held);
      if (
        held.status?.phase !== "Bound" ||
        parseQuantity(held.spec.resources.requests.storage ?? 0) >= parseQuantity(size)
      )
        return held;
      return caches.claims.offer(
        await kube.patch(kinds.claim, held.metadata, { spec: { resources: { requests: { storage: String(size) } } } }),
      );
    };
    // One that somebody else made is used as it is.
    await this.writer.attempt("the claim of spec.backup", () =>
      write().catch((error: unknown) => {
        if (!hasStatus(error, 409)) throw error;
      }),
    );
  }
}
