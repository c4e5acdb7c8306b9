// A promotion with the writer at hand. Until the new writer is recorded, anything that fails puts things back; an operator
// that finds one undecided does the same, and starts again. After the record, every pass only goes forward.
import { recorded, unlinked, withMember } from "../../api/group-record.ts";
import type { PoolerConfig } from "../../api/pooler-protocol.ts";
import { parseDuration } from "../../api/units.ts";
import { hasStatus } from "../../kube/transport.ts";
import { listSome, matchKey } from "../../logical/names.ts";
import { explain } from "../../postgres/session.ts";
import { codeOf } from "../../runtime/errors.ts";
import { all } from "../../runtime/parallel.ts";
import { now } from "../../runtime/wait.ts";
import { withSessions } from "../access.ts";
import { compareSchemas } from "../check/schema.ts";
import { routesTo } from "../endpoint/routes.ts";
import { hasApplied, historyOf, writeMark } from "../marks.ts";
import type { Live } from "../observe.ts";
import { commit, reach, type Pass } from "../pass.ts";
import { carriedTables, WHOLE } from "../selection.ts";
import { readSequences, writeSequences } from "../sequences.ts";
import { liftFence, raiseFence } from "../standing.ts";
import type { Moves } from "./plan.ts";
import { createSlots, holdings, numberMoves, prepareLinks, stopLinks, withWriter, type Relink } from "./relink.ts";
import { requestOf, statusDuring, Steps } from "./report.ts";

/** A marker that takes longer would make the pause longer by as much. */
const QUICK_MS = 100;
const CATCH_UP_MS = 60_000;
const UNDO_MS = 10_000;

interface Attempt {
  pass: Pass;
  steps: Steps;
  writer: Live;
  target: Live;
  links: Relink[];
  /** Everyone who must be at the marker. */
  followers: Live[];
}

async function passMarker({ writer, followers }: Attempt, timeoutMs: number): Promise<void> {
  const mark = await writeMark(writer.session);
  const applied = await all(followers.map(({ session }) => hasApplied(session, mark, timeoutMs)));
  const late = followers.filter((_, index) => !applied[index]).map(({ name }) => name);
  if (late.length > 0) throw new Error(`${late.join(", ")} did not catch up in time`);
}

async function catchUp(attempt: Attempt): Promise<void> {
  const deadline = now() + CATCH_UP_MS;
  for (let [tries, tookMs] = [0, Infinity]; tries < 5 && tookMs > QUICK_MS; tries++) {
    const started = now();
    await passMarker(attempt, deadline - started);
    tookMs = now() - started;
  }
}

async function assertSameSchema({ pass: { group }, writer, target }: Attempt): Promise<void> {
  if (target === writer || group.spec.ignoreFindings?.includes("SchemaDiffers")) return;
  const differing = await compareSchemas(writer, target, group.spec.exclude === undefined);
  if (differing.length > 0) throw new Error(`the schema of ${target.name} is not the writer's: ${listSome(differing)}`);
}

async function assertComplete({ pass, writer, target }: Attempt): Promise<void> {
  if (target === writer) return;
  const [tables, held] = await Promise.all([writer.tables(true), holdings(pass, target.name)]);
  const lacking = carriedTables(pass.group.spec, tables).filter((table) => held.get(matchKey(table)) !== WHOLE);
  if (lacking.length > 0)
    throw new Error(`${target.name} does not have all of ${listSome(lacking.map(({ name }) => name))}`);
}

/** What would make the prepared links wrong: a schema change, or a table that has to be copied again. */
async function fingerprint({ writer, followers }: Attempt): Promise<string> {
  const spoiled = followers.map(({ session }) =>
    session.query("select relid from pgbaton_group.received where dirty order by 1"),
  );
  return JSON.stringify(await Promise.all([historyOf(writer.session), ...spoiled]));
}

async function pause({ pass }: Attempt, drainMs: number): Promise<void> {
  const answers = await pass.poolers.order(pass.record, { paused: true, drainMs: Math.floor(drainMs) }, pass.signal);
  const failed = answers.find(({ serving, error }) => serving && error);
  if (failed) throw new Error(`${failed.pod} could not be paused: ${failed.error ?? ""}`);
  const open = answers.reduce((sum, { transactions = 0 }) => sum + transactions, 0);
  if (open > 0) throw new Error(`${open} transaction(s) through the endpoint did not end in time`);
}

async function moveSequences({ writer, target }: Attempt): Promise<void> {
  if (target === writer) return;
  const unmoved = await writeSequences(target.session, await readSequences(writer.session));
  if (unmoved.length > 0) throw new Error(`${target.name} cannot take the value of sequence ${listSome(unmoved)}`);
}

/** Everything that is done while writes are held, but for the record. */
async function quiesce(attempt: Attempt, prepared: string, timeoutMs: number): Promise<void> {
  const { pass, steps, writer, target, links, followers } = attempt;
  const deadline = now() + timeoutMs;
  const left = () => Math.max(1, deadline - now());
  // Each step has its own limit, which says more. This is for a member that has stopped answering.
  const timer = setTimeout(() => [writer, ...followers].forEach(({ session }) => session.close()), timeoutMs + 500);
  try {
    await steps.take("pause", () => pause(attempt, left()));
    await steps.take("fence", () => raiseFence(writer, pass.record.sequence, left()));
    await steps.take("marker", () => passMarker(attempt, left()));
    await steps.take("compare", async () => {
      const changed = prepared !== (await fingerprint(attempt));
      if (changed || !writer.standing?.captures) await all([assertSameSchema(attempt), assertComplete(attempt)]);
      if (changed) await prepareLinks(pass, links, true);
    });
    await steps.take("sequences", () => moveSequences(attempt));
    await steps.take("slots", async () => {
      for (const { session } of new Set([target, ...links.map(({ upstream }) => reach(pass, upstream))]))
        await session.query(`set lock_timeout = ${Math.ceil(left())}`);
      await all([
        createSlots(pass, links),
        stopLinks(
          pass,
          links.map(({ name }) => name),
        ),
      ]);
    });
  } finally {
    clearTimeout(timer);
  }
}

const isFenced = ({ members }: Pass, name: string) => members.get(name)?.spec.fenced ?? false;

/** It needs neither the API server nor the lease: only this attempt could have recorded its target. */
async function undo({ pass, writer }: Attempt): Promise<void> {
  const signal = AbortSignal.timeout(UNDO_MS);
  try {
    await withSessions(writer.access, 1, signal, (session) => liftFence({ ...writer, session }, pass.record.sequence));
    await pass.poolers.order(pass.record, { paused: isFenced(pass, writer.name) }, signal);
  } catch (error) {
    pass.log.warn(`The next pass has to lift the fence: ${explain(error)}`);
  }
}

async function prepare(attempt: Attempt): Promise<{ before: string; config: PoolerConfig }> {
  const before = await fingerprint(attempt);
  await passMarker(attempt, CATCH_UP_MS);
  const config = await routesTo(attempt.pass, attempt.target);
  await prepareLinks(attempt.pass, attempt.links);
  // These fail while a schema change is on its way. It changes the fingerprint, and they run again.
  await all([assertSameSchema(attempt), assertComplete(attempt)]).catch(async (error: unknown) => {
    if (before === (await fingerprint(attempt))) throw error;
  });
  return { before, config };
}

/** Any other failure may have left the write to land later, so writes stay held until the API server answers. */
const wasNotWritten = (error: unknown) => codeOf(error) === "ECONNREFUSED" || hasStatus(error, 400, 401, 403, 422, 429);

/**
 * Returns why it was called off. With the writer as the target only followers move, which leaves the report of the last
 * promotion alone.
 */
export async function promote(pass: Pass, to: string, moves: Moves): Promise<string | undefined> {
  const { group } = pass;
  const from = pass.record.writer;
  const links = numberMoves(pass.record, moves.moving);
  const concerned = new Set([to, ...links.flatMap(({ name, upstream }) => [name, upstream])]);
  const followers = [...concerned].filter((name) => name !== from).map((name) => reach(pass, name));
  const steps = new Steps(pass, from, to);
  const attempt = { pass, steps, writer: reach(pass, from), target: reach(pass, to), links, followers };
  const moved = links.map(({ name, upstream }) => `${name} follows ${upstream}`).join(", ");
  let pausedAt: number | undefined;
  const report = (result: "Succeeded" | "Aborted", message: string) =>
    from === to
      ? {}
      : { lastPromotion: steps.outcome(result, message, { pauseMs: pausedAt && Math.round(now() - pausedAt) }) };

  const begun = { ...pass.record, promoting: to, links: pass.record.links + links.length };
  await commit(
    pass,
    begun,
    statusDuring(
      pass,
      begun,
      from === to ? `Links are moving, so that ${moved}.` : `${to} is taking over from ${from}.`,
    ),
  );
  let config: PoolerConfig;
  try {
    const prepared = await steps.take("prepare", () => prepare(attempt));
    ({ config } = prepared);
    await steps.take("catch up", () => catchUp(attempt));
    pausedAt = now();
    await quiesce(attempt, prepared.before, parseDuration(group.spec.promotion.timeout));
    pass.signal.throwIfAborted();
  } catch (error) {
    if (pausedAt) await undo(attempt);
    const message = `It was called off: ${explain(error)}. ${from} is still the writer.`;
    const answered = from === to ? pass.record.answered : requestOf(group);
    await commit(pass, { ...pass.record, promoting: undefined, answered }, report("Aborted", message));
    pass.announce(from === to ? "MoveAborted" : "PromotionAborted", message, true);
    return message;
  }

  let next = withWriter(pass.record, to, links);
  const old = recorded(next, moves.detached ?? "");
  if (old) next = withMember(next, unlinked(old, "Detached", `it has not followed since ${to} took over`));
  const message = from === to ? `Now ${moved}.` : `${to} has taken over from ${from}.`;
  // With the answer, so that an operator which dies from here on still leaves one.
  await steps
    .take("record", () => commit(pass, next, { ...statusDuring(pass, next, message), ...report("Succeeded", message) }))
    .catch(async (error: unknown) => {
      if (pass.record.promoting !== undefined && wasNotWritten(error)) await undo(attempt);
      throw error;
    });
  await steps.take("open", () => liftFence(attempt.target, pass.record.sequence));
  await steps.take("route", () => pass.poolers.order(pass.record, { config, paused: isFenced(pass, to) }, pass.signal));
  pass.announce(
    from === to ? "Moved" : "Promoted",
    `${message} Writes were held for ${Math.round(now() - pausedAt)} ms.`,
  );
  await pass.store.write(report("Succeeded", message));
  return undefined;
}
