import { X509Certificate } from "node:crypto";
import { afterAll, beforeAll, expect, test } from "vitest";
import { freePorts } from "../harness/local/servers/ports.ts";
import { createAuthority } from "../../src/cluster/tls/certificates.ts";
import { clusterLabels } from "../../src/cluster/context.ts";
import { kinds, secretData } from "../../src/kube/kinds.ts";
import { promtool, scrape, usedOfOperator } from "../harness/local/metrics.ts";
import { resource, startInstalledApi, startOperator } from "../harness/local/operator.ts";
import { eventually } from "../harness/local/processes.ts";

const time = "2026-01-05T09:30:00.000Z";
const conditions = [
  { type: "Ready", status: "False", reason: "Electing", message: "", observedGeneration: 1, lastTransitionTime: time },
];
const promotion = { from: "a", to: "b", result: "Succeeded", dataLoss: "Possible", message: "", time };
const figures = { lagBytes: 7, lagSeconds: 8, retainedWalBytes: 9 };

let api;
let certificate;
let replicas;
beforeAll(async () => {
  api = await startInstalledApi();
  const plant = async (kind, manifest, status) => {
    await api.kube.create(kind, manifest);
    await api.kube.apply(kind, { metadata: manifest.metadata, status }, "status");
  };
  await api.kube.create(kinds.cluster, resource("default", {}, "unseen"));
  await plant(kinds.cluster, resource("default"), {
    term: 4,
    readyInstances: 1,
    version: 15,
    upgrade: {
      from: 15,
      to: 18,
      method: "Online",
      phase: "Ready",
      since: time,
      message: "",
      blocked: true,
      reversible: true,
      pauses: [{ to: 15, ms: 250 }],
    },
    conditions,
    lastPromotion: { ...promotion, term: 4, reason: "Forced" },
    members: [
      { name: "shop-0", role: "primary", state: "Serving", healthy: true },
      { name: "shop-1", role: "standby", state: "Connecting", healthy: false, lagBytes: 5 },
    ],
    slots: [{ database: 'a"\\\nb', name: "feed", state: "Active", ...figures }],
    subscriptions: [{ database: "app", name: "products", state: "Streaming", ...figures }],
  });
  const members = ["old", "new"].map((name) => ({ name, secretRef: { name } }));
  await plant(
    kinds.group,
    { metadata: { namespace: "default", name: "move" }, spec: { writer: "old", members } },
    {
      term: 2,
      conditions,
      lastPromotion: promotion,
      members: [{ name: "new", role: "Data", state: "Streaming", lagBytes: 3, lagSeconds: 6, parked: 0 }],
    },
  );
  const sides = { from: { cluster: "shop" }, to: { cluster: "unseen" }, toSafe: true, dataRules: [] };
  await plant(kinds.copy, { metadata: { namespace: "default", name: "refresh" }, spec: sides }, { conditions });
  const sync = { source: { cluster: "shop" }, auth: { trustedHeader: "X-User" }, tables: [{ name: "t", owner: "u" }] };
  await plant(kinds.sync, { metadata: { namespace: "default", name: "app" }, spec: sync }, { conditions });
  certificate = (await createAuthority("shop", Date.now())).cert;
  await api.kube.create(kinds.secret, {
    metadata: { namespace: "default", name: "shop-pgbaton-tls", labels: clusterLabels("shop") },
    data: secretData({ "tls.crt": "not a certificate", "server.crt": certificate }),
  });

  // An operator that may only read leaves that status as it is.
  const role = JSON.parse(await api.kubectl(["get", "clusterrole/pgbaton", "-o", "json"]));
  role.rules = role.rules.map((rule) => ({ ...rule, verbs: ["get", "list", "watch"] }));
  await api.kubectl(["replace", "-f", "-"], JSON.stringify(role));
  replicas = (await freePorts(2)).map((port) => ({ port, operator: startOperator(api, `--health-port=${port}`) }));
});
afterAll(async () => {
  for (const { operator } of replicas ?? []) await operator.stop("SIGKILL");
  await api?.stop();
});

const leading = () =>
  eventually("a leader that has synced, and has been refused a write", async () => {
    const all = await Promise.all(replicas.map(({ port }) => scrape("127.0.0.1", port)));
    const leader = all.find((one) => one.values("operator_leader")[0] === 1);
    const synced = all.every((one) => one.values("operator_caches_synced")[0] === 1);
    const refused = leader?.values("operator_api_requests_total", { code: "403" })[0] > 0;
    return synced && refused && { leader, other: all.find((one) => one !== leader) };
  });

test("the leader exports what status claims, and nothing that it does not", async () => {
  const { leader } = await leading();
  const shop = { resource_namespace: "default", pg_cluster: "shop" };
  const expected = [
    ["cluster_condition", { ...shop, type: "Ready", status: "False", reason: "Electing" }, [1]],
    ["cluster_instances", {}, [3, 3]],
    ["cluster_healthy_instances", {}, [1]],
    ["cluster_term", {}, [4]],
    ["cluster_last_promotion_timestamp_seconds", { reason: "Forced", result: "Succeeded" }, [Date.parse(time) / 1000]],
    ["cluster_last_promotion_possible_loss", shop, [1]],
    ["cluster_certificate_expiry_timestamp_seconds", { certificate: "member" }, []],
    [
      "cluster_certificate_expiry_timestamp_seconds",
      shop,
      [Date.parse(new X509Certificate(certificate).validTo) / 1000],
    ],
    ["member_info", { member: "shop-0", role: "primary", state: "Serving" }, [1]],
    ["member_healthy", shop, [1, 0]],
    ["member_lag_bytes", shop, [5]],
    ["slot_retained_wal_bytes", { database: 'a"\\\nb', slot: "feed" }, [9]],
    ["subscription_lag_bytes", { subscription: "products" }, [7]],
    ["subscription_lag_seconds", { subscription: "products" }, [8]],
    ["group_term", { resource_namespace: "default", pg_group: "move" }, [2]],
    ["group_member_lag_seconds", { member: "new" }, [6]],
  ];
  for (const [name, labels, values] of expected) expect(leader.values(name, labels), name).toEqual(values);
});

test("it exports a major upgrade", async () => {
  const { leader } = await leading();
  expect(leader.values("cluster_version")).toEqual([15]);
  expect(leader.values("cluster_upgrade_info", { to: "18", phase: "Ready" })).toEqual([1]);
  expect(leader.values("cluster_upgrade_blocked")).toEqual([1]);
  expect(leader.values("cluster_upgrade_last_pause_seconds")).toEqual([0.25]);
});

test("it follows Prometheus's conventions, and has all that the alerts and the dashboard use", async () => {
  const { leader } = await leading();
  await promtool(["check", "metrics"], leader.text);
  expect(leader.names).toEqual(expect.arrayContaining(usedOfOperator));
  const labels = new Set(leader.samples.flatMap((sample) => Object.keys(sample.labels)));
  expect(["namespace", "pod", "instance", "job", "container", "cluster"].filter((one) => labels.has(one))).toEqual([]);
});

test("the other replica exports only itself", async () => {
  const { other } = await leading();
  expect(other.values("operator_leader")).toEqual([0]);
  expect(other.names.filter((name) => /^pgbaton_(?!operator_)/.test(name))).toEqual([]);
});
