// The next step that brings a subscription in line with its declaration.
import type { Reason } from "../../api/reasons.ts";
import { isDeepStrictEqual } from "node:util";
import { digest } from "../../runtime/digest.ts";
import type { DeclaredSubscription } from "../declared.ts";
import type { OwnershipRecord } from "../ownership-records.ts";
import { displayName, listSome, matchKey, suggestion, type TableName } from "../names.ts";
import { lossOf } from "../slot-health.ts";
import type { Local, Publisher } from "./catalog.ts";
import { trackGaps } from "./gaps.ts";

export interface Observed {
  cluster: string;
  version: number;
  declared: DeclaredSubscription;
  record: OwnershipRecord;
  local?: Local;
  /** Absent if the source is not resolved. */
  conninfo?: string;
  publisher: Publisher | { problem: string };
  /** Published tables that are not here, and those that are not subscribed yet but hold rows. */
  missing: TableName[];
  occupied: TableName[];
  /** The worker fails because a vanished connection still holds its slot. */
  lockedOut: boolean;
}

export type Step =
  | { do: "nothing" }
  | { do: "stop"; state: "Blocked" | "Failing" | "SlotLost" | "Refused"; reason: Reason; message: string }
  | { do: "record"; changes: OwnershipRecord }
  | { do: "connect"; conninfo: string }
  | { do: "options" }
  | { do: "enable"; enabled: boolean }
  | { do: "restart"; why: string }
  | { do: "copy schema"; tables: TableName[] }
  | { do: "create slot" }
  | { do: "protect slot" }
  | { do: "free slot"; pid: number }
  | { do: "create"; copy: boolean; empty: TableName[] }
  | { do: "set publications" }
  | { do: "refresh"; digest: string };

const stop = (state: Extract<Step, { do: "stop" }>["state"], reason: Reason, message: string): Step => ({
  do: "stop",
  state,
  reason,
  message,
});
const names = (tables: TableName[]) => listSome(tables.map(displayName));
const sameSet = (a: string[], b: string[]) => digest([...new Set(a)].sort()) === digest([...new Set(b)].sort());

export const slotOf = ({ record, declared }: Pick<Observed, "record" | "declared">): string =>
  record.slot ?? declared.slotName ?? declared.defaultSlot;

const resyncAdvice = ({ cluster, declared }: Pick<Observed, "cluster" | "declared">) =>
  `To empty its tables and copy them again, run: kubectl pgbaton resync ${cluster} ${declared.name}`;

/** What needs no publisher. */
function planLocal({ declared, local, conninfo, record }: Observed): Step | undefined {
  if (!local) return undefined;
  if (declared.paused && local.enabled) return { do: "enable", enabled: false };
  if (conninfo !== undefined && conninfo !== local.conninfo) return { do: "connect", conninfo };
  // Without synchronous_commit it would confirm rows that this cluster's standbys lack.
  const wrong = local.synchronousCommit !== "on" || local.binary !== declared.binary || local.disableOnError;
  if (local.slot !== record.slot && local.enabled) return { do: "enable", enabled: false };
  return wrong || local.slot !== record.slot ? { do: "options" } : undefined;
}

function planLoss({ cluster, declared, record, ...rest }: Observed, publisher: Publisher): Step | undefined {
  if (!record.made) return undefined;
  const slot = publisher.slots.find(({ name, here }) => name === slotOf({ record, declared }) && here);
  if (!slot && publisher.recovering)
    return stop("Failing", "SourceUnreachable", "the source is a standby that lacks its slot.");
  const remade = declared.publications.find(
    (name) => (record.publications?.[name] ?? publisher.publications[name]) !== publisher.publications[name],
  );
  // Its progress went with it, so even a slot that is left could not say what has been applied.
  const why = rest.local
    ? (lossOf(slot, publisher.version) ?? (remade && `publication ${remade} was dropped and made again`))
    : "the subscription was dropped by hand";
  if (!why) return undefined;
  if (declared.onSlotLost === "Resync") return { do: "restart", why };
  return stop("SlotLost", "SlotLost", `changes were lost: ${why}. ${resyncAdvice({ cluster, declared })}`);
}

/** What stands between the published tables and their copy. */
function planTables(
  { cluster, declared, record, missing, occupied, local }: Observed,
  publisher: Publisher,
  copies: boolean,
): Step | undefined {
  const unfinished = publisher.tables.filter((table) => record.copyingSchema?.includes(matchKey(table)));
  if (declared.copySchema && missing.length + unfinished.length > 0)
    return { do: "copy schema", tables: [...missing, ...unfinished] };
  if (missing.length > 0)
    return stop(
      "Blocked",
      "TableMissing",
      `there is no table ${names(missing)} here. Create it, or set copySchema: true.`,
    );
  const inTheWay = occupied.filter((table) => !record.emptyFirst?.includes(matchKey(table)));
  const [first] = inTheWay;
  if (!copies || !first) return undefined;
  const fix = local ? ` '${displayName(first)}'` : ", or set copyData: false if they match";
  return stop(
    "Blocked",
    "TableNotEmpty",
    `a copy would add to the rows in ${names(inTheWay)}. To replace them, run: kubectl pgbaton resync ${cluster} ${declared.name}${fix}`,
  );
}

function planCreation(observed: Observed, publisher: Publisher): Step {
  const { declared, record } = observed;
  const name = slotOf(observed);
  const slot = publisher.slots.find((one) => one.name === name);
  const copy = declared.copyData || record.emptyFirst !== undefined;
  const empty = publisher.tables.filter((table) => record.emptyFirst?.includes(matchKey(table)));
  const tables = planTables(observed, publisher, copy);
  if (tables) return tables;
  if (slot && record.slot === undefined) {
    if (declared.slotName === undefined) return { do: "create slot" };
    if (declared.adopt && slot.here && !record.slotless) return { do: "record", changes: { slot: name } };
    const fix = `Use another slotName${record.slotless ? "" : ", or set adopt: true"}.`;
    return stop("Refused", "SlotTaken", `slot ${name} on the publisher belongs to something else. ${fix}`);
  }
  return slot && !slot.invalid ? { do: "create", copy, empty } : { do: "create slot" };
}

function planPublicationList({ declared, record }: Observed, local: Local, publisher: Publisher): Step | undefined {
  if (sameSet(local.publications, declared.publications))
    return record.awaiting && { do: "record", changes: { awaiting: undefined } };
  if (declared.publications.every((name) => local.publications.includes(name))) return { do: "set publications" };
  // Decoding fails for good on a change that is older than one of its publications.
  if (!record.awaiting || !sameSet(record.awaiting.publications, declared.publications)) {
    return { do: "record", changes: { awaiting: { publications: declared.publications, lsn: publisher.position } } };
  }
  const confirmed = publisher.slots.find(({ name }) => name === record.slot)?.confirmed ?? 0;
  if (confirmed >= record.awaiting.lsn) return { do: "set publications" };
  return stop("Blocked", "CatchingUp", "its new publications are added once it has caught up.");
}

export function planSubscription(observed: Observed): Step {
  const { declared, record, local, publisher } = observed;
  if (record.made && record.slotless && record.slot === undefined)
    return stop("SlotLost", "SlotLost", `it has no slot, as in a restored copy. ${resyncAdvice(observed)}`);
  if (record.made && declared.slotName !== undefined && declared.slotName !== record.slot) {
    return stop(
      "Refused",
      "SlotNameChanged",
      `it uses slot ${record.slot ?? ""}. Remove slotName, or resync to start on the new one.`,
    );
  }
  const locally = planLocal(observed);
  if (locally) return locally;
  if ("problem" in publisher) return stop("Failing", "SourceUnreachable", publisher.problem);
  const known = Object.keys(publisher.publications);
  const absent = declared.publications.find((name) => !known.includes(name));
  if (absent !== undefined)
    return stop(
      "Blocked",
      "PublicationMissing",
      `the publisher has no publication ${absent}.${suggestion(absent, known)}`,
    );

  if (record.made && record.publisherVersion !== publisher.version) {
    // Whether anything was missed in an upgrade is then told by the slot alone.
    const forgotten = record.publisherVersion === undefined ? {} : { publications: undefined, stamps: undefined };
    return { do: "record", changes: { publisherVersion: publisher.version, ...forgotten } };
  }
  const loss = planLoss(observed, publisher);
  // Reading on would hide the gap behind fresh rows.
  if (loss)
    return loss.do === "stop" && loss.state === "SlotLost" && local?.enabled ? { do: "enable", enabled: false } : loss;
  if (!local) return declared.paused ? { do: "nothing" } : planCreation(observed, publisher);

  const oids = Object.fromEntries(declared.publications.map((name) => [name, publisher.publications[name] ?? 0]));
  const recorded = sameSet(Object.keys(record.publications ?? {}), declared.publications);
  if (!record.made || !recorded || record.servedBy !== declared.servedBy) {
    return {
      do: "record",
      changes: { made: true, emptyFirst: undefined, publications: oids, servedBy: declared.servedBy },
    };
  }
  const slot = publisher.slots.find(({ name }) => name === record.slot);
  const tracked = trackGaps(record, local, publisher.tables);
  if (!isDeepStrictEqual(tracked, { stamps: record.stamps, gaps: record.gaps }))
    return { do: "record", changes: tracked };
  const protectable = observed.version >= 17 && publisher.version >= 17 && !publisher.recovering;
  if (protectable && !(slot?.failover && local.failover)) return { do: "protect slot" };
  if (declared.paused) return { do: "nothing" };
  if (!local.enabled) return { do: "enable", enabled: true };
  if (observed.lockedOut && slot?.activePid) return { do: "free slot", pid: slot.activePid };

  const list = planPublicationList(observed, local, publisher);
  if (list) return list;
  const published = publisher.tables.map(matchKey);
  const subscribed = local.tables.map(matchKey);
  if (sameSet(published, subscribed) && !record.copyingSchema) {
    return record.refreshed === undefined ? { do: "nothing" } : { do: "record", changes: { refreshed: undefined } };
  }
  // Postgres may settle on other tables than these, as with a partition beside its root. One refresh is enough.
  const state = digest([published, subscribed]);
  return (
    planTables(observed, publisher, true) ??
    (record.refreshed === state ? { do: "nothing" } : { do: "refresh", digest: state })
  );
}
