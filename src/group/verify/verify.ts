// `pgbaton verify`: each member against the writer.
import { recorded } from "../../api/group-record.ts";
import { setsOf } from "../../api/group-spec.ts";
import { isMeantToDiffer, type GroupAction, type VerifyReport } from "../../api/group-status.ts";
import { names } from "../../api/names.ts";
import { displayName, matchKey } from "../../logical/names.ts";
import { Tables } from "../../logical/tables.ts";
import { messageOf } from "../../runtime/errors.ts";
import { connect, connectPeer, connectPeers, connectWriter, type ConnectedPeer, type StepContext } from "../context.ts";
import { holdings } from "../database/holdings.ts";
import { withSessions } from "../database/sessions.ts";
import { absence, observedPeer } from "../model/peers.ts";
import { selectFor, WHOLE, type Wanted } from "../model/selection.ts";
import type { Member } from "../model/snapshot.ts";
import type { TaskResult } from "../model/tasks.ts";
import { withPeers } from "../multi-writer/markers.ts";
import { storeReport } from "../report-secret.ts";
import { compareCarried } from "./carried.ts";
import { compareRows, compareSchema, compareSequences, emptyReport, type MemberReport } from "./compare.ts";
import { comparedBetween, pairOfPeers, sharedOnly } from "./peers.ts";
import { catchUp, type Pair } from "./rows.ts";

const JOBS = 3;
/** The report has to fit in a Secret. */
const ITEMS_SHOWN = 50;

/** Each writer has sequences of its own, and may have tables and columns of its own. */
async function verifyPeer(context: StepContext, peer: ConnectedPeer, repair: boolean): Promise<MemberReport> {
  const { snapshot, signal } = context;
  const report = emptyReport(peer.name);
  const writer = connectWriter(context);
  const away = absence(snapshot);
  if (away) return { ...report, unverified: [`everything, since ${away}`] };
  return withPeers(connectPeers(context), signal, (peers) =>
    withSessions(writer.access, JOBS, signal, (marker, writers) =>
      withSessions(peer.access, JOBS, signal, async (follower, followers) => {
        const pairs = writers.map((session, index) =>
          pairOfPeers(session, followers[index] ?? follower, marker, peers),
        );
        const pair = pairOfPeers(marker, follower, marker, peers);
        const schema = await compareSchema(pair, writer, peer, snapshot.group.spec, false);
        const tables = await comparedBetween(snapshot.group.spec, marker);
        if (!schema) report.unverified.push("the schema, which never stopped changing");
        report.schemaDifferences = sharedOnly(schema ?? [], snapshot.group.spec, await Tables.read(marker));
        await compareRows(pairs, tables, repair, report);
        return report;
      }),
    ),
  );
}

/** Sessions of their own on the writer and a follower. */
function withPairs<T>(context: StepContext, name: string, use: (pair: Pair, pairs: Pair[]) => Promise<T>): Promise<T> {
  const { signal } = context;
  return withSessions(connectWriter(context).access, JOBS + 1, signal, (marker, [, ...writers]) =>
    withSessions(connect(context, name).access, JOBS, signal, (follower, followers) => {
      const pairs = writers.map((session, index) => ({
        writer: session,
        follower: followers[index] ?? follower,
        marker,
      }));
      return use(pairs[0] ?? { writer: marker, follower, marker }, pairs);
    }),
  );
}

/** Those that cannot be compared are added to the report. */
async function comparableTables(
  context: StepContext,
  name: string,
  pair: Pair,
  report: MemberReport,
): Promise<Wanted[]> {
  const { snapshot, filters } = context;
  const member = connect(context, name);
  const held = await holdings(snapshot, { ...member, session: pair.follower });
  const { wanted, problems } = selectFor(snapshot.group.spec, member.spec, await Tables.read(pair.writer), filters);
  report.unverified.push(...problems);
  return [...wanted.values()].filter(({ table, stamp, channels, truncates }) => {
    const why =
      held.get(matchKey(table)) !== stamp
        ? "it has not been copied"
        : stamp !== WHOLE && (channels.a === undefined || !truncates)
          ? "it is not sent every operation"
          : undefined;
    if (why) report.unverified.push(`${displayName(table)}: ${why}`);
    return !why;
  });
}

/** Only a follower's rows, and only those of the tables for which `isMeant` holds, by the names that a report has. */
export function verifyRows(
  context: StepContext,
  name: string,
  repair: boolean,
  isMeant: (table: string) => boolean,
): Promise<MemberReport> {
  const report = emptyReport(name);
  return withPairs(context, name, async (pair, pairs) => {
    // Otherwise a table that was altered a moment ago would look different.
    await catchUp(pair);
    const tables = await comparableTables(context, name, pair, report);
    await compareRows(
      pairs,
      tables.filter(({ table }) => isMeant(displayName(table))),
      repair,
      report,
    );
    return report;
  });
}

async function verifyMember(
  context: StepContext,
  { name, spec, database }: Member,
  repair: boolean,
): Promise<MemberReport> {
  const { snapshot } = context;
  if (observedPeer(snapshot, name)) return verifyPeer(context, connectPeer(context, name), repair);
  const report = emptyReport(name);
  const state = snapshot.status.members?.find((one) => one.name === name)?.state ?? "unknown";
  if (
    !database ||
    recorded(snapshot.record, name)?.phase !== "Following" ||
    ["Paused", "Waiting", "Delayed"].includes(state)
  )
    return { ...report, unverified: [`everything, since it is ${state}`] };
  const writer = connectWriter(context);
  const member = connect(context, name);

  return withPairs(context, name, async (pair, pairs) => {
    const whole = !setsOf(snapshot.group.spec, spec) && !snapshot.group.spec.exclude;
    const isFiltered = setsOf(snapshot.group.spec, spec)?.every(({ schemaChanges }) => schemaChanges);
    const schema = isFiltered ? [] : await compareSchema(pair, writer, member, snapshot.group.spec, whole);
    if (isFiltered) report.unverified.push("the schema, whose changes are filtered");
    if (!schema) report.unverified.push("the schema, which never stopped changing");
    report.schemaDifferences = schema ?? [];
    await compareCarried(
      context,
      { ...writer, session: pair.marker },
      { ...member, session: pair.follower },
      repair,
      report,
    );
    ({ count: report.sequences, found: report.sequenceDifferences } = await compareSequences(pair, repair));
    await compareRows(pairs, await comparableTables(context, name, pair, report), repair, report);
    return report;
  });
}

const shortened = (list: string[]) =>
  list.length > ITEMS_SHOWN ? [...list.slice(0, ITEMS_SHOWN), `${list.length - ITEMS_SHOWN} more`] : list;

/** Stores its report, and resolves with a sentence that holds no data. */
export async function verifyGroup(
  context: StepContext,
  { id, name, repair = false }: GroupAction,
): Promise<TaskResult> {
  const { snapshot } = context;
  const { group, record } = snapshot;
  const members = [...snapshot.members.values()].filter(
    (one) => one.name !== record.writer && !one.leaving && one.name === (name ?? one.name),
  );
  if (members.length === 0) throw new Error(`there is no follower ${name ?? "to compare with the writer"}`);
  const report: VerifyReport = { id, writer: record.writer, members: [] };
  for (const member of members) {
    const found = await verifyMember(context, member, repair).catch((error: unknown) => {
      throw new Error(`${member.name} could not be verified: ${messageOf(error)}`, {
        cause: error,
      });
    });
    report.members.push({
      ...found,
      schemaDifferences: shortened(found.schemaDifferences),
      sequenceDifferences: shortened(found.sequenceDifferences),
      unverified: shortened(found.unverified),
      tableDifferences: found.tableDifferences
        .slice(0, 10 * ITEMS_SHOWN)
        .map((one, index) => (index < 10 ? one : { ...one, keys: [] })),
    });
  }
  const secret = await storeReport(context, names.verifyReport(group.name), report);
  const count = report.members.flatMap((one) => [
    ...one.schemaDifferences,
    ...one.sequenceDifferences,
    ...one.tableDifferences,
  ]).length;
  const missed = report.members.flatMap((one) => one.unverified).filter((text) => !isMeantToDiffer(text));
  const rest = missed.length > 0 ? `, and ${missed.length} thing(s) could not be compared` : "";
  return {
    message: `${count} difference(s) were found${rest}. The report is in Secret ${secret}.`,
    differs: count + missed.length > 0,
  };
}
