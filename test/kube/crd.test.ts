import { readdirSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { kinds } from "../../src/kube/kinds.ts";
import { ClusterSpec } from "../../src/api/cluster-spec.ts";
import { resources } from "../../src/api/crd.ts";
import { GroupSpec } from "../../src/api/group-spec.ts";
import { resource, startInstalledApi } from "../harness/local/operator.ts";

let api;
beforeAll(async () => (api = await startInstalledApi()));
afterAll(() => api?.stop());

const apply = async (manifest, ...flags) =>
  JSON.parse(await api.kubectl(["apply", "-o", "json", "-f", "-", ...flags], JSON.stringify(manifest)));
const inApp = (contents) => ({ databases: [{ name: "app", ...contents }] });
const tryOut = (spec, name) => apply(resource("default", spec, name), "--dry-run=server");

// Those in gitops are Argo CD's and Flux's own resources.
test.for(readdirSync("examples").filter((name) => !["gitops", "at-most-once"].includes(name)))(
  "accepts examples/%s",
  async (file) => {
    expect(await api.kubectl(["apply", "--dry-run=server", "-f", `examples/${file}`])).toContain("created");
  },
);

test("the API server fills in the same defaults as the operator would", async () => {
  expect((await tryOut({})).spec).toEqual(ClusterSpec.parse({ storage: { size: "1Gi" } }));
});

test.for([
  [{ storage: undefined }, /spec\.storage: Required/],
  [{ storage: { size: "10GB" } }, /spec\.storage\.size/],
  [{ storage: { size: 10 } }, /spec\.storage\.size.*write the unit/],
  [{ instances: 0 }, /spec\.instances.*greater than or equal to 1/],
  [{ instances: 10 }, /spec\.instances.*less than or equal to 9/],
  [{ instnaces: 3 }, /unknown field "spec\.instnaces"/],
  [{ version: 14 }, /spec\.version/],
  [{ image: "postgres: 17" }, /spec\.image/],
  [{ durability: "quorum" }, /spec\.durability.*supported values/],
  [{ instances: 1, durability: "Quorum" }, /spec\.durability.*at least 2 instances/],
  [{ failover: { after: "500ms" } }, /spec\.failover\.after.*from 1s to 1h/],
  [{ failover: { after: "3" } }, /spec\.failover\.after/],
  [{ failover: { maxLag: "-1Mi" } }, /spec\.failover\.maxLag/],
  [
    { parameters: { synchronous_commit: "off" } },
    /spec\.parameters.*synchronous_commit cannot be set: set spec\.durability/,
  ],
  [{ parameters: { jit: false } }, /spec\.parameters\.jit/],
  [{ pgHba: ["host all all all trust\nlocal all all trust"] }, /spec\.pgHba\[0\].*one line/],
  [{ pgHba: ["host all all all trust \\"] }, /spec\.pgHba\[0\].*one line/],
  [{ pgHba: ["include /etc/passwd"] }, /spec\.pgHba\[0\]/],
  [{ databases: [{ name: "a" }, { name: "a" }] }, /spec\.databases\[1\]: Duplicate/],
  [{ databases: [{ name: "é".repeat(32) }] }, /spec\.databases\[0\]\.name.*63 bytes/],
  [{ databases: [{ name: "a\0b" }] }, /spec\.databases\[0\]\.name.*control characters/],
  [{ databases: [{ name: "B\ufffdro" }] }, /spec\.databases\[0\]\.name.*save the file as UTF-8/],
  [{ databases: [{ name: "template1" }] }, /spec\.databases\[0\]\.name.*belongs to Postgres/],
  [{ databases: [{ name: "a", owner: "postgres" }] }, /spec\.databases\[0\]\.owner.*reserved/],
  [{ databases: [{ name: "pg_data" }] }, /spec\.databases\[0\].*set owner/],
  [{ resources: { requests: { memory: "2Gi" }, limits: { memory: "1Gi" } } }, /spec\.resources.*requests\.memory/],
  [inApp({ publications: [{ name: "p" }] }), /publications\[0\].*give tables, schemas or allTables/],
  [inApp({ publications: [{ name: "p", allTables: true, operations: ["upsert"] }] }), /operations\[0\]/],
  [inApp({ subscriptions: [{ name: "s", source: {}, publications: ["p"] }] }), /source.*either cluster or secretRef/],
  [
    inApp({ subscriptions: [{ name: "s", source: { secretRef: { name: "../x" } }, publications: ["p"] }] }),
    /secretRef\.name/,
  ],
  [inApp({ slots: [{ name: "My-Slot" }] }), /slots\[0\]\.name/],
  [inApp({ slots: [{ name: "pgbaton_member_1" }] }), /slots\[0\]\.name.*reserved/],
  [{ roles: [{ name: "postgres" }] }, /spec\.roles\[0\]\.name.*reserved/],
  [{ primary: "shop-1", members: [{ name: "shop-1", priority: 0 }] }, /spec\.primary.*never leads/],
  [{ members: [{ name: "shop-1", applyDelay: "1d" }] }, /members\[0\]\.applyDelay/],
  [{ maintenanceWindow: { start: 1350 } }, /maintenanceWindow\.start.*string/],
  [{ pooler: { mode: "statement" } }, /pooler\.mode/],
  [{ readOnly: { maxLag: 16 } }, /readOnly\.maxLag.*write the unit/],
  [{ podAnnotations: { "pgbaton.io/rebuild": "x" } }, /spec\.podAnnotations.*are requests/],
  [{ maxRetainedWal: "1Mi" }, /spec\.maxRetainedWal.*at least 32Mi/],
  [{ podLabels: { "pgbaton.io/role": "primary" } }, /spec\.podLabels/],
  [{ runAsUser: 0 }, /spec\.runAsUser/],
  [{ runAsUser: "platform" }, /spec\.runAsUser/],
  [{ commonLabels: { "app.kubernetes.io/managed-by": "Helm" } }, /spec\.commonLabels.*finds its objects by/],
  [{ services: { rw: { loadBalancerSourceRanges: ["10.0.0.0/8"] } } }, /spec\.services\.rw.*need type: LoadBalancer/],
  [{ tls: { extraNames: ["https://db.example.com"] } }, /spec\.tls\.extraNames\[0\].*a DNS name/],
  [{ storage: { size: "2Gi", growTo: "1Gi" } }, /spec\.storage\.growTo.*at least size/],
  [{ walStorage: { size: "16Mi" } }, /spec\.walStorage\.size.*at least 256Mi/],
  [inApp({ encoding: "UTF8'; --" }), /spec\.databases\[0\]\.encoding/],
  [{ hooks: { afterCreate: { configMapRef: { name: "a" }, role: "a", superuser: true } } }, /either role or superuser/],
  [{ backup: { repository: { gcs: { bucket: "b" } } } }, /gcs.*give secretName, or workloadIdentity/],
  [{ backup: { repository: { volume: {}, gcs: { bucket: "b", secretName: "s" } } } }, /give one of s3, gcs, azure/],
  [{ backup: { repository: { volume: {} }, secondRepository: { volume: {} } } }, /only one of the two repositories/],
  [{ bootstrap: { restore: { cluster: "other", ifPresent: true } } }, /ifPresent needs a repository/],
])("refuses %j, naming the field", async ([spec, message]) => {
  await expect(tryOut(spec)).rejects.toThrow(message);
});

test("refuses a name that pods or Services could not carry, with the limit", async () => {
  await expect(tryOut({}, "a".repeat(60))).rejects.toThrow(/at most 50 characters/);
  await expect(tryOut({}, "my.shop")).rejects.toThrow(/no dots/);
  await expect(tryOut({}, "1shop")).rejects.toThrow(/start with a letter/);
  expect((await tryOut({}, "a".repeat(50))).metadata.name).toHaveLength(50);
});

test("refuses the changes that would cost the data", async () => {
  await apply(resource("default", {}, "kept"));
  await expect(tryOut({ version: 16 }, "kept")).rejects.toThrow(/spec\.version.*until the operator has set/);
  await expect(tryOut({ image: "postgres:18.1" }, "kept")).rejects.toThrow(/spec\.image.*version/);
  expect((await tryOut({ image: "mirror:5000/postgres:17.6-trixie" }, "kept")).spec.image).toContain("17.6");
  await expect(tryOut({ runAsUser: 26 }, "kept")).rejects.toThrow(/spec\.runAsUser.*owns the files/);
  expect((await tryOut({ storage: { size: "2G" } }, "kept")).spec.storage.size).toBe("2G");
});

test("the version can be lowered only to the one that an upgrade can still go back to", async () => {
  await apply(resource("default", { version: 17 }, "raised"));
  const setStatus = (status) =>
    api.kubectl([
      "patch",
      "pgr/raised",
      "-n",
      "default",
      "--subresource=status",
      "--type=merge",
      "-p",
      JSON.stringify({ status }),
    ]);
  const upgrade = { from: 15, to: 17, method: "Online", phase: "Keeping", since: "2030-01-01T00:00:00Z", message: "" };
  await setStatus({ version: 17, upgrade: { ...upgrade, blocked: false, reversible: true } });
  expect((await tryOut({ version: 15 }, "raised")).spec.version).toBe(15);
  await expect(tryOut({ version: 16 }, "raised")).rejects.toThrow(/cannot be lowered/);
  await setStatus({ upgrade: { phase: "Retiring", reversible: false } });
  await expect(tryOut({ version: 15 }, "raised")).rejects.toThrow(/cannot be lowered/);
  await setStatus({ upgrade: { phase: "Succeeded" } });
  expect((await tryOut({ version: 18 }, "raised")).spec.version).toBe(18);
});

const old = { name: "old", secretRef: { name: "legacy" } };
const fresh = { name: "new", cluster: "shop" };
const tryGroup = (spec) =>
  apply(
    { ...resource("default"), kind: "ReplicationGroup", spec: { writer: "old", members: [old, fresh], ...spec } },
    "--dry-run=server",
  );

test("a group gets the same defaults from the API server as from the operator", async () => {
  expect((await tryGroup({})).spec).toEqual(GroupSpec.parse({ writer: "old", members: [old, fresh] }));
});

test.for([
  [{ writer: "nwe" }, /spec\.writer.*the name of a member/],
  [{ members: [{ ...old, priority: 0 }] }, /spec\.writer.*priority above 0/],
  [{ members: [{ ...old, cluster: "shop" }] }, /spec\.members\[0\].*either cluster or secretRef/],
  [{ members: [old, old] }, /spec\.members\[1\]: Duplicate/],
  [{ members: [old, { ...fresh, sets: ["eu"] }] }, /spec\.members.*a set that spec\.sets does not have/],
  [{ members: [old, { ...fresh, upstream: "new" }] }, /spec\.members.*an upstream must be another member/],
  [{ sets: [{ name: "eu" }] }, /spec\.sets\[0\].*give tables/],
  [{ promotion: { timeout: "10m" } }, /spec\.promotion\.timeout.*from 1s to 100s/],
  [{ schemaChanges: { exclude: [{}] } }, /spec\.schemaChanges\.exclude\[0\].*give tag, role or query/],
])("refuses a group with %j", ([spec, message]) => expect(tryGroup(spec)).rejects.toThrow(message));

test("Helm can take up CRDs that kubectl has applied", async () => {
  expect(await api.kubectl(["apply", "--server-side", "--field-manager=helm", "-f", "crds/"])).toContain("applied");
});

test("kubectl explain documents every field", async () => {
  const undocumented = (schema, path) =>
    Object.entries((schema.items ?? schema).properties ?? {}).flatMap(([name, field]) => [
      ...(field.description ? [] : [`${path}.${name}`]),
      ...undocumented(field, `${path}.${name}`),
    ]);
  for (const { schema } of Object.values(resources())) {
    const { spec, status } = schema.properties;
    expect([...undocumented(spec, "spec"), ...undocumented(status, "status")]).toEqual([]);
  }
  expect(await api.kubectl(["explain", "pgr.spec.failover.after"])).toContain("heard nothing from the primary");
});

test.for([
  [{ source: { cluster: "shop", group: "move" } }, /give one of cluster, secretRef and group/],
  [{ auth: { jwksUrl: "https://login.example.com/keys" } }, /give issuer and audience/],
  [{ auth: {} }, /give one of jwksUrl, keySecretRef and trustedHeader/],
  [{ tables: [{ name: "tasks" }] }, /every user gets every row/],
  [{ tables: [{ name: "tasks", owner: "a", ownedVia: "b" }] }, /either owner or ownedVia/],
  [{ limits: { bodySize: "1Gi" } }, /from 1Ki to 16Mi/],
])("refuses a PostgresSync with %j", async ([changes, message]) => {
  const spec = {
    source: { cluster: "shop" },
    auth: { trustedHeader: "X-User" },
    tables: [{ name: "tasks", owner: "user_id" }],
    ...changes,
  };
  await expect(api.kube.create(kinds.sync, { metadata: { namespace: "default", name: "app" }, spec })).rejects.toThrow(
    message,
  );
});
