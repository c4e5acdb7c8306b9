// What the operator tells the Jobs of an upgrade in place, and what they answer in the last line of their logs.
import * as z from "zod";
import { ClusterRecord } from "./record.ts";
import { OldServer } from "./upgrade-record.ts";

export const CONVERSION_VARIABLE = "PGBATON_CONVERSION";

export const ConversionOrder = z.object({
  version: z.literal(1),
  from: z.int(),
  to: z.int(),
  oldServer: OldServer,
  /** For the new version. */
  settings: z.record(z.string(), z.string()),
  libraries: z.array(z.string()).optional(),
  /** Extensions whose version the spec gives, and which are therefore not updated. */
  pinned: z.array(z.object({ database: z.string(), name: z.string() })),
  acceptsNewCollation: z.boolean(),
  acceptsSlotLoss: z.boolean(),
  /** Absent in a rehearsal. */
  records: z.object({ former: ClusterRecord, next: ClusterRecord }).optional(),
});
export type ConversionOrder = z.infer<typeof ConversionOrder>;

export const ConversionReport = z.object({
  error: z.string().optional(),
  /** After an error: the old version can use the volume as before. */
  isIntact: z.boolean().optional(),
  /** What could not be done afterwards, and is left to a person. */
  leftOver: z.array(z.string()).optional(),
});
export type ConversionReport = z.infer<typeof ConversionReport>;
