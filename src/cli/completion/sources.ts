// What the value of an argument or option names. It is noted where the command is declared, and read by completion.
import type { Argument, Option } from "commander";

/** A member, subscription or slot is one of the cluster or group that the command's first argument names. */
export type Source = "context" | "namespace" | "cluster" | "group" | "member" | "subscription" | "slot" | "groupMember";

const noted = new WeakMap<Argument | Option, Source[]>();

export function naming<T extends Argument | Option>(sources: Source[], parameter: T): T {
  noted.set(parameter, sources);
  return parameter;
}

export const sourcesOf = (parameter: Argument | Option): Source[] => noted.get(parameter) ?? [];
