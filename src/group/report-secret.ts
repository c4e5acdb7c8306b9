import { kinds, secretData } from "../kube/kinds.ts";
import { assertOwned, ownedMetadata } from "../kube/owned.ts";
import type { Pass } from "./pass.ts";

/** A report that holds data goes in a Secret, and not in status. Returns its name. */
export async function storeReport({ world, group }: Pass, name: string, report: object): Promise<string> {
  const metadata = ownedMetadata(group.owner, name);
  const existing = await world.kube.get(kinds.secret, metadata);
  if (existing) assertOwned(group.owner, kinds.secret, existing);
  await world.kube.apply(kinds.secret, { metadata, data: secretData({ report: JSON.stringify(report) }) });
  return name;
}
