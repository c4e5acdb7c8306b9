// The client's HTTP requests.
import type { ErrorBody } from "./protocol.ts";

export interface ConnectionOptions {
  /** Where the gateway is, such as https://sync.example.com. */
  url: string;
  /** Called for every request, so that it can give a fresh token. */
  token?: string | (() => string | Promise<string>);
  headers?: Record<string, string>;
  fetch?: typeof fetch;
}

/** The gateway, or a proxy in front of it, has refused a request. */
export class SyncError extends Error {
  override name = "SyncError";

  constructor(
    message: string,
    readonly status: number,
    readonly code?: ErrorBody["code"],
    readonly retryAfterMs = 0,
  ) {
    super(message);
  }
}

/** Longer than a long poll or a push takes on the server. */
const TIMEOUT_MS = 60_000;

function errorOf(response: Response, text: string): SyncError {
  let body: Partial<ErrorBody> | null = null;
  try {
    body = JSON.parse(text) as Partial<ErrorBody> | null;
  } catch {
    // It is a proxy's page.
  }
  const retryAfterMs = 1000 * (Number(response.headers.get("retry-after")) || 0);
  return new SyncError(
    body?.message ?? `The gateway answered with status ${response.status}.`,
    response.status,
    body?.code,
    retryAfterMs,
  );
}

/** With a body, it is a POST. */
export async function request(options: ConnectionOptions, path: string, signal: AbortSignal, body?: string) {
  signal.throwIfAborted();
  const ending = new AbortController();
  const end = () => ending.abort();
  const timer = setTimeout(end, TIMEOUT_MS);
  signal.addEventListener("abort", end);
  try {
    const token = await new Promise<string | undefined>((resolve, reject) => {
      ending.signal.addEventListener("abort", () => reject(new Error("The function for the token has not answered.")));
      Promise.resolve(typeof options.token === "function" ? options.token() : options.token).then(resolve, reject);
    });
    const response = await (options.fetch ?? fetch)(options.url.replace(/\/+$/, "") + path, {
      method: body === undefined ? "GET" : "POST",
      headers: {
        ...options.headers,
        ...(token !== undefined && { authorization: `Bearer ${token}` }),
        ...(body !== undefined && { "content-type": "application/json" }),
      },
      body,
      signal: ending.signal,
    });
    const text = await response.text();
    if (!response.ok) throw errorOf(response, text);
    return { text, headers: response.headers };
  } finally {
    clearTimeout(timer);
    signal.removeEventListener("abort", end);
  }
}
