import * as z from "zod";

/** How a member's glibc and ICU compare with those that sorted its data. */
export const CollationReport = z.object({
  /** Such as "en_US.utf8 was 2.41, and is 2.36". Empty if they agree. */
  changes: z.array(z.string()),
  /** The collations that a primary with another version has written under. Only a rebuild clears this. */
  mixed: z.array(z.string()).optional(),
  /** The first few of the indexes that depend on those, as database.schema.index. */
  indexes: z.array(z.string()),
  indexCount: z.int(),
  rebuilding: z.string().optional(),
  /** Why the last rebuild stopped. `text` may hold row values. */
  failure: z.object({ request: z.string(), summary: z.string(), text: z.string() }).optional(),
});
export type CollationReport = z.infer<typeof CollationReport>;

export const sortsDifferently = (report: { collation?: CollationReport } | undefined): boolean =>
  (report?.collation?.changes.length ?? 0) > 0;

export const needsRebuild = (report: { collation?: CollationReport } | undefined): boolean =>
  sortsDifferently(report) || (report?.collation?.mixed?.length ?? 0) > 0;
