// What a member needs besides its links: pgbaton's schema and triggers, and what no stream carries.
import { isDeepStrictEqual } from "node:util";
import { z } from "zod";
import { recorded, followersOf } from "../../api/group-record.ts";
import { setsOf } from "../../api/group-spec.ts";
import { parseDuration } from "../../api/units.ts";
import { parsePattern } from "../../logical/names.ts";
import type { InstalledState, Database } from "../model/database.ts";
import { isCandidate, isLostInTime } from "../model/peers.ts";
import { databaseOf, type Member, type Snapshot } from "../model/snapshot.ts";
import { take, warning, type Plan } from "./plan.ts";
import { servedLinks } from "./pruning.ts";
import { hurrySlotSync } from "./slot-sync.ts";

const skips = (database: Database | undefined) =>
  z.object({ skips: z.literal(true) }).safeParse(database?.installed?.rules).success;

/** A follower that has this rule streams no transaction before its commit. The writer gets it after them. */
function maySkip(snapshot: Snapshot, { name, database }: Member): boolean {
  const { record } = snapshot;
  if (name !== record.writer || skips(database)) return true;
  return followersOf(record, name).every((follower) => skips(databaseOf(snapshot, follower.name)));
}

/** As the installed SQL reads them. */
function rulesOf(snapshot: Snapshot, member: Member) {
  const { spec } = snapshot.group;
  const { exclude = [], excludeExtensions, schemaChanges, lagControl } = spec;
  const sets = setsOf(spec, member.spec);
  return {
    extensions: excludeExtensions,
    exclude: exclude.flatMap((text) => parsePattern(text)?.regex ?? []),
    schemaChanges: { include: [], exclude: [], ...schemaChanges },
    setChanges: sets?.every((set) => set.schemaChanges) ? sets.map((set) => set.schemaChanges) : undefined,
    throttles: (lagControl && spec.mode === "SingleWriter" && member.spec.role === "Data") || undefined,
    skips: (spec.skipReplication && maySkip(snapshot, member)) || undefined,
    applyDelayMs: applyDelayOf(snapshot, member) || undefined,
  };
}

/** A member that joins or leaves is not held back. */
export function applyDelayOf({ record }: Snapshot, { name, spec, leaving }: Member): number {
  const isDelayed = spec.applyDelay !== undefined && !leaving && recorded(record, name)?.phase === "Following";
  return isDelayed ? parseDuration(spec.applyDelay ?? "") : 0;
}

const asStored = (value: unknown): unknown => JSON.parse(JSON.stringify(value));

function* storeRecordCopy(snapshot: Snapshot, member: Member, installed: InstalledState): Plan {
  const { record, report } = snapshot;
  // A bad expression would fail the application's own DDL.
  const rules = report.findings.some(({ code }) => code === "BadRule") ? installed.rules : rulesOf(snapshot, member);
  if (!isDeepStrictEqual(asStored([record, rules]), [installed.record, installed.rules]))
    yield { do: "storeRecordCopy", member: member.name, record, rules };
}

export function* reconcileInstallation(snapshot: Snapshot, observed: Member): Plan {
  const { name: member, database } = observed;
  const { record } = snapshot;
  const phase = recorded(record, member)?.phase;
  if (!database || !phase || phase === "Parting") return;
  let { installed } = database;
  if (!installed && phase === "Schema") installed = yield* take({ do: "install", member, asWriter: false });
  if (!installed) return;

  yield* storeRecordCopy(snapshot, observed, installed);
  if (!installed.captures && (yield* take({ do: "installEventTriggers", member }))) {
    const message = `Member ${member} has its event triggers. Schema changes made without them were not replicated.`;
    yield warning("DriftRepaired", message);
  }
  if (servedLinks(record, member).length > 0) yield { do: "ensureLinkRole", member };
  if (phase !== "Schema") yield { do: "equipTables", member };
  if (phase === "Leading") yield { do: "chooseIdentities", member };
}

/** The functions for applications. A group of one has nothing else installed, and its clients need them all the same. */
export function* reconcileClientFunctions(
  { group, record }: Snapshot,
  { name: member, database, leaving }: Member,
): Plan {
  const { atMostOnce, readYourWrites, mode } = group.spec;
  const isWriter = member === record.writer;
  if (!database || leaving || mode === "MultiWriter" || !(atMostOnce ?? readYourWrites)) return;
  if (isWriter || recorded(record, member)?.phase === "Following")
    yield { do: "installClientFunctions", member, expires: isWriter && !database.installed?.fenced };
}

export function* maintain(snapshot: Snapshot, one: Member): Plan {
  const { name: member, database } = one;
  const { record } = snapshot;
  if (!database?.installed || !databaseOf(snapshot, record.writer)?.installed) return;
  yield { do: "cleanUp", member };
  yield* hurrySlotSync(snapshot, one);
  const { phase, peer } = recorded(record, member) ?? {};
  // A leader that has gone back in time has the roles and passwords of that time.
  const mayCarry = !database.outdated && !isLostInTime(snapshot, record.writer);
  if (mayCarry && (phase === "Data" || phase === "Following" || phase === "Writing"))
    yield { do: "carry", member, follows: phase === "Following" };
  // The own rows of one that is to take writes may have ids beyond the writer's.
  if (phase === "Following" && !peer)
    yield { do: "refreshSequences", member, withValues: !isCandidate(snapshot, member) };
}
