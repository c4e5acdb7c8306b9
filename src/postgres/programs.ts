import { spawn } from "node:child_process";

const OUTPUT_KEPT = 262_144;

interface Options {
  cwd?: string;
  env?: Record<string, string>;
  input?: string;
  onStdout?: (chunk: Buffer) => void;
}

/** Runs one of Postgres's programs from PATH, in English, and returns the end of what it printed. */
export function runProgram(
  program: string,
  args: string[],
  signal: AbortSignal,
  { cwd, env, input, onStdout }: Options = {},
): Promise<string> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    // Its own process group, since pg_basebackup and pg_rewind have children that must end with them.
    const child = spawn(program, args, {
      cwd,
      env: { ...process.env, ...env, LC_MESSAGES: "C", LC_ALL: undefined, LANGUAGE: undefined },
      detached: true,
    });
    // One that ends without reading is judged by its status.
    child.stdin.on("error", () => undefined).end(input);
    const kill = () => {
      if (child.pid !== undefined) signalProcess(-child.pid, "SIGKILL");
    };
    signal.addEventListener("abort", kill);
    let output = "";
    if (onStdout) child.stdout.on("data", onStdout);
    for (const stream of onStdout ? [child.stderr] : [child.stdout, child.stderr]) {
      stream.on("data", (chunk: Buffer) => (output = (output + chunk.toString()).slice(-OUTPUT_KEPT)));
    }
    child.on("error", reject);
    child.on("close", (code) => {
      signal.removeEventListener("abort", kill);
      if (code === 0) resolve(output);
      else reject(new ProgramError(program, signal.aborted ? "it was stopped" : output));
    });
  });
}

/** The environment in which a client program is free of the time-outs and the role that users have set as defaults. */
export function withoutLimits(version: number): { PGOPTIONS: string } {
  const timeouts = [
    "statement",
    "lock",
    "idle_session",
    "idle_in_transaction_session",
    ...(version >= 17 ? ["transaction"] : []),
  ];
  const settings = [...timeouts.map((name) => `${name}_timeout=0`), "default_transaction_read_only=off", "role=none"];
  return { PGOPTIONS: settings.map((setting) => `-c ${setting}`).join(" ") };
}

export class ProgramError extends Error {
  readonly output: string;

  constructor(program: string, output: string) {
    super(`${program} failed: ${output.trim().split("\n").slice(-4).join(" ").slice(-600)}`);
    this.output = output;
  }
}

/** False if the process is gone. */
export function signalProcess(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}
