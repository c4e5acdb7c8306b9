// The SQL that a group installs in its members. docs/development.md has the rules for changing it.
import type { Session } from "../../postgres/session.ts";
import {
  defineModule,
  isOutdated,
  isUnknown,
  readInstalled,
  readSql,
  upgradeModules,
} from "../../postgres/sql-module.ts";

const FOLDER = new URL("sql/", import.meta.url);

export const groupModule = defineModule(FOLDER, "group", {
  functionFiles: [
    "group-common",
    "group-fence",
    "group-owner",
    "group-roles",
    "group-adjust",
    "group-log",
    "group-equip",
    "group-names",
    "group-drop",
    "group-discard",
    "group-pace",
    "group-tail",
    "group-apply",
  ],
  formatOn: { kind: "schema", name: "pgbaton_group" },
  digestOn: { kind: "function", name: "pgbaton_group.refuse()" },
});

/** Only where pgbaton's role may create event triggers. */
export const captureModule = defineModule(FOLDER, "capture", {
  functionFiles: ["group-script", "group-capture", "group-unseen", "group-skip"],
  digestOn: { kind: "function", name: "pgbaton_group.capture()" },
});

/** Only in one of several writers. */
export const peerModule = defineModule(FOLDER, "peer", {
  functionFiles: [
    "peer-common",
    "peer-recovery",
    "peer-layout",
    "peer-code",
    "peer-capture",
    "peer-counters",
    "peer-write",
    "peer-apply",
    "peer-batch",
    "peer-conflicts",
    "peer-schema",
    "peer-drain",
    "peer-ddl",
    "peer-sequences",
    "peer-sequence-kinds",
    "peer-maintenance",
    "peer-triggers",
  ],
  formatOn: { kind: "table", name: "pgbaton_group.peer" },
  digestOn: { kind: "function", name: "pgbaton_group.peer_leads()" },
});

export const eventTriggersSql = (): string => readSql(FOLDER, "group-events");

/** It follows every change, since default privileges may have opened what is new. */
export const grantsSql = (): string => readSql(FOLDER, "group-grants");

const allModules = () => [groupModule(), captureModule(), peerModule()];

/** Of a member that has schema pgbaton_group. */
export async function readSqlVersions(session: Session): Promise<Record<"unknown" | "outdated" | "hasPeer", boolean>> {
  const modules = allModules();
  const versions = await readInstalled(session, modules);
  const some = (test: typeof isUnknown) =>
    modules.some((module, index) => versions[index] && test(module, versions[index]));
  return { unknown: some(isUnknown), outdated: some(isOutdated), hasPeer: versions.at(-1)?.present ?? false };
}

/** The functions that are generated for each shared table follow, one table at a time, in `refreshShared`. */
export const upgradeSql = (session: Session): Promise<void> => upgradeModules(session, allModules(), [grantsSql()]);
