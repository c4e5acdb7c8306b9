// The part of a cluster's spec that says how it is run: its members, its pooler, and when it may be disturbed.
import * as z from "zod";
import { documented, listByName, quantity } from "./fields.ts";
import { podOptions } from "./pod-options.ts";
import { DURATION } from "./units.ts";

const duration = () => z.string().max(8).regex(DURATION);

const between = (least: string, most: string) => ({
  rule: `duration(self) >= duration('${least}') && duration(self) <= duration('${most}')`,
  message: `must be from ${least} to ${most}`,
});

const podName = () =>
  z
    .string()
    .max(52)
    .regex(/^[a-z][a-z0-9-]*-[0-8]$/);

const Member = z.object({
  name: podName().describe("The pod, such as shop-2."),
  priority: z
    .int()
    .min(0)
    .max(1000)
    .default(1)
    .describe("Among members with the same WAL, the highest is promoted. 0 never leads."),
  applyDelay: duration()
    .optional()
    .meta(
      documented(
        "It replays each commit this much later. It is then outside the quorum and -ro, and never leads.",
        between("1s", "576h"),
      ),
    ),
  fenced: z.boolean().default(false).describe("Postgres is stopped, and its pod and data are left alone."),
});

const Pooler = z.object({
  instances: z.int().min(1).max(16).default(2).describe("How many PgBouncer pods."),
  mode: z
    .enum(["transaction", "session"])
    .default("transaction")
    .describe("For how long a client keeps a server connection. Sessions do not survive a switchover."),
  poolSize: z
    .int()
    .min(1)
    .max(1000)
    .default(20)
    .describe("The most server connections for each pod, role and database."),
  maxClients: z.int().min(1).max(50_000).default(1000).describe("The most clients of each pod."),
  drainTimeout: duration()
    .default("10s")
    .meta(documented("How long a switchover waits for open transactions before it cuts them.", between("1s", "60s"))),
  resources: podOptions.resources.describe("Resources of each pod."),
  nodeSelector: podOptions.nodeSelector.describe("Labels that a node must have to run one."),
  tolerations: podOptions.tolerations.describe("Taints that they tolerate."),
});

export const DAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"] as const;

const MaintenanceWindow = z.object({
  days: z.array(z.enum(DAYS)).min(1).max(7).optional().describe("The days on which it opens. Default: every day."),
  start: z
    .string()
    .regex(/^([01][0-9]|2[0-3]):[0-5][0-9]$/)
    .describe('When it opens, as "02:30". Quote it.'),
  duration: duration()
    .default("2h")
    .meta(documented("How long it stays open.", between("10m", "24h"))),
  timeZone: z.string().min(1).max(64).default("UTC").describe("An IANA name, such as Europe/Berlin."),
});
export type MaintenanceWindow = z.infer<typeof MaintenanceWindow>;

const Repair = z.object({
  enabled: z.boolean().default(true).describe("Whether such a member's claim is deleted without a person."),
  after: duration()
    .default("30m")
    .meta(documented("How long it must have been away.", between("10s", "720h"))),
});

const ReadOnly = z.object({
  maxLag: quantity()
    .default("1Gi")
    .meta(
      documented("A standby with more WAL than this to replay gets no new clients, until it is down to half.", {
        rule: "!quantity(string(self)).isLessThan(quantity('64Ki'))",
        message: "must be at least 64Ki; write the unit, as in 16Mi",
      }),
    ),
});

const Tls = z.object({
  secretName: z
    .string()
    .max(253)
    .regex(/^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$/)
    .describe("A Secret with tls.crt, tls.key and ca.crt, as cert-manager makes it. It is followed when it changes."),
});

export const operationFields = {
  primary: podName().optional().describe("The pod that leads whenever it is healthy and has caught up."),
  members: listByName(Member, 9, "Members that differ from the default."),
  pooler: Pooler.optional().describe("PgBouncer, behind Service <name>-pooler. Without this field there is none."),
  readOnly: ReadOnly.prefault({}).describe("Service <name>-ro."),
  tls: Tls.optional().describe("Your own certificate for Postgres and the pooler. Default: one from the cluster's CA."),
  maintenanceWindow: MaintenanceWindow.optional().describe(
    "Restarts for a changed spec wait for it, and a new agent is rolled out in it. Default: restart at once.",
  ),
  repair: Repair.prefault({}).describe(
    "Rebuilding elsewhere a member whose volume is tied to a node that is gone or stays cordoned.",
  ),
  paused: z
    .boolean()
    .default(false)
    .describe(
      "No object, setting, role or certificate changes, and nothing is restarted or rebuilt. Failover, promotions, fences, the quorum and the pooler go on.",
    ),
  hibernated: z.boolean().default(false).describe("No pod runs. The claims, Services and Secrets stay."),
};
