// The text of Postgres's config files.
import { userInfo } from "node:os";
import { join } from "node:path";
import { identities, type Config } from "../api/agent-protocol.ts";
import { ports } from "../api/names.ts";
import { LOOKUP_ROLE, METRICS_ROLE } from "../api/own-roles.ts";
import { FOLLOWER_ROLE } from "../api/recovery-protocol.ts";
import { walCommand } from "../backup/repository.ts";
import { renderConninfo } from "../postgres/conf-syntax.ts";
import { repositoryPlace, type Layout } from "./layout.ts";
import { userSettings } from "./libraries.ts";
import { LOG_FILE } from "./postgres-log.ts";
import type { ReplicationSettings } from "./rules/member.ts";
import { memberConnection, tlsPath } from "./tls.ts";

/** No standby has this name, so a commit that waits for it is never acknowledged. */
const NOBODY = "pgbaton_nobody";

/** A standby waits for nobody too, so that its commits wait from the instant of its promotion. */
function synchronousStandbyNames({ sync = { members: [], acks: 1 } }: ReplicationSettings): string {
  if (sync.acks === 0) return "";
  const names = sync.members.length < sync.acks ? [...sync.members, NOBODY] : sync.members;
  return `ANY ${sync.acks} (${names.map((name) => `"${name}"`).join(", ")})`;
}

function following(layout: Layout, config: Config, { upstream }: ReplicationSettings): Record<string, string> {
  if (!upstream) return { primary_conninfo: "", primary_slot_name: "" };
  return {
    primary_conninfo: renderConninfo({
      ...memberConnection(layout, upstream.address),
      application_name: upstream.applicationName,
      options: `-c wal_sender_timeout=${2 * config.failoverAfterMs}ms`,
    }),
    primary_slot_name: upstream.slot,
    // Half way through this, an idle standby asks the primary for a sign of life.
    wal_receiver_timeout: `${config.failoverAfterMs}ms`,
    wal_receiver_status_interval: "1s",
    wal_retrieve_retry_interval: upstream.eager ? "50ms" : "500ms",
  };
}

const failoverSlots = ({ standbySlots = [], syncsSlots, upstream }: ReplicationSettings): Record<string, string> => ({
  synchronized_standby_slots: standbySlots.join(","),
  ...(upstream &&
    syncsSlots && { sync_replication_slots: syncsSlots.length > 0 ? "on" : "off", hot_standby_feedback: "on" }),
});

/** With none, WAL waits. Once spec.backup is gone it is let go, since archiving itself ends only with a restart. */
function archiveCommand(layout: Layout, config: Config, { archives }: ReplicationSettings): string {
  if (archives) return `exec ${walCommand(repositoryPlace(layout, "archive").folder, 'archive-push "%p"')}`;
  if (config.computed.archive_mode === undefined) return "exit 0";
  // pgBackRest takes no backup, even to the second repository, unless this command has its name.
  return config.hasSecondArchive ? "exit 1 # pgbackrest cannot use the first repository yet" : "";
}

/** Later entries win, so nothing that a user writes can override the last group. */
export function settingsFor(layout: Layout, config: Config, replication: ReplicationSettings): Record<string, string> {
  return {
    ...userSettings(config),
    listen_addresses: layout.listen ?? "*",
    port: String(ports.postgres),
    unix_socket_directories: layout.runDir,
    hba_file: join(layout.runDir, "pg_hba.conf"),
    ident_file: join(layout.runDir, "pg_ident.conf"),
    ssl: "on",
    ssl_ca_file: tlsPath(layout, "ca"),
    ssl_cert_file: tlsPath(layout, "serverCert"),
    ssl_key_file: tlsPath(layout, "serverKey"),
    hot_standby: "on",
    archive_command: archiveCommand(layout, config, replication),
    wal_level: "logical",
    wal_log_hints: "on",
    synchronous_commit: replication.scope?.commitLevel ?? "on",
    synchronous_standby_names: replication.scope?.standbyNames ?? synchronousStandbyNames(replication),
    log_line_prefix: "%m [%p] ",
    logging_collector: "on",
    log_destination: "jsonlog",
    log_directory: layout.runDir,
    log_filename: LOG_FILE,
    log_rotation_age: "0",
    log_rotation_size: "0",
    ...(config.version >= 17 && { allow_alter_system: "off", ...failoverSlots(replication) }),
    ...following(layout, config, replication),
  };
}

const OWN_RULES = [
  "local all postgres peer map=pgbaton_local",
  "hostssl all postgres all cert map=pgbaton",
  "hostssl replication postgres all cert map=pgbaton",
  "host all postgres all reject",
  "host replication postgres all reject",
  `local all ${METRICS_ROLE} peer map=pgbaton_local`,
  `hostssl postgres ${LOOKUP_ROLE} all scram-sha-256`,
];

export function hbaFor(config: Config, { closed }: ReplicationSettings): string {
  const own = OWN_RULES.map((rule) => (closed ? rule.replace("all postgres all reject", "all all all reject") : rule));
  const byPassword = ["local all all", "hostssl all all all", `hostssl replication ${FOLLOWER_ROLE} all`];
  return [...own, ...config.pgHba, ...byPassword.map((rule) => `${rule} scram-sha-256`), ""].join("\n");
}

/** The index in `pgHba` of a line of the file. */
export const hbaIndex = (lineNumber: number): number => lineNumber - OWN_RULES.length - 1;

export const identMap = (): string =>
  [
    ...["postgres", METRICS_ROLE].map((role) => `pgbaton_local "${userInfo().username}" ${role}`),
    `pgbaton ${identities.operator} postgres`,
    `pgbaton ${identities.member} postgres`,
    "",
  ].join("\n");
