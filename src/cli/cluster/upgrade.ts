// `upgrade`: checks for a major upgrade, starts it, follows it, asks for its cutover, or undoes it.
import { randomUUID } from "node:crypto";
import { ClusterSpec } from "../../api/cluster-spec.ts";
import { annotations, names } from "../../api/names.ts";
import { hasEnded, UpgradeRecord } from "../../api/upgrade-record.ts";
import { upgradeSpecOf, type UpgradeMethod } from "../../api/upgrade-spec.ts";
import type { UpgradeCheck, UpgradeFinding, UpgradeRequest, UpgradeStatus } from "../../api/upgrade-status.ts";
import { kinds, type ClusterObject } from "../../kube/kinds.ts";
import { parseJson } from "../../runtime/json.ts";
import { awaitObject, connect, findCluster, type Connection, type GlobalFlags } from "../connection.ts";
import { bytes, paragraphs, table } from "../terminal/layout.ts";

export interface UpgradeFlags extends GlobalFlags {
  to?: number;
  image?: string;
  method?: UpgradeMethod;
  manual?: boolean;
  check?: boolean;
  cutover?: boolean;
  abort?: boolean;
  wait?: boolean;
  output: "text" | "json";
  timeout: number;
}

const findingLines = (findings: UpgradeFinding[]) =>
  findings.flatMap(({ code, database, blocks, message, fix }) => [
    `${blocks ? "BLOCKS" : "note"} ${code}${database === undefined ? "" : ` in database ${database}`}: ${message}`,
    `  ${fix}`,
  ]);

/** For `status`. */
export function upgradeLines({ from, to, method, phase, findings = [], databases = [] }: UpgradeStatus): string[] {
  if (hasEnded(phase)) return [];
  const rows = databases.map(({ name, state, percentCopied, lagBytes }) => [
    name,
    percentCopied === undefined ? state : `${state}, ${percentCopied}%`,
    bytes(lagBytes),
  ]);
  return [
    `Upgrade from ${from} to ${to}, ${method}: ${phase}`,
    ...(rows.length > 0 ? table([["DATABASE", "STATE", "LAG"], ...rows]) : []),
    ...findingLines(findings),
  ];
}

const requestIn = (request: Omit<UpgradeRequest, "id">, id: string = randomUUID()) => ({
  annotations: { [annotations.upgrade]: JSON.stringify({ id, ...request }) },
});

const roughly = (seconds: number) =>
  seconds < 90
    ? "about a minute"
    : seconds < 5400
      ? `about ${Math.round(seconds / 60)} minutes`
      : `about ${Math.round(seconds / 3600)} hours`;

function renderCheck(name: string, { to, method, findings, dataBytes, roomBytes, seconds }: UpgradeCheck): string {
  const blocking = findings.filter(({ blocks }) => blocks).length;
  const figures = [
    ["Data", bytes(dataBytes)],
    [
      "Room needed",
      roomBytes ? `${bytes(roomBytes)} of new volumes, and the CPU and memory of a second cluster` : "none",
    ],
    [method === "Online" ? "Until the cutover" : "Outage", roughly(seconds ?? 0)],
  ];
  return paragraphs([
    findingLines(findings),
    dataBytes === undefined ? [] : table(figures),
    [
      blocking > 0
        ? `${blocking} finding(s) would block the upgrade of ${name} to ${to}. Nothing was changed.`
        : `${name} can be upgraded to ${to}, by the method ${method}. Nothing was changed.`,
    ],
  ]);
}

async function check(
  connection: Connection,
  { metadata }: ClusterObject,
  to: number,
  flags: UpgradeFlags,
): Promise<number> {
  const { method, image, timeout } = flags;
  const id = randomUUID();
  await connection.kube.patch(kinds.cluster, metadata, {
    metadata: requestIn({ verb: "check", to, method, image }, id),
  });
  const { upgradeCheck } = (
    await awaitObject(connection, kinds.cluster, metadata.name, {
      done: ({ status }) => status.upgradeCheck?.id === id,
      otherwise: "the operator has not answered",
      timeout: Math.min(timeout, 600),
    })
  ).status;
  if (!upgradeCheck) return 1;
  console.log(
    flags.output === "json" ? JSON.stringify(upgradeCheck, null, 2) : renderCheck(metadata.name, upgradeCheck),
  );
  return Number(upgradeCheck.findings.some(({ blocks }) => blocks));
}

function start({ kube }: Connection, { metadata, status }: ClusterObject, to: number, flags: UpgradeFlags) {
  const { image, method, manual } = flags;
  const upgrade = (method ?? manual) ? { method, cutover: manual ? "Manual" : undefined } : undefined;
  const retry = status.upgrade?.phase === "Failed" ? requestIn({ verb: "retry" }) : undefined;
  return kube.patch(kinds.cluster, metadata, { metadata: retry, spec: { version: to, image, upgrade } });
}

/** It puts spec.image back too, if that is the new version's. */
async function abort({ kube, namespace }: Connection, { metadata, spec, status }: ClusterObject) {
  const { name } = metadata;
  const { upgrade } = status;
  if (!upgrade || !(upgrade.reversible || upgrade.phase === "Failed"))
    throw new Error(
      upgrade
        ? `the upgrade of ${name} cannot be undone now: its phase is ${upgrade.phase}`
        : `${name} is not being upgraded`,
    );
  const hasImage = ClusterSpec.parse(spec).image !== undefined;
  const stored = hasImage ? await kube.get(kinds.configMap, { namespace, name: names.upgradeRecord(name) }) : undefined;
  const image = UpgradeRecord.safeParse(parseJson(stored?.data.record)).data?.images.old;
  return kube.patch(kinds.cluster, metadata, { spec: { version: upgrade.from, image } });
}

/** The sentence with which following ends, or undefined while it goes on. It throws if a person is needed. */
function outcomeOf({ metadata, spec, status }: ClusterObject, toTheEnd: boolean): string | undefined {
  const { upgrade, version, conditions = [] } = status;
  const isTaken = status.observedGeneration === metadata.generation && !(annotations.upgrade in metadata.annotations);
  const { status: holds, reason, message = "" } = conditions.find(({ type }) => type === "Upgraded") ?? {};
  if (!isTaken || !upgrade) return undefined;
  if (reason === "UpgradeFailed" || reason === "VersionTooLow") throw new Error(message);
  if (upgrade.blocked && upgrade.phase === "Checking")
    throw new Error(`${message} Nothing was changed. The upgrade goes on once that is mended, unless you use --abort`);
  const isManual = upgradeSpecOf(ClusterSpec.parse(spec)).cutover === "Manual";
  if (reason === "AwaitingCutover" && isManual && !toTheEnd) return message;
  const { from, to, keepsOldUntil, pauses = [] } = upgrade;
  const isKept = keepsOldUntil !== undefined && !toTheEnd;
  if (holds !== "True" || !(isKept || hasEnded(upgrade.phase))) return undefined;
  if (isKept) return `Postgres ${to} serves. Until ${keepsOldUntil}, --abort goes back to ${from}.`;
  const pause = pauses.findLast((one) => one.to === version);
  return pause ? `${message} Clients of the pooler were held for ${pause.ms} ms.` : message;
}

async function follow(connection: Connection, name: string, flags: UpgradeFlags): Promise<void> {
  let told = "";
  let outcome: string | undefined;
  const { status } = await awaitObject(connection, kinds.cluster, name, {
    done(object) {
      outcome = outcomeOf(object, flags.wait ?? false);
      const { upgrade } = object.status;
      const line = upgrade && !hasEnded(upgrade.phase) ? `${upgrade.phase}: ${upgrade.message}` : told;
      if (outcome === undefined && line !== told) console.error((told = line));
      return outcome !== undefined;
    },
    otherwise: "the upgrade has not come that far. It goes on",
    timeout: flags.timeout,
  });
  console.log(flags.output === "json" ? JSON.stringify(status.upgrade, null, 2) : outcome);
}

/** Resolves with the exit status. */
export async function upgrade(name: string, flags: UpgradeFlags): Promise<number> {
  const { to } = flags;
  if (to === undefined && (flags.check ?? flags.image ?? flags.method ?? flags.manual))
    throw new Error("give --to with the new major version");
  const connection = connect(flags);
  const cluster = await findCluster(connection, name);
  const { version, upgrade: last } = cluster.status;
  const current = last && !hasEnded(last.phase) ? last : undefined;
  if (version === undefined)
    throw new Error(`${name} has no status.version. Is the operator running, and of this release?`);
  if (to !== undefined && to <= version && to !== current?.to)
    throw new Error(
      `${name} is on Postgres ${version}, so --to must be higher${last?.reversible ? ". To go back, use --abort" : ""}`,
    );

  if (to !== undefined && flags.check) return check(connection, cluster, to, flags);
  if (to !== undefined) await start(connection, cluster, to, flags);
  else if (flags.abort) await abort(connection, cluster);
  else if (!current && (flags.cutover ?? !last)) throw new Error(`${name} is not being upgraded. To start, give --to`);
  else if (flags.cutover)
    await connection.kube.patch(kinds.cluster, cluster.metadata, { metadata: requestIn({ verb: "cutover" }) });
  await follow(connection, name, flags);
  return 0;
}
