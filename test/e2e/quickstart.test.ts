import { test } from "vitest";
import { kubectl } from "../harness/cluster/kubectl.ts";
import { waitForHealthy } from "../harness/cluster/shop.ts";
import { runPage } from "./console-page.ts";

// The page tells its reader to use this name, and kubectl prints it.
const namespace = "quickstart";

const mask = (output) =>
  output
    .replace(/^(MEMBER (primary|standby) \w+ (yes|no)) .*$/gm, "$1 LAG NODE")
    // These warnings of FailoverReady depend on where the scheduler has put the pods.
    .replace(/ (The loss of node|Zone) \S+ (would take|cannot be lost).*$/gm, "");

/** A reader takes a few seconds between two commands, in which the status of a new cluster settles. */
async function before(command) {
  if (!command.startsWith("kubectl pgbaton status")) return;
  await waitForHealthy(namespace);
  for (const condition of ["Configured", "LogicalReady", "CollationsMatch"]) {
    await kubectl(["wait", "-n", namespace, "pgr/shop", `--for=condition=${condition}`, "--timeout=1m"]);
  }
}

test("the quickstart's commands succeed, and print what the page shows", () =>
  runPage("docs/quickstart.md", { namespace, mask, before }));
