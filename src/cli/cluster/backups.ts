// `backup` and `backups`.
import { randomUUID } from "node:crypto";
import type { BackupRequest, BackupStatus } from "../../api/backup-status.ts";
import type { Condition } from "../../api/cluster-status.ts";
import { annotations } from "../../api/names.ts";
import { kinds, type ClusterObject } from "../../kube/kinds.ts";
import { awaitObject, connect, findCluster, type Connection, type GlobalFlags } from "../connection.ts";
import { bytes, paragraphs, table } from "../terminal/layout.ts";

export interface BackupFlags extends GlobalFlags {
  type: "full" | "incremental";
  timeout: number;
}

/** With these, a request is carried out. */
const ABLE = [
  "Recoverable",
  "NoBackup",
  "ArchiveGap",
  "ArchiveBehind",
  "BackupFailed",
  "BackupOverdue",
  "DrillFailed",
  "Checking",
];

export function backupCondition({ metadata, status }: ClusterObject) {
  const condition = status.conditions?.find(({ type }) => type === "BackupReady");
  if (!condition) throw new Error(`${metadata.name} has no backups: set spec.backup`);
  return { ...condition, able: ABLE.includes(condition.reason) };
}

/** Resolves with the status that answers it. */
export async function requestBackup(
  connection: Connection,
  { metadata }: ClusterObject,
  type: BackupRequest["type"],
  timeout: number,
): Promise<BackupStatus> {
  if (annotations.backup in metadata.annotations)
    throw new Error(
      `another request is waiting. To withdraw it: kubectl annotate pgr ${metadata.name} ${annotations.backup}-`,
    );
  const id = randomUUID();
  await connection.kube.patch(kinds.cluster, metadata, {
    metadata: { annotations: { [annotations.backup]: JSON.stringify({ id, type }) } },
  });
  const { status } = await awaitObject(connection, kinds.cluster, metadata.name, {
    done: (seen) => !seen.metadata.annotations[annotations.backup]?.includes(id),
    otherwise: "it has not ended, and the request stands",
    timeout,
  });
  if (status.backup?.lastRequest?.id !== id) throw new Error("the request was replaced or withdrawn");
  if (status.backup.lastRequest.error !== undefined) throw new Error(status.backup.lastRequest.error);
  return status.backup;
}

export function backupLines({ window, earlierWindows = [], running, lastDrill }: BackupStatus): string[] {
  const drill = lastDrill && (lastDrill.error ?? `restored in ${lastDrill.restoreSeconds ?? "?"} s`);
  return [
    ...[...earlierWindows, ...(window ? [window] : [])].map(
      ({ from, to, version }) => `Recoverable from ${from} to ${to}${version ? `, on Postgres ${version}` : ""}.`,
    ),
    ...(running ? [`A backup (${running}) is under way.`] : []),
    ...(lastDrill ? [`Last drill: ${lastDrill.result} at ${lastDrill.completionTime}, ${drill ?? ""}.`] : []),
  ];
}

export async function backup(name: string, flags: BackupFlags): Promise<void> {
  const connection = connect(flags);
  const cluster = await findCluster(connection, name);
  const { able, message } = backupCondition(cluster);
  if (!able) throw new Error(`${name} cannot be backed up now. ${message}`);
  const { lastBackup } = await requestBackup(connection, cluster, flags.type, flags.timeout);
  console.log(
    `Backup ${lastBackup?.name ?? ""} is complete: ${bytes(lastBackup?.databaseBytes)} of data, ${bytes(lastBackup?.storedBytes)} stored.`,
  );
}

function repositorySections(found: BackupStatus, condition: Condition | undefined): string[][] {
  const rows = (found.backups ?? []).map((one) => [
    one.name,
    one.type,
    one.completionTime,
    bytes(one.databaseBytes),
    bytes(one.storedBytes),
  ]);
  return [
    rows.length > 0 ? table([["BACKUP", "TYPE", "COMPLETED", "DATA", "STORED"], ...rows]) : [],
    backupLines(found),
    !condition || condition.status === "True"
      ? []
      : [`${condition.type}=${condition.status}   ${condition.reason}   ${condition.message}`],
  ];
}

export async function backups(name: string, flags: GlobalFlags & { output: "text" | "json" }): Promise<void> {
  const cluster = await findCluster(connect(flags), name);
  const { backup: first = {}, secondBackup: second, conditions = [] } = cluster.status;
  const secondCondition = conditions.find(({ type }) => type === "SecondBackupReady");
  const sections = [
    ...repositorySections(first, backupCondition(cluster)),
    ...(second ? [["In the second repository:"], ...repositorySections(second, secondCondition)] : []),
  ];
  console.log(flags.output === "json" ? JSON.stringify({ ...first, second }, null, 2) : paragraphs(sections));
}
