// The spec that the operator acts on. Work that takes several steps is kept in the status or in an upgrade's record, and
// changes the spec only here, so that every operator replica sees the same, and the user's resource never drifts from its manifest.
import { durabilityOf, type ClusterSpec } from "../api/cluster-spec.ts";
import type { ClusterStatus } from "../api/cluster-status.ts";
import { names, podNames } from "../api/names.ts";
import { isUnderWay } from "../api/restore-status.ts";
import { hasEnded, ownSide, versionOn, type Side, type UpgradeRecord } from "../api/upgrade-record.ts";

function whileRestoring(name: string, spec: ClusterSpec, { restore }: ClusterStatus): Partial<ClusterSpec> {
  if (!isUnderWay(restore)) return {};
  // From the first phase on, so that no replica that lags behind could let a new volume begin empty.
  const bootstrap = { clone: { cluster: restore.scratch } };
  if (restore.phase === "Stopping" || restore.phase === "Removing") return { bootstrap, hibernated: true };
  if (restore.phase !== "Replacing") return { bootstrap };
  // The other members keep their old volumes until the first one serves.
  const durability = durabilityOf(spec, podNames(name, spec.instances));
  return { bootstrap, instances: 1, durability, primary: undefined, members: undefined };
}

function hbaDuring({ phase, databases }: UpgradeRecord, pgHba: string[] = []): string[] {
  // Nothing may be committed on the new version while the upgrade can still fall back on the standbys.
  if (phase === "Starting") return ["host all all all reject"];
  const roles = databases.map(({ linkRole }) => linkRole).join(",");
  return pgHba.length > 0 && roles ? [`hostssl all ${roles} all scram-sha-256`, ...pgHba] : pgHba;
}

/** What both a cluster and its shadow get from an upgrade that is under way. */
export function onSide(spec: ClusterSpec, upgrade: UpgradeRecord, side: Side): ClusterSpec {
  // It confirms each change to the side that serves, which then does not send it again.
  const follows = upgrade.method === "Online" && upgrade.phase !== "Checking" && upgrade.serving !== side;
  return {
    ...spec,
    version: versionOn(upgrade, side),
    image: upgrade.images[side],
    pgHba: hbaDuring(upgrade, spec.pgHba),
    durability: follows && spec.durability === "Async" ? "QuorumIfAvailable" : spec.durability,
  };
}

/** The members' version changes only when an upgrade says so. Until then, spec.image is of the other version. */
function inForce(spec: ClusterSpec, status: ClusterStatus, upgrade: UpgradeRecord | undefined): ClusterSpec {
  if (upgrade && !hasEnded(upgrade.phase)) return onSide(spec, upgrade, ownSide(upgrade));
  const version = upgrade ? versionOn(upgrade, ownSide(upgrade)) : (status.version ?? spec.version);
  if (version !== spec.version) return { ...spec, version, image: undefined };
  // Only the version has been set back.
  const hasNewImage = upgrade?.from === version && spec.image === upgrade.images.new;
  return hasNewImage ? { ...spec, image: upgrade.images.old } : spec;
}

export function effectiveSpec(
  name: string,
  declared: ClusterSpec,
  status: ClusterStatus,
  upgrade?: UpgradeRecord,
): ClusterSpec {
  const spec = inForce(declared, status, upgrade);
  const hasExtra = status.extraMember?.name === names.pod(name, spec.instances) && !status.extraMember.leaving;
  return { ...spec, instances: spec.instances + Number(hasExtra), ...whileRestoring(name, spec, status) };
}
