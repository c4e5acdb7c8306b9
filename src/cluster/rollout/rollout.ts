import { annotations, names } from "../../api/names.ts";
import { compareVersions } from "../../api/record.ts";
import { isUnderWay } from "../../api/restore-status.ts";
import { VOLUME_NAMES } from "../../api/storage-spec.ts";
import { parseDuration } from "../../api/units.ts";
import { controlsMembers } from "../../api/upgrade-record.ts";
import { recordEvent } from "../../kube/events.ts";
import { kinds, type Claim, type Pod } from "../../kube/kinds.ts";
import type { Logger } from "../../runtime/log.ts";
import { now } from "../../runtime/wait.ts";
import type { Observation } from "../failover/plan/observed.ts";
import { freshRecord, swapRecord } from "../failover/record-store.ts";
import { beginSwitchover } from "../failover/plan/switchover.ts";
import type { Cluster, OperatorContext } from "../context.ts";
import { claimsOfPod } from "../storage/claims.ts";
import { makesAccepted } from "../storage/members.ts";
import { isOutdated } from "../storage/plan.ts";
import { cannotSpareMember } from "./extra-member.ts";
import { factsOf, levelFor } from "./needs.ts";
import { planRollout, type Operation, type RolloutPlan, type RolloutFacts } from "./plan.ts";
import { isOpen } from "./window.ts";

/** After a longer one, as when another operator has led, a member may have been back meanwhile. */
const LONGEST_GAP_MS = 60_000;

const EVENTS = {
  "restart a pod": ["Restarting", "Deleted pod"],
  "abandon a pod": ["PodAbandoned", "Gave up pod"],
  "mark a pod for a rebuild": ["MemberLost", "Will rebuild"],
  "move a member": ["MovingVolumes", "Will rebuild"],
  "replace an unbound claim": ["MovingVolumes", "Deleted a claim of"],
  "delete a claim": ["Rebuilding", "Deleted the claim of"],
} as const;

const isUnbound = ({ status }: Claim) => status?.phase === "Pending";

/** Once the record has moved from a shadow cluster, its parent decides what becomes of the members of both. */
const isLeftToUpgrade = ({ upgrade, parent }: Cluster, { record }: Observation): boolean =>
  record?.guests !== undefined || (!parent && upgrade !== undefined && controlsMembers(upgrade));

/** Observes and acts for `planRollout`, on the leading operator. */
export class Rollout {
  /** By pod: since when its agent has not answered. A new leader starts these again, which only makes it wait longer. */
  #unseenAt = new Map<string, number>();
  #lookedAt = -Infinity;

  constructor(
    private readonly context: OperatorContext,
    private readonly log: Logger,
  ) {}

  plan(cluster: Cluster, observation: Observation, isLoaded: RolloutFacts["isLoaded"]): RolloutPlan {
    if (isLeftToUpgrade(cluster, observation)) return { awaits: new Map() };
    const { caches } = this.context;
    const { namespace, spec, declared } = cluster;
    const { extraMember, restore } = cluster.object.status;
    const reports = new Map(observation.pods.map(({ name, report }) => [name, report]));
    if (now() - this.#lookedAt > LONGEST_GAP_MS) this.#unseenAt.clear();
    this.#lookedAt = now();
    const unseen = spec.hibernated ? [] : observation.policy.names.filter((name) => !reports.get(name));
    this.#unseenAt = new Map(unseen.map((name) => [name, this.#unseenAt.get(name) ?? now()]));

    const time = new Date(observation.time);
    const shared = {
      set: caches.statefulSets.get(cluster),
      needsLevel: levelFor(spec),
      time: time.getTime(),
    };
    // A pod that is deleted while the StatefulSet is being made again would come back late, or with the old kind of volume.
    const isSwapping = !shared.set || shared.set.metadata.deletionTimestamp !== undefined;
    const pods = [...reports].flatMap(([name, report]) => {
      const pod = caches.pods.get({ namespace, name });
      const claims = claimsOfPod(this.context, { namespace, name });
      const outdated = this.#outdatedClaims(cluster, name);
      const storage = { volumes: outdated.length > 0, unbound: outdated.some(isUnbound) };
      const unseenMs = now() - (this.#unseenAt.get(name) ?? now());
      const fenced = spec.members?.some((member) => member.name === name && member.fenced) ?? false;
      // While it follows, its source decides how low they may go.
      const floors = observation.record?.following && { floored: [] };
      const sources = { ...shared, claims, report };
      return pod ? [{ ...factsOf(pod, sources), ...floors, ...storage, unseenMs, fenced }] : [];
    });
    return planRollout({
      observation,
      pods,
      isLoaded,
      idle: spec.paused || spec.hibernated || isSwapping || (isUnderWay(restore) && restore.phase === "Replacing"),
      extraMember: cannotSpareMember(declared)
        ? { name: extraMember?.leaving ? undefined : extraMember?.name }
        : undefined,
      window: spec.maintenanceWindow ? (isOpen(spec.maintenanceWindow, time) ? "open" : "shut") : "none",
      repairAfterMs: spec.repair.enabled ? parseDuration(spec.repair.after) : undefined,
    });
  }

  async carryOut(cluster: Cluster, observation: Observation, operation: Operation): Promise<void> {
    const { context, log } = this;
    const { kube, caches } = context;
    const { namespace, object } = cluster;
    // What was planned from a record that has moved on may now be aimed at the primary.
    const stored = await freshRecord(context, cluster);
    if (compareVersions(stored.record, observation.record) !== 0) return;

    if (operation.do === "switch over") {
      const plan =
        stored.record &&
        beginSwitchover({ ...observation, record: stored.record }, operation.target, { cause: operation.why });
      if (plan && (await swapRecord(context, cluster, stored, plan.record)))
        recordEvent(kube, log, kinds.cluster, object, plan);
      return;
    }
    const pod = caches.pods.get({ namespace, name: operation.pod });
    if (!pod) return;
    if (operation.do === "delete a claim")
      for (const claim of claimsOfPod(context, pod.metadata)) await kube.remove(kinds.claim, claim);
    if (operation.do === "replace an unbound claim") {
      const [claim] = this.#outdatedClaims(cluster, operation.pod).filter(isUnbound);
      // It may have got a volume this moment, and the pod have begun to write to it.
      if (!claim || !(await kube.remove(kinds.claim, claim, { ifUnchanged: true }))) return;
    }
    if (operation.do === "mark a pod for a rebuild") await this.#mark(pod, "lost");
    else if (operation.do === "move a member") await this.#mark(pod, "volumes");
    else {
      const ending = await kube.remove(kinds.pod, pod, { atOnce: operation.do === "abandon a pod" });
      if (ending) caches.pods.offer(ending);
    }
    const [reason, deed] = EVENTS[operation.do];
    recordEvent(kube, log, kinds.cluster, object, {
      reason,
      message: `${deed} ${operation.pod}: ${operation.why}.`,
      warning:
        reason !== "Restarting" &&
        reason !== "MovingVolumes" &&
        pod.metadata.annotations[annotations.rebuild] !== "volumes",
    });
  }

  /** None until the StatefulSet would make the right ones in their place. */
  #outdatedClaims(cluster: Cluster, pod: string): Claim[] {
    const { caches } = this.context;
    const { storage } = cluster.object.status;
    if (!makesAccepted(caches.statefulSets.get(cluster), storage)) return [];
    return VOLUME_NAMES.flatMap((volume) => {
      const claim = caches.claims.get({ namespace: cluster.namespace, name: names.claim(pod, volume) });
      const state = storage?.[volume];
      return claim && state && !claim.metadata.deletionTimestamp && isOutdated(claim, state) ? [claim] : [];
    });
  }

  async #mark({ metadata }: Pod, cause: string): Promise<void> {
    const patch = {
      metadata: { resourceVersion: metadata.resourceVersion, annotations: { [annotations.rebuild]: cause } },
    };
    this.context.caches.pods.offer(await this.context.kube.patch(kinds.pod, metadata, patch));
  }
}
