import { afterAll, expect, test } from "vitest";
import { postgresCrash } from "../../scripts/cluster/faults.ts";
import { helm, kubectl } from "../../scripts/cluster/kubectl.ts";
import { operatorPods } from "../../scripts/cluster/operator.ts";
import { run } from "../../scripts/cluster/run.ts";
import { createShop, deleteNamespace } from "../../scripts/cluster/shop.ts";
import { expectToSurvive } from "./checks.ts";

const namespace = "e2e-manifests";

afterAll(async () => {
  await Promise.all([deleteNamespace(namespace), kubectl(["delete", "--ignore-not-found", "-f", "deploy/"])]);
  await run("scripts/install-chart.sh", []);
});

test("an operator installed by kubectl apply runs a cluster and fails it over", async () => {
  await helm(["uninstall", "pgbaton", "-n", "pgbaton-system"]);
  await deleteNamespace("pgbaton-system");
  expect(await operatorPods()).toEqual([]);

  await kubectl(["apply", "-f", "crds/", "-f", "deploy/"]);
  await createShop(namespace);
  await expectToSurvive(namespace, postgresCrash);
});
