import * as z from "zod";

const identity = {
  database: z.string().describe("Its database."),
  name: z.string().describe("Its name."),
  message: z.string().optional().describe("What is wrong, and what to do about it."),
};

const figures = {
  lagBytes: z.int().optional().describe("WAL that has not been confirmed."),
  lagSeconds: z.int().optional().describe("For at least this long, some WAL has waited to be confirmed."),
  retainedWalBytes: z.int().optional().describe("WAL that the slot keeps on the publisher."),
  lastLoss: z.string().optional().describe("When it last started afresh, after a gap."),
};

/** These change all the time, so a change in them alone is written only now and then. */
export const FIGURES = new Set(["lagBytes", "lagSeconds", "retainedWalBytes", "rowsCopied", "bytesCopied"]);

const PublicationStatus = z.object({
  ...identity,
  state: z.string().describe("Published, Incomplete, Refused or Unknown."),
  tables: z.int().optional().describe("How many tables it publishes."),
});
export type PublicationStatus = z.infer<typeof PublicationStatus>;

const TableCopy = z.object({
  table: z.string().describe("The table."),
  state: z.string().describe("Waiting, Copying or CatchingUp."),
  rowsCopied: z.int().optional().describe("Rows so far."),
  bytesCopied: z.int().optional().describe("Bytes so far."),
});

const SubscriptionStatus = z.object({
  ...identity,
  state: z.string().describe("Streaming, Copying, Starting, Paused, Blocked, Failing, SlotLost, Refused or Unknown."),
  slot: z.string().optional().describe("Its slot on the publisher."),
  tables: z.int().optional().describe("How many tables it receives."),
  tablesReady: z.int().optional().describe("How many of them have been copied."),
  copying: z.array(TableCopy).optional().describe("Up to 20 of the others."),
  lastError: z.string().optional().describe("Postgres's error, while it fails, without row values."),
  failedLsn: z.string().optional().describe("The transaction that fails, which `pgbaton skip` would pass."),
  ...figures,
});
export type SubscriptionStatus = z.infer<typeof SubscriptionStatus>;

const SlotStatus = z.object({
  ...identity,
  state: z.string().describe("Active (it has a consumer), Inactive, Preparing, SlotLost, Refused or Unknown."),
  ...figures,
});
export type SlotStatus = z.infer<typeof SlotStatus>;

/** The value of the annotation pgbaton.io/action. */
export const Action = z.object({
  id: z.string().min(1).max(64),
  verb: z.enum(["skip", "resync"]),
  name: z.string().max(63),
  table: z.string().max(300).optional(),
  lsn: z
    .string()
    .regex(/^[0-9A-F]{1,8}\/[0-9A-F]{1,8}$/)
    .optional(),
});
export type Action = z.infer<typeof Action>;

export const ActionResult = z.object({
  id: z.string().describe("The request's id."),
  result: z.enum(["Succeeded", "Failed"]).describe("Whether it was carried out."),
  message: z.string().describe("What was done, or why not."),
});
export type ActionResult = z.infer<typeof ActionResult>;

export const logicalStatusFields = {
  publications: z.array(PublicationStatus).optional().describe("Each declared publication."),
  subscriptions: z.array(SubscriptionStatus).optional().describe("Each declared subscription."),
  slots: z.array(SlotStatus).optional().describe("Each declared slot."),
  lastAction: ActionResult.optional().describe("The answer to the last `pgbaton skip` or `pgbaton resync`."),
};
