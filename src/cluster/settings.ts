// The Postgres settings that follow from a spec.
import { PLATFORM_LEVEL, type Config, type Report } from "../api/agent-protocol.ts";
import { PARAMETER_NAME, type ClusterSpec } from "../api/cluster-spec.ts";
import { podNames } from "../api/names.ts";
import { splitPoolerParameters } from "../api/pooler-parameters.ts";
import { librariesOf } from "../api/preload.ts";
import { reservedParameters } from "../api/reserved-parameters.ts";
import type { StorageStatus } from "../api/storage-spec.ts";
import { GiB, MiB, parseDuration, parseQuantity } from "../api/units.ts";
import { digest } from "../runtime/digest.ts";
import { isTimeZone } from "./rollout/window.ts";
import { sizesInForce, walLimits } from "./storage/plan.ts";
import type { Cluster } from "./context.ts";

const size = (bytes: number, least: number, most: number) =>
  `${Math.floor(Math.min(most, Math.max(least, bytes)) / MiB)}MB`;

function amount({ resources }: ClusterSpec, resource: string): number | undefined {
  const value = resources?.limits?.[resource] ?? resources?.requests?.[resource];
  return value === undefined ? undefined : parseQuantity(value);
}

function fromMemory(memory: number, connections: number): Record<string, string> {
  return {
    shared_buffers: size(memory / 4, 16 * MiB, Infinity),
    effective_cache_size: size(memory * 0.75, 16 * MiB, Infinity),
    maintenance_work_mem: size(memory / 16, 16 * MiB, 2 * GiB),
    work_mem: size(memory / 4 / connections, 4 * MiB, 256 * MiB),
  };
}

function fromCpus(cpus: number): Record<string, string> {
  const helpers = String(Math.min(4, Math.floor(cpus / 2)));
  return {
    max_parallel_workers: String(Math.min(16, Math.ceil(cpus))),
    max_parallel_workers_per_gather: helpers,
    max_parallel_maintenance_workers: helpers,
  };
}

export function computedSettings(
  spec: ClusterSpec,
  connections: number,
  storage?: StorageStatus,
): Record<string, string> {
  const memory = amount(spec, "memory");
  const cpus = amount(spec, "cpu");
  const wal = walLimits(sizesInForce(spec, storage));
  return {
    max_connections: "100",
    max_locks_per_transaction: "64",
    max_worker_processes: "48",
    max_wal_senders: "64",
    max_replication_slots: "64",
    max_logical_replication_workers: "24",
    max_sync_workers_per_subscription: "4",
    ...(spec.version >= 18 && { max_active_replication_origins: "64" }),
    min_wal_size: size(wal.least, 32 * MiB, GiB),
    max_wal_size: size(wal.most, 48 * MiB, 16 * GiB),
    // On standbys too: after a failover the others catch up from the successor's WAL.
    wal_keep_size: size(wal.kept, 32 * MiB, 4 * GiB),
    // A dead standby is cloned again, rather than left to fill the primary's disk.
    max_slot_wal_keep_size: size(parseQuantity(spec.maxRetainedWal ?? wal.slots), 32 * MiB, Infinity),
    // How soon a subscription tries again.
    wal_retrieve_retry_interval: "2s",
    password_encryption: "scram-sha-256",
    tcp_keepalives_idle: "30",
    tcp_keepalives_interval: "10",
    tcp_keepalives_count: "3",
    timezone: "UTC",
    log_timezone: "UTC",
    default_text_search_config: "pg_catalog.english",
    ...(spec.backup && { archive_mode: "on" }),
    ...(memory && fromMemory(memory, connections)),
    ...(cpus && fromCpus(cpus)),
  };
}

function objection(name: string, value: string | number, { instances }: ClusterSpec): string | undefined {
  if (!PARAMETER_NAME.test(name)) return "that is not the name of a setting";
  const forMembers = name === "max_replication_slots" || name === "max_wal_senders";
  if (forMembers && Number(value) < 2 * instances) return `the members need it to be at least ${2 * instances}`;
  // Postgres finds this out only as it starts, and no standby can try a lower value before the primary does.
  if (name === "max_connections" && Number(value) < 5) return "Postgres and its agent need it to be at least 5";
  return reservedParameters.get(name);
}

/** The API server refuses reserved names as they are usually spelt. Postgres ignores case, so this checks again. */
export function splitParameters(spec: ClusterSpec): { usable: Record<string, string>; refused: string[] } {
  const usable = new Map<string, string>();
  const refused: string[] = [];
  for (const [given, value] of Object.entries(spec.parameters ?? {})) {
    const name = given.toLowerCase();
    const why = objection(name, value, spec) ?? (usable.has(name) ? "it is given twice" : undefined);
    if (why) refused.push(`spec.parameters: ${JSON.stringify(given.slice(0, 100))} is left out: ${why}.`);
    else usable.set(name, String(value));
  }
  return { usable: Object.fromEntries(usable), refused };
}

/** What is wrong with a spec that the API server could not tell. */
export function flawsOf({ name, spec }: Cluster): string[] {
  const pods = podNames(name, spec.instances);
  const stranger = (field: string, pod: string | undefined) =>
    pod === undefined || pods.includes(pod)
      ? []
      : [`spec.${field}: there is no member ${pod}. Choose one of ${pods.join(", ")}.`];
  const zone = spec.maintenanceWindow?.timeZone;
  return [
    ...splitParameters(spec).refused,
    ...splitPoolerParameters(spec).refused,
    ...stranger("primary", spec.primary),
    ...(spec.members ?? []).flatMap((member) => stranger("members", member.name)),
    ...(zone === undefined || isTimeZone(zone)
      ? []
      : [
          `spec.maintenanceWindow.timeZone: ${JSON.stringify(zone)} is unknown, so the window stays shut. Give a name such as Europe/Berlin.`,
        ]),
  ];
}

export function agentConfig({ spec, object, parent }: Cluster): Config {
  const parameters = splitParameters(spec).usable;
  const libraries = librariesOf(parent?.spec ?? spec, (parent?.object ?? object).status.preloadedLibraries);
  const members = (spec.members ?? []).flatMap(({ name, applyDelay, fenced }) =>
    applyDelay || fenced
      ? [[name, { applyDelayMs: applyDelay ? parseDuration(applyDelay) : undefined, fenced }] as const]
      : [],
  );
  return {
    source: object.metadata.uid,
    generation: object.metadata.generation ?? 0,
    version: spec.version,
    failoverAfterMs: parseDuration(spec.failover.after),
    computed: computedSettings(spec, Number(parameters.max_connections) || 100, object.status.storage),
    parameters,
    pgHba: spec.pgHba ?? [],
    members: members.length > 0 ? Object.fromEntries(members) : undefined,
    bootstraps: spec.bootstrap && true,
    libraries: libraries.length > 0 ? libraries : undefined,
    hasSecondArchive: spec.backup?.secondRepository && true,
  };
}

/** What an agent of this level is sent. One that cannot archive would keep its WAL for good. */
export function configForLevel(config: Config, level = 0): Config {
  if (level >= PLATFORM_LEVEL) return config;
  const known = { ...config, libraries: undefined, hasSecondArchive: undefined };
  if (level >= 2) return known;
  const computed = Object.fromEntries(Object.entries(config.computed).filter(([name]) => name !== "archive_mode"));
  return { ...known, computed, bootstraps: undefined };
}

/** Tells whether a member runs with the spec's config, or with as much of it as its agent knows of. */
export function loadedTest(cluster: Cluster): (report: Report) => boolean {
  const config = agentConfig(cluster);
  const byLevel: string[] = [];
  const digestFor = (level: number) =>
    digest(level === 0 ? { ...configForLevel(config), members: undefined } : configForLevel(config, level));
  return ({ config: loaded, level = 0 }) => loaded?.digest === (byLevel[level] ??= digestFor(level));
}
