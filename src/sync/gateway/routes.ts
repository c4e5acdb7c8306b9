// What each path does, once its user is known.
import type { IncomingMessage } from "node:http";
import { formatBytes } from "../../api/units.ts";
import { now } from "../../runtime/wait.ts";
import type { Tables, TableSchema } from "../client/protocol.ts";
import type { Settings } from "../model/settings.ts";
import { isOwnTable, type StoredTable } from "../model/tables.ts";
import type { Changelog } from "./changelog.ts";
import type { Identity } from "./identity.ts";
import type { GatewayMetrics } from "./metrics.ts";
import type { Pool } from "./pool.ts";
import type { Pulls } from "./pull.ts";
import { applyPush, parsePush, parseRegistration, register, targetsOf } from "./push.ts";
import { badRequest, HttpRefusal, type Answer } from "./refusal.ts";
import { newHandle, tableShape, wholeShape } from "./shape.ts";

export interface Gateway {
  settings: Settings;
  changelog: Changelog;
  pulls: Pulls;
  pushPool: Pool;
  metrics: GatewayMetrics;
}

export interface Request {
  message: IncomingMessage;
  params: URLSearchParams;
  identity: Identity;
  signal: AbortSignal;
}

export interface Route {
  method: "GET" | "POST";
  answer(gateway: Gateway, request: Request): Promise<Answer>;
}

/** For a writer to come back, before the request is refused. */
const PATIENCE_MS = 5000;

/** The whole body is read before a session is taken, so a slow sender holds none. */
function readJson(message: IncomingMessage, limit: number): Promise<string> {
  // A web page of another origin cannot send this type without asking first.
  if (!/^application\/json\b/i.test(message.headers["content-type"] ?? ""))
    throw badRequest("Send the header Content-Type: application/json.");
  const tooLarge = () =>
    new HttpRefusal("TooLarge", `A body may have ${formatBytes(limit)}. Send fewer changes at a time.`);
  if (message.destroyed) throw badRequest("The body was cut off.");
  if (Number(message.headers["content-length"]) > limit) throw tooLarge();
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    message.on("data", (chunk: Buffer) => {
      size += chunk.length;
      if (size <= limit) chunks.push(chunk);
      else reject(tooLarge());
    });
    message.on("end", () => resolve(Buffer.concat(chunks).toString()));
    message.on("close", () => reject(badRequest("The body was cut off.")));
  });
}

function schemaOf({ schema, name, key, columns, hasSerialKey, declared }: StoredTable): TableSchema {
  return {
    schema,
    name,
    key,
    columns: columns.map(({ name: column, baseType, isArray, notNull, hasDefault }) => ({
      name: column,
      type: baseType,
      isArray,
      notNull,
      hasDefault: hasDefault || column === declared.owner,
      isProtected: declared.protectedColumns?.includes(column) ?? false,
    })),
    readOnly: declared.readOnly ?? false,
    hasSerialKey,
    onConflict: declared.onConflict,
  };
}

async function listTables(
  { changelog, pulls, settings }: Gateway,
  { identity: { user }, signal }: Request,
): Promise<Answer> {
  await changelog.refresh();
  const { served } = await pulls.view(now() + PATIENCE_MS, signal);
  const { bodyBytes, batchSize } = settings.limits;
  const tables: Tables = {
    version: 1,
    user,
    handle: newHandle(wholeShape(served, user)),
    tables: served.tables.filter((table) => !isOwnTable(table)).map(schemaOf),
    withheld: served.withheld,
    limits: { bodyBytes, batchSize },
  };
  return { body: JSON.stringify(tables) };
}

async function registerClient(
  { pulls, pushPool }: Gateway,
  { message, identity: { user }, signal }: Request,
): Promise<Answer> {
  const clientId = parseRegistration(await readJson(message, 1024));
  await pulls.view(now() + PATIENCE_MS, signal);
  return { body: JSON.stringify(await pushPool.use(user, (session) => register(session, user, clientId))) };
}

async function pushChanges(
  { settings, pulls, pushPool, metrics }: Gateway,
  { message, identity: { user }, signal }: Request,
): Promise<Answer> {
  const { bodyBytes, batchSize } = settings.limits;
  const push = parsePush(await readJson(message, bodyBytes), user, batchSize);
  const { served } = await pulls.view(now() + PATIENCE_MS, signal);
  const targets = targetsOf(served, push);
  const outcome = await pushPool.use(user, (session) => applyPush(session, served, user, push, targets));
  if (outcome instanceof HttpRefusal) throw outcome;
  metrics.countPush(outcome);
  return { body: JSON.stringify(outcome) };
}

const pullTable: Route["answer"] = ({ pulls }, request) =>
  pulls.answer({ ...request, shapeOf: (served) => tableShape(served, request.identity.user, request.params) });

const pullAll: Route["answer"] = ({ pulls }, request) =>
  pulls.answer({ ...request, shapeOf: (served) => wholeShape(served, request.identity.user) });

export const ROUTES = new Map<string, Route>([
  ["/v1/shape", { method: "GET", answer: pullTable }],
  ["/sync/pull", { method: "GET", answer: pullAll }],
  ["/sync/tables", { method: "GET", answer: listTables }],
  ["/sync/register", { method: "POST", answer: registerClient }],
  ["/sync/push", { method: "POST", answer: pushChanges }],
]);
