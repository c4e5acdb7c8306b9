// A push is one transaction with the record of its sequence number, so it applies once however often it is sent.
import * as z from "zod";
import { createHash } from "node:crypto";
import { specIssues } from "../../api/fields.ts";
import { quoteText } from "../../postgres/quote.ts";
import type { Session } from "../../postgres/session.ts";
import { codeOf, messageOf } from "../../runtime/errors.ts";
import { parseJson } from "../../runtime/json.ts";
import { now } from "../../runtime/wait.ts";
import type { Change, ChangeResult, Push, PushResult, Registration } from "../client/protocol.ts";
import { USER_SETTING } from "../model/names.ts";
import type { StoredTable } from "../model/tables.ts";
import { applyChange, NOT_YOURS, Rejection } from "./apply-change.ts";
import type { Served } from "./changelog.ts";
import { badRequest, HttpRefusal, unavailable } from "./refusal.ts";
import { servedTable } from "./shape.ts";

/** The application's own transactions may be waiting for its rows. */
const LONGEST_PUSH_MS = 30_000;

/** The classes of SQLSTATE that say nothing against the change itself, so that the whole push should be sent again. */
const TRANSIENT = /^(08|25|40|53|55P03|57|58|72|F0|XX00[12])/;
/** A table, a column or a privilege is missing. A migration is under way, or the developer has something to mend. */
const NOT_THE_CLIENTS = /^(42(?!8C9)|3F)/;
/** Postgres's own functions for RAISE, and for a policy's check. */
const DELIBERATE = ["exec_stmt_raise", "ExecWithCheckOptions"];

const text = z.union([z.string(), z.null(), z.boolean().transform(String), z.number().transform(String)], {
  error: "a value must be a string in Postgres's text form, or null",
});
const Values = z.record(z.string().max(63), text).optional();
const ClientId = z.string().regex(/^[\w.:-]{1,100}$/, "it must be 1 to 100 letters, digits or any of _.:-");

const PushBody = z.object({
  clientId: ClientId,
  sequence: z.int().min(1),
  user: z.string().optional(),
  lastEdit: z
    .string()
    .regex(/^[ -~]{0,100}$/)
    .optional(),
  changes: z.array(
    z.object({
      table: z.string().max(300),
      operation: z.enum(["insert", "update", "delete"]),
      key: Values,
      values: Values,
      base: Values,
    }),
  ),
});

function parsed<T>(schema: z.ZodType<T>, json: unknown): T {
  if (json === undefined) throw badRequest("The body is not JSON.");
  const { data, error } = schema.safeParse(json);
  if (error) throw badRequest(`${specIssues(new z.ZodError(error.issues.slice(0, 3)), [])}.`);
  return data;
}

export const parseRegistration = (body: string): string =>
  parsed(z.object({ clientId: ClientId }), parseJson(body)).clientId;

export function parsePush(body: string, user: string, batchSize: number): Push {
  const json = parseJson(body);
  const { data: outline } = z.object({ changes: z.custom<unknown[]>(Array.isArray) }).safeParse(json);
  if (outline && outline.changes.length > batchSize)
    throw new HttpRefusal("TooLarge", `A push may have ${batchSize} changes. Split it.`);
  const push = parsed(PushBody, json);
  if (push.user !== undefined && push.user !== user)
    throw new HttpRefusal("WrongUser", "The changes are another user's than the token is.");
  return push;
}

interface ClientRow {
  sequence: number;
  digest: string | null;
  lastEdit: string | null;
  results: Record<number, ChangeResult> | null;
}

/** Locks the client's row, so that a push which is sent again waits for its first sending. */
async function lockClient(session: Session, user: string, clientId: string): Promise<ClientRow> {
  const [row] = await session.query<ClientRow>(
    `insert into pgbaton_sync.clients as c (user_id, id) values ($1, $2) on conflict (user_id, id) do update set sequence = c.sequence
     returning sequence::float8, digest, last_edit as "lastEdit", results`,
    [user, clientId],
    "client",
  );
  if (!row) throw new Error("the client was not recorded");
  return row;
}

export async function register(session: Session, user: string, clientId: string): Promise<Registration> {
  const { sequence, lastEdit } = await lockClient(session, user, clientId);
  return { user, sequence, lastEdit };
}

/** Postgres's detail is left out, since it may have the values of another user's row. */
function rejectionOf(error: unknown, session: Session): ChangeResult {
  if (error instanceof Rejection) return { status: "rejected", message: error.message };
  const code = codeOf(error) ?? "";
  if (session.closed || !/^[0-9A-Z]{5}$/.test(code) || code === "EPIPE") throw error;
  const isDeliberate = DELIBERATE.includes(String((error as { routine?: string }).routine)) && !code.startsWith("40");
  if (TRANSIENT.test(code) && !isDeliberate) throw error;
  const message = messageOf(error).slice(0, 500);
  if (NOT_THE_CLIENTS.test(code) && !isDeliberate)
    throw unavailable(`The database cannot take the push just now: ${message}.`);
  return { status: "rejected", message: message.includes('"pgbaton_sync_owner"') ? NOT_YOURS : message };
}

async function applyAll(session: Session, served: Served, user: string, changes: [Change, StoredTable | undefined][]) {
  const deadline = now() + LONGEST_PUSH_MS;
  const results: ChangeResult[] = [];
  await session.execute("savepoint change");
  for (const [change, table] of changes) {
    if (now() > deadline)
      throw new HttpRefusal("TooLarge", `The push took more than ${LONGEST_PUSH_MS / 1000} s. Split it.`);
    try {
      if (!table) throw new Rejection(`Table ${change.table} is not synced.`);
      results.push(await applyChange({ session, tables: served.tables, table, user }, change));
    } catch (error) {
      results.push(rejectionOf(error, session));
      await session.execute("rollback to change");
      continue;
    }
    await session.execute("release change; savepoint change");
  }
  return results;
}

/** Call it before a session is taken: it throws if a table is not ready. */
export const targetsOf = (served: Served, { changes }: Push): [Change, StoredTable | undefined][] =>
  changes.map((change) => [change, servedTable(served, change.table)]);

export async function applyPush(
  session: Session,
  served: Served,
  user: string,
  push: Push,
  targets: ReturnType<typeof targetsOf>,
): Promise<PushResult | HttpRefusal> {
  const { clientId, sequence, changes } = push;
  const digest = createHash("sha256").update(JSON.stringify(changes)).digest("base64url");
  // A constraint that failed only at the commit could not be laid to one change.
  await session.execute(`begin; set constraints all immediate; set local ${USER_SETTING} = ${quoteText(user)}`);
  const last = await lockClient(session, user, clientId);
  if (sequence === last.sequence && digest === last.digest) {
    // The commit waits for the standbys, which the first sending's may not have done.
    await session.execute("commit");
    return { repeated: true, results: changes.map((_, place) => last.results?.[place] ?? { status: "applied" }) };
  }
  if (sequence <= last.sequence) {
    await session.execute("rollback");
    return new HttpRefusal(
      "StaleSequence",
      `This client has pushed other changes under number ${last.sequence}. Give each copy of a database its own clientId.`,
    );
  }

  const results = await applyAll(session, served, user, targets);
  const notable = results.flatMap((result, place) =>
    result.status === "applied" && !result.key ? [] : [[place, result] as const],
  );

  await session.execute(
    "update pgbaton_sync.clients set sequence = $3, digest = $4, results = $5, last_edit = $6 where user_id = $1 and id = $2",
    [user, clientId, sequence, digest, JSON.stringify(Object.fromEntries(notable)), push.lastEdit],
  );
  await session.execute("commit");
  return { repeated: false, results };
}
