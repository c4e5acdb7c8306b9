import type { Report } from "../../api/agent-protocol.ts";
import type { Pod } from "../../kube/kinds.ts";
import type { Contents } from "../contents/keeper.ts";
import type { Note, Observation, Plan } from "../failover/observed.ts";
import type { Backups } from "../recovery/backups.ts";
import type { Upkeep } from "../upkeep/plan.ts";
import type { Workload } from "./resources.ts";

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
  upkeep: Upkeep;
  /** Absent without a pooler. */
  readyPoolers?: number;
  paused: boolean;
  hibernated: boolean;
  isLoaded: (report: Report) => boolean;
  problems: Note[];
  contents: Contents;
  /** Absent without spec.backup. */
  backups?: Backups;
  declaresLogical: boolean;
}
