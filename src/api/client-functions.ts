// The fields that have functions for applications installed, in a cluster and in a group.
import { z } from "zod";
import { duration } from "./fields.ts";

export const atMostOnce = (where: string) =>
  z
    .object({
      keepFor: duration(
        "24h",
        "How long the outcome of a transaction is kept, counted from the time in its token. After that, pgbaton.outcome answers unknown.",
        "10s",
        "8760h",
      ),
    })
    .optional()
    .describe(
      `If set, ${where} has the functions pgbaton.once and pgbaton.outcome, by which a client whose connection broke learns whether its transaction was committed (at-most-once commit).`,
    );

export const readYourWrites = (where: string) =>
  z
    .boolean()
    .optional()
    .describe(
      `If true, ${where} has the functions pgbaton.position and pgbaton.wait_for, by which a client waits until a replica has its last commit.`,
    );
