// Whether a volume is the one that its member last ran on, or was restored from a snapshot or a backup. A restored one may
// lack commits that its member has acknowledged, and terms that it has stored.
import * as z from "zod";

/** What the volume said of itself when its agent started. Times are milliseconds since 1970. */
export const VolumeTrace = z.object({
  /** The uid of its claim. Absent until an operator that sends it has reached it. */
  claim: z.string().optional(),
  /** When an agent last wrote to it. This never goes back, whatever the node's clock does. */
  writtenAt: z.number().optional(),
});
export type VolumeTrace = z.infer<typeof VolumeTrace>;

/** What the operator knows of the volume that a pod should have. */
export const VolumeFacts = z.object({
  /** Absent if the claim lacks the cluster's labels, as one that was made by hand may. */
  claim: z.object({ uid: z.string(), createdAt: z.number() }).optional(),
  /** The last `writtenAt` that an earlier run of this member's agent reported. */
  seenWrittenAt: z.number().optional(),
});
export type VolumeFacts = z.infer<typeof VolumeFacts>;

export function hasGoneBack({ claim, writtenAt = Infinity }: VolumeTrace, known: VolumeFacts): boolean {
  // A volume of the first release names no claim, but cannot have been written before its own was made.
  const hasOtherClaim = claim === undefined ? writtenAt < (known.claim?.createdAt ?? 0) : claim !== known.claim?.uid;
  return hasOtherClaim || writtenAt < (known.seenWrittenAt ?? 0);
}
