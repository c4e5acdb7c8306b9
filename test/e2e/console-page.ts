// Runs the commands in the console blocks of a page, and compares their output with the page's.
// With UPDATE_PAGES=1, it writes the output into the page instead.
import { mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { apply, clusterEnv, kubectl } from "../harness/cluster/kubectl.ts";
import { deleteNamespace } from "../harness/cluster/shop.ts";
import { root, run } from "../harness/run.ts";

const CONSOLE_BLOCK = /(?<=^```console\n)(.*?)(?=^```$)/ms;
const isUpdating = process.env.UPDATE_PAGES === "1";

/** A command starts with `$ `, and takes in its continuation lines and its heredoc. Its output is what follows. */
function parseSteps(block) {
  const lines = block.trimEnd().split("\n");
  const takeLine = () => {
    if (lines.length === 0) throw new Error(`This block ends inside a command:\n${block}`);
    return lines.shift();
  };
  const steps = [];
  while (lines.length > 0) {
    if (!lines[0].startsWith("$ ")) throw new Error(`This block does not start with a command:\n${block}`);
    const command = [takeLine().slice("$ ".length)];
    while (command.at(-1).endsWith("\\")) command.push(takeLine());
    const terminator = /<<\s*['"]?(\w+)/.exec(command.join("\n"))?.[1];
    while (terminator && command.at(-1) !== terminator) command.push(takeLine());
    const output = [];
    while (lines.length > 0 && !lines[0].startsWith("$ ")) output.push(takeLine());
    steps.push({ command: command.join("\n"), output: output.join("\n") });
  }
  return steps;
}

/** Hides what differs between two correct runs of any page. */
const maskCommon = (output) =>
  output
    .replace(/[ \t]+/g, " ")
    .replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, "TIME")
    .replace(/\b[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}\b/g, "ID")
    .replace(/\b[0-9A-F]{1,8}\/[0-9A-F]{1,8}\b/g, "LSN")
    .replace(/\bshop-\d\b/g, "MEMBER")
    .replace(/^ | $/gm, "");

/** A reader's terminal, with the plugin and an empty namespace, until the test ends. */
async function openTerminal(namespace) {
  const folder = mkdtempSync(join(tmpdir(), "pgbaton-page-"));
  onTestFinished(async () => {
    rmSync(folder, { recursive: true });
    await deleteNamespace(namespace);
  }, 200_000);
  await deleteNamespace(namespace);
  await apply({ apiVersion: "v1", kind: "Namespace", metadata: { name: namespace } });
  const KUBECONFIG = join(folder, "kubeconfig");
  writeFileSync(KUBECONFIG, await kubectl(["config", "view", "--raw", "--flatten"]));
  await kubectl(["--kubeconfig", KUBECONFIG, "config", "set-context", "--current", `--namespace=${namespace}`]);
  symlinkSync(join(root, "dist/pgbaton.js"), join(folder, "kubectl-pgbaton"));
  const env = { KUBECONFIG, PATH: [folder, clusterEnv.PATH].join(delimiter) };
  /** Gives what it would show, and fails unless the command exits with 0. */
  return async (command) => {
    const script = `exec 2>&1\n${command}\n`;
    const output = await run("bash", ["-e", "-o", "pipefail", "-c", script], { env, timeoutMs: 330_000 });
    return output.replace(/ +$/gm, "").trimEnd();
  };
}

/** `mask` hides more of the output, `shorten` leaves out what the page does not show, and `before` is awaited for each command. */
export async function runPage(page, { namespace, mask, shorten = (output) => output, before = undefined }) {
  const type = await openTerminal(namespace);
  const masked = (output) => mask(maskCommon(output)).trim();

  async function runBlock(block) {
    const lines = [];
    for (const { command, output: documented } of parseSteps(block)) {
      await before?.(command);
      const output = shorten(await type(command));
      if (!isUpdating) expect.soft(masked(output), command).toBe(masked(documented));
      lines.push(`$ ${command}`);
      if (output !== "") lines.push(output);
    }
    return `${lines.join("\n")}\n`;
  }

  // Prose and console blocks alternate.
  const parts = readFileSync(join(root, page), "utf8").split(CONSOLE_BLOCK);
  expect(parts.length).toBeGreaterThan(1);
  const updated = [];
  for (const [index, part] of parts.entries()) updated.push(index % 2 === 1 ? await runBlock(part) : part);
  if (isUpdating) writeFileSync(join(root, page), updated.join(""));
}
