import type { Report } from "../../api/agent-protocol.ts";
import type { VolumeFacts } from "../../api/volume-trace.ts";
import type { Claim } from "../../kube/kinds.ts";

/** Remembers how far each pod's volume had come, so that one which is rolled back in place is noticed. */
export class VolumeWitness {
  readonly #seen = new Map<string, { id: string; boot: string; latest?: number; beforeBoot?: number }>();

  factsOf(pod: string, claim: Claim | undefined, report: Report | undefined): VolumeFacts {
    const before = this.#seen.get(pod);
    if (report) {
      const { id, stamp, writtenAt } = report;
      const known = before?.id === id ? before : undefined;
      const isSameRun = known?.boot === stamp.boot;
      const beforeBoot = isSameRun ? known.beforeBoot : known?.latest;
      this.#seen.set(pod, { id, boot: stamp.boot, latest: writtenAt, beforeBoot });
    }
    const { uid, creationTimestamp = "" } = claim?.metadata ?? {};
    return {
      claim: uid === undefined ? undefined : { uid, createdAt: Date.parse(creationTimestamp) || 0 },
      seenWrittenAt: this.#seen.get(pod)?.beforeBoot,
    };
  }
}
