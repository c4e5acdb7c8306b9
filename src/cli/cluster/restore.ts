// `restore`: the resource of a new cluster, like an existing one, that begins from its backups. Or the same in place.
import { stringify } from "yaml";
import { RecoveryTarget } from "../../api/backup-spec.ts";
import { ClusterSpec } from "../../api/cluster-spec.ts";
import { annotations, API_VERSION } from "../../api/names.ts";
import { isUnderWay } from "../../api/restore-status.ts";
import { likeness } from "../../cluster/restore/likeness.ts";
import { confirm } from "../terminal/confirm.ts";
import { restoreInPlace } from "./restore-in-place.ts";
import { describeWindows, parseTime } from "../../backup/repository-manifest.ts";
import { kinds, type ClusterObject } from "../../kube/kinds.ts";
import { backupCondition, requestBackup } from "./backups.ts";
import { connect, findCluster, type Connection, type GlobalFlags } from "../connection.ts";

export interface RestoreFlags extends GlobalFlags {
  as?: string;
  inPlace?: boolean;
  yes?: boolean;
  at?: string;
  lsn?: string;
  point?: string;
  apply?: boolean;
  timeout: number;
}

const EXAMPLES = { time: "--at 2030-01-31T09:30:00Z", lsn: "--lsn 0/3000060", name: "--point before_migration" };

function targetOf({ at: time, lsn, point: name }: RestoreFlags): RecoveryTarget | undefined {
  if ((time ?? lsn ?? name) === undefined) return undefined;
  const target = RecoveryTarget.safeParse({ time, lsn, name }).data;
  if (target && (time === undefined || !Number.isNaN(parseTime(time)))) return target;
  throw new Error(
    `that is no target. Write it as in: ${EXAMPLES[time === undefined ? (lsn === undefined ? "name" : "lsn") : "time"]}`,
  );
}

/** Brings the archive up to now if it can, and refuses a time that it does not hold. Resolves with that time's version. */
async function checkWindow(
  connection: Connection,
  cluster: ClusterObject,
  target: RecoveryTarget | undefined,
  flags: RestoreFlags,
): Promise<number | undefined> {
  const { name } = cluster.metadata;
  const { able, message } = backupCondition(cluster);
  let { backup = {} } = cluster.status;
  const time = target?.time === undefined ? undefined : parseTime(target.time);
  const isArchived = time !== undefined && time <= Date.parse(backup.window?.to ?? "");
  // The last moments may still be on the primary alone. In place, they are all that can lead back to the present.
  const flushes = able && (!isArchived || flags.inPlace) && backup.lastBackup && !backup.running;
  if (flushes) backup = await requestBackup(connection, cluster, "wal", flags.timeout);
  const windows = [...(backup.earlierWindows ?? []), ...(backup.window ? [backup.window] : [])];
  const window = windows.findLast(
    ({ from, to }) => time !== undefined && Date.parse(from) <= time && time <= Date.parse(to),
  );
  if (window) return window.version ?? cluster.status.version;
  if (!backup.lastBackup) throw new Error(`${name} has no backup yet`);
  if (time !== undefined)
    throw new Error(`${flags.at ?? ""} is outside the window of ${name}. ${describeWindows(windows)}`);

  if (!target && !(flushes && backup.window?.to === backup.lastRequest?.time))
    console.error(
      `warning: only what is archived can be restored, which ends at ${backup.window?.to ?? backup.lastBackup.completionTime}. ${message}`,
    );
  const { version } = cluster.status;
  if (target && windows.some((one) => (one.version ?? version) !== version))
    console.error(
      `warning: that target is looked for on Postgres ${version ?? "?"}. For a moment before the upgrade, use --at.`,
    );
  return version;
}

/** A moment from before an upgrade is restored on the old version, for which only the stock image is known. */
function onVersion(spec: ClusterSpec, version = spec.version, { apply }: RestoreFlags): ClusterSpec {
  if (version === spec.version) return spec;
  const advice = `that moment is of Postgres ${version}, and spec.image is not. Put that version's image into the resource`;
  if (spec.image !== undefined && apply) throw new Error(`${advice}, which is printed if you leave out --apply`);
  if (spec.image !== undefined) console.error(`warning: ${advice}.`);
  return { ...spec, version, image: undefined };
}

export async function restore(name: string, flags: RestoreFlags): Promise<void> {
  const { as: copy = "", inPlace } = flags;
  if (!inPlace && flags.as === undefined) throw new Error("give --as with a new cluster's name, or --in-place");
  const target = targetOf(flags);
  const connection = connect(flags);
  const { kube, namespace } = connection;
  const cluster = await findCluster(connection, name);
  backupCondition(cluster);
  if (inPlace) {
    if (isUnderWay(cluster.status.restore) || annotations.restore in cluster.metadata.annotations)
      throw new Error(`${name} is being restored already. See its status.restore`);
    const version = await checkWindow(connection, cluster, target, flags);
    if (version !== cluster.status.version)
      throw new Error(`that moment is of Postgres ${version ?? "?"}, from before an upgrade. Restore it with --as`);
    const after = flags.at ?? flags.lsn ?? flags.point ?? "the end of its archive";
    if (!flags.yes) await confirm(name, `This stops ${name} for a while, and discards every commit after ${after}.`);
    return restoreInPlace(connection, cluster, target, flags.timeout);
  }

  if (!/^[a-z][a-z0-9-]{0,49}$/.test(copy))
    throw new Error("--as takes a name of at most 50 small letters, digits and dashes");
  if (await kube.get(kinds.cluster, { namespace, name: copy }))
    throw new Error(`${copy} exists, and a restore makes a new cluster: give --as another name`);
  const like = onVersion(ClusterSpec.parse(cluster.spec), await checkWindow(connection, cluster, target, flags), flags);
  const spec = { ...likeness(like), bootstrap: { restore: { cluster: name, target } } };
  const resource = { apiVersion: API_VERSION, kind: kinds.cluster.kind, metadata: { namespace, name: copy }, spec };
  if (flags.apply) await kube.create(kinds.cluster, resource);
  console.log(
    flags.apply
      ? `Created ${copy}. To wait for it: kubectl wait -n ${namespace} pgr/${copy} --for=condition=Ready --timeout=24h`
      : stringify(resource, { version: "1.1" }).trimEnd(),
  );
}
