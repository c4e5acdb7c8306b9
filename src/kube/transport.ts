// The client library supplies credentials only: its own requests have no deadline and reuse no connection.
import { Agent, type IncomingMessage } from "node:http";
import type { RequestOptions } from "node:https";
import { urlToHttpOptions } from "node:url";
import type { KubeConfig } from "@kubernetes/client-node/dist/config.js";
import * as z from "zod";
import { digest } from "../runtime/digest.ts";
import { codeOf, messageOf } from "../runtime/errors.ts";
import { readBody, send } from "../runtime/http.ts";
import { now, sleep } from "../runtime/wait.ts";

export class KubeError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export const hasStatus = (error: unknown, ...statuses: number[]): boolean =>
  error instanceof KubeError && statuses.includes(error.status);

export interface Call {
  method: string;
  path: string;
  query?: Record<string, string | undefined>;
  body?: object;
  contentType?: string;
  timeoutMs?: number;
  signal?: AbortSignal;
}

const TIMEOUT_MS = 10_000;
const CREDENTIALS_MS = 30_000;

async function refusal(response: IncomingMessage): Promise<KubeError> {
  const text = await readBody(response);
  let message = text.trim().slice(0, 300);
  try {
    message = z.object({ message: z.string() }).parse(JSON.parse(text)).message;
  } catch {
    // Not a Status: a proxy, or a path that is not served.
  }
  return new KubeError(response.statusCode ?? 0, message);
}

export class Transport {
  #credentials: { options: RequestOptions; at: number } | undefined;
  #pool: { key: string; agent: Agent } | undefined;

  constructor(private readonly config: KubeConfig) {}

  /** Resolves with a successful response, whose body is yet to be read. */
  async open(call: Call): Promise<IncomingMessage> {
    const deadline = now() + (call.timeoutMs ?? TIMEOUT_MS);
    const server = this.config.getCurrentCluster()?.server ?? "";
    const url = new URL(server.replace(/\/$/, "") + call.path);
    for (const [name, value] of Object.entries(call.query ?? {})) if (value) url.searchParams.set(name, value);

    for (let attempt = 1; ; attempt++) {
      const options = await this.#options();
      const headers = { "user-agent": "pgbaton", "content-type": call.contentType ?? "application/json" };
      let response: IncomingMessage;
      try {
        response = await send(
          {
            ...options,
            ...urlToHttpOptions(url),
            method: call.method,
            headers: Object.assign(headers, options.headers),
            signal: call.signal,
          },
          call.body && JSON.stringify(call.body),
          Math.ceil(deadline - now()),
        );
      } catch (error) {
        // Whatever cut this connection has cut the idle ones too.
        for (const socket of Object.values(this.#pool?.agent.freeSockets ?? {}).flat()) socket?.destroy();
        if (attempt === 1 && call.method === "GET" && codeOf(error) === "ECONNRESET") continue;
        throw new Error(`cannot reach the API server at ${server}: ${messageOf(error)}`, { cause: error });
      }
      if ((response.statusCode ?? 0) < 300) return response;

      const error = await refusal(response);
      if (error.status === 401) this.#credentials = undefined;
      const pauseMs = (Number(response.headers["retry-after"]) || 1) * 1000;
      if (error.status !== 429 || now() + pauseMs > deadline) throw error;
      await sleep(pauseMs, call.signal);
    }
  }

  async json(call: Call): Promise<unknown> {
    return JSON.parse(await readBody(await this.open(call)));
  }

  close(): void {
    this.#pool?.agent.destroy();
  }

  async #options(): Promise<RequestOptions> {
    if (this.#credentials && now() - this.#credentials.at < CREDENTIALS_MS) return this.#credentials.options;
    const options: RequestOptions = { headers: {} };
    await this.config.applyToHTTPSOptions(options);
    const key = digest([options.ca, options.cert]);
    if (this.#pool?.key !== key && options.agent instanceof Agent) {
      this.#pool = { key, agent: Object.assign(options.agent, { keepAlive: true }) };
    }
    this.#credentials = { options: { ...options, agent: this.#pool?.agent }, at: now() };
    return this.#credentials.options;
  }
}
