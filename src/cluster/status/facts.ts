import type { Report } from "../../api/agent-protocol.ts";
import type { ClusterStatus } from "../../api/cluster-status.ts";
import type { Pod } from "../../kube/kinds.ts";
import type { DatabaseState } from "../databases/reconciler.ts";
import type { Observation, Plan } from "../failover/plan/observed.ts";
import type { Problem } from "../../api/problem.ts";
import type { Backups } from "../backup/backups.ts";
import type { RolloutPlan } from "../rollout/plan.ts";
import type { Workload } from "./resources.ts";
import type { UpgradeFacts } from "./upgrade.ts";

/** The parts of the status that hold work under way, and cannot be observed afresh. */
export type KeptStatus = Pick<ClusterStatus, "storage" | "restore" | "extraMember" | "preloadedLibraries">;

/** All that a cluster's status is made from. */
export interface StatusFacts {
  name: string;
  observation: Observation;
  plan: Plan;
  pods: Map<string, Pod>;
  workloads: Workload[];
  /** Why an agent does not answer, by pod. */
  linkErrors: Map<string, string | undefined>;
  /** The pod that the -rw Service selects. */
  routedPod: string | undefined;
  rollout: RolloutPlan;
  /** Absent without a pooler. */
  readyPoolers?: number;
  paused: boolean;
  hibernated: boolean;
  isLoaded: (report: Report) => boolean;
  problems: Problem[];
  databases: DatabaseState;
  /** Absent without spec.backup. */
  backups?: Backups;
  declaresLogical: boolean;
  kept?: KeptStatus;
  upgrade?: UpgradeFacts;
}
