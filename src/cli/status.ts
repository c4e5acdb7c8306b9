import * as z from "zod";
import type { ClusterStatus } from "../api/cluster-status.ts";
import type { SlotStatus } from "../api/logical-status.ts";

import { kinds, type ClusterObject, type GroupObject } from "../kube/kinds.ts";
import { backupLines } from "./cluster/backups.ts";
import { upgradeLines } from "./cluster/upgrade.ts";
import { connect, findCluster, groupNamed, listClusters, listGroups, type GlobalFlags } from "./connection.ts";
import { detailLines, readDetails } from "./details.ts";
import { groupSummary, renderGroup } from "./group/status.ts";
import { bytes, paragraphs, table } from "./terminal/layout.ts";

export interface StatusFlags extends GlobalFlags {
  output: "text" | "json";
  allNamespaces?: boolean;
  details?: boolean;
}

const Sized = z.object({ instances: z.int() });

const summary = ({ metadata: { name, namespace, generation }, spec, status }: ClusterObject) => ({
  name,
  namespace,
  generation,
  instances: Sized.safeParse(spec).data?.instances,
  ...status,
});

function logicalSections({ publications = [], subscriptions = [], slots = [] }: ClusterStatus): string[][] {
  const listed = (header: string[], rows: string[][]) => (rows.length > 0 ? table([header, ...rows]) : []);
  const lag = ({ lagBytes, lagSeconds, retainedWalBytes }: SlotStatus) => [
    lagBytes === undefined ? "-" : `${bytes(lagBytes)}, ${lagSeconds ?? 0} s`,
    bytes(retainedWalBytes),
  ];
  return [
    listed(
      ["PUBLICATION", "DATABASE", "STATE", "TABLES"],
      publications.map((one) => [one.name, one.database, one.state, `${one.tables ?? "-"}`]),
    ),
    listed(
      ["SUBSCRIPTION", "DATABASE", "STATE", "TABLES", "LAG", "RETAINED"],
      subscriptions.map((one) => [
        one.name,
        one.database,
        one.state,
        one.tables === undefined ? "-" : `${one.tablesReady ?? 0}/${one.tables}`,
        ...lag(one),
      ]),
    ),
    listed(
      ["COPY", "STATE", "ROWS", "SIZE"],
      subscriptions.flatMap(({ copying = [] }) =>
        copying.map((one) => [one.table, one.state, `${one.rowsCopied ?? "-"}`, bytes(one.bytesCopied)]),
      ),
    ),
    listed(
      ["SLOT", "DATABASE", "STATE", "LAG", "RETAINED"],
      slots.map((one) => [one.name, one.database, one.state, ...lag(one)]),
    ),
  ];
}

export function renderStatus(object: ClusterObject): string {
  const { name, namespace, generation, instances, members = [], conditions = [], ...status } = summary(object);
  const title = `${namespace}/${name}`;
  if (conditions.length === 0) return `${title} has no status yet. Is the operator running, and watching ${namespace}?`;

  const facts = [
    status.primary ? `primary ${status.primary}` : "no primary",
    status.term && `term ${status.term}`,
    `${status.readyInstances ?? 0} of ${instances ?? "?"} healthy`,
    status.durability,
    status.following && `following ${status.following.cluster ?? "its source"}, at ${status.following.lsn ?? "?"}`,
    status.readyPoolers !== undefined && `${status.readyPoolers} pooler(s) ready`,
  ];
  const memberRows = members.map((member) => [
    member.name,
    member.role,
    member.state,
    member.healthy ? "yes" : "no",
    bytes(member.lagBytes),
    member.node ?? "-",
  ]);
  const last = status.lastPromotion;
  const sections = [
    [`${title}: ${facts.filter(Boolean).join(", ")}`],
    status.observedGeneration === generation ? [] : ["The operator has not yet seen the latest spec."],
    members.length > 0 ? table([["MEMBER", "ROLE", "STATE", "HEALTHY", "LAG", "NODE"], ...memberRows]) : [],
    members.flatMap((member) => (member.message ? [`${member.name}: ${member.message}`] : [])),
    ...logicalSections(object.status),
    status.backup ? backupLines(status.backup) : [],
    status.upgrade ? upgradeLines(status.upgrade) : [],
    table(conditions.map(({ type, status: holds, reason, message }) => [`${type}=${holds}`, reason, message])),
    last ? [`Last promotion: ${last.from} to ${last.to}, ${last.result} at ${last.time}. ${last.message}`] : [],
  ];
  return paragraphs(sections);
}

export async function status(name: string | undefined, flags: StatusFlags): Promise<void> {
  if (name !== undefined && flags.allNamespaces) throw new Error("give a cluster's name or -A, not both");
  const connection = connect(flags);
  const namespace = flags.allNamespaces ? undefined : connection.namespace;
  const group = name === undefined ? undefined : await groupNamed(connection, name);
  const groups = name === undefined ? await listGroups(connection.kube, namespace) : group ? [group] : [];
  const clusters =
    name === undefined
      ? await listClusters(connection.kube, namespace)
      : group
        ? []
        : [await findCluster(connection, name)];
  const details = new Map<object, Record<string, string>>();
  for (const one of flags.details ? clusters : [])
    details.set(one, await readDetails(connection.kube, kinds.cluster, one));
  for (const one of flags.details ? groups : []) details.set(one, await readDetails(connection.kube, kinds.group, one));
  const withDetails = (one: ClusterObject | GroupObject, text: string) =>
    paragraphs([[text], detailLines(one, details.get(one))]);

  if (flags.output === "json") {
    const listing = {
      items: clusters.map((one) => ({ ...summary(one), details: details.get(one) })),
      groups: groups.map((one) => ({ ...groupSummary(one), details: details.get(one) })),
    };
    console.log(JSON.stringify(name === undefined ? listing : (listing.items[0] ?? listing.groups[0]), null, 2));
  } else if (clusters.length + groups.length === 0)
    console.error(`No PostgresReplication in ${namespace ?? "any namespace"}.`);
  else {
    const texts = [
      ...clusters.map((one) => withDetails(one, renderStatus(one))),
      ...groups.map((one) => withDetails(one, renderGroup(one))),
    ];
    console.log(texts.join("\n\n\n"));
  }
}
