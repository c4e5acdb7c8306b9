import { setFlagsFromString } from "node:v8";

/** Pods start the agent without V8's optimizer, which would cost 6 MiB. Checksumming WAL is several times faster with it. */
export async function withOptimizer<T>(work: () => Promise<T>): Promise<T> {
  if (!process.execArgv.includes("--no-opt")) return work();
  setFlagsFromString("--opt");
  try {
    return await work();
  } finally {
    setFlagsFromString("--no-opt");
  }
}
