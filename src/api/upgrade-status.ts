// What is shown of a major upgrade, and the requests that go with it.
import * as z from "zod";
import { Pause, UpgradePhase } from "./upgrade-record.ts";
import { majorVersion, UpgradeMethod } from "./upgrade-spec.ts";

/** In the annotation pgbaton.io/upgrade. `retry` starts an upgrade again that has failed. */
export const UpgradeRequest = z.object({
  id: z.string().min(1).max(100),
  verb: z.enum(["check", "cutover", "retry"]),
  to: majorVersion().optional(),
  method: UpgradeMethod.optional(),
  image: z.string().max(512).optional(),
});
export type UpgradeRequest = z.infer<typeof UpgradeRequest>;

export const UpgradeFinding = z.object({
  code: z.string().describe("The kind of finding, such as UnloggedTables."),
  database: z.string().optional().describe("The database that the finding is about, if it is about one."),
  blocks: z.boolean().describe("Whether the upgrade waits until the finding is fixed or accepted."),
  message: z.string().describe("What the check found."),
  fix: z.string().describe("How to fix the finding."),
});
export type UpgradeFinding = z.infer<typeof UpgradeFinding>;

export const UpgradeCheck = z.object({
  id: z.string().describe("The id of the request for the check."),
  to: z.int().describe("The major version that was checked for."),
  method: UpgradeMethod.describe("The method that was checked for."),
  findings: z.array(UpgradeFinding).describe("What the check found."),
  dataBytes: z.int().optional().describe("The size of all databases."),
  roomBytes: z.int().optional().describe("The storage that the upgrade claims in addition, while it runs."),
  seconds: z
    .int()
    .optional()
    .describe("A rough estimate: Online, of the time until the cutover, and InPlace, of the outage."),
});
export type UpgradeCheck = z.infer<typeof UpgradeCheck>;

export const DatabaseProgress = z.object({
  name: z.string().describe("The name of the database."),
  state: z.string().describe("The state of its copy on the side that does not serve, such as Copying or Streaming."),
  percentCopied: z.int().optional().describe("The progress of the copy, as a percentage by size."),
  lagBytes: z.int().optional().describe("The bytes of WAL that the copy has yet to confirm."),
});
export type DatabaseProgress = z.infer<typeof DatabaseProgress>;

export const UpgradeStatus = z.object({
  from: z.int().describe("The major version before the upgrade."),
  to: z.int().describe("The major version that is upgraded to."),
  method: UpgradeMethod.describe("How the upgrade is done."),
  phase: UpgradePhase.describe("How far the upgrade has come."),
  since: z.string().describe("When the phase began."),
  message: z.string().describe("What the upgrade is doing or waiting for."),
  blocked: z.boolean().describe("True while something keeps the upgrade from going on that may need a person."),
  reversible: z.boolean().describe("True while setting spec.version back undoes the upgrade."),
  awaitsCutover: z
    .boolean()
    .optional()
    .describe("True while the cutover waits only for a person or for the maintenance window."),
  shadow: z
    .string()
    .optional()
    .describe("The temporary PostgresReplication that runs the new version. Its Service <shadow>-rw reaches it."),
  cutoverTime: z.string().optional().describe("When the new version began to take writes."),
  keepsOldUntil: z.string().optional().describe("The time until which the old version follows the new one."),
  pauses: z.array(Pause).optional().describe("Each cutover, with the time for which it held the poolers' clients."),
  findings: z.array(UpgradeFinding).optional().describe("The findings of the check, each with its fix."),
  databases: z.array(DatabaseProgress).optional().describe("The progress of each database."),
});
export type UpgradeStatus = z.infer<typeof UpgradeStatus>;

/** What the leading operator knows of an upgrade beyond its record. */
export interface UpgradeReport extends Pick<
  UpgradeStatus,
  "message" | "blocked" | "awaitsCutover" | "findings" | "databases"
> {
  /** The record's id and phase that it is about. */
  about: string;
}
