import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { onTestFinished } from "vitest";
import { command } from "./operator.ts";

/** Runs `pgbaton feed` until the test ends, and gathers what it prints. */
export function startFeed(args, env = {}) {
  const child = spawn(process.execPath, [command, "feed", ...args], { env: { ...process.env, ...env } });
  const feed = {
    changes: [],
    log: "",
    exited: once(child, "close").then(([code]) => code),
    stop: () => (child.kill(), feed.exited),
  };
  createInterface({ input: child.stdout }).on("line", (line) => feed.changes.push(JSON.parse(line)));
  child.stderr.on("data", (chunk) => (feed.log += chunk));
  onTestFinished(() => void child.kill("SIGKILL"));
  return feed;
}
