import * as z from "zod";
import { duration } from "./fields.ts";

export const majorVersion = () => z.int().min(15).max(18);

export const UpgradeMethod = z.enum(["Online", "InPlace"]);
export type UpgradeMethod = z.infer<typeof UpgradeMethod>;

/** Findings whose consequence a person may accept. */
export const ACCEPTABLE = [
  "AllTablesPublication",
  "CollationChanges",
  "Followers",
  "OwnServices",
  "SchemaDiffers",
  "SecurityLabels",
  "SettingsDiffer",
  "Slots",
  "Subscriptions",
  "TemplateDatabases",
  "TemplateObjects",
  "UnloggedTables",
  "Unverified",
] as const;

export const UpgradeSpec = z.object({
  method: UpgradeMethod.default("Online").describe(
    "How a major upgrade is done. Online copies the data to a second cluster by logical replication, and clients of the pooler see only a pause. InPlace stops the cluster and runs pg_upgrade --link, which needs no room for a second copy.",
  ),
  cutover: z
    .enum(["Automatic", "Manual"])
    .default("Automatic")
    .describe(
      "When clients move to the new version. Automatic does it once the new version is ready and the maintenance window is open. Manual waits for `pgbaton upgrade --cutover`.",
    ),
  keepOldFor: duration(
    "1h",
    "How long the old version keeps following after an Online cutover. In that time, setting spec.version back undoes the upgrade with nothing lost.",
    "0s",
    "720h",
  ),
  ignoreFindings: z
    .array(z.enum(ACCEPTABLE))
    .max(ACCEPTABLE.length)
    .optional()
    .describe("Findings of the upgrade's check that you accept, so that they do not block it."),
});
export type UpgradeSpec = z.infer<typeof UpgradeSpec>;

export const upgradeSpecOf = ({ upgrade }: { upgrade?: UpgradeSpec }): UpgradeSpec => upgrade ?? UpgradeSpec.parse({});

export const accepts = ({ upgrade }: { upgrade?: UpgradeSpec }, code: (typeof ACCEPTABLE)[number]): boolean =>
  upgrade?.ignoreFindings?.includes(code) ?? false;
