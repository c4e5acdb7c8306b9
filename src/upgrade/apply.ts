// The one place where an upgrade's steps are taken.
import { claimsOfPod } from "../cluster/storage/claims.ts";
import { kinds } from "../kube/kinds.ts";
import type { UpgradeContext } from "./context.ts";
import { installRecord, quiesce, removeJobs, startJob } from "./in-place/in-place.ts";
import { adoptRecord, changeGuests } from "./online/guests.ts";
import type { OnlineUpgrade } from "./online/online.ts";
import { removeShadow } from "./online/shadow.ts";
import type { UpgradeStep } from "./plan/facts.ts";

/** A claim goes only once no pod on a node has it. The StatefulSet then makes both again. */
async function removeClaims({ operator, cluster }: UpgradeContext, uids: string[]): Promise<void> {
  const { kube, caches } = operator;
  const isMeant = ({ metadata }: { metadata: { uid: string } }) => uids.includes(metadata.uid);
  for (const claim of caches.claims.labelled(cluster).filter(isMeant))
    if (!claim.metadata.deletionTimestamp) await kube.remove(kinds.claim, claim);
  for (const pod of caches.pods.labelled(cluster)) {
    const holdsOne = pod.spec.nodeName !== undefined && claimsOfPod(operator, pod.metadata).some(isMeant);
    if (holdsOne && !pod.metadata.deletionTimestamp) await kube.remove(kinds.pod, pod);
  }
}

export function applyStep(context: UpgradeContext, online: OnlineUpgrade, step: UpgradeStep): Promise<void> {
  switch (step.do) {
    case "cut over":
      return online.cutOver(context);
    case "adopt the record":
      return adoptRecord(context);
    case "dismiss the guests' standbys":
      return changeGuests(context, "alone");
    case "dismiss the guests":
      return changeGuests(context, "leaving");
    case "forget the guests":
      return changeGuests(context, "gone");
    case "remove the shadow":
      return removeShadow(context);
    case "quiesce":
      return quiesce(context);
    case "start the job":
      return startJob(context);
    case "remove the jobs":
      return removeJobs(context);
    case "install the record":
      return installRecord(context, step.which);
    case "remove claims":
      return removeClaims(context, step.uids);
  }
}
