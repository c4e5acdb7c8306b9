// Deleting a group parts every member. The finalizer waits for that, but never for long.
import { followersOf, peersOf, unlinked } from "../api/group-record.ts";
import { GROUP } from "../api/names.ts";
import type { GroupObject } from "../kube/kinds.ts";
import { uninstall } from "./install.ts";
import { dropRoles, part } from "./part.ts";
import { commit, commitMember, forEach, type Pass } from "./pass.ts";
import { drainPeer } from "./peers/spread.ts";
import { prunePeer } from "./peers/keep.ts";
import { pruneLinks } from "./standing.ts";
import type { GroupWorld } from "./world.ts";

const FINALIZER = `${GROUP}/part`;

export async function setFinalizer(
  { kube, groups }: GroupWorld,
  object: GroupObject,
  wanted: boolean,
): Promise<GroupObject> {
  const { finalizers = [], resourceVersion } = object.metadata;
  if (finalizers.includes(FINALIZER) === wanted) return object;
  const next = wanted ? [...finalizers, FINALIZER] : finalizers.filter((one) => one !== FINALIZER);
  const patched = await kube.patch(groups.kind, object.metadata, { metadata: { resourceVersion, finalizers: next } });
  return wanted ? groups.offer(patched) : patched;
}

/** True once nothing is left. Followers go before their upstream. */
export async function dissolve(pass: Pass): Promise<boolean> {
  if (pass.record.members.some(({ peer }) => peer)) {
    await forEach(
      pass,
      async ({ name }) => name === pass.record.writer && peersOf(pass.record).length > 1 && drainPeer(pass),
    );
    const members = pass.record.members.map((one) =>
      one.phase === "Writing" ? unlinked(one, "Parting") : { ...one, peer: undefined },
    );
    await commit(pass, { ...pass.record, members });
  }
  await forEach(pass, async ({ live }) => live && prunePeer(pass, live));
  if (pass.errors.size > 0) return false;
  for (let before = Infinity; pass.record.members.length < before;) {
    before = pass.record.members.length;
    await forEach(pass, async (member) => followersOf(pass.record, member.name).length === 0 && part(pass, member));
  }
  // One that does not answer must not keep its slot on the others.
  for (const entry of pass.record.members.filter(({ link }) => link))
    await commitMember(pass, unlinked(entry, "Parting"));
  await forEach(pass, async ({ live }) => {
    if (!live) return;
    await pruneLinks(pass, live);
    if (live.standing) await uninstall(live);
    await dropRoles(pass, live);
  });
  return pass.errors.size === 0 && pass.record.members.every(({ name }) => pass.members.get(name)?.live);
}
