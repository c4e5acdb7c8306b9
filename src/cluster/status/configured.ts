import { fails, holds, unknown, type Verdict } from "../../kube/conditions.ts";
import { reportsOf } from "../failover/observed.ts";
import type { StatusFacts } from "./facts.ts";

export function configured(facts: StatusFacts): Verdict {
  const { problems, observation, upkeep, isLoaded, contents } = facts;
  if (facts.paused)
    return fails("Paused", "spec.paused is true: of the spec, only what decides the quorum and failover is applied.");
  const [problem] = problems;
  if (problem) return fails(problem.reason, problems.map(({ message }) => message).join(" "));
  if (facts.hibernated) return holds("Hibernated", "The members take up the spec when they wake.");
  const reports = reportsOf(observation.pods);
  const error = reports.find(({ config }) => config?.error)?.config?.error;
  if (error) return fails("InvalidConfig", `${error}. The last settings that worked stay in force.`);

  if (upkeep.awaits.size > 0) {
    const list = [...upkeep.awaits].map(([name, what]) => `${name} awaits ${what}.`).join(" ");
    const when = upkeep.progress ? "" : `${upkeep.held ?? ""} To restart now: kubectl pgbaton restart ${facts.name}`;
    return fails("RestartNeeded", `${list} ${when.trim()}`.trim());
  }
  const behind = reports.filter((report) => !isLoaded(report) && !report.fenced);
  if (reports.length === 0 || behind.length > 0) {
    const names = behind.map(({ name }) => name).join(", ");
    return unknown("Applying", `The settings are not yet loaded by ${names || "any member"}.`);
  }
  if (!contents.findings && !observation.record?.following) return unknown("Applying", contents.unknown);
  return holds("Applied", "The spec is in force on every member that answers.");
}
