import { specIssues } from "../../api/fields.ts";
import { GroupSpec, type GroupMember } from "../../api/group-spec.ts";
import { annotations, labels } from "../../api/names.ts";
import type { RecordedMember } from "../../api/group-record.ts";
import type { Ref } from "../../kube/client.ts";
import { commonMetadata } from "../../kube/common-metadata.ts";
import { keyOf, kinds, type GroupObject } from "../../kube/kinds.ts";
import type { Owner } from "../../kube/owned.ts";

/** A ReplicationGroup whose spec is valid. */
export interface Group extends Ref {
  /** By this its members know it, also when the resource is made again. */
  key: string;
  object: GroupObject;
  /** Its members are those that hold data. */
  spec: GroupSpec;
  witness?: GroupMember;
  /** With a Witness, the count of the edits in all regions. */
  sharedGeneration?: number;
  owner: Owner;
  /** It is one database of a major upgrade, which copies the roles and settings of the whole server itself. */
  isUpgrade?: boolean;
}

export const groupLabels = (name: string) => ({ [labels.group]: name, [labels.managedBy]: "pgbaton" });

export function parseGroup(object: GroupObject): Group | { invalid: string } {
  const spec = GroupSpec.safeParse(object.spec);
  if (!spec.success) return { invalid: specIssues(spec.error) };
  const { namespace, name } = object.metadata;
  const owner = { kind: kinds.group, object, labels: groupLabels(name), common: commonMetadata(spec.data).usable };
  const witness = spec.data.members.find(({ role }) => role === "Witness");
  const members = spec.data.members.filter((member) => member !== witness);
  return { namespace, name, key: keyOf(object.metadata), object, spec: { ...spec.data, members }, witness, owner };
}

export const generationOf = ({ object }: Group): number => object.metadata.generation ?? 0;

export const isDeleted = ({ object }: Group): boolean => object.metadata.deletionTimestamp !== undefined;

export const annotationOf = ({ object }: Group, name: string): string | undefined => object.metadata.annotations[name];

/** A promotion that was called off is tried again only when this changes. */
export const promotionRequestOf = (group: Group): string =>
  `${group.sharedGeneration ?? generationOf(group)}/${annotationOf(group, annotations.promoteId) ?? ""}`;

export const sourceOf = ({ cluster, database, secretRef }: RecordedMember["source"]): RecordedMember["source"] => ({
  cluster,
  database,
  secretRef,
});
