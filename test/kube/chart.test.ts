import { readFile } from "node:fs/promises";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { startApiServer, type ApiServer } from "../harness/local/servers/api-server.ts";

const chart = "charts/pgbaton";
const managed = "create delete get list patch watch";
const inWatchedNamespace = {
  "postgresreplications.pgbaton.io": managed,
  "postgresreplications/status.pgbaton.io": "patch",
  "replicationgroups.pgbaton.io": "get list patch watch",
  "replicationgroups/status.pgbaton.io": "patch",
  "postgrescopies.pgbaton.io": "get list patch watch",
  "postgrescopies/status.pgbaton.io": "patch",
  "postgressyncs.pgbaton.io": "get list patch watch",
  "postgressyncs/status.pgbaton.io": "patch",
  "jobs.batch": managed,
  "cronjobs.batch": managed,
  "pods/log": "get",
  "deployments.apps": managed,
  pods: "delete list patch watch",
  persistentvolumeclaims: "create delete list patch watch",
  services: managed,
  secrets: managed,
  "statefulsets.apps": managed,
  "poddisruptionbudgets.policy": managed,
  configmaps: "create delete get list patch update watch",
  events: "create list",
};
const onTheLease = { "leases.coordination.k8s.io": "create", "leases.coordination.k8s.io named pgbaton": "get update" };

let api: ApiServer;
beforeAll(async () => {
  api = await startApiServer();
  for (const namespace of ["a", "b", "other"]) await api.kubectl(["create", "namespace", namespace]);
});
afterAll(() => api?.stop());

const get = async (...args) => JSON.parse(await api.kubectl(["get", ...args, "-o", "json"]));
const render = async (...args) =>
  parseAllDocuments(await api.helm(["template", "pgbaton", chart, ...args])).map((document) => document.toJS());

/** What the API server says that an account may do in a namespace, less what it lets every account do. */
async function permissions(kubeconfig, namespace) {
  const review = { apiVersion: "authorization.k8s.io/v1", kind: "SelfSubjectRulesReview", spec: { namespace } };
  const rules = async (...identity) => {
    const path = "/apis/authorization.k8s.io/v1/selfsubjectrulesreviews";
    const answer = await api.kubectl([...identity, "create", "--raw", path, "-f", "-"], JSON.stringify(review));
    return JSON.parse(answer).status.resourceRules;
  };
  const common = (await rules("--as=system:serviceaccount:default:nobody")).map((rule) => JSON.stringify(rule));
  const granted = {};
  for (const rule of await rules("--kubeconfig", kubeconfig)) {
    if (common.includes(JSON.stringify(rule))) continue;
    for (const resource of rule.resources) {
      const name = [resource, ...rule.apiGroups].filter(Boolean).join(".");
      const key = rule.resourceNames ? `${name} named ${rule.resourceNames}` : name;
      granted[key] = [...(granted[key]?.split(" ") ?? []), ...rule.verbs].sort().join(" ");
    }
  }
  return granted;
}

describe("installed with the defaults", () => {
  const namespace = "pgbaton-system";
  let notes;
  let deployment;
  beforeAll(async () => {
    notes = await api.helm(["install", "pgbaton", chart, "-n", namespace, "--create-namespace"]);
    deployment = await get("deployment/pgbaton", "-n", namespace);
  });
  afterAll(() => api.helm(["uninstall", "pgbaton", "-n", namespace]));

  test("runs two replicas of this version on different nodes, and lets one go at a time", async () => {
    const { version } = JSON.parse(await readFile("package.json", "utf8"));
    const { metadata, spec } = deployment.spec.template;
    expect(deployment.spec.replicas).toBe(2);
    expect(spec.containers[0].image).toBe(`pgbaton:${version}`);
    expect(spec.containers[0].args).toEqual([
      "operator",
      `--agent-image=pgbaton:${version}`,
      "--health-port=8081",
      "--log-level=info",
    ]);
    expect(spec.containers[0].resources.limits).not.toHaveProperty("cpu");
    expect(spec.topologySpreadConstraints).toContainEqual(
      expect.objectContaining({ topologyKey: "kubernetes.io/hostname", whenUnsatisfiable: "DoNotSchedule" }),
    );
    const budget = await get("poddisruptionbudget/pgbaton", "-n", namespace);
    expect(budget.spec.maxUnavailable).toBe(1);
    expect(metadata.labels).toMatchObject(budget.spec.selector.matchLabels);
  });

  test("gives the operator ten minutes to start, and tries it every second", () => {
    const [{ startupProbe, livenessProbe }] = deployment.spec.template.spec.containers;
    expect(startupProbe).toMatchObject({ httpGet: livenessProbe.httpGet, periodSeconds: 1, failureThreshold: 600 });
  });

  test("has a pod that the restricted level admits, with a read-only root", async () => {
    await api.kubectl(["label", "namespace", namespace, "pod-security.kubernetes.io/enforce=restricted"]);
    const admit = (spec) =>
      api.kubectl(
        ["create", "-n", namespace, "--dry-run=server", "-f", "-"],
        JSON.stringify({ apiVersion: "v1", kind: "Pod", metadata: { name: "operator" }, spec }),
      );
    const { spec } = deployment.spec.template;
    await admit(spec);
    await expect(admit({ ...spec, securityContext: {} })).rejects.toThrow("violates PodSecurity");
    expect(spec.containers[0].securityContext.readOnlyRootFilesystem).toBe(true);
  });

  test("grants what the operator needs in every namespace, and its lease only at home", async () => {
    const operator = await api.kubeconfigFor(namespace, "pgbaton");
    const everywhere = { ...inWatchedNamespace, nodes: "get", "storageclasses.storage.k8s.io": "get" };
    expect(await permissions(operator, "other")).toEqual(everywhere);
    expect(await permissions(operator, namespace)).toEqual({ ...everywhere, ...onTheLease });
  });

  test("adds the resource to the built-in roles, and gives viewers no writes", async () => {
    const verbs = async (role) => {
      const label = `rbac.authorization.k8s.io/aggregate-to-${role}=true,app.kubernetes.io/name=pgbaton`;
      return (await get("clusterroles", "-l", label)).items.flatMap((item) => item.rules).flatMap((rule) => rule.verbs);
    };
    expect(await verbs("view")).toEqual(["get", "list", "watch"]);
    expect(await verbs("edit")).toEqual(expect.arrayContaining(["create", "patch", "delete"]));
  });

  test("brings the CRD, which accepts the example in the notes", async () => {
    const example = /<<YAML\n(.*)\nYAML/s.exec(notes)[1];
    expect(parse(example).kind).toBe("PostgresReplication");
    await api.kubectl(["apply", "--dry-run=server", "-f", "-"], example);
  });
});

describe("installed for a list of namespaces", () => {
  const namespace = "team-operator";
  beforeAll(() =>
    api.helm(["install", "team", chart, "-n", namespace, "--create-namespace", "--set=watchNamespaces={a,b}"]),
  );

  test("tells the operator the list", async () => {
    const deployment = await get("deployment/team-pgbaton", "-n", namespace);
    expect(deployment.spec.template.spec.containers[0].args).toContain("--namespaces=a,b");
  });

  test("grants nothing outside them but the lease", async () => {
    const operator = await api.kubeconfigFor(namespace, "team-pgbaton");
    expect(await permissions(operator, "a")).toEqual(inWatchedNamespace);
    expect(await permissions(operator, "b")).toEqual(inWatchedNamespace);
    expect(await permissions(operator, "other")).toEqual({});
    expect(await permissions(operator, namespace)).toEqual(onTheLease);
    expect((await get("clusterroles,clusterrolebindings", "-l", "app.kubernetes.io/instance=team")).items).toEqual([]);
  });
});

describe("values", () => {
  test.each([
    ["replicaCount=3", "replicaCount"],
    ["image.tags=1", "tags"],
    ["logLevel=loud", "logLevel"],
    ["watchNamespaces={Not_A_Name}", "watchNamespaces"],
  ])("%s is refused by name", async (value, name) => {
    await expect(render("--set", value)).rejects.toThrow(new RegExp(`specifications of the schema.*${name}`, "s"));
  });

  test("the pod's knobs reach a Deployment that the API server accepts", async () => {
    const image = `example.test/pgbaton@sha256:${"0".repeat(64)}`;
    const [repository, digest] = image.split("@");
    const knobs = {
      imagePullSecrets: [{ name: "pull" }],
      nodeSelector: { pool: "system" },
      tolerations: [{ key: "system", operator: "Exists" }],
      priorityClassName: "system-cluster-critical",
      topologySpreadConstraints: [{ topologyKey: "rack", maxSkew: 1, whenUnsatisfiable: "ScheduleAnyway" }],
      affinity: {
        podAntiAffinity: { requiredDuringSchedulingIgnoredDuringExecution: [{ topologyKey: "rack" }] },
      },
    };
    const values = {
      ...knobs,
      image: { repository, digest },
      podLabels: { team: "data" },
      podAnnotations: { note: "on" },
      extraEnv: [{ name: "TZ", value: "UTC" }],
      serviceAccount: { create: false, name: "mine" },
    };
    const rendered = await render("-n", "other", "--set-json", JSON.stringify(values));
    const accepted = await api.kubectl(
      ["create", "--dry-run=server", "-o", "json", "-f", "-"],
      JSON.stringify(rendered.find((object) => object?.kind === "Deployment")),
    );
    const { metadata, spec } = JSON.parse(accepted).spec.template;
    expect(metadata).toMatchObject({ labels: values.podLabels, annotations: values.podAnnotations });
    expect(spec).toMatchObject({ ...knobs, serviceAccountName: "mine", containers: [{ image }] });
    expect(spec.containers[0].args).toContain(`--agent-image=${image}`);
    expect(spec.containers[0].env).toContainEqual(values.extraEnv[0]);
  });
});
