// Schedules in the five fields of cron.
import { Cron } from "croner";
import { messageOf } from "../runtime/errors.ts";

export const nextAfter = (pattern: string, timezone: string, time: number): number =>
  new Cron(pattern, { timezone, mode: "5-part" }).nextRun(new Date(time))?.getTime() ?? Infinity;

/** What is wrong with a schedule. Without a `time`, one that never comes is allowed. */
export function cronProblem(pattern: string, timezone: string, time?: number): string | undefined {
  // The library would take it for a single moment.
  if (pattern.includes(":")) return "write five fields, as in 0 2 * * *";
  try {
    return nextAfter(pattern, timezone, time ?? 0) === Infinity && time !== undefined ? "it never comes" : undefined;
  } catch (error) {
    return messageOf(error);
  }
}
