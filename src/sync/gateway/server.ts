// The HTTP server: it identifies each request, counts it against the limits, routes it, and words its refusal.
import http, { type IncomingMessage, type ServerResponse } from "node:http";
import { describeError } from "../../postgres/session.ts";
import { close } from "../../runtime/http.ts";
import type { Logger } from "../../runtime/log.ts";
import { now, sleep } from "../../runtime/wait.ts";
import type { ErrorBody } from "../client/protocol.ts";
import { createIdentify, type Identify } from "./identity.ts";
import { Limits } from "./limits.ts";
import { HttpRefusal, unavailable, type Answer } from "./refusal.ts";
import { ROUTES, type Gateway, type Request } from "./routes.ts";

/** For sending a request, and for taking a response. */
const SLOW_CLIENT_MS = 30_000;
/** Longer than common load balancers keep an idle connection, so that they are the ones to close it. */
const KEEP_ALIVE_MS = 75_000;
const DRAIN_MS = 5000;

const EXPOSED = "electric-cursor, electric-handle, electric-offset, electric-schema, electric-up-to-date, retry-after";

/** With an error as the reason, each abort would capture a stack. */
const ENDED = "ended";

function corsHeaders(allowed: string[], origin: string | undefined): Record<string, string> {
  if (origin === undefined) return {};
  const isNamed = allowed.includes(origin);
  if (!isNamed && !allowed.includes("*")) return {};
  return {
    "access-control-allow-origin": isNamed ? origin : "*",
    "access-control-expose-headers": EXPOSED,
    ...(isNamed && { "access-control-allow-credentials": "true" }),
  };
}

export class GatewayServer {
  readonly http: http.Server;
  readonly limits: Limits;
  readonly #identify: Identify;
  readonly #open = new Set<AbortController>();
  readonly #bySocket = new WeakMap<object, Set<() => void>>();
  #isDraining = false;
  #warnedAt = -Infinity;

  constructor(
    private readonly gateway: Gateway,
    private readonly log: Logger,
  ) {
    const { limits, auth } = gateway.settings;
    this.limits = new Limits(limits);
    this.#identify = createIdentify(auth, log);
    const timing = {
      requestTimeout: SLOW_CLIENT_MS,
      headersTimeout: 10_000,
      connectionsCheckingInterval: 1000,
      keepAliveTimeout: KEEP_ALIVE_MS,
    };
    this.http = http.createServer(timing, (message, response) => void this.#serve(message, response));
    // Room for idle connections, and for those that are to be refused in words.
    this.http.maxConnections = 2 * limits.connections + 1000;
  }

  /** Answers the requests that wait, and lets the others end. */
  async drain(): Promise<void> {
    this.#isDraining = true;
    this.http.close();
    for (const request of this.#open) request.abort(ENDED);
    const deadline = now() + DRAIN_MS;
    while (this.#open.size > 0 && now() < deadline) await sleep(20);
    close(this.http);
  }

  /** A response that waits behind another on its connection is not told when that closes. */
  #closingOf({ socket }: IncomingMessage, response: ServerResponse): Promise<void> {
    let waiting = this.#bySocket.get(socket);
    if (!waiting) {
      const created = (waiting = new Set<() => void>());
      this.#bySocket.set(socket, created);
      socket.once("close", () => created.forEach((end) => end()));
    }
    return new Promise((resolve) => {
      const end = () => {
        waiting.delete(end);
        resolve();
      };
      waiting.add(end);
      response.once("close", end);
    });
  }

  async #serve(message: IncomingMessage, response: ServerResponse): Promise<void> {
    const url = message.url ?? "";
    const mark = url.includes("?") ? url.indexOf("?") : url.length;
    const path = url.slice(0, mark);
    const cors = corsHeaders(this.gateway.settings.allowedOrigins, message.headers.origin);
    if (message.method === "OPTIONS") {
      const asked = message.headers["access-control-request-headers"] ?? "authorization, content-type";
      const allows = {
        "access-control-allow-methods": "GET, POST",
        "access-control-allow-headers": asked,
        "access-control-max-age": "7200",
      };
      response.writeHead(204, { ...cors, ...allows, vary: "origin" }).end();
      return;
    }

    const ending = new AbortController();
    const closed = this.#closingOf(message, response).then(() => {
      if (!response.writableEnded) ending.abort(ENDED);
      this.#open.delete(ending);
    });
    this.#open.add(ending);
    if (this.#isDraining) ending.abort(ENDED);
    const params = new URLSearchParams(url.slice(mark + 1));
    const {
      status = 200,
      headers,
      body,
    } = await this.#answer(path, { message, params, signal: ending.signal }, closed).catch((error: unknown) =>
      this.#refuse(error),
    );
    this.gateway.metrics.countRequest(ROUTES.has(path) ? path : "other", status);
    response.writeHead(status, {
      ...cors,
      ...headers,
      "content-type": "application/json; charset=utf-8",
      "content-length": Buffer.byteLength(body),
      "cache-control": "private, no-store",
      ...(this.#isDraining && { connection: "close" }),
    });
    response.end(body);
    if (response.writableLength === 0) return;
    const timer = setTimeout(() => message.socket.destroy(), SLOW_CLIENT_MS);
    void closed.then(() => clearTimeout(timer));
  }

  async #answer(path: string, request: Omit<Request, "identity">, closed: Promise<void>): Promise<Answer> {
    const { message, params, signal } = request;
    const route = ROUTES.get(path);
    if (route?.method !== message.method || !route) {
      const known = [...ROUTES].map(([name, { method }]) => `${method} ${name}`);
      throw new HttpRefusal("NotFound", `The routes are ${known.join(", ")}.`);
    }
    const identity = await this.#identify(message);
    const { delayMs, release } = this.limits.admit(
      identity.user,
      route.method === "GET" && params.get("live") === "true",
    );
    try {
      if (delayMs > 0) await sleep(delayMs, signal);
      return await route.answer(this.gateway, { ...request, identity });
    } finally {
      // It counts until its work is done and its answer taken, so neither hanging up nor reading slowly gets round the limit.
      void closed.then(release);
    }
  }

  #refuse(error: unknown): Answer {
    if (!(error instanceof HttpRefusal) && now() - this.#warnedAt > 1000) {
      this.#warnedAt = now();
      this.log.warn(`A request failed: ${describeError(error).summary}`);
    }
    const { status, code, message } =
      error instanceof HttpRefusal ? error : unavailable("The database did not complete the request. Send it again.");
    const headers = {
      ...(status === 401 && { "www-authenticate": "Bearer" }),
      ...((status === 429 || status === 503) && { "retry-after": "1" }),
    };
    return { status, headers, body: JSON.stringify({ code, message } satisfies ErrorBody) };
  }
}
