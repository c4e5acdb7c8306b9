import { Agent } from "node:https";
import { createSecureContext } from "node:tls";
import type * as z from "zod";
import { readBody, send } from "../runtime/http.ts";
import { identities } from "./agent-protocol.ts";
import { ports } from "./names.ts";

export interface Credentials {
  ca: string;
  cert: string;
  key: string;
}

const LARGEST_ANSWER = 2 ** 20;

/** Calls the agents of one cluster by address, over mutual TLS, on connections that it keeps open. */
export class AgentClient {
  readonly #pool: Agent;

  constructor(credentials: Credentials, servername: string = identities.member) {
    const secureContext = createSecureContext(credentials);
    this.#pool = new Agent({ secureContext, keepAlive: true, servername });
  }

  async call<T>(
    address: string,
    path: string,
    answer: z.ZodType<T>,
    { body, timeoutMs, signal }: { body?: object; timeoutMs: number; signal: AbortSignal },
  ): Promise<T> {
    const response = await send(
      { agent: this.#pool, host: address, port: ports.agent, path, method: body ? "POST" : "GET", signal },
      body && JSON.stringify(body),
      timeoutMs,
    );
    const text = await readBody(response, LARGEST_ANSWER);
    if (response.statusCode !== 200) throw new Error(`the agent answered ${response.statusCode ?? 0}: ${text}`);
    return answer.parse(JSON.parse(text));
  }

  close(): void {
    this.#pool.destroy();
  }
}
