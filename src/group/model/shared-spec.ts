// With a Witness, the group is applied at each site, and all of them act on one spec: of each field, the last edit. Only
// what says how a site reaches its members, and what it runs itself, is each site's own.
import { isDeepStrictEqual } from "node:util";
import { recorded, type GroupRecord } from "../../api/group-record.ts";
import { GroupSpec } from "../../api/group-spec.ts";
import { annotations } from "../../api/names.ts";
import { sourceOf, annotationOf, type Group } from "./group.ts";

const OWN_FIELDS = ["endpoint", "commonLabels", "commonAnnotations"];

/** By field. `promoteId` is the annotation, which is part of a request for another writer. */
export type SharedSpec = Record<string, unknown>;

export function sharedPart(group: Group): SharedSpec {
  const members = group.spec.members.map((member) => ({ ...member, ...sourceOf({}), address: undefined }));
  const fields = { ...group.spec, members, promoteId: annotationOf(group, annotations.promoteId) };
  return JSON.parse(
    JSON.stringify(Object.fromEntries(Object.entries(fields).filter(([name]) => !OWN_FIELDS.includes(name)))),
  ) as SharedSpec;
}

const differingFields = (a: SharedSpec, b: SharedSpec): string[] =>
  [...new Set([...Object.keys(a), ...Object.keys(b)])].filter((field) => !isDeepStrictEqual(a[field], b[field]));

/** The spec in force after a site has changed its own from `before` to `own`. A site that is new changes nothing. */
export function withEdits(inForce: SharedSpec | null, before: SharedSpec | null, own: SharedSpec): SharedSpec {
  if (!inForce) return own;
  const edited = before ? differingFields(before, own) : [];
  // The site's spec may have named that writer all along.
  if (edited.includes("promoteId")) edited.push("writer");
  const merged = { ...inForce, ...Object.fromEntries(edited.map((field) => [field, own[field]])) };
  return Object.fromEntries(Object.entries(merged).filter(([, value]) => value !== undefined));
}

export const differencesFrom = (inForce: SharedSpec, group: Group): string[] =>
  differingFields(inForce, sharedPart(group)).filter((field) => field !== "promoteId");

/** The group as this site is to act on it. Undefined if another release has written a spec that this one cannot read. */
export function withSharedSpec(
  group: Group,
  { promoteId, ...inForce }: SharedSpec,
  generation: number,
): Group | undefined {
  const own = Object.entries(group.spec).filter(([name]) => OWN_FIELDS.includes(name));
  const shared = GroupSpec.safeParse({ ...inForce, ...Object.fromEntries(own) }).data;
  if (!shared) return undefined;
  const members = shared.members.map((member) => {
    const listed = group.spec.members.find(({ name }) => name === member.name);
    return { ...member, ...sourceOf(listed ?? {}), address: listed?.address };
  });
  const { metadata } = group.object;
  const request: Record<string, string> = typeof promoteId === "string" ? { [annotations.promoteId]: promoteId } : {};
  const object = { ...group.object, metadata: { ...metadata, annotations: { ...metadata.annotations, ...request } } };
  return { ...group, object, spec: { ...shared, members }, sharedGeneration: generation };
}

/** The record names the members as the site that wrote it reaches them. `copy` is this site's last. */
export function withOwnSources(record: GroupRecord, group: Group, copy: GroupRecord | undefined): GroupRecord {
  const ownSource = (name: string) =>
    sourceOf(group.spec.members.find((one) => one.name === name) ?? (copy && recorded(copy, name)?.source) ?? {});
  const { witness } = group;
  return {
    ...record,
    members: record.members.map((member) => ({ ...member, source: ownSource(member.name) })),
    witness: record.witness && witness && { name: witness.name, source: sourceOf(witness) },
  };
}
