import { reasonTables } from "../../src/api/reasons.ts";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { afterAll, expect, test } from "vitest";
import { ALERTS, alerts, panelQueries, promtool } from "../harness/local/metrics.ts";

const dir = mkdtempSync(join(tmpdir(), "pgbaton-alerts-"));
afterAll(() => rmSync(dir, { recursive: true }));

function write(name, content) {
  writeFileSync(join(dir, name), JSON.stringify(content));
  return join(dir, name);
}

/** Each case is judged at this time, after its series have held their values from time 0. */
const NOW = 7200;
const series =
  (prefix, own) =>
  (name, value, more = "", step = 0) => ({
    series: `pgbaton_${prefix}${name}{${own},${more}}`,
    values: `${value}+${step}x${NOW / 60}`,
  });
const OPERATOR = 'namespace="system",pod="pgbaton-x"';
const operator = series("operator_", OPERATOR);
const cluster = series("", `${OPERATOR},resource_namespace="a",pg_cluster="shop"`);
const group = series("group_", `${OPERATOR},resource_namespace="a",pg_group="move"`);
const copy = series("copy_", `${OPERATOR},resource_namespace="a",pg_copy="refresh"`);
const sync = series("sync_", `${OPERATOR},resource_namespace="a",pg_sync="app"`);
const instance = series("instance_", 'namespace="a",pod="shop-0",pg_cluster="shop",member="shop-0"');

const conditionLabels = (type, status, reason) => `type="${type}",status="${status}",reason="${reason}"`;
const condition = (...words) => [cluster("cluster_condition", 1, conditionLabels(...words))];
const failing = (type, ...reasons) => reasons.map((reason) => condition(type, "False", reason));
const inState = (make, kind, labels) => (state, figure, value) => [
  make(`${kind}_info`, 1, `${labels},state="${state}"`),
  make(`${kind}_${figure}`, value, labels),
];
const member = inState(cluster, "member", 'member="shop-1"');
const subscription = inState(cluster, "subscription", 'database="app",subscription="products"');
const slot = inState(cluster, "slot", 'database="app",slot="feed"');
const follower = inState(group, "member", 'member="new"');
const promoted = (ago, reason, result = "Succeeded", loss = 0) => [
  cluster("cluster_last_promotion_timestamp_seconds", NOW - ago, `reason="${reason}",result="${result}"`),
  cluster("cluster_last_promotion_possible_loss", loss),
];
const groupPromoted = (ago, loss) => [
  group("last_promotion_timestamp_seconds", NOW - ago, 'result="Succeeded"'),
  group("last_promotion_possible_loss", loss),
];
const expiring = (days) => [
  cluster("cluster_certificate_expiry_timestamp_seconds", NOW + days * 86_400, 'certificate="server"'),
];
const free = (percent, volume = "volume") => [
  instance(`${volume}_free_bytes`, percent),
  instance(`${volume}_size_bytes`, 100),
];
const connected = (each) => [
  ...["active", "idle"].map((state) => instance("connections", each, `state="${state}"`)),
  instance("max_connections", 100),
];
const retaining = (kept, primary) => [
  instance("slot_retained_wal_bytes", kept, 'slot="feed"'),
  instance("slot_safe_wal_bytes", 100 - kept, 'slot="feed"'),
  instance("primary", primary),
];
const answered = (code) => [operator("api_requests_total", 0, `code="${code}"`, 60)];
const groupReady = (status, reason) => [group("condition", 1, conditionLabels("Ready", status, reason))];
/** Only in the last two minutes. */
const briefly = (inputs) => inputs.map((one) => ({ ...one, values: `_x${NOW / 60 - 2} 1 1 1` }));

/** By alert: the cases in which it fires, and those in which it does not. */
const cases = {
  OperatorAbsent: [[[], [operator("leader", 0)]], [[operator("leader", 1)]]],
  OperatorNotSynced: [[[operator("caches_synced", 0)]], [[operator("caches_synced", 1)]]],
  OperatorApiErrors: [["403", "500", "unreachable"].map(answered), ["200", "404", "409"].map(answered)],
  ClusterNotReady: [
    [
      ...failing("Ready", "DiskFull", "PoolerUnavailable", "FailoverBackoff"),
      condition("Ready", "Unknown", "PrimaryUnseen"),
    ],
    [condition("Ready", "True", "Serving"), briefly(condition("Ready", "False", "Electing"))],
  ],
  FailoverNotReady: [
    failing("FailoverReady", "QuorumMissing"),
    [
      ...failing("FailoverReady", "SingleInstance", "Async", "FailoverDisabled"),
      condition("FailoverReady", "True", "QuorumPresent"),
    ],
  ],
  FailedOver: [
    [promoted(60, "PostgresCrashed")],
    [promoted(1000, "PostgresCrashed"), promoted(60, "Switchover"), promoted(60, "Forced", "Refused")],
  ],
  PossibleDataLoss: [
    [promoted(60, "Forced", "Succeeded", 1)],
    [promoted(4000, "Forced", "Succeeded", 1), promoted(60, "Forced")],
  ],
  SpecNotApplied: [
    failing("Configured", "InvalidConfig", "InvalidCertificate"),
    failing("Configured", "RestartNeeded", "Paused"),
  ],
  UpgradeStuck: [
    [[cluster("cluster_upgrade_blocked", 1)]],
    [[cluster("cluster_upgrade_blocked", 0)], briefly([cluster("cluster_upgrade_blocked", 1)])],
  ],
  MemberUnhealthy: [
    [member("Unreachable", "healthy", 0)],
    [member("Fenced", "healthy", 0), member("Streaming", "healthy", 1)],
  ],
  MemberLagging: [
    [member("Streaming", "lag_bytes", 3e8)],
    [member("Delayed", "lag_bytes", 3e8), member("Streaming", "lag_bytes", 2e8)],
  ],
  CertificateExpiring: [[expiring(13), expiring(0)], [expiring(15)]],
  LogicalNotReady: [failing("LogicalReady", "SubscriptionFailing"), failing("LogicalReady", "Copying")],
  SubscriptionLagging: [
    [subscription("Streaming", "lag_seconds", 400)],
    [subscription("Paused", "lag_seconds", 400), subscription("Streaming", "lag_seconds", 200)],
  ],
  SlotLost: [
    [slot("SlotLost", "lag_bytes", 0), subscription("SlotLost", "lag_bytes", 0)],
    [slot("Inactive", "lag_bytes", 0)],
  ],
  PrimarySelfFenced: [
    [[instance("self_fences_total", 0, 'reason="Unconfirmed"', 1)]],
    [
      [instance("self_fences_total", 4, 'reason="Unconfirmed"')],
      [instance("self_fences_total", 0, 'reason="Deposed"', 1)],
    ],
  ],
  VolumeFilling: [
    [free(19), free(19, "wal_volume")],
    [free(21), free(21, "wal_volume")],
  ],
  VolumeAlmostFull: [[free(4), free(4, "wal_volume")], [free(6)]],
  ConnectionsHigh: [[connected(46)], [connected(44)]],
  LongTransaction: [[[instance("oldest_transaction_seconds", 4000)]], [[instance("oldest_transaction_seconds", 3000)]]],
  TransactionIdsRunningOut: [[[instance("transaction_id_age", 1.1e9)]], [[instance("transaction_id_age", 2e8)]]],
  SlotRetainingWal: [[retaining(60, 1)], [retaining(40, 1), retaining(60, 0)]],
  GroupNotReady: [
    [groupReady("False", "MemberFailing")],
    [groupReady("False", "MemberCopying"), groupReady("True", "Replicating")],
  ],
  GroupFailoverNotReady: [["QuorumMissing", "NoOperatorElsewhere"], ["Asynchronous"]].map((reasons) =>
    reasons.map((reason) => [group("condition", 1, conditionLabels("FailoverReady", "False", reason))]),
  ),
  GroupMembersDiffer: [
    [[group("condition", 1, conditionLabels("Verified", "False", "MembersDiffer"))]],
    [[group("condition", 1, conditionLabels("Verified", "Unknown", "NotCompared"))]],
  ],
  GroupMemberLagging: [
    [follower("Streaming", "lag_seconds", 400)],
    [follower("Paused", "lag_seconds", 400), follower("Streaming", "lag_seconds", 200)],
  ],
  GroupChangesParked: [[follower("Writer", "parked_changes", 2)], [follower("Writer", "parked_changes", 0)]],
  GroupRowsDiffer: [
    [[group("condition", 1, conditionLabels("RowsAgree", "False", "RowsDiffer"))]],
    [[group("condition", 1, conditionLabels("RowsAgree", "Unknown", "NotCompared"))]],
  ],
  GroupOrphans: [
    [[group("condition", 1, conditionLabels("NoOrphans", "False", "OrphansFound"))]],
    [[group("condition", 1, conditionLabels("NoOrphans", "True", "NoneFound"))]],
  ],
  GroupClockSkew: [
    [[group("condition", 1, conditionLabels("ClocksAgree", "False", "ClockSkew"))]],
    [[group("condition", 1, conditionLabels("ClocksAgree", "True", "WithinLimit"))]],
  ],
  BackupFailing: [
    [
      ...failing("BackupReady", "ArchiveFailing", "BackupOverdue", "DrillFailed"),
      ...failing("SecondBackupReady", "ArchiveFailing"),
    ],
    [...failing("BackupReady", "NoBackup", "Following"), condition("BackupReady", "True", "Recoverable")],
  ],
  NoBackup: [failing("BackupReady", "NoBackup", "RestartNeeded"), failing("BackupReady", "Following")],
  CopyFailing: [
    ["Failed", "SourceMissing"],
    ["Running", "Suspended"],
  ].map((reasons) => reasons.map((reason) => [copy("condition", 1, conditionLabels("Ready", "False", reason))])),
  SyncNotReady: [
    [[sync("condition", 1, conditionLabels("Ready", "False", "ConsumerStopped"))]],
    [[sync("condition", 1, conditionLabels("Ready", "True", "Syncing"))]],
  ],
  GroupPossibleDataLoss: [[groupPromoted(60, 1)], [groupPromoted(4000, 1), groupPromoted(60, 0)]],
};

test.for(alerts)("$alert fires, in its resource's namespace, only when it should", async (rule) => {
  const [fires, quiet] = cases[rule.alert.replace("Pgbaton", "")];
  const hibernated = fires
    .filter(([first]) => first?.series.includes('resource_namespace="a",pg_cluster'))
    .map((inputs) => [...inputs, ...condition("Ready", "False", "Hibernated")]);
  const where = rule.alert.includes("Operator") ? "" : ',namespace="a"';
  const judged = (selector, expected) => (input_series) => ({
    name: JSON.stringify(input_series),
    interval: "1m",
    input_series,
    promql_expr_test: [
      {
        expr: `count(ALERTS{alertstate="firing"${selector}}) or vector(0)`,
        eval_time: `${NOW}s`,
        exp_samples: [{ labels: "{}", value: expected }],
      },
    ],
  });
  const file = write("test.json", {
    rule_files: [write("rule.json", { groups: [{ name: "one", rules: [rule] }] })],
    tests: [...fires.map(judged(where, 1)), ...[...quiet, ...hibernated].map(judged("", 0))],
  });
  expect(await promtool(["test", "rules", file])).toContain("SUCCESS");
});

test("the rules file is valid, and its alerts are the sections of the runbooks", async () => {
  expect(await promtool(["check", "rules", "--lint-fatal", resolve(ALERTS)])).toContain(`${alerts.length} rules found`);
  const sections = [...readFileSync("docs/runbooks.md", "utf8").matchAll(/^## (.*)$/gm)].map(([, title]) => title);
  expect(sections).toEqual(alerts.map(({ alert }) => alert));
  expect(alerts.map(({ annotations }) => annotations.runbook_url)).toEqual(
    sections.map((title) => `docs/runbooks.md#${title.toLowerCase()}`),
  );
});

const KINDS = { cluster: "PostgresReplication", group: "ReplicationGroup", copy: "PostgresCopy", sync: "PostgresSync" };

/** The reasons that the condition at the head of an alert's expression can have while the alert fires. */
function reasonsThatFire(expr) {
  const [, kind, selector] = /^[^{]*pgbaton_(\w+)_condition\{(.*?)\}/.exec(expr) ?? [];
  const matchers = [...(selector ?? "").matchAll(/(\w+)(!?)[=~]{1,2}"(.*?)"/g)];
  const isSelected = (labels) =>
    matchers.every(([, label, not, pattern]) => new RegExp(`^(${pattern})$`).test(labels[label]) !== Boolean(not));
  return (reasonTables[KINDS[kind]] ?? []).flatMap(({ conditions, reasons }) =>
    Object.keys(reasons).filter(
      (reason) =>
        // No alert fires for a hibernated cluster.
        reason !== "Hibernated" &&
        conditions.map((one) => one.split("=")).some(([type, status]) => isSelected({ type, status, reason })),
    ),
  );
}

test("each reason that can fire an alert has an entry in that alert's runbook", () => {
  const runbooks = readFileSync("docs/runbooks.md", "utf8").split(/^## /m);
  const firing = alerts.flatMap(({ alert, expr }) => reasonsThatFire(expr).map((reason) => ({ alert, reason })));
  expect(firing).toContainEqual({ alert: "PgbatonClusterNotReady", reason: "QuorumMissing" });
  expect(firing).not.toContainEqual({ alert: "PgbatonGroupNotReady", reason: "MemberCopying" });
  const isExplained = ({ alert, reason }) =>
    runbooks.find((text) => text.startsWith(`${alert}\n`)).includes(`\`${reason}\``);
  expect(firing.filter((one) => !isExplained(one)).map(({ alert, reason }) => `${alert}: ${reason}`)).toEqual([]);
});

test("the dashboard's queries parse", async () => {
  const rules = panelQueries.map((expr, n) => ({ record: `q${n}`, expr: expr.replaceAll("$__rate_interval", "5m") }));
  const file = write("panels.json", { groups: [{ name: "panels", rules }] });
  expect(await promtool(["check", "rules", file])).toMatch(/SUCCESS: [1-9]\d+ rules found/);
});
